"""Spread the cells over the ranks, and order each rank's share along a space-filling curve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, group, offsets, ranges, renumbered
from ..base.errors import InputError
from ..kernels.corners import highest_numbers, renumbered_rows, split_rows
from ..kernels.numbering import bucket_order
from ..parallel.collective import joined, rank_offsets, reduced, together
from ..parallel.exchange import Route
from ..parallel.matrices import from_rows, summed_rows
from ..parallel.native import scotch_integer_bytes
from ..parallel.runtime import MPI, PETSc, has_package
from .data import MeshData
from .matching import corner_rows

CLUSTERS_PER_RANK = 256
"""PETSc partitions runs of cells along the curve, which costs far less than partitioning the cells."""
MOST_CLUSTERS = 2**15
"""Every rank knows where all clusters start, so many ranks get fewer each."""
FEWEST = 16
"""A cluster needs this many cells, and a rank this many clusters, for a graph partitioner to balance them."""
SAMPLED_CELLS = 64
"""So many cells of a cluster show which others it touches over more than a corner."""
BITS = 21
"""The resolution of the curve along each axis: three times as many bits fit in an integer."""


def from_root(comm: MPI.Comm, load: Callable[[], MeshData]) -> MeshData:
    """Everything on rank 0, and an empty share elsewhere. Collective."""
    with together(comm):
        data = load() if comm.rank == 0 else None
    empty = comm.bcast(None if data is None else data.emptied())
    return data or empty


def partitioned(comm: MPI.Comm, data: MeshData) -> MeshData:
    """Balanced shares, each numbered so that what is near in space is near in memory. Collective."""
    with together(comm):
        data = replace(data, cells=corner_rows(data.cells).reshape(data.cells.shape))
    axes = data.points.T
    low = reduced(comm, np.array([x.min(initial=np.inf) for x in axes]), MPI.MIN)
    high = reduced(comm, np.array([x.max(initial=-np.inf) for x in axes]), MPI.MAX)
    if comm.size > 1:
        data = migrated(comm, data, _destinations(comm, data, _curve(data.points, low, high)))
    return _sorted(data, _curve(data.points, low, high))


def _curve(points: Array, low: Array, high: Array) -> Array:
    """The place of each point on the Z-order curve through a cube around the mesh."""
    codes = np.zeros(len(points), dtype=np.int64)
    spread = sum(((np.arange(128) >> bit) & 1) << (3 * bit) for bit in range(7))
    for axis in range(points.shape[1]):
        steps = ((points[:, axis] - low[axis]) * ((2**BITS - 1) / (high - low).max())).astype(np.int64)
        for part in range(BITS // 7):
            codes |= np.take(spread, (steps >> (7 * part)) & 127) << (21 * part + axis)
    return codes


def _along(codes: Array, corners: Array) -> tuple[Array, Array, Array]:
    """The points in the order of the curve, the place of each in that order, and each cell's last place."""
    order, places = np.argsort(codes), np.empty(len(codes), dtype=np.int32)
    places[order] = np.arange(len(order))
    return order, places, highest_numbers(corners, places)


def cluster_starts(comm: MPI.Comm, codes: Array, weights: Array, count: int) -> Array:
    """The codes that cut the rising codes of all ranks into `count` runs of about equal weight. Collective.

    They are found bit by bit, so that no rank gathers samples from the others.
    """
    below = offsets(weights)
    wanted = np.arange(1, count) * comm.allreduce(int(below[-1])) // count
    starts = np.zeros(count - 1, dtype=np.int64)
    for bit in reversed(range(3 * BITS)):
        trial = starts | (1 << bit)
        starts = np.where(reduced(comm, below[np.searchsorted(codes, trial)]) <= wanted, trial, starts)
    return starts


