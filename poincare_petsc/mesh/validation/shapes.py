"""The standard cell shapes, and rows of corners padded with -1."""

import numpy as np

from ...base.arrays import Array, offsets, padded, renumbered
from ...base.errors import InputError
from ...kernels.corners import first_repeat
from ..matching import corner_rows

DIMENSIONS = {
    **{"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2},
    **dict.fromkeys(("tetra", "pyramid", "wedge", "hexahedron", "polyhedron"), 3),
}
CORNERS = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
FACES = {
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4, -1), (1, 2, 4, -1), (2, 3, 4, -1), (3, 0, 4, -1), (0, 3, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1, -1), (3, 4, 5, -1)],
    "hexahedron": [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
}
"""The faces of each solid, all turning the same way, in the order in which Exodus numbers them."""
MOST_PADDING = 50
"""All cells are stored as wide as the widest, which may take this many times the room that they need."""


def as_faces(solids: Array) -> Array:
    """(cells, faces, corners) from the 4, 5, 6 or 8 vertices, in VTK's order, of each solid."""
    kind = next(kind for kind in FACES if CORNERS[kind] == solids.shape[1])
    return padded(solids, (solids.shape[1] + 1,)).take(np.array(FACES[kind]), axis=1)


def _require_compact(shape: tuple[int, ...], entries: int) -> None:
    """Refuse an array that is large and nearly all padding."""
    if np.prod(shape, dtype=np.float64) > max(2**25, MOST_PADDING * entries):
        raise InputError(f"One cell has {max(shape[1:])} corners or faces, far more than the others. Split it.")


def sides_of(kind: str, cells: Array, positions: Array) -> Array:
    """The corners of one side of each cell: a face in the order of `FACES`, or the edge that starts at a corner."""
    if kind in FACES:
        cells = as_faces(cells)
    elif kind != "polyhedron":
        cells = np.stack([cells, following(cells)], axis=-1)
    valid = (positions >= 0) & (positions < cells.shape[1])
    corners = cells[np.arange(len(cells)), np.where(valid, positions, 0)]
    if not np.all(valid & (corners[:, 0] >= 0)):
        raise InputError(f"A set of sides names one that a {kind} does not have.")
    return corners


def stacked(blocks: list[Array]) -> Array:
    """Join blocks of rows, padded to the widest."""
    if len(blocks) == 1:
        return blocks[0]
    shape = tuple(np.max([block.shape[1:] for block in blocks], axis=0))
    _require_compact((sum(map(len, blocks)), *shape), sum(block.size for block in blocks))
    return np.concatenate([padded(block, shape) for block in blocks])


def ragged_rows(values: Array, starts: Array, lengths: Array) -> Array:
    """The runs of indices `values[start : start + length]`, as padded rows."""
    if np.any((starts < 0) | (lengths < 0) | (lengths > len(values) - starts)):
        raise InputError("A list of points runs past the end of its array.")
    columns = np.arange(lengths.max(initial=0))
    _require_compact((len(starts), len(columns)), len(values))
    inside = columns < lengths[:, None]
    rows = renumbered(np.where(inside, starts[:, None] + columns, -1), values)
    if len(bad := np.argwhere(inside & ~((rows >= 0) & (rows < 2**62) & (rows % 1 == 0)))):
        raise InputError(f"Cell or face {bad[0, 0]} refers to point {rows[tuple(bad[0])]:g}, which does not exist.")
    return rows.astype(np.int64, copy=False)


def runs(values: Array, lengths: Array) -> Array:
    """All the indices, cut into padded rows of these lengths."""
    if lengths.sum() != len(values):
        raise InputError(f"Cells that announce {lengths.sum()} points or faces in all hold {len(values)}.")
    return ragged_rows(values.astype(np.int64), offsets(lengths)[:-1], lengths)


def polyhedra(faces: Array, members: Array) -> Array:
    """(cells, faces, corners) from rows of corners, and for each cell a padded row of face numbers."""
    if members.max(initial=-1) >= len(faces):
        raise InputError(f"Cell {members.max(axis=1).argmax()} refers to a face that does not exist.")
    _require_compact((*members.shape, faces.shape[1]), np.count_nonzero(faces >= 0))
    return np.vstack([faces, np.full((1, faces.shape[1]), -1)])[members]


def following(polygons: Array) -> Array:
    """The corner after each corner, around polygons along the last axis. Padding stays -1."""
    after = np.roll(polygons, -1, axis=-1)
    return np.where(polygons < 0, -1, np.where(after < 0, polygons[..., :1], after))


def reversed_rows(polygons: Array) -> Array:
    """The polygons turning the other way, from the same first corner."""
    sizes = (polygons >= 0).sum(axis=1, keepdims=True)
    columns = np.arange(polygons.shape[1])
    return np.take_along_axis(polygons, np.where(columns < sizes, -columns % sizes, columns), axis=1)


def without_repeats(cells: Array) -> Array:
    """Polygons or polyhedra without the edges and faces that repeated corners have collapsed.

    Some programs store a triangle as such a quadrilateral, or a wedge as such a hexahedron.
    """
    if first_repeat(corner_rows(cells), cells.max(initial=0) + 1) < 0:
        return cells
    repeated = (cells == following(cells)) & (cells >= 0)
    if repeated.any():
        cells = _packed(np.where(repeated, -1, cells), repeated | (cells < 0), axis=-1)
        if cells.ndim == 3:
            lost = cells[:, :, 2:3] < 0
            cells = _packed(np.where(lost, -1, cells), lost, axis=1)
    return cells


def _packed(values: Array, gaps: Array, axis: int) -> Array:
    """Move the gaps to the end of an axis, and trim it as far as all are gaps."""
    width = max(3, int((~gaps).sum(axis=axis).max()))
    order = np.argsort(gaps, axis=axis, kind="stable").take(np.arange(width), axis=axis)
    return np.take_along_axis(values, order, axis=axis)


def fans(polygons: Array) -> tuple[Array, Array]:
    """Triangles from the first corner of each polygon, and the polygon of each triangle."""
    owners, columns = np.nonzero(polygons[:, 2:] >= 0)
    corners = [polygons[owners, 0], polygons[owners, columns + 1], polygons[owners, columns + 2]]
    return np.column_stack(corners), owners
