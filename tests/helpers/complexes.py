"""Complexes of every kind, and serial copies of their matrices for independent checks."""

import itertools

import numpy as np
import polytopal_meshes as shapes
import scipy.linalg
import scipy.sparse as sp

import poincare_petsc as pp
from poincare_petsc.base.arrays import scrambled
from poincare_petsc.parallel.matrices import own_rows


def voxels(solid):
    """Points and simplices that fill the true entries of an array, six to a cube or two to a square."""
    dim, corners = solid.ndim, np.argwhere(solid)
    paths = [
        np.cumsum([[0] * dim, *np.eye(dim, dtype=int)[list(p)]], axis=0) for p in itertools.permutations(range(dim))
    ]
    points, cells = np.unique((corners[:, None, None] + np.array(paths)).reshape(-1, dim), axis=0, return_inverse=True)
    return points.astype(float), cells.reshape(-1, dim + 1)


def knot_complement(n=22):
    """A box without a trefoil knot."""
    t = np.linspace(0, 2 * np.pi, 2000)
    curve = np.stack([np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), -np.sin(3 * t)], axis=1)
    places = np.floor((curve / [6.6, 6.6, 3.3] + 0.5) * [n - 3, n - 3, 9] + [1, 2, 0]).astype(int)
    solid = np.ones((n, n, 10), dtype=bool)
    for shift in itertools.product((0, 1), repeat=3):
        solid[tuple((places + shift).T)] = False
    return voxels(np.pad(solid, [(0, 0), (0, 0), (1, 1)], constant_values=True))


def _pieces():
    """A ring, a hollow cube and a single cube."""
    solid = np.zeros((9, 3, 3), dtype=bool)
    solid[:3, :, 0], solid[4:7], solid[8, 0, 0] = True, True, True
    solid[1, 1, 0], solid[5, 1, 1] = False, False
    return pp.make_mesh(*voxels(solid))


def _rescaled():
    """Whitney forms whose basis functions have random sizes and signs, as another library's might."""
    forms = pp.whitney(pp.read_mesh("cube-without-torus:6"))
    rng = np.random.default_rng(0)
    s = [rng.uniform(0.1, 10, forms.size(k)) * (rng.choice([-1, 1], forms.size(k)) if k else 1) for k in range(4)]
    d = [sp.diags(1 / s[k + 1]) @ whole(forms.d[k]) @ sp.diags(s[k]) for k in range(3)]
    mass = [sp.diags(s[k]) @ whole(forms.mass[k]) @ sp.diags(s[k]) for k in range(4)]
    return pp.complex_from_matrices(d, mass, coordinates=np.concatenate(forms.comm.allgather(forms.positions())))


def _on(source, **settings):
    return lambda: pp.whitney(pp.read_mesh(source) if isinstance(source, str) else pp.make_mesh(*source()), **settings)


