"""Parallel spanning-tree solvers for mixed finite element problems, on PETSc."""
