"""Flow in porous media: takes a mesh, materials and boundary data, gives flux, pressure and their balance.

Read `darcy.py` first. `conditions.py` turns the user's data into arrays, `balance.py` checks the sources, and
`locking.py` checks that the mesh can follow an anisotropic flow. `solvers/mixed_poisson` does the solve.
`linked_flow.py` adds `leakage.py` and `wells.py`, and `transient.py` adds storage and time.
"""
