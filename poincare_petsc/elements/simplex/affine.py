"""The geometry of straight simplices. Arrays have the cells on their last axis."""

import math
from functools import cached_property

import numpy as np

from ...base.arrays import Array, cross


def dot(a: Array, b: Array) -> Array:
    return np.einsum("cm,cm->m", a, b)


class AffineCells:
    """A batch of simplices, from `corners` (n + 1, coordinates, m) and `orientation` (m,).

    Attributes:
        edges: (n, coordinates, m), from corner 0 to the others.
        volume: (m,).
    """

    def __init__(self, corners: Array, orientation: Array) -> None:
        self.dim = n = len(corners) - 1
        self.origin, self.edges = corners[0], corners[1:] - corners[0]
        a, b = self.edges[:2]
        if n == 3:
            size = np.abs(dot(cross(a, b), self.edges[2]))
        elif len(a) == 3:
            normal = cross(a, b)
            size = np.sqrt(dot(normal, normal))
            self._normal = normal * (orientation / size)
        else:
            size = np.abs(a[0] * b[1] - a[1] * b[0])
        self._determinant = orientation * size
        self.volume = size / math.factorial(n)

    def at(self, points: Array) -> Array:
        """Coordinates (coordinates, m, q) of barycentric points (q, n + 1)."""
        return self.origin[:, :, None] + np.moveaxis(self.edges, 0, -1) @ points[:, 1:].T

    def _turned(self, vectors: Array) -> Array:
        """Tangent vectors of a two-dimensional cell, turned a quarter clockwise."""
        return np.array([cross(v, self._normal) if len(v) == 3 else [v[1], -v[0]] for v in vectors])

    @cached_property
    def gradients(self) -> Array:
        """(n, coordinates, m): those of λ_1 … λ_n."""
        if self.dim == 2:
            return self._turned(np.array([self.edges[1], -self.edges[0]])) / self._determinant
        a, b, c = self.edges
        return np.array([cross(b, c), cross(c, a), cross(a, b)]) / self._determinant

    def frame(self, k: int) -> Array:
        """(reference components, components, m): the scalar or vector that shows each reference k-form.

        An n-form is taken with the cell's orientation, so that its density is positive.
        """
        if k in (0, self.dim):
            return (1 / np.abs(self._determinant) if k else np.ones_like(self.volume))[None, None]
        if self.dim == 3 and k == 1:
            return self.gradients
        signs = [1, -1] if self.dim == 2 else [1, -1, 1]
        return self.edges[::-1] * (np.array(signs)[:, None, None] * (-1) ** (self.dim + 1) / self._determinant)

    def coframe(self, k: int) -> Array:
        """The dual of `frame`: it takes a scalar or vector to its reference components."""
        if k in (0, self.dim):
            return 1 / self.frame(k)
        if k == 1:
            return self.edges if self.dim == 3 else self._turned(self.edges)
        return self.gradients[::-1] * (np.array([1, -1, 1])[:, None, None] * self._determinant)
