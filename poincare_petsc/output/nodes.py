"""Cells and forms at the nodes of VTK's Lagrange cells, for the files and pictures of higher order."""

from abc import ABC, abstractmethod

import numpy as np

from ..base.arrays import Array
from ..elements.simplex.element import SimplexElement
from ..elements.simplex.reference import subsimplices
from ..elements.tensor.basis import product_basis
from ..elements.tensor.cells import Block
from ..elements.tensor.element import TensorElement
from ..elements.tensor.shapes import Shape
from ..spaces.forms import Forms
from .writers.lagrange import lagrange_nodes, simplex_nodes


class CellNodes(ABC):
    """This rank's m cells of one shape, positively oriented, each with `lagrange_nodes`. Nothing here communicates.

    Attributes:
        cells: (m,).
        facets: (m, sides), in the order of `Shape.entities`.
        points: (nodes, n) reference coordinates.
    """

    def __init__(self, shape: Shape, order: int, cells: Array, facets: Array) -> None:
        self.shape, self.order, self.cells, self.facets = shape, order, cells, facets
        self.points = lagrange_nodes(shape, order) / order

    @abstractmethod
    def positions(self) -> Array:
        """(m, nodes, coordinates)."""

    @abstractmethod
    def numbers(self) -> Array:
        """(m, nodes): a number for each node, the same in all the cells that share it."""

    @abstractmethod
    def values(self, k: int, local: Array) -> Array:
        """(m, nodes, components): the k-form with these local unknowns."""


def cell_nodes(forms: Forms, order: int, chosen: Array | None = None) -> list[CellNodes]:
    """All local cells, or those in a mask, with `order` steps along each edge."""
    element = forms.element
    if isinstance(element, TensorElement):
        blocks = element.blocks if chosen is None else [block[chosen[block.cells]] for block in element.blocks]
        return [_OnProducts(element, block, order) for block in blocks if len(block.cells)]
    assert isinstance(element, SimplexElement)
    return [_OnSimplices(element, order, sign, True if chosen is None else chosen) for sign in (1, -1)]


class _OnSimplices(CellNodes):
    """Those of one orientation. If that is negative, their first two corners change places."""

    def __init__(self, element: SimplexElement, order: int, sign: int, chosen: Array | bool) -> None:
        mesh, n = element.mesh, element.mesh.dim
        cells, corners = np.flatnonzero((mesh.orientation == sign) & chosen), [*(0, 1)[::sign], *range(2, n + 1)]
        sides = corners[::-1]  # facet i lies opposite corner n - i
        super().__init__(Shape((n,)), order, cells, mesh.cell_entities[-2][cells][:, n - np.array(sides)])
        self._element, self._nodes = element, simplex_nodes(n, order)[:, corners]

    def positions(self) -> Array:
        return np.moveaxis(self._element.positions(self.cells, self._nodes / self.order), 0, -1)

    def numbers(self) -> Array:
        mesh, n, base = self._element.mesh, self.shape.dim, self.order + 1

        def number(node: Array) -> Array:
            """The key of the entity that the node lies inside, followed by its place there."""
            corners = tuple(np.flatnonzero(node).tolist())
            k = len(corners) - 1
            keys = mesh.entities[k].keys[mesh.cell_entities[k][self.cells, subsimplices(n, k).index(corners)]]
            return keys * base ** (n + 1) + node[node > 0] @ base ** np.arange(k + 1)

        return np.column_stack(list(map(number, self._nodes)))

    def values(self, k: int, local: Array) -> Array:
        return np.moveaxis(self._element.values_on(k, local, self.cells, self._nodes / self.order), 0, -1)


class _OnProducts(CellNodes):
    def __init__(self, element: TensorElement, block: Block, order: int) -> None:
        super().__init__(block.shape, order, block.cells, block.entities[-2])
        self._element, self._block = element, block

    def positions(self) -> Array:
        return np.moveaxis(self._element.map(self._block, self.points).points, 0, -1)

    def numbers(self) -> Array:
        """The key and the dimension of the entity that a node lies inside, followed by its place there.

        In an edge or a face, that place is known by the weights of the entity's first two corners.
        """
        mesh, block, n, base = self._element.mesh, self._block, self.shape.dim, (self.order + 1) ** 2
        homes = {σ: (j, slot) for j, part in enumerate(self.shape.entities) for slot, σ in enumerate(part)}
        numbers = np.empty((len(self.cells), len(self.points)), np.int64)
        for node, weights in enumerate(product_basis(self.shape, 1).tabulate(0, self.points)[0]):
            j, slot = homes[tuple(np.flatnonzero(np.rint(weights * self.order**n)).tolist())]
            entities, place = block.entities[j][:, slot], node * (j == n)
            if 0 < j < n:
                is_first = mesh.entities[j].corners[entities, :2, None] == block.entities[0][:, None]
                place = is_first @ np.rint(weights * self.order**2).astype(np.int64) @ [base, 1]
            numbers[:, node] = (mesh.entities[j].keys[entities].astype(np.int64) * (n + 1) + j) * base**2 + place
        return numbers

    def values(self, k: int, local: Array) -> Array:
        return np.moveaxis(self._element.values_on(k, local, self._block, self.points), 0, -1)
