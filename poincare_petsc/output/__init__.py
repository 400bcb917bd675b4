"""From forms to files and pictures. Start with `files.py`."""