def _destinations(comm: MPI.Comm, data: MeshData, codes: Array) -> Array:
    """The rank for each cell. A cell is in the cluster of its last point on the curve."""
    corners, total = corner_rows(data.cells, 1), comm.allreduce(len(data.cells))
    per_rank = max(1, min(CLUSTERS_PER_RANK, MOST_CLUSTERS // comm.size, total // (FEWEST * comm.size)))
    count = per_rank * comm.size
    order, places, last = _along(codes, corners)
    codes, last = codes[order], last[:, 0]
    starts = cluster_starts(comm, codes, np.bincount(last, minlength=len(codes)), count)
    clusters, ranks = np.searchsorted(starts, codes, side="right"), np.arange(count) // per_rank
    partitioner = PETSc.MatPartitioning().create(comm)
    usable = [name for name in ("parmetis", "ptscotch") if per_rank >= FEWEST and has_package(name) and _fits(name)]
    partitioner.setType(usable[0] if usable else "current")
    partitioner.setFromOptions()
    if not _fits(partitioner.getType()):
        raise InputError("This PETSc and its PT-Scotch differ in integer size. Leave out -mat_partitioning_type.")
    if partitioner.getType() != "current":
        sample = corners[:: max(1, total // (SAMPLED_CELLS * count))]
        partitioner.setAdjacency(_cluster_graph(comm, renumbered(sample, clusters[places]), per_rank))
        result = PETSc.IS()
        partitioner.apply(result)
        ranks = joined(comm, result.getIndices())
    partitioner.destroy()
    return ranks.astype(np.int32)[clusters].take(last)


def _fits(partitioner: str) -> bool:
    """Whether a partitioner has PETSc's integers. Debian's 64-bit PETSc loads a PT-Scotch with 32-bit ones."""
    return partitioner != "ptscotch" or scotch_integer_bytes() in (None, np.dtype(PETSc.IntType).itemsize)


def _cluster_graph(comm: MPI.Comm, clusters: Array, per_rank: int) -> PETSc.Mat:
    """The cluster of a cell is adjacent to those of its corners, which `clusters` lists for some cells."""
    count, own = per_rank * comm.size, np.maximum.reduce(list(clusters.T))
    cells, corners = np.nonzero((clusters != own[:, None]) & (clusters >= 0))
    links = sp.csr_matrix((np.ones(len(cells)), (own[cells], clusters[cells, corners])), shape=(count, count))
    links = (links + links.T).tocsr()
    present = np.flatnonzero(np.diff(links.indptr))
    return from_rows(comm, summed_rows(comm, links[present], present, rank_offsets(comm, per_rank)), per_rank)


def migrated(comm: MPI.Comm, data: MeshData, destinations: Array) -> MeshData:
    """Send each cell to its rank, with its points and with the tagged facets that may be its own. Collective."""
    order, starts = bucket_order(np.ascontiguousarray(destinations, np.int32)[:, None], comm.size)
    cells, points, sizes = split_rows(corner_rows(data.cells, 1), order, starts, len(data.points))
    ranks = np.arange(comm.size)
    by_cell, by_point = Route(comm, np.repeat(ranks, np.diff(starts))), Route(comm, np.repeat(ranks, sizes))
    ids = by_point.send(data.point_ids[points])
    distinct, local = group(ids)
    ids = ids[distinct]

    # Each sender counts its points from 0.
    cells = by_cell.send(cells)
    firsts = np.searchsorted(by_point.senders, ranks)
    parts = np.split(cells, np.searchsorted(by_cell.senders, ranks[1:]))
    cells = np.concatenate([renumbered(*pair) for pair in zip(parts, np.split(local, firsts[1:]), strict=True)])

    # A facet follows its first point, and stays where all its points are.
    by_place, copies = bucket_order(points[:, None], len(data.points))
    first, counts = copies[data.facets[:, 0]], np.diff(copies)[data.facets[:, 0]]
    facets = np.repeat(np.arange(len(first)), counts)
    by_facet = Route(comm, np.repeat(ranks, sizes)[by_place[ranges(first, counts)]])
    corners = by_facet.send(renumbered(data.facets[facets], data.point_ids))
    found = np.where(corners >= 0, np.searchsorted(ids, corners), -1)
    whole = np.flatnonzero((renumbered(found, np.append(ids, -1)) == corners).all(axis=1))

    def of_cells(values: Array) -> Array:
        return by_cell.send(values.take(order, axis=0))

    def of_points(values: Array) -> Array:
        return by_point.send(values.take(points, axis=0)).take(distinct, axis=0)

    return replace(
        data,
        points=of_points(data.points),
        point_ids=ids,
        cells=cells.reshape(len(cells), *data.cells.shape[1:]),
        cell_ids=of_cells(data.cell_ids),
        cell_labels=of_cells(data.cell_labels),
        facets=found[whole],
        facet_labels=by_facet.send(data.facet_labels[facets])[whole],
        cell_data={name: of_cells(values) for name, values in data.cell_data.items()},
        point_data={name: of_points(values) for name, values in data.point_data.items()},
        nodes=None if data.nodes is None else of_cells(data.nodes),
    )


def _sorted(data: MeshData, codes: Array) -> MeshData:
    """Put the points in the order of their codes, and the cells in that of their last points."""
    corners = corner_rows(data.cells, 1)
    points, places, last = _along(codes, corners)
    order = bucket_order(last, len(points))[0]
    return replace(
        data,
        points=data.points.take(points, axis=0),
        point_ids=data.point_ids[points],
        cells=renumbered_rows(corners, order, places).reshape(data.cells.shape),
        cell_ids=data.cell_ids.take(order),
        cell_labels=data.cell_labels.take(order),
        facets=renumbered(data.facets, places.astype(np.int64)),
        cell_data={name: values[order] for name, values in data.cell_data.items()},
        point_data={name: values[points] for name, values in data.point_data.items()},
        nodes=None if data.nodes is None else data.nodes[order],
    )
