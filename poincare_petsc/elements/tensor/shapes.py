"""Reference cells that are products of simplices. A simplex is a product with one factor."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations, product

import numpy as np
import scipy.linalg

from ...base.arrays import Array
from ..quadrature import simplex_rule

Corners = tuple[int, ...]


def pairs(*tables: Array) -> Array:
    """All ways to join one row of each table. The first table's row changes the slowest."""
    rows = np.indices([len(table) for table in tables]).reshape(len(tables), -1)
    return np.hstack([table[chosen] for table, chosen in zip(tables, rows, strict=True)])


def minors(matrix: Array, k: int) -> Array:
    """The k by k minors, in lexicographic order. With ξ = matrix η, they take the components of a k-form to η."""
    rows, columns = (np.array(list(combinations(range(size), k)), dtype=int) for size in matrix.shape)
    return np.linalg.det(matrix[rows[:, None, :, None], columns[None, :, None, :]])


@dataclass(frozen=True)
class Shape:
    """The coordinates ξ of a point are the barycentric ones in each factor, without the first."""

    factors: tuple[int, ...]
    """Their dimensions."""

    @property
    def dim(self) -> int:
        return sum(self.factors)

    @cached_property
    def corners(self) -> Array:
        """(corners, dim)."""
        return pairs(*(np.eye(n + 1, n, -1) for n in self.factors))

    def joined(self, parts: tuple[Corners, ...]) -> Corners:
        """The product of an entity of each factor."""
        places = np.array(list(product(*parts))).T
        return tuple(np.ravel_multi_index(tuple(places), [n + 1 for n in self.factors]).tolist())

    @cached_property
    def entities(self) -> list[list[Corners]]:
        """By dimension, the corners of each entity, in the order that its own shape has them."""
        found: list[list[Corners]] = [[] for _ in range(self.dim + 1)]
        subsets = [[σ for j in range(n + 1) for σ in combinations(range(n + 1), j + 1)] for n in self.factors]
        for parts in product(*subsets):
            found[sum(len(σ) - 1 for σ in parts)].append(self.joined(parts))
        return found

    def barycentric(self, points: Array) -> list[Array]:
        """The coordinates (q, n + 1) in each factor, of points (q, dim)."""
        parts = np.split(points, np.cumsum(self.factors)[:-1], axis=1)
        return [np.column_stack([1 - part.sum(axis=1), part]) for part in parts]

    def rule(self, degree: int) -> tuple[Array, Array]:
        """Points (q, dim) and weights that integrate over ξ, exactly up to this degree in each factor."""
        rules = [simplex_rule(n, degree) for n in self.factors]
        weights = pairs(*(weights[:, None] for _, weights in rules)).prod(axis=1)
        return pairs(*(points[:, 1:] for points, _ in rules)), weights / math.prod(map(math.factorial, self.factors))

    def lattice(self, order: int) -> Array:
        """(nodes, dim): equally spaced points with `order` steps along each edge, times `order`."""
        boxes = [np.indices([order + 1] * n).reshape(n, -1).T for n in self.factors]
        return pairs(*(box[box.sum(axis=1) <= order] for box in boxes))

    def embedding(self, part: "Shape", corners: Corners) -> tuple[Array, Array]:
        """The origin and the axes (dim, part.dim) of the map that takes the corners of a part to these."""
        ends = [corners[int((part.corners == unit).all(axis=1).argmax())] for unit in np.eye(part.dim)]
        origin = self.corners[corners[0]]
        return origin, (self.corners[ends] - origin).T

    def outward(self, facet: Corners) -> Array:
        """(dim,): the normal of a facet, as long as the facet's area per unit of its own coordinates."""
        origin, axes = self.embedding(shape_of(self.dim - 1, len(facet)), facet)
        normal = minors(axes, self.dim - 1)[::-1, 0] * (-1) ** np.arange(self.dim)
        return normal * np.sign(normal @ (origin - self.corners.mean(axis=0)))

    @cached_property
    def symmetries(self) -> list[Corners]:
        """The orders of the corners of an edge or a face that give the same shape, in lexicographic order."""

        def is_affine(order: Corners) -> bool:
            origin, axes = self.embedding(self, order)
            return np.array_equal(origin + self.corners @ axes.T, self.corners[list(order)])

        return list(filter(is_affine, permutations(range(len(self.corners)))))

    @cached_property
    def regular(self) -> Array:
        """(dim, dim): takes Cartesian coordinates to ξ, in the cell whose edges all have length 1."""
        grams = [(1 + np.eye(n)) / 2 for n in self.factors]
        return np.linalg.inv(scipy.linalg.block_diag(*map(scipy.linalg.cholesky, grams)))


INTERVAL, TRIANGLE, QUADRILATERAL = Shape((1,)), Shape((2,)), Shape((1, 1))
TETRAHEDRON, PRISM, HEXAHEDRON = Shape((3,)), Shape((2, 1)), Shape((1, 1, 1))
SHAPES = {1: [INTERVAL], 2: [TRIANGLE, QUADRILATERAL], 3: [TETRAHEDRON, PRISM, HEXAHEDRON]}
FROM_VTK = {QUADRILATERAL: [0, 3, 1, 2], PRISM: [0, 3, 1, 4, 2, 5], HEXAHEDRON: [0, 4, 3, 7, 1, 5, 2, 6]}
"""Where VTK has each corner, if not in the same place. It lists those of a polygon in cyclic order."""


@functools.cache
def shape_of(dim: int, corners: int) -> Shape:
    """The shape with this dimension and this many corners."""
    return next(shape for shape in SHAPES[dim] if len(shape.corners) == corners)


def from_vtk(shape: Shape, rows: Array) -> Array:
    """Padded rows of corners in VTK's order, in the order of the shape."""
    return rows[:, FROM_VTK.get(shape, range(len(shape.corners)))]


def to_vtk(shape: Shape, rows: Array) -> Array:
    """The inverse of `from_vtk`."""
    return rows[:, np.argsort(FROM_VTK.get(shape, range(len(shape.corners))))]