# The name of each complex, how to make it, and its Betti numbers.
COMPLEXES = {
    "square with a hole": (_on("square-with-hole:6"), [1, 1, 0]),
    "the same, essential": (_on("square-with-hole:6", essential="boundary"), [0, 1, 1]),
    "one triangle, essential": (_on(lambda: (np.eye(3, 2), [[0, 1, 2]]), essential="boundary"), [0, 0, 1]),
    "one tetrahedron": (_on(lambda: (np.eye(4, 3), [[0, 1, 2, 3]])), [1, 0, 0, 0]),
    "one cube, essential": (_on(lambda: voxels(np.ones((1, 1, 1))), essential="boundary"), [0, 0, 0, 1]),
    "cube without a torus": (_on("cube-without-torus:6"), [1, 1, 1, 0]),
    "three pieces": (lambda: pp.whitney(_pieces()), [3, 1, 1, 0]),
    "three pieces, essential": (lambda: pp.whitney(_pieces(), essential="boundary"), [0, 1, 1, 3]),
    "coefficients": (_on("cube:3", coefficients={0: "1 + x", 1: [1, 2, 3], 2: "exp(4*y)", 3: "2 - z"}), [1, 0, 0, 0]),
    "order 3 in 2D": (_on("square-with-hole:4", order=3), [1, 1, 0]),
    "order 2 in 3D": (lambda: pp.whitney(_pieces(), order=2, essential="boundary"), [0, 1, 1, 3]),
    "order 3 in 3D": (_on(lambda: voxels(np.ones((2, 1, 1))), order=3), [1, 0, 0, 0]),
    "order 3, no lowest-order unknowns": (
        _on(lambda: (np.eye(4, 3), [[0, 1, 2, 3]]), order=3, essential="boundary"),
        [0, 0, 0, 1],
    ),
    "Voronoi polygons": (_on(lambda: shapes.voronoi(2, 4)), [1, 0, 0]),
    "mixed polyhedra": (_on(lambda: shapes.mixture(3, 2), essential="boundary"), [0, 0, 0, 1]),
    "clasped cells": (_on(lambda: shapes.clasped(3)), [1, 1, 0, 0]),
    "surface of genus 2": (_on(lambda: shapes.surface_of_genus(2)), [1, 4, 1]),
    "another library's": (_rescaled, [1, 1, 1, 0]),
}


def whole(matrix):
    """A SciPy copy of a distributed matrix, on every rank."""
    return sp.vstack(matrix.comm.tompi4py().allgather(own_rows(matrix)), format="csr")


def entries(vector):
    """All entries of a distributed vector, on every rank."""
    return np.concatenate(vector.comm.tompi4py().allgather(vector.array_r.copy()))


def noise(complex, k, seed=0):
    """A vector with entries in (-1, 1) that do not depend on the partition."""
    vector = complex.vector(k)
    vector.array[:] = scrambled(complex.keys(k) + 7919 * (seed + 1)) / 2**62 - 1
    return vector


def dense_harmonics(complex, k):
    """An orthonormal basis of the harmonic forms, as columns, from a singular value decomposition."""
    mass = whole(complex.mass[k]).toarray()
    rows = [np.zeros((0, len(mass)))]
    if k < complex.dim:
        rows.append(whole(complex.d[k]).toarray())
    if k:
        rows.append(whole(complex.d[k - 1]).T @ mass)
    conditions = np.vstack(rows)
    conditions /= np.maximum(np.linalg.norm(conditions, axis=1, keepdims=True), 1e-300)
    basis = scipy.linalg.null_space(conditions, rcond=1e-10) if conditions.size else np.eye(len(mass))
    return basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ mass @ basis)).T


def assert_poincare_identities(split, tolerance):
    """dd = 0, dp + pd = I - ρ₀, pp = 0, dpd = d and the transposes, on vectors of noise."""
    complex, p, rho = split.complex, split.p, split.rho
    d, n = complex.d, complex.dim
    for k in range(n + 1):
        u, f = noise(complex, k), noise(complex, k, seed=1)
        limit, rest = tolerance * u.norm(), u - rho[k] * u
        if k:
            rest -= d[k - 1] * (p[k] * u)
            assert (p[k - 1] * (p[k] * u)).norm() <= limit
            g, back = noise(complex, k - 1), complex.vector(k)
            p[k].multTranspose(g, back)
            assert abs(back.dot(u) - g.dot(p[k] * u)) <= limit * g.norm()
        if k < n:
            du = d[k] * u
            rest -= p[k + 1] * du
            assert (d[k] * (p[k + 1] * du) - du).norm() <= limit
            assert (rho[k + 1] * du).norm() <= limit
            assert (d[k] * (rho[k] * u)).norm() <= limit
            assert (split.gauge(k, u) - p[k + 1] * du).norm() <= limit
        if k < n - 1:
            assert (d[k + 1] * du).norm() <= limit
        assert rest.norm() <= limit
        back = complex.vector(k)
        rho[k].multTranspose(f, back)
        assert abs(back.dot(u) - f.dot(rho[k] * u)) <= limit * f.norm()
