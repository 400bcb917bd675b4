"""From a distributed mesh to the cells of a finer one. Start with `simplices.py`."""
