"""Split a flow in a closed basin with an island, as field_decomposition.toml does, and find a stream function.

Run it with `python field_decomposition.py`, or under mpiexec.
"""

import poincare_petsc as pp

mesh = pp.read_mesh("square-with-hole:24")
solver = pp.FieldDecomposition(mesh, essential="boundary", order=2)

squared = "((x - 0.5)^2 + (y - 0.5)^2)"
parts = solver.solve([f"(0.5 - y) / {squared} + 4 * sin(pi * x)", f"(x - 0.5) / {squared} + 4 * x * sin(pi * y)"])
pp.write("parts.vtu", solver.forms, **parts._asdict())
norms = solver.report["norms"]

# The eddies have a stream function that vanishes on all shores. The flow around the island has none.
stream = pp.potential(solver.split, 1, parts.curl)
try:
    pp.potential(solver.split, 1, parts.curl + parts.harmonic)
except pp.InputError as error:
    obstruction = str(error)

if mesh.comm.rank == 0:
    print(", ".join(f"{name} {norms[name]:.4f}" for name in ("field", "gradient", "curl", "harmonic")))
    print(obstruction)
