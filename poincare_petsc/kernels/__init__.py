"""The hot loops, compiled by Cython: arrays → arrays, with no MPI, PETSc or classes of ours. Start with `sparse.py`.

Each module is Python with the array types of `types.pxd`, and does not import until `scripts/setup` has compiled it.
Indices count within one rank, and have 32 bits whatever PETSc's have. No kernel checks an index: its caller must.
"""
