"""The mixed Laplacian in the highest degree: takes forms with a resistance and two loads, gives flux and pressure.

Read `solver.py` first. It corrects by a route and balances the mass on the dual tree. The hybrid route eliminates each
cell's unknowns (`cell_masses.py`, `hybridisation.py`) and runs CG for the pressures on the facets (`multipliers.py`).
On simplices, `facet_matrix.py` holds their matrix and `nodal_cycle.py` preconditions it.
`fractured.py` solves for rock with fractures, and `linked.py` with wells and leakage. `stepping.py` steps in time.
"""
