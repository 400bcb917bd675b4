"""The tensor products of the complexes P_r⁻Λᵏ on the factors of a shape.

On a quadrilateral or hexahedron they are Q_r⁻Λᵏ: the elements of Lagrange, Nédélec, and Raviart and Thomas. See Arnold,
Boffi and Bonizzoni (Numer. Math. 129, 2015). A k-form has a component for each dξ_a ∧ dξ_b ∧ ... with a < b < ...
"""

import functools
import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...base.arrays import Array
from ..simplex.reference import subsimplices
from ..simplex.trimmed import TrimmedBasis, trimmed_basis
from .shapes import Corners, Shape, minors, pairs, shape_of

WHITNEY, EXACT, FREE = range(3)
"""The kinds of basis functions, in the order in which an entity has them. d takes the free ones to the exact ones."""


class _Function(NamedTuple):
    degree: int
    entity: Corners
    kind: int


def _functions(basis: TrimmedBasis) -> list[_Function]:
    """Those of all degrees on a simplex, in turn."""
    n, found = basis.dim, []
    for k in range(n + 1):
        homes = [(σ, i) for j, count in enumerate(basis.counts(k)) for σ in subsimplices(n, j) for i in range(count)]
        is_free = basis.differential(k).any(axis=0) if k < n else np.zeros(len(homes), dtype=bool)
        for (σ, i), free in zip(homes, is_free, strict=True):
            found.append(_Function(k, σ, WHITNEY if (len(σ), i) == (k + 1, 0) else FREE if free else EXACT))
    return found


def _differential(basis: TrimmedBasis) -> Array:
    """d on the sum of all degrees."""
    blocks = [basis.differential(k) for k in range(basis.dim)]
    return np.pad(scipy.linalg.block_diag(*blocks), ((blocks[0].shape[1], 0), (0, blocks[-1].shape[0])))


class Products:
    """The products of one hierarchical basis function of each factor. They span the spaces, but do not fit together.

    Attributes:
        entities: by degree, the entity of each product. It has no trace on any entity that does not contain that one.
        kinds: by degree, the kind of each product's first factor that is not a Whitney form. d is injective on the
            span of the `FREE` products, and their differentials complete the basis.
        d: by degree, the matrix of the differential.
    """

    def __init__(self, shape: Shape, order: int) -> None:
        self.shape, self.order = shape, order
        self._bases = [trimmed_basis(n, order) for n in shape.factors]
        functions = [_functions(basis) for basis in self._bases]
        d, signs = sp.csr_matrix((1, 1)), np.ones(1)
        for basis, own in zip(self._bases, functions, strict=True):  # Leibniz's rule
            d = sp.kron(d, sp.identity(len(own)), "csr") + sp.kron(sp.diags(signs), _differential(basis), "csr")
            signs = np.kron(signs, [(-1) ** function.degree for function in own])

        products = list(product(*functions))
        degrees = np.array([[function.degree for function in factors] for factors in products])
        places = [np.flatnonzero(degrees.sum(axis=1) == k) for k in range(shape.dim + 1)]
        self._degrees = [degrees[chosen] for chosen in places]
        self.d = [d[above][:, below].toarray() for below, above in zip(places, places[1:], strict=False)]
        joined = functools.cache(shape.joined)
        self.entities = [[joined(tuple(f.entity for f in products[i])) for i in chosen] for chosen in places]
        kinds = np.array([next((f.kind for f in factors if f.kind != WHITNEY), WHITNEY) for factors in products])
        self.kinds = [kinds[chosen] for chosen in places]

    def _components(self, k: int) -> list[tuple[list[int], list[int]]]:
        """For each component of a k-form, its degree in each factor, and which component of that degree it is there."""
        owners = np.repeat(np.arange(len(self._bases)), self.shape.factors)
        firsts, found = np.cumsum([0, *self.shape.factors]), []
        for axes in combinations(range(self.shape.dim), k):
            parts = [tuple(a - firsts[i] for a in axes if owners[a] == i) for i in range(len(self._bases))]
            lists = [list(combinations(range(n), len(part))) for n, part in zip(self.shape.factors, parts, strict=True)]
            found.append((list(map(len, parts)), list(map(list.index, lists, parts))))
        return found

    def tabulate(self, k: int, points: Array) -> Array:
        """Values (components, q, products) at points (q, dim)."""
        λ, values = self.shape.barycentric(points), np.zeros((math.comb(self.shape.dim, k), len(points), self.size(k)))
        factor = functools.cache(lambda i, degree: self._bases[i].tabulate(degree, λ[i]))
        for component, (degrees, places) in zip(values, self._components(k), strict=True):
            block = np.ones((len(points), 1))
            for i, (degree, place) in enumerate(zip(degrees, places, strict=True)):
                block = (block[:, :, None] * factor(i, degree)[place][:, None]).reshape(len(points), -1)
            component[:, (self._degrees[k] == degrees).all(axis=1)] = block
        return values

    def size(self, k: int) -> int:
        return len(self.kinds[k])

    def moments(self, k: int) -> tuple[Array, Array]:
        """Points (q, dim), and weights (components, q, products) for the product of the factors' interpolants."""
        components, all_points, blocks = self._components(k), [], []
        for degrees in np.unique(self._degrees[k], axis=0).tolist():
            rules = [basis.moments(degree) for basis, degree in zip(self._bases, degrees, strict=True)]
            all_points.append(pairs(*(points[:, 1:] for points, _ in rules)))
            blocks.append(np.zeros((len(components), len(all_points[-1]), self.size(k))))
            for component, (own, places) in zip(blocks[-1], components, strict=True):
                if own == degrees:
                    factors = [weights[place] for (_, weights), place in zip(rules, places, strict=True)]
                    component[:, (self._degrees[k] == degrees).all(axis=1)] = functools.reduce(np.kron, factors)
        return np.vstack(all_points), np.concatenate(blocks, axis=1)

    def gram(self, k: int) -> Array:
        """The inner products on the regular cell."""
        points, weights = self.shape.rule(2 * self.order)
        values = np.tensordot(minors(self.shape.regular, k).T, self.tabulate(k, points), 1) * np.sqrt(weights)[:, None]
        return values.reshape(-1, self.size(k)).T @ values.reshape(-1, self.size(k))

    def trace(self, k: int, dim: int, corners: Corners) -> Array:
        """The matrix that pulls k-forms back to the products on the entity with these corners, in this order."""
        part = products_on(shape_of(dim, len(corners)), self.order)
        points, (origin, axes) = part.shape.rule(2 * self.order)[0], self.shape.embedding(part.shape, corners)
        pulled = np.tensordot(minors(axes, k).T, self.tabulate(k, origin + points @ axes.T), 1)
        return np.linalg.lstsq(np.vstack(list(part.tabulate(k, points))), np.vstack(list(pulled)), None)[0]


@functools.cache
def products_on(shape: Shape, order: int) -> Products:
    return Products(shape, order)
