"""MPI and PETSc: their start and end, agreement on errors, options, limits, timing and safe files.

It takes each rank's arrays, and gives distributed vectors and matrices. Start with `collective.py`.
"""
