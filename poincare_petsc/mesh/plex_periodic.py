"""Cut a periodic `DMPlex` open, where its cells see one vertex in different places."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, group, padded, renumbered, row_codes
from ..base.errors import InputError
from ..parallel.collective import on_root, rank_offsets, together
from ..parallel.native import cell_coordinates, periods_of
from ..parallel.runtime import MPI, PETSc
from .data import MeshData, Partners
from .matching import first_equal
from .motions import fitted

SAME_PLACE = 1e-7
"""Cells see a vertex in the same place if they agree to this share of the mesh's size."""


class Sides(NamedTuple):
    """The facets of a rank's cells, ghosts included."""

    of_cells: Array
    """(cells, most sides), padded."""
    corners: Array
    numbers: Array
    """Alike on all ranks."""
    labels: Array


def cut_open(comm: MPI.Comm, plex: PETSc.DMPlex, data: MeshData, sides: Sides, owned: Array) -> MeshData:
    """On rank 0 the whole mesh with its `partners`, from all local cells of each rank. Collective."""
    mine = np.flatnonzero(owned)
    with together(comm):
        vertices, places = _corners(plex, data, mine)
    count = comm.allreduce(vertices.shape[1], op=MPI.MAX)
    vertices, first = padded(vertices, (count,)), count * int(rank_offsets(comm, len(mine))[comm.rank])
    places = np.pad(places, ((0, 0), (0, count - places.shape[1]), (0, 0)))

    def own_corners(table: Array, cells: Array) -> Array:
        """From vertices to the copies that these cells have of them."""
        shape = (len(table), *(1,) * (table.ndim - 1))
        slots = (table[..., None] == vertices[cells].reshape(*shape, count)).argmax(axis=-1)
        return np.where(table < 0, -1, first + count * cells.reshape(shape) + slots)

    def whole(values: Array) -> Array:
        return np.concatenate(comm.gather(values) or [values[:0]])

    cells, slots = np.nonzero(sides.of_cells[mine] >= 0)
    facets = sides.of_cells[mine][cells, slots]
    ids, points = whole(renumbered(vertices, data.point_ids).ravel()), whole(places.reshape(-1, places.shape[2]))
    size = np.ptp(points[ids >= 0], axis=0).max() if len(ids) else 1.0
    one, vertex = group(ids + 1)
    steps = np.rint((points - points[one][vertex]) / (SAME_PLACE * size)).astype(np.int64)
    distinct, merged = group(row_codes(np.column_stack([ids, steps - steps.min(initial=0)])))
    solids = renumbered(whole(own_corners(data.cells[mine], np.arange(len(mine)))), merged)
    if comm.allreduce(int((first_equal(solids, len(distinct)) != np.arange(len(solids))).any())):
        raise InputError("The periodic DMPlex has two cells in one place: it is too coarse for PETSc to unwrap.")
    corners, labels = renumbered(whole(own_corners(sides.corners[facets], cells)), merged), whole(sides.labels[facets])
    counts = np.bincount(first_equal(corners, len(distinct)), minlength=len(corners))
    tagged, once = (counts > 0) & (labels > 0), counts == 1
    numbers = whole(sides.numbers[facets])[once]
    found = on_root(comm, lambda: _partners(points[distinct], corners[once], numbers, SAME_PLACE * size))
    return MeshData(
        data.dim, points[distinct], np.arange(len(distinct)), solids, whole(data.cell_ids[mine]),
        whole(data.cell_labels[mine]), corners[tagged], labels[tagged], data.cell_tags, data.facet_tags,
        partners=partial(list, found) if found else None,
    )  # fmt: skip


def _corners(plex: PETSc.DMPlex, data: MeshData, cells: Array) -> tuple[Array, Array]:
    """The local vertices of these cells, padded, and where each cell has them."""
    width = data.points.shape[1]
    if len(cells) == 0:
        return np.zeros((0, 0), np.int64), np.zeros((0, 0, width))
    (low, high), points = plex.getDepthStratum(0), (cells + plex.getHeightStratum(0)[0]).tolist()
    rows = [row[(row >= low) & (row < high)] - low for row in (plex.getTransitiveClosure(cell)[0] for cell in points)]
    vertices = np.full((len(rows), max(map(len, rows))), -1)
    places = np.zeros((*vertices.shape, width))
    for i, (cell, row) in enumerate(zip(points, rows, strict=True)):
        values = cell_coordinates(plex.handle, cell, PETSc.IntType, PETSc.ScalarType)
        if len(values) != width * len(row):
            raise InputError("The periodic DMPlex is curved, or only one cell across. Read its file instead.")
        vertices[i, : len(row)], places[i] = row, values[:width]
        places[i, : len(row)] = values.reshape(-1, width)
    # PETSc does not unwrap a box that is two cells across. Each of its cells starts at its lowest corner.
    lengths = periods_of(plex.handle, plex.getDimension(), width, PETSc.RealType)
    is_half = np.isclose(places[:, :1] - places, lengths / 2, rtol=SAME_PLACE, atol=0) & (lengths > 0)
    return vertices, places + is_half * lengths


def _partners(points: Array, corners: Array, numbers: Array, gap: float) -> list[Partners]:
    """The points of the outer facets that share a number, for each motion between them."""
    order = np.argsort(numbers, kind="stable")
    twice = np.flatnonzero(np.diff(numbers[order]) == 0)
    corners = np.where(corners < 0, corners[:, :1], corners)
    ones, others, found = corners[order[twice]], corners[order[twice + 1]], []
    while len(ones):
        motion = fitted(points[ones[0]], points[others[0]])
        if motion.shift[np.abs(motion.shift).argmax()] < 0:
            motion = motion.inverse()
        ahead, back = (
            np.abs(motion(points[a]) - points[b]).max(axis=(1, 2)) < gap for a, b in ((ones, others), (others, ones))
        )
        if not (ahead[0] or back[0]):
            raise InputError("The DMPlex is periodic by a map that is no translation or rotation.")
        back &= ~ahead
        sources, images = (np.unique(np.vstack([a[ahead], b[back]])) for a, b in ((ones, others), (others, ones)))
        affine, width = np.eye(4), points.shape[1]
        affine[:width, :width], affine[:width, 3] = motion
        found.append(Partners(sources, images, affine))
        ones, others = ones[~(ahead | back)], others[~(ahead | back)]
    return found
