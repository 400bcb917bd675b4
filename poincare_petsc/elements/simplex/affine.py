"""The geometry of straight simplices. Arrays have the cells on their last axis."""

import math
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ...kernels.affine import DENSITIES, FLUXES, GRADIENTS, VALUES, frame_products, frames, mapped_points, transformed


def dot(a: Array, b: Array) -> Array:
    return np.einsum("cm,cm->m", a, b)


def applied(matrices: Array, field: Array) -> Array:
    """(r, m, q): each cell's matrix, of (r, c, m), times its values, of (c, m, q)."""
    if matrices.shape[1:] != field.shape[:2]:
        raise ValueError(f"Matrices of shape {matrices.shape} do not act on values of shape {field.shape}.")
    return transformed(np.ascontiguousarray(matrices), np.ascontiguousarray(field, float))


class AffineCells:
    """A batch of m simplices, from `points` (vertices, coordinates), `corners` (m, n + 1) and `orientation` (m,)."""

    def __init__(self, points: Array, corners: Array, orientation: Array) -> None:
        self.dim = corners.shape[1] - 1
        self._cells = np.ascontiguousarray(points, float), np.ascontiguousarray(corners, np.int32)
        self._orientation = np.ascontiguousarray(orientation, np.int8)

    def _kind(self, k: int) -> int:
        return VALUES if k == 0 else DENSITIES if k == self.dim else FLUXES if k == self.dim - 1 else GRADIENTS

    @cached_property
    def volume(self) -> Array:
        """(m,)."""
        return frames(*self._cells, self._orientation, VALUES)[1]

    @cached_property
    def gradients(self) -> Array:
        """(n, coordinates, m): those of λ_1 … λ_n."""
        return frames(*self._cells, self._orientation, GRADIENTS)[0]

    def at(self, points: Array) -> Array:
        """Coordinates (coordinates, m, q) of barycentric points (q, n + 1)."""
        return mapped_points(*self._cells, np.ascontiguousarray(points, float).reshape(len(points), self.dim + 1))

    def frame(self, k: int) -> Array:
        """(reference components, components, m): the scalar or vector that shows each reference k-form.

        An n-form is taken with the cell's orientation, so that its density is positive.
        """
        frame, self.volume = frames(*self._cells, self._orientation, self._kind(k))
        return frame

    def coframe(self, k: int) -> Array:
        """The dual of `frame`: it takes a scalar or vector to its reference components."""
        if k in (0, self.dim):
            return 1 / self.frame(k)
        complement = self.gradients if k == self.dim - 1 else self.frame(2)
        signs = np.array([1, -1, 1][-self.dim :])[:, None, None]
        return complement[::-1] * (signs * self._orientation * self.volume * math.factorial(self.dim))

    def products(self, k: int, coefficient: Array | None) -> Array:
        """(m, terms): the inner products (coefficient frame_r, frame_s) for r ≤ s, in lexicographic order."""
        m, components = len(self._orientation), 1 if k in (0, self.dim) else self._cells[0].shape[1]
        if coefficient is None:
            weights = np.zeros((m, 0))
        else:
            weights = np.ascontiguousarray(coefficient, float).reshape(m, 1 if coefficient.ndim == 1 else components**2)
        return frame_products(*self._cells, self._kind(k), weights)
