"""One module for each command: from a case and its mesh to a `Result`. Start with `info.py`."""
