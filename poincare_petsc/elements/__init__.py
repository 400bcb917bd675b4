"""From one rank's cells to local matrices and quadrature, with no communication.

Start with `element.py`, which says what an element provides. `families.py` chooses between `simplex/`, for triangles
and tetrahedra of any order, and `virtual/`, for all other cells.
"""
