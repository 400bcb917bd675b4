"""Virtual elements of lowest order: polygons and polyhedra → local matrices. Start with `element.py`.

`geometry` measures the cells and cuts them into simplices, and `projection` gives the inner products. Their loops
are in `kernels/polytopes.py` and `kernels/virtual.py`.
"""
