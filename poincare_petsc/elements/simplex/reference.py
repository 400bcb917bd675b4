"""Differential forms on the reference simplex, and the Whitney basis there.

A k-form has one component per product dλ_a ∧ dλ_b ∧ ... with 1 ≤ a < b < ... ≤ n, in lexicographic order. The
corners of every cell are sorted by their numbers in the source. A basis function that is defined through the
corners of its own entity therefore fits that of any neighbour, without signs or permutations.
"""

import functools
import math
from itertools import combinations, combinations_with_replacement
from typing import Protocol

import numpy as np
import scipy.linalg

from ...base.arrays import Array
from ..quadrature import simplex_rule


class ReferenceBasis(Protocol):
    """Basis functions are ordered by the dimension of their entity, then by entity.

    The first k-form of each k-entity is its Whitney form. All others have integral 0 over every k-entity.
    """

    dim: int
    order: int

    def counts(self, k: int) -> tuple[int, ...]:
        """The functions of degree k per vertex, edge, ... cell."""

    def tabulate(self, k: int, points: Array) -> Array:
        """Values (components, q, functions) at barycentric points (q, n + 1)."""

    def differential(self, k: int) -> Array:
        """The matrix of d. Beyond the Whitney forms, it matches functions of one entity in pairs, with entry 1."""

    def moments(self, k: int) -> tuple[Array, Array]:
        """Barycentric points, and weights (components, q, functions) that take values there to the interpolant."""


def subsimplices(n: int, k: int) -> list[tuple[int, ...]]:
    """The corners of each k-dimensional part of an n-simplex, in the order of `Mesh.cell_entities`."""
    return list(combinations(range(n + 1), k + 1))


def wedge(vectors: Array) -> Array:
    """The components of the exterior product of k rows of length n."""
    k, n = vectors.shape
    return np.linalg.det(np.array([vectors[:, list(columns)] for columns in combinations(range(n), k)]))


def barycentric_differentials(n: int) -> Array:
    """Row i has the components of dλ_i."""
    return np.vstack([-np.ones(n), np.eye(n)])


def exponents(n: int, degree: int) -> Array:
    """One row α for each monomial λ^α of this degree. Together they span the polynomials up to that degree."""
    factors = combinations_with_replacement(range(n + 1), degree)
    return np.array([[chosen.count(i) for i in range(n + 1)] for chosen in factors])


def canonical_moments(n: int, k: int, order: int) -> tuple[Array, Array]:
    """Barycentric points, and weights (components, q, moments), for the moments that determine a form in P_r⁻Λᵏ.

    On an entity of dimension j, they test the trace with the polynomials of degree r + k - j - 1. By Stokes'
    theorem, those of u determine those of du. At order 1 they are the integrals over the k-entities.
    """
    corners, all_points, blocks = np.eye(n + 1), [], []
    for j in range(k, min(n + 1, order + k)):
        points, weights = simplex_rule(j, 2 * order + 3)
        tests = np.prod(points[:, None] ** exponents(j, order + k - j - 1), axis=2) * weights[:, None]
        for σ in subsimplices(n, j):
            tangents = corners[list(σ[1:]), 1:] - corners[σ[0], 1:]
            traces = np.array([wedge(tangents[list(chosen)]) for chosen in combinations(range(j), k)])
            all_points.append(points @ corners[list(σ)])
            blocks.append([np.kron(component, tests) / math.factorial(j) for component in traces.T])
    return np.vstack(all_points), np.array([scipy.linalg.block_diag(*parts) for parts in zip(*blocks, strict=True)])


@functools.cache
def _whitney_at_corners(n: int, k: int) -> Array:
    """(components, n + 1, functions): the Whitney forms are linear, so these values determine them."""
    dλ, entities = barycentric_differentials(n), subsimplices(n, k)
    values = np.zeros((math.comb(n, k), n + 1, len(entities)))
    for function, σ in enumerate(entities):
        for i, corner in enumerate(σ):
            values[:, corner, function] = (-1) ** i * math.factorial(k) * wedge(dλ[list(σ[:i] + σ[i + 1 :])])
    return values


class WhitneyBasis:
    """φ_σ = k! Σ_i (-1)^i λ_σi dλ_σ0 ∧ ... (without σ_i) ... ∧ dλ_σk, whose integral over σ is 1."""

    order = 1

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def counts(self, k: int) -> tuple[int, ...]:
        return tuple(int(j == k) for j in range(self.dim + 1))

    def tabulate(self, k: int, points: Array) -> Array:
        return points @ _whitney_at_corners(self.dim, k)

    def differential(self, k: int) -> Array:
        below, above = subsimplices(self.dim, k), subsimplices(self.dim, k + 1)
        d = np.zeros((len(above), len(below)))
        for row, σ in enumerate(above):
            for i in range(k + 2):
                d[row, below.index(σ[:i] + σ[i + 1 :])] = (-1) ** i
        return d

    def moments(self, k: int) -> tuple[Array, Array]:
        return canonical_moments(self.dim, k, 1)
