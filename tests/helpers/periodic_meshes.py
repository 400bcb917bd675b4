"""Boxes and sectors with matching sides, and with their points in no order."""

from itertools import product

import numpy as np

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI

BOX_PAIRS = [("left", "right"), ("front", "back"), ("bottom", "top")]


def _made(points, kind, cells, sides, **options):
    order = np.random.default_rng(1).permutation(len(points))
    tags = sides | options.pop("facet_tags", {})
    return pp.make_mesh(points[order], {kind: np.argsort(order)[cells]}, facet_tags=tags, **options)


def _extruded(points, cells, layers, split):
    """Prisms or hexahedra up to z = 1. Prisms may be split, by the order of the corners of their triangles."""
    size, z = len(points), np.linspace(0, 1, layers + 1)
    points = np.column_stack([np.tile(points, (layers + 1, 1)), np.repeat(z, size)])
    cells = np.concatenate([np.hstack([cells, cells + size]) + size * layer for layer in range(layers)])
    if split:
        return points, "tetra", cells[:, [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]].reshape(-1, 4)
    return points, "wedge" if cells.shape[1] == 6 else "hexahedron", cells


def box(shape, kind="simplex", length=1, **options):
    """Of "simplex", "box" or "prism" cells, with this length along x and 1 along the other axes."""
    nx, ny = shape[:2]
    points = np.array(list(product(np.linspace(0, length, nx + 1), np.linspace(0, 1, ny + 1))))
    cells = np.array([(ny + 1) * i + j for i in range(nx) for j in range(ny)])[:, None] + [0, ny + 1, ny + 2, 1]
    if kind != "box":
        cells = cells[:, [[0, 1, 2], [0, 3, 2]]].reshape(-1, 3)
    tags = {"left": "nx < -0.5", "right": "nx > 0.5", "front": "ny < -0.5", "back": "ny > 0.5"}
    if len(shape) == 2:
        return _made(points, "quad" if kind == "box" else "triangle", cells, tags, **options)
    tags |= {"bottom": "nz < -0.5", "top": "nz > 0.5"}
    return _made(*_extruded(points, cells, shape[2], kind == "simplex"), tags, **options)


def sector(rings, parts, layers=0, copies=1, twist=0.0, split=True, **options):
    """`copies` of one of the `parts` of the unit disc or cylinder. A single triangle of each touches the axis.

    The sides of one copy are "start" and "end". `twist` turns each point by that angle times z + r.
    """
    closed, steps = copies == parts, 2 if parts == 2 else 1
    nodes = [(0, 0)] + [(r, j) for r in range(1, rings + 1) for j in range(r * copies * steps + (not closed))]
    number = {node: i for i, node in enumerate(nodes)}

    def at(r, copy, j):
        return number[r, (r * copy + j) % (r * copies * steps) if closed and r else r * copy + j]

    rows = list(product(range(rings), range(copies * steps)))
    cells = [[at(r, c, j), at(r + 1, c, j), at(r + 1, c, j + 1)] for r, c in rows for j in range(r + 1)]
    cells += [[at(r, c, j), at(r, c, j + 1), at(r + 1, c, j + 1)] for r, c in rows for j in range(r)]
    r, j = np.array(nodes).T
    polar, kind = np.column_stack([r / rings, 2 * np.pi / parts / steps * j / np.maximum(r, 1)]), "triangle"
    cells = np.array(cells)
    if layers:
        polar, kind, cells = _extruded(polar, cells, layers, split)
    angle = polar[:, 1] + twist * (polar[:, 0] + polar[:, 2:].sum(axis=1))
    points = np.column_stack([polar[:, 0] * np.cos(angle), polar[:, 0] * np.sin(angle), polar[:, 2:]])
    sides = {} if closed else {"start": polar[:, 1] == 0, "end": np.isclose(polar[:, 1], 2 * np.pi * copies / parts)}
    sides = {name: mask | (polar[:, 0] == 0) for name, mask in sides.items()} | {"rim": polar[:, 0] == 1}
    if layers:
        sides |= {"bottom": polar[:, 2] == 0, "top": polar[:, 2] == 1}
    order = np.random.default_rng(2).permutation(len(points))
    plain = pp.make_mesh(points, {kind: cells}, comm=MPI.COMM_SELF)
    facets = np.append(plain.entities[0].keys, -1)[plain.entities[-2].corners[plain.exterior]]
    places = np.append(np.argsort(order), -1)
    tags = {name: places[facets[np.append(mask, True)[facets].all(axis=1)]] for name, mask in sides.items()}
    tags = {name: [row[row >= 0].tolist() for row in rows] for name, rows in tags.items()}
    return pp.make_mesh(points[order], {kind: places[cells]}, facet_tags=tags, **options)
