"""From a distributed mesh to a finer one, uniformly or where cells are marked. Start with `simplices.py`."""
