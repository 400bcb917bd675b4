"""MPI and PETSc. It takes each rank's arrays, and gives distributed vectors and matrices.

Start with `collective.py`, by which the ranks agree on errors, warnings and small numbers.

    runtime, ending    start MPI and PETSc, and end all ranks without a hang
    garbage            destroy the PETSc objects that all ranks have dropped
    exchange           send rows of arrays to the ranks that need them
    matrices           convert between SciPy's rows and PETSc's `Mat`, `Vec` and `IS`
    options            PETSc options, and defaults that yield to them
    limits, timing     memory and the size of integers; phases and log events
    safe_files         files that appear whole or not at all
    native             every call through `ctypes`

Which collective calls a rank makes must never depend on its data, or on what Python has freed on it.
"""
