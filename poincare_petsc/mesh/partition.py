"""Spread the cells over the ranks, and order each rank's share along a space-filling curve."""

import ctypes
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, group, offsets, ranges, renumbered, sort_order
from ..base.errors import InputError
from ..parallel.collective import joined, rank_offsets, reduced, together
from ..parallel.exchange import Route
from ..parallel.matrices import from_rows, summed_rows
from ..parallel.runtime import MPI, PETSc, has_package
from .data import MeshData

CLUSTERS_PER_RANK = 256
"""PETSc partitions runs of cells along the curve, which costs far less than partitioning the cells."""


def from_root(comm: MPI.Comm, load: Callable[[], MeshData]) -> MeshData:
    """Everything on rank 0, and an empty share elsewhere. Collective."""
    with together(comm):
        data = load() if comm.rank == 0 else None
    empty = comm.bcast(None if data is None else data.emptied())
    return data or empty


def partitioned(comm: MPI.Comm, data: MeshData) -> MeshData:
    """Balanced shares, each numbered so that what is near in space is near in memory. Collective."""
    box = (
        reduced(comm, data.points.min(axis=0, initial=np.inf), MPI.MIN),
        reduced(comm, data.points.max(axis=0, initial=-np.inf), MPI.MAX),
    )
    if comm.size > 1:
        data = migrated(comm, data, _destinations(comm, data, _curve(_positions(data), box)))
    return _sorted(data, np.argsort(_curve(data.points, box)))


def _corners(data: MeshData) -> Array:
    return data.cells.reshape(len(data.cells), int(np.prod(data.cells.shape[1:])))


def _positions(data: MeshData) -> Array:
    corners = _corners(data)
    return (data.points[corners[:, 0]] + data.points[corners[:, 2]]) / 2


def _curve(points: Array, box: tuple[Array, Array]) -> Array:
    """The place of each point on the Z-order curve through a cube around the mesh."""
    low, high = box
    codes = np.zeros(len(points), dtype=np.int64)
    spread = sum(((np.arange(128) >> bit) & 1) << (3 * bit) for bit in range(7))
    for axis in range(points.shape[1]):
        steps = ((points[:, axis] - low[axis]) * ((2**21 - 1) / (high - low).max())).astype(np.int64)
        for part in range(3):
            codes |= np.take(spread, (steps >> (7 * part)) & 127) << (21 * part + axis)
    return codes


