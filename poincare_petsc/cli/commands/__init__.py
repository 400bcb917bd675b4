"""One module for each command, with `run(case, mesh) -> Result`. `case` has its flags. Start with `info.py`."""
