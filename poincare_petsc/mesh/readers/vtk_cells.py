"""VTK's cell types, common to its legacy and XML formats."""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array, padded
from ...base.errors import InputError
from ..validation.raw import RawMesh, by_value
from ..validation.shapes import CORNERS, polyhedra, ragged_rows, runs
from .scanning import cut_short, record_starts

_CODES = {
    "vertex": (0, 1, 2, 4),  # empty cells, sets of points and chains of lines are of no use here
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "polygon": (7,),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_KINDS = {code: kind for kind, codes in _CODES.items() for code in codes}
_LINEAR = (3, 5, 8, 9, 10, 11, 12, 13, 14)
_BEZIER = range(76, 82)
_GRID_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_PRISMS = {15: 5, 16: 6}
POLYHEDRON = 42
POLYDATA = {"Verts": 2, "Lines": 4, "Polys": 7, "Strips": 6}
"""The type of the cells in each list of a polygonal data set."""


def add_cells(
    raw: RawMesh,
    types: Array,
    nodes: Array,
    starts: Array,
    lengths: Array,
    faces_of: Callable[[Array], Array],
    shift: int = 0,
) -> None:
    """Add cells whose points are runs of `nodes`, plus `shift`. `faces_of` gives the chosen polyhedra."""
    if len(types) != len(starts) or np.any((starts < 0) | (lengths < 0) | (lengths > len(nodes) - starts)):
        raise cut_short()
    before = raw.count
    types = np.where((types == 4) & (lengths == 2), 3, types)
    for code, cells in by_value(types):
        if code == POLYHEDRON:
            faces = faces_of(cells)
            raw.add("polyhedron", np.where(faces < 0, -1, faces + shift), before + cells)
            continue
        if code in _PRISMS:
            raw.add("polyhedron", _prisms(nodes + shift, starts[cells], lengths[cells], _PRISMS[code]), before + cells)
            continue
        if _KINDS.get(code) == "vertex":
            if code == 1 and len(bad := cells[lengths[cells] != 1]):
                raise InputError(f"Cell {bad[0]} is a vertex with {lengths[bad[0]]} points.")
            raw.add("vertex", np.zeros((len(cells), 1), dtype=np.int64), before + cells)
            continue
        if code not in _KINDS:
            remedy = " Triangulate the strips first." if code == 6 else ""
            raise InputError(f"Cell {cells[0]} has VTK's type {code}, which is not supported.{remedy}")
        if code in _BEZIER:
            raw.ordering = "bezier"
        for length, members in by_value(lengths[cells]):
            kind, chosen = _KINDS[code], cells[members]
            if length == 0 or (code in _LINEAR and length != CORNERS[kind]):
                raise InputError(f"Cell {chosen[0]} is a {kind} with {length} points.")
            rows = nodes[starts[chosen, None] + np.arange(length)][:, _GRID_ORDER.get(code, slice(None))]
            if rows.min() < 0:
                raise InputError(f"Cell {chosen[rows.min(axis=1).argmin()]} has a negative point index.")
            raw.add(kind, rows + shift, before + chosen)


def _prisms(nodes: Array, starts: Array, lengths: Array, sides: int) -> Array:
    """Polyhedra from the corners of a base with so many sides, and then those of the top."""
    if np.any(lengths != 2 * sides):
        raise InputError(f"A prism with {sides} sides does not have {2 * sides} points.")
    base, after = np.arange(sides), np.roll(np.arange(sides), -1)
    walls = padded(np.column_stack([base, after, after + sides, base + sides]), (sides,))
    return padded(ragged_rows(nodes, starts, lengths), (2 * sides + 1,))[
        :, np.vstack([walls, base[::-1], base + sides])
    ]


def polyhedra_from_streams(values: Array, starts: Array, lengths: Array) -> Array:
    """Polyhedra from runs of `values`: the number of faces, then each face's size and corners."""
    if np.any((starts < 0) | (lengths < 1) | (lengths > len(values) - starts)):
        raise cut_short()
    counts = values[starts]
    if np.any((counts < 1) | (counts > lengths)):
        raise cut_short()
    inside = np.zeros(len(values) + 1, dtype=np.int64)
    inside[starts + 1] += 1
    inside[starts + lengths] -= 1
    stream = values[np.cumsum(inside[:-1]) > 0]
    heads = record_starts(stream, int(counts.sum()))
    faces = ragged_rows(stream, heads + 1, stream[heads])
    return polyhedra(faces, runs(np.arange(len(faces)), counts))
