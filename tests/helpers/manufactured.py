"""Smooth forms with known derivatives. A form is a function from x (coordinates, points) to (components, points)."""

import itertools

import numpy as np


def components(dim, k):
    return 1 if k in (0, dim) else dim


def polynomial(dim, k, degree, seed=0):
    """A form with all the monomials up to this degree, and random coefficients."""
    powers = np.array([α for α in itertools.product(range(degree + 1), repeat=dim) if sum(α) <= degree])
    factors = np.random.default_rng(seed).normal(size=(components(dim, k), len(powers)))

    def form(x):
        table = np.cumprod([np.ones_like(x), *[x] * degree], axis=0)
        return factors @ table[powers, np.arange(dim)].prod(axis=1)

    return form


def wave(dim, k, essential):
    """An eigenform of the Hodge Laplacian on the unit square or cube, with the eigenvalue dim π².

    It has natural or essential conditions on the whole boundary, and is orthogonal to the constants.
    """
    is_sine = np.full((1, dim), k == dim) if k in (0, dim) else np.eye(dim, dtype=bool) ^ (k == dim - 1)

    def form(x):
        factors = np.where((is_sine ^ essential)[:, :, None], np.sin(np.pi * x), np.cos(np.pi * x))
        return np.array([1.0, -2.0, 4.0])[: len(is_sine), None] * factors.prod(axis=1)

    return form


def _partials(form, x):
    """(axis, components, points), exact to rounding by a complex step."""
    return np.array([form(x + 1e-30j * step[:, None]).imag * 1e30 for step in np.eye(len(x))])


def _curl(j):
    return np.array([j[1, 2] - j[2, 1], j[2, 0] - j[0, 2], j[0, 1] - j[1, 0]])


def derivative(dim, k, form):
    """d of a k-form: rot and div in 2D, and grad, curl and div in 3D."""

    def result(x):
        j = _partials(form, x)
        if k == dim - 1:
            return np.trace(j)[None]
        if dim == 2:
            return np.array([j[1, 0], -j[0, 0]])
        return _curl(j) if k else j[:, 0]

    return result


def coderivative(dim, k, form):
    """The (k-1)-form δu with ∫ δu · v = ∫ u · dv for all v that vanish on the boundary."""

    def result(x):
        j = _partials(form, x)
        if k == dim:
            return -j[:, 0]
        if dim == 2:
            return (j[0, 1] - j[1, 0])[None]
        return _curl(j) if k == 2 else -np.trace(j)[None]

    return result


def integral(dim, function):
    """The integral over the unit square or cube, exact up to degree 15 along each axis."""
    roots, weights = np.polynomial.legendre.leggauss(8)
    index = np.indices([8] * dim).reshape(dim, -1)
    return (function((roots[index] + 1) / 2) * (weights[index] / 2).prod(axis=0)).sum()
