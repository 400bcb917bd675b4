"""Meshes of quadrilaterals, prisms and hexahedra among simplices, as `(points, cells)` for `make_mesh`."""

import numpy as np
import polytopal_meshes as shapes

PRISMS = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
TETRAHEDRA = [[0, a, b, 6] for a, b in [(1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1)]]
# Renumberings of the corners that generate all the symmetries of each cell, reflections included.
MOVES = {
    "triangle": [[1, 2, 0], [1, 0, 2]],
    "quad": [[1, 2, 3, 0], [3, 2, 1, 0]],
    "tetra": [[1, 2, 3, 0], [1, 0, 2, 3]],
    "wedge": [[1, 2, 0, 4, 5, 3], [1, 0, 2, 4, 3, 5], [3, 4, 5, 0, 1, 2]],
    "hexahedron": [[1, 2, 3, 0, 5, 6, 7, 4], [0, 3, 7, 4, 1, 2, 6, 5], [4, 5, 6, 7, 0, 1, 2, 3]],
}


def _split(kind, n):
    points, cells = shapes.boxes(2 if kind in ("quads", "plane") else 3, n)
    (boxes,) = cells.values()
    place = np.floor(n * points[boxes].mean(axis=1)).astype(int)
    chequered, top = place[:, :2].sum(axis=1) % 2 == 0, place[:, -1] >= n / 2
    if kind == "plane":
        return points, {"quad": boxes[~chequered], "triangle": boxes[chequered][:, [[0, 1, 2], [0, 2, 3]]]}
    if kind == "swept":
        return points, {"hexahedron": boxes[~chequered], "wedge": boxes[chequered][:, PRISMS]}
    if kind == "layered":
        return points, {"wedge": boxes[~top][:, PRISMS], "tetra": boxes[top][:, TETRAHEDRA]}
    if kind == "stepped":
        left = place[:, 0] < n / 2
        parts = boxes[~left & ~top], boxes[left & ~top][:, PRISMS], boxes[left & top][:, TETRAHEDRA]
        return points, dict(zip(("hexahedron", "wedge", "tetra"), parts, strict=True))
    return points, cells


def grid(kind, n):
    """The unit square of "quads", or with triangles too ("plane"); the unit cube of "hexahedra", with prisms ("swept"),
    or of prisms under tetrahedra ("layered"); or three quarters of it with all three shapes ("stepped")."""
    points, cells = _split(kind, n)
    return points, {name: rows.reshape(-1, rows.shape[-1]) for name, rows in cells.items()}


def scrambled(mesh, seed=0):
    """The same cells, with the points numbered at random and the corners of each cell in a random valid order."""
    (points, cells), rng, turned = mesh, np.random.default_rng(seed), {}
    numbers = rng.permutation(len(points))
    for name, rows in cells.items():
        moves = np.array([list(range(rows.shape[1])), *MOVES[name]])
        for _ in range(12):
            rows = np.take_along_axis(rows, moves[rng.integers(len(moves), size=len(rows))], axis=1)
        turned[name] = numbers[rows]
    return points[np.argsort(numbers)], turned


def rough(kind, n=2):
    """A scrambled grid whose points are shaken. No quadrilateral is a parallelogram, and few are flat."""
    return scrambled(shapes.shaken(grid(kind, n), 0.2 / n))


def smooth_map(points):
    """A map of the unit box onto itself."""
    bump = np.where((points > 0) & (points < 1), np.sin(np.pi * points), 0)
    return points + 0.06 * bump * np.cos(3 * np.roll(points, 1, axis=-1) + 2 * np.roll(points, 2, axis=-1))


def bent(kind, n):
    """A scrambled grid under `smooth_map`."""
    points, cells = grid(kind, n)
    return scrambled((smooth_map(points), cells))


def quadratic(mesh, place):
    """The mesh at second order, with VTK's further nodes, and all points moved by the function `place`."""
    middles = {
        "triangle": "01 12 02",
        "quad": "01 12 23 03 0123",
        "tetra": "01 12 02 03 13 23",
        "wedge": "01 12 02 34 45 35 03 14 25 0134 1245 0235",
        "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
    }
    points, cells, full = *mesh, {}
    for name, rows in cells.items():
        nodes = np.stack([points[rows[:, list(map(int, word))]].mean(axis=1) for word in middles[name].split()], axis=1)
        numbers = len(points) + np.arange(len(rows) * nodes.shape[1]).reshape(len(rows), -1)
        full[f"{name}{rows.shape[1] + nodes.shape[1]}"] = np.hstack([rows, numbers])
        points = np.vstack([points, *nodes])
    return place(points), full
