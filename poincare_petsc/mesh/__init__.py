"""From a file, arrays or a `DMPlex` to a distributed cell complex. Start with `sources.py`, then `mesh.py`."""
