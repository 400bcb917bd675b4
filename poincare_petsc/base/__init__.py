"""Errors, formulas and array idioms, with no MPI and no PETSc. Text → functions of points. Start with `errors.py`."""
