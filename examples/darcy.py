"""Groundwater flows around a lens of clay, and a well then draws from it. darcy.toml is the first of these solves.

Run it with `python darcy.py`, or under mpiexec.
"""

import poincare_petsc as pp

mesh = pp.read_mesh("cube:10")
darcy = pp.Darcy(
    mesh,
    permeability="where(hypot(x - 0.5, 2 * (z - 0.5)) < 0.3, 1e-21, 1e-11)",
    viscosity=1e-3,
    density=1000,
    gravity=[0, 0, -9.81],
    pressure={"left": "1.01e7 + 9810 * (1 - z)", "right": "1e7 + 9810 * (1 - z)"},
)

v, p = darcy.solve()
pp.write("darcy.vtu", darcy.forms, flux=v, pressure=p)
natural = darcy.report["boundary_flux"]["right"]

darcy.solve_flux(source="where(hypot(x - 0.85, y - 0.5) < 0.1, -0.01, 0)")
pumped = darcy.report["boundary_flux"]["right"]

if mesh.comm.rank == 0:
    print(darcy)
    print(f"outflow: {natural:.4e} m^3/s, and {pumped:.4e} m^3/s with the well")
