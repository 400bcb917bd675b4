"""From physical fields to pictures of a plane cut through the device. Start with `view.py`, which says what to draw.

`planes.py` picks the plane, and `cutting.py` meets it with each rank's cells. `sampling.py` takes the fields at a
lattice of fixed size, so that rank 0 receives only that and the outlines. Matplotlib draws them there, in `drawing.py`.
"""
