"""Tell whether a distributed mesh is one that `cleaning.clean` would pass unchanged and without a word.

A mesh that is in doubt goes to those serial checks, so that there is only one set of repairs and messages.
"""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array, group, ranges, run_starts, scrambled
from ...base.errors import InputError
from ...parallel.collective import joined
from ...parallel.exchange import Route
from ...parallel.runtime import MPI
from ..data import MeshData
from .flatness import checked_thickness
from .gathering import LARGEST_COORDINATE
from .seams import TOUCHING, touching

_ACROSS = np.array([0.6527, 0.5774, 0.4905])
"""A direction of about unit length to which no wall is likely to be normal."""


def everywhere(comm: MPI.Comm, holds: bool | np.bool_) -> bool:
    """Whether something holds on all ranks. Collective."""
    return comm.allreduce(bool(holds), op=MPI.LAND)


def is_clean(comm: MPI.Comm, data: MeshData) -> bool:
    """True only for sound triangles in the plane, or tetrahedra, that touch only where they are joined. Collective."""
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
    return everywhere(comm, not _has_seam(comm, data, corners, TOUCHING * np.abs(thickness[cells])))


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


def _has_seam(comm: MPI.Comm, data: MeshData, corners: Array, reach: Array) -> bool:
    """Each rank searches one slab of space, and gets all the boundary facets that come near it."""
    heights = (data.points @ _ACROSS[: data.dim])[corners]
    low, high = heights.min(axis=1) - 2 * reach, heights.max(axis=1) + 2 * reach
    step = max(1, comm.allreduce(len(low)) // (16 * comm.size))
    samples = np.sort(joined(comm, np.sort(low)[::step]))
    bounds = samples[np.arange(1, comm.size) * len(samples) // comm.size] if len(samples) else samples
    first = np.searchsorted(bounds, low)
    counts = np.searchsorted(bounds, high) - first + 1
    route, sent = Route(comm, ranges(first, counts)), np.repeat(np.arange(len(low)), counts)
    distinct, numbers = group(route.send(data.point_ids[corners[sent]]).ravel())
    points = route.send(data.points[corners[sent]]).reshape(-1, data.dim)[distinct]
    reach = route.send(reach[sent])
    return len(reach) > 0 and touching(points, numbers.reshape(-1, data.dim), reach)
