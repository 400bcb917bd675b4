"""From a case file and flags to checked settings, and from a mesh to a case file to start from.

Start with `schema.py`, which has the keys of every problem. `keys.py` has the types of their values.
"""
