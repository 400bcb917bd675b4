"""Conforming polyhedra from the cells of a corner-point grid.

A cell has two corners on each of four *pillars*. A *wall* spans two neighbouring pillars, and the column on each side
cuts it along *lines* into *bands*: the sides of its cells, and the voids between them. Where bands of the two sides
overlap, there is a *piece*, which becomes a face. The points where lines cross go into the *lids*, the tops and
bottoms of the cells, and the points of a pillar go into every face that passes them.

"""

import math

import numpy as np

from ....base.arrays import Array, offsets
from ....base.errors import InputError
from ....kernels.cell_shapes import polytope_signs
from ....kernels.pillars import Outlines, overlaps
from ....parallel.limits import require_room
from ....parallel.runtime import MPI
from ...data import MeshData
from ...matching import MOST_CORNERS
from ...tags import label_groups
from .columns import Columns
from .grid import Grid, first_cell

SIDES = (("left", "right"), ("front", "back"), ("top", "bottom"))
"""The tags of the first and the last end of I, J and K."""
VOID, COPY = -1, -2
"""In place of a cell's number: none, or one from the opposite side of a periodic grid."""


def conforming_mesh(grid: Grid, periodic: list[bool]) -> MeshData:
    columns = Columns(*grid.take_geometry(), periodic[:2])
    ids = columns.cell_ids()
    numbers = np.full(columns.present.shape, VOID, dtype=np.int32)
    numbers[columns.present] = np.arange(np.count_nonzero(columns.present))
    pieces = [_pieces(columns, numbers, axis, periodic[axis]) for axis in range(2)]
    points, starts, links = _with_crossings(columns.points, pieces)
    cells, places = _faces(columns.corners(), pieces, starts, links)
    _refuse_inverted(grid, points, cells, ids)

    ends = [end for axis in range(2) for end in _ends(columns, pieces[axis], places[axis], axis, periodic[axis])]
    ends += [(numbers[mask], np.array(lid)) for lid, mask in enumerate(columns.outer_layers(periodic[2]))]
    facets = [cells[end] for end in ends]
    bounds, names = offsets(np.array([len(rows) for rows in facets])), [name for pair in SIDES for name in pair]
    labels, tags = label_groups(
        bounds[-1], ((None, name, np.arange(*bounds[i : i + 2])) for i, name in enumerate(names))
    )
    mesh = MeshData(
        dim=3,
        points=points,
        point_ids=np.arange(len(points)),
        cells=cells,
        cell_ids=ids,
        cell_labels=np.zeros(len(ids), dtype=np.int32),
        facets=np.concatenate(facets),
        facet_labels=labels,
        facet_tags=tags,
        cell_data={name: values.ravel()[ids] for name, values in grid.properties().items()},
    )
    used = np.append(np.zeros(len(points), dtype=bool), True)  # the last entry answers for the padding
    used[cells] = True
    return mesh if used.all() else mesh.subset(np.arange(len(ids)))


def _pieces(columns: Columns, numbers: Array, axis: int, periodic: bool) -> Array:
    """Those of the walls across I or J, as in `overlaps`. Their outlines turn outward for the first cell."""
    around = np.pad(numbers, ((1, 1), (1, 1), (0, 0)), constant_values=VOID)
    if periodic:
        inside, outside = numbers.swapaxes(0, 1 - axis), around.swapaxes(0, 1 - axis)
        outside[[0, -1], 1:-1] = np.where(inside[[-1, 0]] == VOID, VOID, COPY)
    tables = columns.nodes, around
    corners, owners = (np.arange(math.prod(t.shape[:2]), dtype=np.int32).reshape(t.shape[:2]) for t in tables)
    corners, owners = (rows.swapaxes(0, 1 - axis)[:, 1:-1] for rows in (corners, owners))
    near, far = [(corners[::2], owners[:-1]), (corners[1::2], owners[1:])][:: -1 if axis else 1]
    walls = np.stack([near[0][:, ::2], near[0][:, 1::2], far[0][:, ::2], far[0][:, 1::2], near[1], far[1]], axis=-1)
    return overlaps(*(table.reshape(-1, table.shape[-1]) for table in (*tables, np.ascontiguousarray(walls))))


