"""A rank's cells by shape: which entities of the mesh they have, and how those are turned against them."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, find_rows, padded
from ...base.errors import InputError
from ...mesh import cell_types
from ...mesh.bulges import node_tables
from ...mesh.matching import find_sets
from ...mesh.mesh import Mesh
from ...mesh.quadratic import Quadratic, by_kind, quadratic
from .basis import product_basis
from .shapes import Shape, from_vtk, shape_of

_REFUSED = {cell_types.POLYGON: "polygon", cell_types.PYRAMID: "pyramid", cell_types.POLYHEDRON: "general polyhedron"}


@dataclass
class Block:
    """m cells of one shape, positively oriented. The columns of the tables follow `Shape.entities`."""

    shape: Shape
    geometry: Quadratic
    cells: Array
    nodes: Array
    """(m, nodes, coordinates): where those of the `geometry` lie, from the first corner. If straight, the corners."""
    entities: list[Array]
    """By dimension, (m, entities): their local numbers."""
    turns: list[Array]
    """For edges and faces, (m, entities): which of an entity's `Shape.symmetries` gives the mesh's order of corners."""

    def __getitem__(self, rows: Array | slice) -> "Block":
        entities, turns = ([table[rows] for table in tables] for tables in (self.entities, self.turns))
        return Block(self.shape, self.geometry, self.cells[rows], self.nodes[rows], entities, turns)

    def _changes(self, order: int, k: int) -> Iterator[tuple[slice, Array]]:
        """The reference functions of each edge and face, and in terms of those the mesh's: (m, own, own)."""
        shape, starts = self.shape, product_basis(self.shape, order).starts[k]
        places = [(j, slot, len(σ)) for j, part in enumerate(shape.entities) for slot, σ in enumerate(part)]
        for (j, slot, corners), start, end in zip(places, starts, starts[1:], strict=False):
            if 0 < j < shape.dim and end > start:
                yield slice(start, end), _turns(shape_of(j, corners), order, k)[self.turns[j - 1][:, slot]]

    def to_reference(self, order: int, k: int, values: Array) -> Array:
        """Take the unknowns (m, functions) of a form to its coefficients in the reference basis, in place."""
        for own, matrices in self._changes(order, k):
            values[:, own] = np.einsum("mij,mj->mi", matrices, values[:, own])
        return values

    def from_reference(self, order: int, k: int, values: Array) -> Array:
        """The inverse of `to_reference`."""
        for own, matrices in self._changes(order, k):
            values[:, own] = np.linalg.solve(matrices, values[:, own, None])[:, :, 0]
        return values

    def tested(self, order: int, k: int, values: Array, chosen: Array | None = None) -> Array:
        """The transpose of `to_reference`, for values (m, rows, functions) that are linear in the functions.

        They may be given for `chosen` functions only, in rising order. Turning never mixes functions of two kinds.
        """
        chosen = np.arange(values.shape[2]) if chosen is None else chosen
        for own, matrices in self._changes(order, k):
            start, end = np.searchsorted(chosen, [own.start, own.stop])
            kept = chosen[start:end] - own.start
            values[:, :, start:end] = values[:, :, start:end] @ matrices[:, kept[:, None], kept]
        return values


@functools.cache
def _turns(shape: Shape, order: int, k: int) -> Array:
    return product_basis(shape, order).turns(k)


def blocks_of(mesh: Mesh, order: int) -> list[Block]:
    """All local cells. Those that are no products of simplices are refused."""
    tables = list(node_tables(mesh) if mesh.curved else by_kind(mesh.dim, mesh.entities[-1].corners))
    if sum(len(cells) for _, cells, _ in tables) < len(mesh.cell_ids):
        types = cell_types.typed_cells(mesh.dim, mesh.entities[-1].corners)[0]
        others = np.flatnonzero(np.isin(types, list(_REFUSED)))
        cell = others[mesh.cell_ids[others].argmin()]
        offered = "triangles and quadrilaterals" if mesh.dim == 2 else "tetrahedra, prisms and hexahedra"
        if mesh.axisymmetric:
            raise InputError(f"axisymmetric is offered on {offered} only, and cell {mesh.cell_ids[cell]} is a polygon.")
        raise InputError(
            f"Order {order} is offered on {offered} only, and cell {mesh.cell_ids[cell]} is a {_REFUSED[types[cell]]}. "
            "Use order 1, or a mesh without such cells."
        )
    return [_block(mesh, quadratic(kind), cells, table) for kind, cells, table in tables]


def _block(mesh: Mesh, geometry: Quadratic, cells: Array, rows: Array) -> Block:
    shape = shape_of(mesh.dim, geometry.means.shape[1])
    corners, nodes = from_vtk(shape, rows), mesh.points[rows[:, : len(shape.corners)]] - mesh.points[rows[:, :1]]
    if mesh.bulges is not None:
        nodes = geometry.means @ nodes + np.vstack(mesh.bulges)[rows]
    entities, turns = [corners], []
    for j in range(1, shape.dim):
        table, parts = mesh.entities[j].corners, shape.entities[j]
        sets = np.stack([padded(corners[:, σ], table.shape[1:]) for σ in parts], axis=1)
        entities.append(find_sets(table, sets.reshape(-1, table.shape[1]), len(mesh.points)).reshape(len(cells), -1))
        turns.append(np.empty(entities[j].shape, np.uint8))
        for slot, σ in enumerate(parts):
            part = shape_of(j, len(σ))
            wanted = from_vtk(part, table[entities[j][:, slot]])
            order = (wanted[:, :, None] == corners[:, None, σ]).argmax(axis=2)
            turns[-1][:, slot] = find_rows(np.array(part.symmetries), order)
    return Block(shape, geometry, cells, nodes, [*entities, cells[:, None]], turns)
