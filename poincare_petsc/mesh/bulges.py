"""Between the nodes that each cell of a `MeshData` lists, and the bulges that a `Mesh` keeps once for each entity."""

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array, offsets
from ..base.errors import InputError
from ..parallel.collective import reduced, together
from ..parallel.runtime import MPI
from .matching import find_sets
from .quadratic import SLOTS, by_kind, nearest_nodes, quadratic

if TYPE_CHECKING:
    from .mesh import Mesh

STRAIGHT = 1e-14
"""A bulge below this fraction of the largest coordinate is rounding."""
AGREEMENT = 1e-3
"""Cells that have copies of a node must place it alike, to this fraction of their size."""


def node_tables(mesh: "Mesh") -> Iterator[tuple[str, Array, Array]]:
    """Each kind, its local cells, and for their nodes (cells, nodes) the rows of `np.vstack(mesh.bulges)`.

    The nodes are in the order of `Quadratic`, so the first are the corners. Simplices keep that of `cell_entities`.
    """
    starts = offsets(np.array([len(part) for part in mesh.entities]))
    if mesh.simplicial:
        kind, table = ("triangle", "tetra")[mesh.dim - 2], mesh.cell_entities
        assert quadratic(kind).entities[mesh.dim + 1 :] == list(combinations(range(mesh.dim + 1), 2))
        yield kind, np.arange(len(mesh.cell_ids)), np.hstack([table[0], starts[1] + table[1]])
        return
    for kind, cells, corners in by_kind(mesh.dim, mesh.entities[-1].corners):
        columns = [corners]
        for k in range(1, mesh.dim + 1):
            if own := [entity for entity in quadratic(kind).entities if len(entity) == 2**k]:
                rows = corners[:, own].reshape(-1, 2**k)
                found = cells if k == mesh.dim else find_sets(mesh.entities[k].corners, rows, len(mesh.points))
                columns.append(starts[k] + found.reshape(len(cells), -1))
        yield kind, cells, np.hstack(columns)


def _anchors(mesh: "Mesh", kind: str, table: Array) -> Array:
    means = quadratic(kind).means
    return means @ mesh.points[table[:, : means.shape[1]]]


def entity_bulges(mesh: "Mesh", nodes: Array) -> list[Array] | None:
    """`Mesh.bulges` from `MeshData.nodes`, or None if all cells are straight. Collective."""
    starts, width = offsets(np.array([len(part) for part in mesh.entities])), mesh.points.shape[1]
    noise = STRAIGHT * reduced(mesh.comm, np.abs(mesh.points).max(initial=0), MPI.MAX)
    bent = np.abs(nodes[:, :, 1]).max(axis=2) > noise
    if not mesh.comm.allreduce(bool(bent.any()), op=MPI.LOR):
        return None
    bulges, listed = np.full((width, starts[-1]), -np.inf), []
    for kind, cells, table in node_tables(mesh):
        cells, table = (part[bent[cells].any(axis=1)] for part in (cells, table))
        anchors = _anchors(mesh, kind, table)
        rows = np.take_along_axis(table, nearest_nodes(nodes[cells, :, 0], anchors), axis=1)
        cell, slot = np.nonzero(bent[cells] & (rows >= starts[1]))  # the node of a collapsed edge falls on a corner
        given = nodes[cells[cell], slot, 1].T
        for total, values in zip(bulges, given, strict=True):
            np.maximum.at(total, rows[cell, slot], values)
        listed.append((cells[cell], rows[cell, slot], given, np.ptp(anchors, axis=1).max(axis=1)[cell]))
    for k in range(1, mesh.dim):
        for values in bulges:
            mesh.entities[k].halo.combine(values[starts[k] : starts[k + 1]], MPI.MAX)
    with together(mesh.comm):
        for cells, rows, given, sizes in listed:
            for cell in cells[np.abs(bulges[:, rows] - given).max(axis=0) > AGREEMENT * sizes][:1]:
                raise InputError(
                    f"Cell {mesh.cell_ids[cell]} and a neighbour curve a side that they share in different ways. "
                    "Repair the mesh there, or leave `curved` off."
                )
    return np.split(np.where(np.isfinite(bulges), bulges, 0).T.copy(), starts[1:-1])


def cell_nodes(mesh: "Mesh") -> Array | None:
    """`MeshData.nodes` from `Mesh.bulges`, in the order of `Quadratic`."""
    if mesh.bulges is None:
        return None
    slots = (mesh.dim + 1) * (mesh.dim + 2) // 2 if mesh.simplicial else SLOTS[mesh.dim]
    nodes, bulges = np.zeros((len(mesh.cell_ids), slots, 2, mesh.points.shape[1])), np.vstack(mesh.bulges)
    for kind, cells, table in node_tables(mesh):
        nodes[cells, : table.shape[1]] = np.stack([_anchors(mesh, kind, table), bulges[table]], axis=2)
    return nodes