def _with_crossings(points: Array, pieces: list[Array]) -> tuple[Array, Array, Array]:
    """The points with those where lines cross, and the `starts` and `links` of `Outlines`."""
    crossed = [rows[np.sign(rows[:, 0] - rows[:, 4]) * np.sign(rows[:, 1] - rows[:, 5]) < 0] for rows in pieces]
    lines = np.concatenate(crossed)[:, [0, 1, 4, 5]]
    a, b, c, d = np.concatenate([lines, lines[:, [2, 3, 0, 1]]]).T

    # A line is cut in the ratio of its ends' distances from the other. If the two are skew, their cuts differ a little.
    near, far = (
        np.linalg.norm(np.cross(points[end] - points[other], points[d] - points[c]), axis=1, keepdims=True)
        for end, other in ((a, c), (b, d))
    )
    cuts = (points[a] + near / (near + far) * (points[b] - points[a])).reshape(2, -1, 3)
    order = np.lexsort((np.sign(c - a) * (c.astype(np.int64) + d), b, a))
    links = np.column_stack([b, c, d, len(points) + np.tile(np.arange(len(lines)), 2)])[order]
    starts = offsets(np.bincount(a, minlength=len(points)))
    return np.vstack([points, cuts.mean(axis=0)]), starts.astype(np.int32), links.astype(np.int32)


def _faces(corners: Array, pieces: list[Array], starts: Array, links: Array) -> tuple[Array, list[Array]]:
    """(cells, faces, corners), and the place of each piece among the faces of one of its cells."""

    def outlined(rows: Array) -> tuple[Outlines, list[Array]]:
        outlines = Outlines(starts, links, len(corners), rows)
        outlines.add_lids(corners)
        return outlines, [outlines.add_pieces(part) for part in pieces]

    census = outlined(np.zeros((0, 1), dtype=np.int64))[0]
    shape = len(corners), int(census.counts.max()), census.widest
    what = f"With up to {shape[1]} faces to a cell and {shape[2]} corners to a face, the grid"
    if math.prod(shape) > MOST_CORNERS:
        raise InputError(f"{what} is too large. Make some cells inactive.")
    require_room(MPI.COMM_SELF, what, 8 * math.prod(shape), 0, 0)
    cells = np.full(shape, -1, dtype=np.int64)
    return cells, outlined(cells.reshape(-1, shape[2]))[1]


def _refuse_inverted(grid: Grid, points: Array, cells: Array, ids: Array) -> None:
    """I, J and K may be right-handed or left-handed, but not both."""
    signs = polytope_signs(points, cells.reshape(-1, cells.shape[2]), cells.shape[1])
    inverted = np.zeros(grid.shape, dtype=bool)
    inverted.flat[ids] = signs != (1 if signs.sum() >= 0 else -1)
    if inverted.any():
        raise InputError(
            f"The pillars of COORD cross in {first_cell(inverted)}, which is inside out. Set ACTNUM to 0 there."
        )


def _ends(columns: Columns, pieces: Array, places: Array, axis: int, periodic: bool) -> list[tuple[Array, Array]]:
    """The cells and the places of the faces at the first and the last end of I or J."""
    index, ends = np.nonzero(columns.present)[1 - axis], []
    for end, own, other in ((index.min(), 9 - axis, 8 + axis), (index.max(), 8 + axis, 9 - axis)):
        outer = np.flatnonzero((pieces[:, other] == (COPY if periodic else VOID)) & (pieces[:, own] >= 0))
        outer = outer[index[pieces[outer, own]] == end]
        ends.append((pieces[outer, own], places[outer]))
    return ends
