"""Cells of second order: where their nodes lie, and the map through them.

A cell has a node at each corner, and in the middle of each edge, of each quadrilateral and of a hexahedron. A node's
*bulge* is its position minus the mean of its entity's corners. The bulges, interpolated, are what a curved cell adds to
the straight one with the same corners.
"""

import functools
from dataclasses import replace
from itertools import product

import numpy as np

from ..base.arrays import Array
from .cell_types import HEXAHEDRON, QUAD, TETRA, TRIANGLE, WEDGE, typed_cells
from .data import MeshData

# By kind: the dimensions of the simplices whose product it is, and the reference corners in VTK's order.
_REFERENCE = {
    "triangle": ((2,), "00 10 01"),
    "quad": ((1, 1), "00 10 11 01"),
    "tetra": ((3,), "000 100 010 001"),
    "wedge": ((2, 1), "000 100 010 001 101 011"),
    "hexahedron": ((1, 1, 1), "000 100 110 010 001 101 111 011"),
}
_KINDS = {TRIANGLE: "triangle", QUAD: "quad", TETRA: "tetra", WEDGE: "wedge", HEXAHEDRON: "hexahedron"}
CURVABLE = tuple(_REFERENCE)
SLOTS = {2: 9, 3: 27}
"""The most nodes that a cell has, by dimension."""


class Quadratic:
    """The reference cell of a kind, and the Lagrange basis of its nodes.

    Attributes:
        nodes: (nodes, n) reference coordinates: the corners, then the middles by the dimension of their entity.
        entities: for each node, the corners of its entity, in rising order.
        means: (nodes, corners), which takes values at the corners to their mean over each entity.
    """

    def __init__(self, kind: str) -> None:
        self._factors, words = _REFERENCE[kind]
        corners = np.array([[int(digit) for digit in word] for word in words.split()], float)
        self.dim = corners.shape[1]
        linear = _monomials(self.lattice(2) / 2, self.lattice(1)) @ np.linalg.inv(_monomials(corners, self.lattice(1)))
        found = [tuple(np.flatnonzero(row > 0.1).tolist()) for row in linear]  # a weight is 0, or 1/8 at least
        self.entities = sorted(found, key=lambda entity: (len(entity), entity))
        self.means = np.array([[(i in own) / len(own) for i in range(len(corners))] for own in self.entities])
        self.nodes, self._powers = self.means @ corners, self.lattice(2)
        self._coefficients = np.linalg.inv(_monomials(self.nodes, self._powers))

    def lattice(self, steps: int) -> Array:
        """(points, n): the whole-numbered points of the cell, enlarged `steps` times."""
        points = np.array(list(product(range(steps + 1), repeat=self.dim)))
        sums = np.add.reduceat(points, np.cumsum((0, *self._factors[:-1])), axis=1)
        return points[(sums <= steps).all(axis=1)]

    def values(self, points: Array) -> Array:
        """(q, nodes) at reference points (q, n)."""
        return _monomials(points, self._powers) @ self._coefficients

    def gradients(self, points: Array) -> Array:
        """(n, q, nodes) at reference points (q, n)."""
        lowered = [np.maximum(self._powers - step, 0) for step in np.eye(self.dim, dtype=int)]
        slopes = [_monomials(points, powers) * factor for powers, factor in zip(lowered, self._powers.T, strict=True)]
        return np.array(slopes) @ self._coefficients


@functools.cache
def quadratic(kind: str) -> Quadratic:
    return Quadratic(kind)


def _monomials(points: Array, powers: Array) -> Array:
    return np.prod(points[:, None] ** powers, axis=2)


def by_kind(dim: int, cells: Array) -> list[tuple[str, Array, Array]]:
    """Each kind that can be curved, with the places and the corners, in VTK's order, of such cells of a `MeshData`."""
    types, corners = typed_cells(dim, cells)
    places = {kind: np.flatnonzero(types == code) for code, kind in _KINDS.items()}
    return [(kind, own, corners[own, : quadratic(kind).means.shape[1]]) for kind, own in places.items() if len(own)]


def nearest_nodes(points: Array, nodes: Array) -> Array:
    """(m, p): for each of the points (m, p, coordinates), the nearest of its row's nodes (m, nodes, coordinates)."""
    return np.column_stack(
        [((nodes - point[:, None]) ** 2).sum(axis=2).argmin(axis=1) for point in points.swapaxes(0, 1)]
    )


def bent_children(data: MeshData, inherited: Array) -> MeshData:
    """Bend cells that were cut straight, through the nodes, out of curved parents of their own kind.

    Each has `inherited` its parent's nodes, in the order of `Quadratic`. The children fill their parent exactly.
    """
    points, moved, nodes = data.points, data.points.copy(), np.zeros_like(inherited)
    for kind, chosen, corners in by_kind(data.dim, data.cells):
        shape = quadratic(kind)
        count = len(shape.nodes)
        anchors, bulges = inherited[chosen, :count, 0], inherited[chosen, :count, 1]
        slots = nearest_nodes(points[corners], anchors)
        shifts = np.take_along_axis(bulges, slots[:, :, None], axis=1)
        moved[corners] = points[corners] + shifts
        patterns, which = np.unique(slots, axis=0, return_inverse=True)
        weights = np.array([shape.values(shape.means @ shape.nodes[pattern]) for pattern in patterns])
        nodes[chosen, :count, 0] = shape.means @ (points[corners] + shifts)
        for number, matrix in enumerate(weights):
            own = which.ravel() == number
            nodes[chosen[own], :count, 1] = matrix @ bulges[own] - shape.means @ shifts[own]
    return replace(data, points=moved, nodes=nodes)
