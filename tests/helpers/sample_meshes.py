"""Small meshes of every kind of cell, as points and cells for `make_mesh`, with their volumes."""

import numpy as np

import poincare_petsc as pp


def _solids():
    """A hexahedron with a pyramid on top, a tetrahedron on that, and a wedge at its side."""
    box = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    points = [*box, [0.5, 0.5, 2], [2, 0, 0], [2, 0, 1], [0.5, -0.5, 2]]
    cells = {"hexahedron": [range(8)], "pyramid": [[4, 5, 6, 7, 8]], "wedge": [[1, 9, 2, 5, 10, 6]]}
    return points, {**cells, "tetra": [[4, 5, 8, 11]]}, 1 + 1 / 3 + 1 / 2 + 1 / 6


def _prism(ring, shift):
    top = [corner + shift for corner in ring]
    return [ring, top, *([ring[i - 1], ring[i], top[i], top[i - 1]] for i in range(len(ring)))]


def _octahedron():
    points = np.vstack([np.eye(3), -np.eye(3)])
    return points, [[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)], 4 * np.sqrt(3)


_PLANE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [2, 2], [3, 0.5]]
_POLYGONS = [[3, 4, 5, 0, 1, 2], [3, 2, 6, 4], [1, 2, 7]]  # an L, the square in its corner, and a triangle
_HOUSE = [[0, 0], [1, 0], [1, 1], [0.5, 2], [0, 1], [2, 0], [2, 1]]

SAMPLES = {
    "polygons": (_PLANE, _POLYGONS, 4.5),
    "quadrilaterals": ([[x, y] for y in (0, 1) for x in (0, 1, 2)], [[0, 1, 4, 3], [1, 4, 5, 2]], 2),
    "solids": _solids(),
    "polyhedra": (
        [[*point, z] for z in (0, 1) for point in _HOUSE],
        {"polyhedron": [_prism([0, 1, 2, 3, 4], 7), _prism([1, 5, 6, 2], 7)]},
        2.5,
    ),
    "surface": _octahedron(),
}
KINDS = ["square:3", "cube:2", *SAMPLES]


def sample_mesh(kind, **options):
    """The mesh and its volume."""
    if kind not in SAMPLES:
        return pp.read_mesh(kind, **options), 1
    points, cells, volume = SAMPLES[kind]
    return pp.make_mesh(np.array(points, dtype=float), cells, **options), volume


def by_cell(mesh, values):
    """The values of all cells, in the order of the source, on every rank."""
    ids, values = (np.concatenate(mesh.comm.allgather(part)) for part in (mesh.cell_ids, values))
    return values[np.argsort(ids)]


def facet_count(mesh, tags):
    return mesh.comm.allreduce(int(mesh.facets_in(tags)[: mesh.entities[-2].owned].sum()))
