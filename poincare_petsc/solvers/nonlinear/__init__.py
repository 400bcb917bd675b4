"""A decomposition and a convex law → the exact form of least energy, by Newton's method. Start with `newton.py`."""
