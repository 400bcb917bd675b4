"""A hierarchical basis of the trimmed spaces P_r⁻Λᵏ on the reference simplex.

It starts from the functions λ^α φ_τ of Arnold, Falk and Winther (Comput. Methods Appl. Mech. Engrg. 198, 2009),
each of which belongs to one entity and has no trace on any entity that does not contain it. The k-forms of an
entity are then, in this order,

- its Whitney form, if its dimension is k;
- d of its *free* (k-1)-forms;
- its free k-forms, on which d is injective.

The differentials of an entity's free forms are orthogonal to each other, and to those of all the entities that
contain it. This is what lets a point smoother work, and it makes the mass matrix of n-forms diagonal. Inner
products are those of the regular simplex. Its symmetry gives every entity the same combinations of its own
corners' functions, so that neighbouring cells still fit.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...base.arrays import Array
from ..quadrature import simplex_rule
from .reference import WhitneyBasis, barycentric_differentials, canonical_moments, exponents, subsimplices, wedge

Corners = tuple[int, ...]

DEPENDENT = 1e-8
"""A form of which Gram–Schmidt leaves less than this share is a combination of the others, plus rounding errors."""


class Generator(NamedTuple):
    """The form λ^α φ_τ, where φ_τ is a Whitney form."""

    α: Array
    τ: Corners

    @property
    def entity(self) -> Corners:
        return tuple(sorted({*self.τ, *np.flatnonzero(self.α).tolist()}))

    def terms(self) -> Iterator[tuple[int, Array, list[int]]]:
        """(c, β, ρ) for each term c λ^β dλ_ρ."""
        for i, corner in enumerate(self.τ):
            β = self.α + (np.arange(len(self.α)) == corner)
            yield (-1) ** i * math.factorial(len(self.τ) - 1), β, [*self.τ[:i], *self.τ[i + 1 :]]

    def terms_of_d(self) -> Iterator[tuple[int, Array, list[int]]]:
        for c, β, ρ in self.terms():
            for corner in np.flatnonzero(β):
                yield c * β[corner], β - (np.arange(len(β)) == corner), [corner, *ρ]


def _values(generators: list[Generator], points: Array, dλ: Array, *, derived: bool = False) -> Array:
    """(components, q, generators): the forms or their differentials, in the frame that the rows dλ refer to."""
    form = functools.cache(lambda *ρ: wedge(dλ[list(ρ)])[:, None])
    monomial = functools.cache(lambda *β: np.prod(points**β, axis=1))
    forms = [
        sum(c * form(*ρ) * monomial(*β.tolist()) for c, β, ρ in terms)
        for terms in (g.terms_of_d() if derived else g.terms() for g in generators)
    ]
    return np.stack(forms, axis=-1)


def _without(forms: Array, others: Array, measure: Array) -> Array:
    """Remove from each column its projection on `others`, in the norm ‖measure · column‖."""
    q, r = np.linalg.qr(measure @ others)
    for _ in range(2 if others.size else 0):  # the second pass removes the rounding errors of the first
        forms = forms - others @ scipy.linalg.solve_triangular(r, q.T @ (measure @ forms))
    return forms


def _orthonormal(candidates: Array, others: Array, measure: Array) -> Array:
    """Gram–Schmidt, which skips dependent columns. Unlike eigenvectors, its result is the same on every machine."""
    found = others
    for candidate in candidates.T:
        rest = _without(candidate, found, measure)
        length = np.linalg.norm(measure @ rest)
        if length > DEPENDENT * np.linalg.norm(measure @ candidate):
            found = np.column_stack([found, rest / length])
    return found[:, others.shape[1] :]


class TrimmedBasis:
    """A `ReferenceBasis` of any order. A form is held as a column of coefficients of the generators."""

    def __init__(self, dim: int, order: int) -> None:
        self.dim, self.order = dim, order
        self._whitney = WhitneyBasis(dim)
        self._entities = [σ for j in range(dim + 1) for σ in subsimplices(dim, j)]
        self._generators = [
            [Generator(α, τ) for τ in subsimplices(dim, k) for α in exponents(dim, order - 1) if not α[: τ[0]].any()]
            for k in range(dim + 1)
        ]
        self._exact = [{σ: np.zeros((len(self._generators[0]), 0)) for σ in self._entities}]
        self._free: list[dict[Corners, Array]] = []
        for k in range(dim):
            self._split(k)
        self._free.append({σ: np.zeros((len(self._generators[dim]), 0)) for σ in self._entities})
        self._coefficients = [self._assembled(k) for k in range(dim + 1)]

    def _measure(self, k: int, *, derived: bool = False) -> Array:
        """The matrix whose product with a k-form has the L² norm of that form, or of its d, as its length."""
        n = self.dim
        points, weights = simplex_rule(n, 2 * self.order)
        dλ = barycentric_differentials(n) @ np.linalg.cholesky(np.eye(n) - 1 / (n + 1))
        values = _values(self._generators[k], points, dλ, derived=derived) * np.sqrt(weights)[:, None]
        return values.reshape(-1, values.shape[2])

    def _split(self, k: int) -> None:
        """Find the free k-forms, and from them the exact (k+1)-forms."""
        generators, exact = self._generators[k], self._exact[k]
        mass, above = np.linalg.qr(self._measure(k))[1], np.linalg.qr(self._measure(k + 1))
        energy = above[0].T @ self._measure(k, derived=True)
        # The exact forms get the norm of a Whitney form, so that all unknowns have like sizes.
        size = np.linalg.norm(above[1] @ self._whitney_forms(k + 1)[:, 0])
        free = {σ: np.zeros((len(generators), 0)) for σ in self._entities}
        for σ in reversed(self._entities):
            if len(σ) > k + 1:
                around = [ρ for ρ in self._entities if set(σ) <= set(ρ)]
                own = np.eye(len(generators))[:, [g.entity == σ for g in generators]]
                forms = size * _orthonormal(own, np.hstack([free[ρ] for ρ in around]), energy)
                free[σ] = _without(forms, np.hstack([exact[ρ] for ρ in around]), mass)
        d = scipy.linalg.solve_triangular(above[1], energy)
        self._free.append(free)
        self._exact.append({σ: d @ forms for σ, forms in free.items()})

    def _whitney_forms(self, k: int) -> Array:
        points = simplex_rule(self.dim, 2 * self.order)[0]
        values = _values(self._generators[k], points, barycentric_differentials(self.dim))
        whitney = self._whitney.tabulate(k, points)
        return np.linalg.lstsq(values.reshape(-1, values.shape[2]), whitney.reshape(-1, whitney.shape[2]), None)[0]

    def _assembled(self, k: int) -> Array:
        whitney = self._whitney_forms(k)
        blocks = [
            block
            for σ in self._entities
            for block in (whitney[:, [σ == τ for τ in subsimplices(self.dim, k)]], self._exact[k][σ], self._free[k][σ])
        ]
        return np.hstack(blocks)

    def _roles(self, k: int) -> Array:
        """For each function of degree k, whether it is "whitney", "exact" or "free"."""
        counts = [(len(σ) == k + 1, self._exact[k][σ].shape[1], self._free[k][σ].shape[1]) for σ in self._entities]
        return np.repeat(["whitney", "exact", "free"] * len(counts), np.ravel(counts))

    def counts(self, k: int) -> tuple[int, ...]:
        return tuple(math.comb(j, k) * math.comb(self.order + k - 1, j) for j in range(self.dim + 1))

    def tabulate(self, k: int, points: Array) -> Array:
        return _values(self._generators[k], points, barycentric_differentials(self.dim)) @ self._coefficients[k]

    def differential(self, k: int) -> Array:
        below, above = self._roles(k), self._roles(k + 1)
        d = np.zeros((len(above), len(below)))
        d[np.ix_(above == "whitney", below == "whitney")] = self._whitney.differential(k)
        d[above == "exact", below == "free"] = 1
        return d

    def moments(self, k: int) -> tuple[Array, Array]:
        points, moments = canonical_moments(self.dim, k, self.order)
        of_basis = np.tensordot(self.tabulate(k, points), moments, axes=([0, 1], [0, 1]))
        return points, moments @ np.linalg.inv(of_basis)


@functools.cache
def trimmed_basis(dim: int, order: int) -> TrimmedBasis:
    return TrimmedBasis(dim, order)