def _destinations(comm: MPI.Comm, data: MeshData, codes: Array) -> Array:
    """The rank for each cell."""
    total = comm.allreduce(len(codes))
    per_rank = max(1, min(CLUSTERS_PER_RANK, total // (16 * comm.size)))
    count = per_rank * comm.size
    samples = np.sort(joined(comm, np.sort(codes)[:: max(1, total // (8 * count))]))
    clusters = np.searchsorted(samples[np.arange(1, count) * len(samples) // count], codes, side="right")
    ranks = np.arange(count) // per_rank
    partitioner = PETSc.MatPartitioning().create(comm)
    usable = [name for name in ("parmetis", "ptscotch") if per_rank >= 16 and has_package(name) and _fits(name)]
    partitioner.setType(usable[0] if usable else "current")
    partitioner.setFromOptions()
    if not _fits(partitioner.getType()):
        raise InputError("This PETSc and its PT-Scotch differ in integer size. Leave out -mat_partitioning_type.")
    if partitioner.getType() != "current":
        partitioner.setAdjacency(_cluster_graph(comm, data, clusters, per_rank))
        result = PETSc.IS()
        partitioner.apply(result)
        ranks = joined(comm, result.getIndices())
    partitioner.destroy()
    return ranks[clusters].astype(np.int64)


def _fits(partitioner: str) -> bool:
    """Whether a partitioner has PETSc's integers. Debian's 64-bit PETSc loads a PT-Scotch with 32-bit ones."""
    size = getattr(ctypes.CDLL(PETSc.__file__), "SCOTCH_numSizeof", None) if partitioner == "ptscotch" else None
    return size is None or size() == np.dtype(PETSc.IntType).itemsize


def _incidence(data: MeshData, groups: Array, count: int) -> sp.csr_matrix:
    """Which points (rows) each group of cells (columns) uses."""
    corners = _corners(data)
    valid = corners >= 0
    shape = (len(corners), len(data.points))
    cells = sp.csr_matrix((np.ones(valid.sum(), dtype=bool), corners[valid], offsets(valid.sum(axis=1))), shape)
    members = sp.csr_matrix((np.ones(len(groups), dtype=bool), groups, np.arange(len(groups) + 1)), (shape[0], count))
    return (members.T.tocsr() @ cells).T.tocsr()


def _cluster_graph(comm: MPI.Comm, data: MeshData, clusters: Array, per_rank: int) -> PETSc.Mat:
    """Clusters are adjacent if they share a point."""
    count = per_rank * comm.size
    uses = _incidence(data, clusters, count).tocoo()
    route = Route(comm, data.point_ids[uses.row] % comm.size)
    ids, users = route.send(data.point_ids[uses.row]), route.send(uses.col.astype(np.int64))
    met = sp.csr_matrix((np.ones(len(ids)), (group(ids)[1], users)), shape=(len(ids), count))
    shared = (met.T @ met).tocsr()
    shared = (shared - sp.diags(shared.diagonal())).tocsr()
    present = np.flatnonzero(np.diff(shared.indptr))
    return from_rows(comm, summed_rows(comm, shared[present], present, rank_offsets(comm, per_rank)), per_rank)


def migrated(comm: MPI.Comm, data: MeshData, destinations: Array) -> MeshData:
    """Send each cell to its rank, with its points and with the tagged facets that may be its own. Collective."""
    uses = _incidence(data, destinations, comm.size)
    copies = np.diff(uses.indptr)
    points = np.repeat(np.arange(len(data.points)), copies)
    first = data.facets[:, 0]
    facets = np.repeat(np.arange(len(first)), copies[first])
    by_point, by_cell = Route(comm, uses.indices), Route(comm, destinations)
    by_facet = Route(comm, uses.indices[ranges(uses.indptr[first], copies[first])])

    # Points travel under one number for all ranks: their place among all the shares.
    numbers = rank_offsets(comm, len(data.points))[comm.rank] + np.arange(len(data.points))
    arrived, ids = by_point.send(numbers[points]), by_point.send(data.point_ids[points])
    distinct, local = group(ids)

    def located(rows: Array) -> Array:
        places = np.searchsorted(arrived, rows)
        return np.where(np.append(arrived, -1)[places] == rows, renumbered(places, local), -1)

    corners = by_facet.send(renumbered(data.facets[facets], numbers))
    found = np.where(corners >= 0, located(corners), -1)
    whole = np.flatnonzero(((found >= 0) == (corners >= 0)).all(axis=1))
    cells = by_cell.send(renumbered(data.cells, numbers))
    return replace(
        data,
        points=by_point.send(data.points[points])[distinct],
        point_ids=ids[distinct],
        cells=np.where(cells >= 0, located(cells), -1),
        cell_ids=by_cell.send(data.cell_ids),
        cell_labels=by_cell.send(data.cell_labels),
        facets=found[whole],
        facet_labels=by_facet.send(data.facet_labels[facets])[whole],
        cell_data={name: by_cell.send(values) for name, values in data.cell_data.items()},
        point_data={name: by_point.send(values[points])[distinct] for name, values in data.point_data.items()},
    )


def _sorted(data: MeshData, points: Array) -> MeshData:
    """Put the points in the given order, and the cells in that of their last points."""
    numbers = np.empty_like(points)
    numbers[points] = np.arange(len(points))
    cells = renumbered(data.cells, numbers)
    order = sort_order(_corners(replace(data, cells=cells)).max(axis=1, initial=0))
    return replace(
        data,
        points=data.points[points],
        point_ids=data.point_ids[points],
        cells=cells[order],
        cell_ids=data.cell_ids[order],
        cell_labels=data.cell_labels[order],
        facets=renumbered(data.facets, numbers),
        cell_data={name: values[order] for name, values in data.cell_data.items()},
        point_data={name: values[points] for name, values in data.point_data.items()},
    )
