"""Lagrange, Nédélec and Raviart–Thomas elements of any order: simplices → local matrices.

Start with `element.py`. It takes a basis on the reference simplex, from `reference.py` at order 1 and `trimmed.py`
above that, to each cell by the maps of `affine.py`.
"""
