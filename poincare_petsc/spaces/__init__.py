"""From a mesh to a de Rham complex: for each degree, a differential and a mass matrix, as distributed matrices.

Start with `complex.py`, which is all that the decomposition and the solvers see. `forms.py` makes one from an element,
and `layout.py` turns each rank's local matrices and vectors into distributed ones. `fields.py` evaluates what users
give as data, and `boundary.py` integrates it on facets. `external/` makes a complex of another library's matrices.
"""
