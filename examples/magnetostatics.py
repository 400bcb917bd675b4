"""A transformer with a closed iron core: its inductances, and its field with one winding shorted.

Run it with `python magnetostatics.py`, or under `mpiexec`. It also saves its mesh, so that
`poincare solve magnetostatics.toml` solves the same case if that file lies in the working folder.
"""

import meshio
import numpy as np

import poincare_petsc as pp

N, SIDE = 18, 0.18  # cubes of 1 cm along each side of a box of air

grid = np.indices((N + 1,) * 3).reshape(3, -1).T
lowest = np.indices((N,) * 3).reshape(3, -1).T
corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
points, cubes = grid * SIDE / N, (lowest[:, None] + corners) @ [(N + 1) ** 2, N + 1, 1]
x, y, z = (lowest + 0.5 - N / 2).T


def frame(a, b, c, inner, outer, height):
    """The cubes of a square ring in the plane of a and b."""
    distance = np.maximum(abs(a), abs(b))
    return (inner < distance) & (distance < outer) & (abs(c) < height)


parts = {
    "core": frame(x, z, y, 3, 5, 1),
    "primary": frame(x + 4, y, z, 2, 3, 2),
    "secondary": frame(x - 4, y, z, 2, 3, 2),
}
parts["air"] = ~np.any(list(parts.values()), axis=0)
mesh = pp.make_mesh(points, {"hexahedron": cubes}, cell_tags=parts)

solver = pp.Magnetostatics(
    mesh,
    relative_permeability={"core": 2000, "primary": 1, "secondary": 1, "air": 1},
    coils={"primary": {"turns": 200, "axis": [0, 0, 1]}, "secondary": {"turns": 20, "axis": [0, 0, -1]}},
)
L = solver.inductance()
shorted = -L[0, 1] / L[1, 1]  # the current that leaves no flux in the secondary
field = solver.solve(currents={"primary": 1.0, "secondary": shorted})
pp.write("transformer.vtu", solver.forms, B=field.B, H=field.H, J=field.J)

if mesh.comm.rank == 0:
    print(f"primary inductance  {L[0, 0]:.4g} H")
    print(f"coupling            {L[0, 1] / np.sqrt(L[0, 0] * L[1, 1]):.4f}")
    print(f"leakage inductance  {2 * field.energy:.4g} H")
    sets = {name: [np.flatnonzero(mask)] for name, mask in parts.items()}
    meshio.Mesh(points, [("hexahedron", cubes)], cell_sets=sets).write("transformer.inp")
