"""Find the edges and faces of one rank's cells. Nothing here communicates.

Entities are oriented by the source's point numbers, so all ranks agree on them: an edge runs from its lower
to its higher number, and a face starts at its lowest corner and turns toward the lower neighbour. Cells are
oriented like the space around them, or like their surface.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, offsets, renumbered, row_codes, run_starts, sort_order
from ..base.errors import InputError
from .data import MeshData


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


def _distinct(codes: Array, keys: Array) -> tuple[Array, Array, Array]:
    """For each distinct code one of its places and its least key, and for each place its code's number."""
    order = sort_order(codes)
    first = run_starts(codes[order])
    starts = np.flatnonzero(first)
    numbers = np.empty(len(codes), dtype=np.int32)
    numbers[order] = np.cumsum(first, dtype=np.int32) - 1
    return order[starts], np.minimum.reduceat(keys[order], starts) if len(starts) else keys, numbers


def _slot_keys(keys: Array, width: int) -> Array:
    return keys[:, None] * width + np.arange(width)


def _signed(columns: Array, signs: Array, lengths: Array, width: int) -> sp.csr_matrix:
    parts = (signs.astype(np.int8).ravel(), columns.flatten(), offsets(lengths))
    return sp.csr_matrix(parts, shape=(len(lengths), width))


def _of_simplices(data: MeshData) -> LocalTopology:
    n = data.dim
    cells, parity = sorted_corners(data.cells, data.point_ids)
    orientation = parity if data.points.shape[1] > n else _simplex_signs(data.points, cells)
    subsets = [list(combinations(range(n + 1), k + 1)) for k in range(n + 1)]
    corners = [np.arange(len(data.points), dtype=np.int32)[:, None]]
    keys, cell_entities, incidence = [data.point_ids], [cells], []
    for k in range(1, n + 1):
        # A k-simplex is its first k corners, which are already numbered, and its last one.
        sides = np.array([[subsets[k - 1].index(s[:i] + s[i + 1 :]) for i in range(k + 1)] for s in subsets[k]])
        signs = (-1) ** np.arange(k + 1)
        if k < n:
            codes = cell_entities[-1][:, sides[:, -1]].astype(np.int64) * len(data.points)
            codes += cells[:, [s[-1] for s in subsets[k]]]
            places, least, numbers = _distinct(codes.ravel(), _slot_keys(data.cell_ids, len(sides)).ravel())
            cell, slot = np.divmod(places, len(sides))
            faces = cell_entities[-1].ravel()[cell[:, None] * len(subsets[k - 1]) + sides[slot]]
            own = cells.ravel()[cell[:, None] * (n + 1) + np.array(subsets[k])[slot]]
            signs = np.tile(signs.astype(np.int8), len(faces))
        else:
            least, numbers = data.cell_ids, np.arange(len(cells), dtype=np.int32)
            faces, own, signs = (
                cell_entities[-1][:, sides[0]],
                cells,
                orientation[:, None] * signs.astype(np.int8),
            )
        incidence.append(_signed(faces, signs, np.full(len(faces), k + 1), len(corners[-1])))
        corners.append(own)
        keys.append(least)
        cell_entities.append(numbers.reshape(len(cells), len(sides)))
    return LocalTopology(corners, keys, incidence, cell_entities, orientation)


def sorted_corners(cells: Array, ids: Array) -> tuple[Array, Array]:
    """Each simplex with its corners in the order of their numbers in the source, and the sign of that sort."""
    by_id = np.argsort(ids).astype(np.int32)
    ranks = np.empty_like(by_id)
    ranks[by_id] = np.arange(len(by_id))
    columns = [ranks[column] for column in cells.T]
    odd = np.zeros(len(cells), dtype=bool)
    for i, j in combinations(range(len(columns)), 2):
        odd ^= columns[i] > columns[j]
        columns[i], columns[j] = np.minimum(columns[i], columns[j]), np.maximum(columns[i], columns[j])
    return by_id[np.column_stack(columns)], np.where(odd, -1, 1).astype(np.int8)


def are_simplices(cells: Array) -> Array:
    """Mask of the triangles among polygons, or of the tetrahedra among polyhedra."""
    return (cells >= 0).sum(axis=tuple(range(1, cells.ndim))) == (3 if cells.ndim == 2 else 12)


def simplex_corners(cells: Array) -> Array:
    """The vertices of polygons or polyhedra that are simplices. Outward faces give a positive orientation."""
    if cells.ndim == 2:
        return cells[:, :3]
    base, side = cells[:, 0, 2::-1], cells[:, 1, :3]
    return np.column_stack([base, np.where((side[:, :, None] == base[:, None]).any(axis=2), -1, side).max(axis=1)])


