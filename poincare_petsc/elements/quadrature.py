"""Quadrature on simplices."""

import functools

import numpy as np
from scipy.special import roots_jacobi

from ..base.arrays import Array


@functools.cache
def simplex_rule(dim: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points (q, dim + 1) and positive weights that sum to 1, exact to the given degree.

    A simplex is a cone over a simplex of one dimension less, so Gauss–Jacobi rules build it up.
    """
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = simplex_rule(dim - 1, degree)
    roots, weights = roots_jacobi(degree // 2 + 1, dim - 1, 0)
    height = (roots + 1) / 2
    points = np.column_stack([np.kron(1 - height[:, None], base), np.repeat(height, len(base))])
    return points, np.kron(weights / weights.sum(), base_weights)
