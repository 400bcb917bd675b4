"""From padded rows of corners to the typed lists of points that VTK and XDMF want."""

import numpy as np

from ..base.arrays import Array, padded
from .topology import rotated

VERTEX, LINE, TRIANGLE, POLYGON, QUAD, TETRA, HEXAHEDRON, WEDGE, PYRAMID, POLYHEDRON = 1, 3, 5, 7, 9, 10, 12, 13, 14, 42

_SOLIDS = {TETRA: (4, 0, 3, 1), PYRAMID: (4, 1, 4, 1), WEDGE: (2, 3, 3, 3), HEXAHEDRON: (0, 6, 4, 4)}
"""The numbers of triangles, of quadrilaterals, of corners in the base, and of corners above it."""


def typed_cells(dim: int, cells: Array) -> tuple[Array, Array]:
    """VTK's type of each cell, and its points in VTK's order, padded with -1."""
    if cells.ndim == 3:
        return _solids(cells)
    if dim != 2:
        return np.full(len(cells), {0: VERTEX, 1: LINE, 3: TETRA}[dim], dtype=np.uint8), cells
    sizes = (cells >= 0).sum(axis=1)
    return np.select([sizes == 3, sizes == 4], [TRIANGLE, QUAD], POLYGON).astype(np.uint8), cells


def face_streams(cells: Array) -> Array:
    """For each polyhedron its number of faces, then each face's size and corners. There are gaps of -1."""
    sizes = (cells >= 0).sum(axis=2, keepdims=True)
    faces = np.concatenate([np.where(sizes > 0, sizes, -1), cells], axis=2)
    return np.hstack([(sizes > 0).sum(axis=1), faces.reshape(len(cells), faces.shape[1] * faces.shape[2])])


def _solids(cells: Array) -> tuple[Array, Array]:
    """Polyhedra of a standard shape get its type, which more filters and programs can handle."""
    points = -np.sort(-cells.reshape(len(cells), cells.shape[1] * cells.shape[2]), axis=1)
    points[:, 1:][points[:, 1:] == points[:, :-1]] = -1
    points = -np.sort(-points, axis=1)
    types, sizes = np.full(len(cells), POLYHEDRON, dtype=np.uint8), (cells >= 0).sum(axis=2)
    census = np.column_stack([(sizes == 3).sum(axis=1), (sizes == 4).sum(axis=1), (sizes > 4).sum(axis=1)])
    for code, (triangles, quads, below, above) in _SOLIDS.items():
        chosen = np.flatnonzero((census == (triangles, quads, 0)).all(axis=1))
        if len(chosen) == 0:
            continue
        faces = cells[chosen]
        base = faces[np.arange(len(chosen)), (sizes[chosen] == below).argmax(axis=1), :below][:, ::-1]
        tails, heads = faces.reshape(len(chosen), -1), rotated(faces, 1).reshape(len(chosen), -1)
        leaving = (heads[:, None] != base[:, :, None]).all(axis=1)
        rising = (tails[:, None] == base[:, :, None]) & leaving[:, None]
        corners = np.hstack([base, np.take_along_axis(heads, rising.argmax(axis=2), axis=1)[:, :above]])
        corners = padded(corners, points.shape[1:])
        regular = (rising.sum(axis=2) == 1).all(axis=1) & (-np.sort(-corners, axis=1) == points[chosen]).all(axis=1)
        types[chosen[regular]], points[chosen[regular]] = code, corners[regular]
    return types, points