def _simplex_signs(points: Array, cells: Array) -> Array:
    x = np.ascontiguousarray(points.T)
    origin = x.take(cells[:, 0], axis=1)
    a, b, *rest = (x.take(column, axis=1) - origin for column in cells.T[1:])
    volume = a[0] * b[1] - a[1] * b[0]
    if rest:
        c = rest[0]
        volume = volume * c[2] + (a[1] * b[2] - a[2] * b[1]) * c[0] + (a[2] * b[0] - a[0] * b[2]) * c[1]
    return np.where(volume < 0, -1, 1).astype(np.int8)


def rotated(cycles: Array, start: Array | int, step: Array | int = 1) -> Array:
    """Padded cycles of corners, read from place `start` in direction `step`."""
    length = np.maximum((cycles >= 0).sum(axis=-1, keepdims=True), 1)
    places = (start + step * np.arange(cycles.shape[-1])) % length
    return np.where(cycles >= 0, np.take_along_axis(cycles, places, axis=-1), -1)


def _of_polytopes(data: MeshData) -> LocalTopology:
    ids = data.point_ids
    _refuse_repeats(data)
    orientation = _polytope_signs(data)
    if data.dim == 2:
        faces, face_keys, above = data.cells, data.cell_ids, []
        faces = rotated(faces, 0, orientation[:, None])
    else:
        present = data.cells[:, :, 0] >= 0
        cycles = data.cells[present]
        start = np.where(cycles >= 0, ids[cycles], ids.max(initial=0) + 1).argmin(axis=1)[:, None]
        turn = np.where(ids[rotated(cycles, start)[:, 1]] < ids[rotated(cycles, start, -1)[:, 1]], 1, -1)
        cycles = rotated(cycles, start, turn[:, None])
        slots = _slot_keys(data.cell_ids, present.shape[1])[present]
        places, face_keys, numbers = _distinct(row_codes(cycles), slots)
        faces, lengths = cycles[places], present.sum(axis=1)
        above = [_signed(numbers, turn * np.repeat(orientation, lengths), lengths, len(faces))]

    present = faces >= 0
    tails, heads = faces[present], rotated(faces, 1)[present]
    forward = ids[tails] < ids[heads]
    pairs = np.column_stack([np.where(forward, tails, heads), np.where(forward, heads, tails)])
    places, edge_keys, numbers = _distinct(row_codes(pairs), _slot_keys(face_keys, faces.shape[1])[present])
    edges = pairs[places]
    incidence = [
        _signed(edges, np.tile([-1, 1], len(edges)), np.full(len(edges), 2), len(ids)),
        _signed(numbers, np.where(forward, 1, -1), present.sum(axis=1), len(edges)),
        *above,
    ]
    corners, keys = [np.arange(len(ids))[:, None], edges, faces], [ids, edge_keys, face_keys]
    if above:
        corners.append(rotated(data.cells, 0, orientation[:, None, None]))
        keys.append(data.cell_ids)
    return LocalTopology(corners, keys, incidence, [], np.ones_like(orientation))


def _refuse_repeats(data: MeshData) -> None:
    """A polygon that passes a corner twice has no first corner that its two cells could agree on."""
    ordered = np.sort(data.cells, axis=-1)
    for cell, *place in np.argwhere((ordered[..., 1:] == ordered[..., :-1]) & (ordered[..., 1:] >= 0))[:1]:
        point = ", ".join(f"{x:.9g}" for x in data.points[ordered[(cell, *place)]])
        outline = "The outline" if data.dim == 2 else "A face"
        raise InputError(f"{outline} of cell {data.cell_ids[cell]} passes the point ({point}) twice. Split it there.")


def _polytope_signs(data: MeshData) -> Array:
    """-1 for the polygons that run clockwise and the polyhedra whose faces point inward."""
    if data.points.shape[1] > data.dim:
        return np.ones(len(data.cells), dtype=np.int8)
    cycles = data.cells if data.dim == 3 else data.cells[:, None, :]
    present = cycles >= 0
    cell, face, _ = np.nonzero(present)
    origin = data.points[cycles[cell, 0, 0]]
    a, b = data.points[cycles[present]] - origin, data.points[rotated(cycles, 1)[present]] - origin
    if data.dim == 2:
        parts = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    else:
        sums = np.stack([renumbered(cycles, x).sum(axis=2, where=present) for x in data.points.T], axis=-1)
        centre = sums[cell, face] / present.sum(axis=2)[cell, face, None] - origin
        parts = np.einsum("ij,ij->i", np.cross(a, b), centre)
    return np.where(np.bincount(cell, parts, minlength=len(cycles)) < 0, -1, 1).astype(np.int8)
