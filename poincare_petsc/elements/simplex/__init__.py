"""Lagrange, Nédélec and Raviart–Thomas elements of any order: simplices → local matrices. Start with `element.py`."""
