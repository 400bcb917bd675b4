"""Tell whether a distributed mesh is one that `pipeline.clean` would pass unchanged.

A mesh that is in doubt goes to those serial checks, so that there is only one set of repairs and messages.
Seams need no repair, so a mesh that has them stays distributed.
"""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array, group, offsets, ranges, run_starts, scrambled
from ...base.errors import InputError
from ...kernels.contacts import least_at_corners
from ...parallel.collective import joined, warn_once
from ...parallel.exchange import Route
from ...parallel.runtime import MPI
from ..data import MeshData
from . import seams
from .flatness import checked_thickness
from .gathering import LARGEST_COORDINATE

SAMPLES_PER_RANK = 16
"""Enough heights to cut the boundary into slabs of about equal size."""


def everywhere(comm: MPI.Comm, holds: bool | np.bool_) -> bool:
    """Whether something holds on all ranks. Collective."""
    return comm.allreduce(bool(holds), op=MPI.LAND)


def is_clean(comm: MPI.Comm, data: MeshData) -> bool:
    """True only for sound triangles in the plane, or tetrahedra. Warns if those touch or overlap. Collective."""
    if not data.simplicial or data.points.shape[1] != data.dim:
        return False
    by_id = np.argsort(data.point_ids[data.cells], axis=1)
    data = replace(data, cells=np.take_along_axis(data.cells, by_id, axis=1))
    thickness = _thickness(data)
    if not everywhere(comm, thickness is not None):
        return False
    assert thickness is not None
    # Each facet has at most one cell on either side. That also rules out a cell that is listed twice.
    ahead = (thickness[:, None] > 0) ^ (np.arange(data.dim + 1) % 2 == 1)
    alone = _unpaired(comm, side_keys(data).ravel(), ahead.ravel())
    if alone is None:
        return False
    cells, opposite = np.divmod(np.flatnonzero(alone), data.dim + 1)
    corners = data.cells[cells[:, None], (opposite[:, None] + np.arange(1, data.dim + 1)) % (data.dim + 1)]
    pieces = seams.pieces_of(data, corners, cells, np.abs(thickness[cells]))
    warn_once(comm, _seam_warning(comm, pieces, data.point_ids))
    return True


def set_keys(ids: Array) -> Array:
    """A number for each row of point ids, whatever their order. Distinct sets all but never get the same."""
    return scrambled(ids).sum(axis=1)


def side_keys(data: MeshData) -> Array:
    """The `set_keys` of the facet opposite each corner of each simplex."""
    keys = scrambled(data.point_ids)[data.cells]
    return keys.sum(axis=1, keepdims=True) - keys


def _thickness(data: MeshData) -> Array | None:
    if not (np.abs(data.points) < LARGEST_COORDINATE).all():
        return None
    try:
        return checked_thickness(data) if len(data.cells) else np.zeros(0)
    except InputError:
        return None


def _unpaired(comm: MPI.Comm, keys: Array, ahead: Array) -> Array | None:
    """Mask of the keys that occur once over all ranks. None if one occurs twice with the same value of `ahead`."""
    route = Route(comm, keys % comm.size)
    codes = route.send(keys * 2 + ahead)
    order = np.argsort(codes)
    codes = codes[order]
    if not everywhere(comm, run_starts(codes).all()):
        return None
    first, alone = run_starts(codes >> 1), np.empty(len(codes), dtype=bool)
    alone[order] = first & np.roll(first, -1)
    return route.answer(alone)


def _seam_warning(comm: MPI.Comm, pieces: seams.Pieces, point_ids: Array) -> str | None:
    """What `warn_of_seams` would say of the whole mesh."""
    least = seams.thinnest(pieces)
    used = np.flatnonzero(np.isfinite(least))
    route = Route(comm, point_ids[used] % comm.size)
    copies = group(route.send(point_ids[used]))[1].astype(np.int32)
    least[used] = route.answer(least_at_corners(copies[:, None], route.send(least[used]), len(copies))[copies])
    pieces.reach = seams.reach_of(pieces, least)
    found = _marks_by_slabs(comm, pieces, point_ids)
    findings = [finding for finding in comm.allgather(seams.first_finding(pieces, found)) if finding]
    if not findings:
        return None
    twins = point_ids[seams.twin_points(pieces, found)]
    return min(findings).message(comm.allreduce(len(np.unique(Route(comm, twins % comm.size).send(twins)))))


def _marks_by_slabs(comm: MPI.Comm, pieces: seams.Pieces, point_ids: Array) -> Array:
    """Each rank searches one slab of space, and gets all the pieces that come near it. Rays stay in their slab."""
    heights = pieces.heights()
    low, high = heights.min(axis=0) - 2 * pieces.reach, heights.max(axis=0) + 2 * pieces.reach
    step = max(1, comm.allreduce(len(low)) // (SAMPLES_PER_RANK * comm.size))
    samples = np.sort(joined(comm, np.sort(low)[::step]))
    bounds = samples[np.arange(1, comm.size) * len(samples) // comm.size] if len(samples) else np.zeros(comm.size - 1)
    first = np.searchsorted(bounds, low)
    counts = np.searchsorted(bounds, high) - first + 1
    route, sent = Route(comm, ranges(first, counts)), np.repeat(np.arange(len(low)), counts)
    corners = pieces.corners[sent]
    distinct, numbers = group(route.send(point_ids[corners]).ravel())
    slab = seams.Pieces(
        route.send(pieces.points[corners]).reshape(-1, pieces.points.shape[1])[distinct],
        numbers.astype(np.int32).reshape(-1, corners.shape[1]),
        *(route.send(values[sent]) for values in (pieces.cell_ids, pieces.thickness, pieces.reach)),
    )
    answers = route.answer(seams.marks(slab, *np.r_[-np.inf, bounds, np.inf][comm.rank : comm.rank + 2]))
    return np.bitwise_or.reduceat(answers, offsets(counts)[:-1])
