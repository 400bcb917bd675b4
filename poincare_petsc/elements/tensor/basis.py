"""Hierarchical bases that fit together across all shapes, however these are turned.

As on simplices, an entity's k-forms are its Whitney form, d of its free (k-1)-forms, and its free k-forms. So d is the
incidence matrix beside a matching. The free forms inside a shape have orthonormal differentials. Those of an entity on
its boundary have the traces that the facets' own bases prescribe, and are extended inward with the least energy, which
suits a point smoother. Inner products are those of the regular cell. Each symmetry of an edge or face therefore
mixes only that entity's own functions, by a matrix that is the same in every cell around it.
"""

import functools

import numpy as np
import scipy.linalg

from ...base.arrays import Array, offsets
from .products import FREE, WHITNEY, products_on
from .shapes import Corners, Shape, shape_of

ROUNDING = 1e-12
"""Coefficients of order 1 that come out below this are zeros."""


def _without(forms: Array, others: Array, gram: Array) -> Array:
    """Remove from each column its projection on `others`."""
    weighted = others.T @ gram
    return forms - others @ np.linalg.solve(weighted @ others, weighted @ forms)


class ProductBasis:
    """Functions are ordered by the dimension of their entity, then as `Shape.entities`.

    Attributes:
        exact, free: by degree and entity, the forms of that kind, as columns of coefficients of the `Products`.
        starts: by degree, where the functions of each entity start, and their total.
    """

    def __init__(self, shape: Shape, order: int) -> None:
        self.shape, self.order, self._products = shape, order, products_on(shape, order)
        n, products = shape.dim, self._products
        entities, grams = [σ for part in shape.entities for σ in part], [products.gram(k) for k in range(n + 1)]
        self.exact = [{σ: np.zeros((products.size(0), 0)) for σ in entities}]
        self.free: list[dict[Corners, Array]] = []
        self._coefficients, self.starts = [], []
        for k in range(n + 1):
            self.free.append({σ: np.zeros((products.size(k), 0)) for σ in entities})
            if k < n:
                self.free[k] |= self._free_forms(k, grams[k], grams[k + 1]) if order > 1 else {}
                self.exact.append({σ: products.d[k] @ forms for σ, forms in self.free[k].items()})
            blocks = [np.hstack([self._own(k, σ, WHITNEY), self.exact[k][σ], self.free[k][σ]]) for σ in entities]
            self._coefficients.append(np.hstack(blocks))
            self.starts.append(offsets(np.array([block.shape[1] for block in blocks])))

    def _own(self, k: int, entity: Corners, kind: int) -> Array:
        """The products of one entity and kind, as columns."""
        products = self._products
        chosen = np.flatnonzero((products.kinds[k] == kind) & [σ == entity for σ in products.entities[k]])
        return 1.0 * (np.arange(products.size(k))[:, None] == chosen)

    def _free_forms(self, k: int, mass: Array, above: Array) -> dict[Corners, Array]:
        products, whole = self._products, self.shape.entities[-1][0]
        energy, inner = products.d[k].T @ above @ products.d[k], self._own(k, whole, FREE)
        # The exact forms get the norm of a Whitney form, so that all unknowns have like sizes.
        size = np.sqrt(above.diagonal()[products.kinds[k + 1] == WHITNEY].mean())
        inner = size * inner @ np.linalg.inv(np.linalg.cholesky(inner.T @ energy @ inner)).T
        outer = self._extensions(k) if k < self.shape.dim - 1 else {}
        free = {σ: _without(forms, inner, energy) for σ, forms in outer.items()} | {whole: inner}
        return {σ: _without(forms, self.exact[k][whole], mass) for σ, forms in free.items()}

    def _extensions(self, k: int) -> dict[Corners, Array]:
        """For each entity on the boundary, forms whose traces are its free forms in the bases of the facets."""
        n, products = self.shape.dim, self._products
        facets = {facet: product_basis(shape_of(n - 1, len(facet)), self.order) for facet in self.shape.entities[-2]}
        from_traces = scipy.linalg.pinv(np.vstack([products.trace(k, n - 1, facet) for facet in facets]), rtol=1e-9)
        parts = np.split(from_traces, np.cumsum([basis.size(k) for basis in facets.values()])[:-1], axis=1)
        return {
            σ: np.add.reduce(
                [
                    part @ basis.free[k][tuple(map(facet.index, σ))]
                    for part, (facet, basis) in zip(parts, facets.items(), strict=True)
                    if set(σ) <= set(facet)
                ]
            )
            for entities in self.shape.entities[k + 1 : n]
            for σ in entities
        }

    def size(self, k: int) -> int:
        return self._products.size(k)

    def inner(self, k: int) -> tuple[int, int, int]:
        """How many Whitney, exact and free k-forms belong to the cell itself."""
        if k > self.shape.dim:
            return 0, 0, 0
        whole = self.shape.entities[-1][0]
        return int(k == self.shape.dim), self.exact[k][whole].shape[1], self.free[k][whole].shape[1]

    def tabulate(self, k: int, points: Array) -> Array:
        """Values (components, q, functions) at points (q, dim)."""
        return self._products.tabulate(k, points) @ self._coefficients[k]

    def differential(self, k: int) -> Array:
        """The matrix of d, whose entries are whole numbers."""
        return np.rint(np.linalg.solve(self._coefficients[k + 1], self._products.d[k] @ self._coefficients[k]))

    def moments(self, k: int) -> tuple[Array, Array]:
        """Points, and weights (components, q, functions) that take values there to the commuting interpolant."""
        points, weights = self._products.moments(k)
        return points, weights @ np.linalg.inv(self._coefficients[k]).T

    def turns(self, k: int) -> Array:
        """(symmetries, own, own): the columns are the cell's own k-forms, with its corners in each order."""
        forms, own = self._coefficients[k], slice(self.starts[k][-2], None)
        traces = [self._products.trace(k, self.shape.dim, order) for order in self.shape.symmetries]
        turns = np.array([np.linalg.solve(trace @ forms, forms)[own, own] for trace in traces])
        return np.where(np.abs(turns - np.rint(turns)) < ROUNDING, np.rint(turns), turns)


@functools.cache
def product_basis(shape: Shape, order: int) -> ProductBasis:
    return ProductBasis(shape, order)
