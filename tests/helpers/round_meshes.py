"""Discs and balls of second order, and plane meshes for bodies of revolution."""

import itertools

import numpy as np

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI

VTK_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]


def ball_arrays(dim, level, half=False):
    """Points, and cells in VTK's order, of the unit disc or ball. The edges on its boundary are curved."""
    signs = [s for s in itertools.product((1, -1), repeat=dim) if s[0] > 0 or not half]
    points = np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])
    cells = [[0, *(1 + axis + dim * (sign < 0) for axis, sign in enumerate(octant))] for octant in signs]
    data = pp.make_mesh(points, cells, refine=level, comm=MPI.COMM_SELF).as_data()
    radii = np.abs(data.points).sum(axis=1)
    points = data.points * (radii / np.maximum(np.linalg.norm(data.points, axis=1), 1e-9))[:, None]
    ends = np.sort(data.cells[:, VTK_EDGES[: 3 * dim - 3]], axis=2)
    edges, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    middles = points[edges].mean(axis=1)
    outer = np.abs(data.points[edges].mean(axis=1)).sum(axis=1) == 1
    middles[outer] /= np.linalg.norm(middles[outer], axis=1, keepdims=True)
    return np.vstack([points, middles]), np.hstack([data.cells, len(points) + numbers.reshape(ends.shape[:2])])


def ball(dim, level, half=False, **settings):
    points, cells = ball_arrays(dim, level, half)
    return pp.make_mesh(points, {"triangle6" if dim == 2 else "tetra10": cells}, **{"curved": True} | settings)


def meridian(n, inner=0.0, quads=False, **settings):
    """The ring or cylinder inner ≤ r ≤ 1 + inner, 0 ≤ y ≤ 1, with its inner points shaken."""
    points = np.array(list(itertools.product(range(n + 1), repeat=2)), float)
    points += np.random.default_rng(0).uniform(-0.2, 0.2, points.shape) * ((points > 0) & (points < n))
    firsts = np.array([i * (n + 1) + j for i in range(n) for j in range(n)])[:, None]
    cells = firsts + [0, n + 1, n + 2, 1]
    cells = cells if quads else np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
    sides = {"bottom": "y == 0", "top": "y == 1", "inner": f"x <= {inner}", "outer": f"x > {inner + 1 - 1e-9}"}
    return pp.make_mesh(points / n + [inner, 0], cells, facet_tags=sides, **{"axisymmetric": True} | settings)
