"""Find the edges and faces of one rank's cells. Nothing here communicates.

Entities are oriented by the source's point numbers, so all ranks agree on them: an edge runs from its lower
to its higher number, and a face starts at its lowest corner and turns toward the lower neighbour. Cells are
oriented like the space around them, or like their surface.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, offsets
from ..base.errors import InputError
from ..kernels import cell_shapes, numbering
from ..kernels.corners import first_repeat, polygon_edges, sorted_simplices, turned_polygons
from .data import MeshData
from .matching import corner_rows

BATCH = 512
"""Cells that are turned at once. All those of a corner-point grid may need it."""


@dataclass
class LocalTopology:
    """The fields of `Mesh` and `Entities` that need no other rank, by dimension, in the order found."""

    corners: list[Array]
    keys: list[Array]
    incidence: list[sp.csr_matrix]
    cell_entities: list[Array]
    orientation: Array


def local_topology(data: MeshData) -> LocalTopology:
    return _of_simplices(data) if data.simplicial else _of_polytopes(data)


def _signed(columns: Array, signs: Array, width: int) -> sp.csr_matrix:
    """The matrix with a row for each row of `columns`, which may be padded. It takes over the arrays."""
    rows, length = columns.shape
    if columns.min(initial=0) >= 0:
        starts = np.arange(0, columns.size + 1, length, dtype=np.int32)
        return sp.csr_matrix((signs.ravel(), columns.ravel(), starts), shape=(rows, width))
    real = columns >= 0
    return sp.csr_matrix((signs.ravel()[real.ravel()], columns[real], offsets(real.sum(axis=1))), shape=(rows, width))


def _of_simplices(data: MeshData) -> LocalTopology:
    n, cell_ids = data.dim, np.ascontiguousarray(data.cell_ids, np.int64)
    cells, orientation = sorted_corners(data.cells, data.point_ids)
    if data.points.shape[1] == n:
        orientation = cell_shapes.simplex_signs(np.ascontiguousarray(data.points), cells)
    subsets = [list(combinations(range(n + 1), k + 1)) for k in range(n + 1)]
    corners = [np.arange(len(data.points), dtype=np.int32)[:, None]]
    keys, cell_entities, incidence = [data.point_ids], [cells], []
    for k in range(1, n + 1):
        below, count, own = cell_entities[-1], len(keys[-1]), np.array(subsets[k], dtype=np.int32)
        sides = np.array([[subsets[k - 1].index(s[:i] + s[i + 1 :]) for i in range(k + 1)] for s in subsets[k]], "i4")
        signs = (-1) ** np.arange(k + 1, dtype=np.int8)
        if k < n:
            # A k-simplex is its first k corners, which are already numbered, and its last one.
            bases, tips = sides[:, -1].copy(), own[:, -1].copy()
            numbers, slots = numbering.number_simplices(below, bases, count, cells, tips, len(data.points))
            corners.append(numbering.slot_entries(cells, own, slots))
            keys.append(numbering.least_keys(numbers, cell_ids, len(slots)))
            signs = np.tile(signs, len(slots))
        else:
            numbers = np.arange(len(cells), dtype=np.int32)[:, None]
            slots, signs = 8 * numbers[:, 0], np.array([signs, -signs]).take(orientation < 0, axis=0)
            corners.append(cells)
            keys.append(cell_ids)
        incidence.append(_signed(numbering.slot_entries(below, sides, slots), signs, count))
        cell_entities.append(numbers)
    return LocalTopology(corners, keys, incidence, cell_entities, orientation)


def sorted_corners(cells: Array, ids: Array) -> tuple[Array, Array]:
    """Each simplex with its corners in the order of their numbers in the source, and the sign of that sort."""
    return sorted_simplices(corner_rows(cells), np.ascontiguousarray(ids, np.int64))


def are_simplices(cells: Array) -> Array:
    """Mask of the triangles among polygons, or of the tetrahedra among polyhedra."""
    return (cells >= 0).sum(axis=tuple(range(1, cells.ndim))) == (3 if cells.ndim == 2 else 12)


def simplex_corners(cells: Array) -> Array:
    """The vertices of polygons or polyhedra that are simplices. Outward faces give a positive orientation."""
    if cells.ndim == 2:
        return cells[:, :3]
    base, side = cells[:, 0, 2::-1], cells[:, 1, :3]
    return np.column_stack([base, np.where((side[:, :, None] == base[:, None]).any(axis=2), -1, side).max(axis=1)])


def rotated(cycles: Array, start: Array | int, step: Array | int = 1) -> Array:
    """Padded cycles of corners, read from place `start` in direction `step`."""
    length = np.maximum((cycles >= 0).sum(axis=-1, keepdims=True), 1)
    places = (start + step * np.arange(cycles.shape[-1])) % length
    return np.where(cycles >= 0, np.take_along_axis(cycles, places, axis=-1), -1)


def _of_polytopes(data: MeshData) -> LocalTopology:
    ids, cell_ids = (np.ascontiguousarray(numbers, np.int64) for numbers in (data.point_ids, data.cell_ids))
    cycles, per_cell = corner_rows(data.cells), data.cells.shape[1] if data.dim == 3 else 1
    _refuse_repeats(data, cycles, per_cell)
    orientation = np.ones(len(cell_ids), dtype=np.int8)
    if data.points.shape[1] == data.dim:
        orientation = cell_shapes.polytope_signs(np.ascontiguousarray(data.points), cycles, per_cell)
    cells, inverted = data.cells.astype(np.int32, order="C"), np.flatnonzero(orientation < 0)
    for batch in np.array_split(inverted, 1 + len(inverted) // BATCH):
        cells[batch] = rotated(cells[batch], 0, -1)

    corners, keys = [cells], [cell_ids]
    incidence: list[sp.csr_matrix] = []

    def number_sides(rows: Array, signs: Array) -> None:
        """Add the entities that bound the last ones, which list them as `rows`."""
        numbers, firsts = numbering.number_rows(rows, len(ids))
        numbers = numbers.reshape(corners[0].shape[:2])
        corners.insert(0, rows.take(firsts, axis=0))
        keys.insert(0, numbering.least_keys(numbers, keys[0], len(firsts)))
        incidence.insert(0, _signed(numbers, signs, len(firsts)))

    if data.dim == 3:
        faces, turns = turned_polygons(cycles, ids)
        number_sides(faces, turns * np.repeat(orientation, per_cell))
    number_sides(*polygon_edges(corner_rows(corners[0]), ids))
    gradient = _signed(corners[0].copy(), np.tile(np.array([-1, 1], dtype=np.int8), len(keys[0])), len(ids))
    vertices = np.arange(len(ids), dtype=np.int32)[:, None]
    return LocalTopology([vertices, *corners], [ids, *keys], [gradient, *incidence], [], np.ones_like(orientation))


def _refuse_repeats(data: MeshData, cycles: Array, per_cell: int) -> None:
    """A polygon that passes a corner twice has no first corner that its two cells could agree on."""
    if (row := first_repeat(cycles, len(data.points))) >= 0:
        twice = np.argmax(np.bincount(cycles[row][cycles[row] >= 0]) > 1)
        point = ", ".join(f"{x:.9g}" for x in data.points[twice])
        outline, cell = "The outline" if data.dim == 2 else "A face", data.cell_ids[row // per_cell]
        raise InputError(f"{outline} of cell {cell} passes the point ({point}) twice. Split it there.")
