"""Meshes and assertions for the tests of Darcy flow."""

from contextlib import nullcontext

import numpy as np
import pytest
from sample_meshes import by_cell

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI


def tagged(points, cells, scale=1.0, shift=0.0, **planes):
    """A mesh whose facet tags are the planes (axis, place) of the unscaled points."""
    whole = pp.make_mesh(points, cells, comm=MPI.COMM_SELF)
    corners, ids = whole.entities[-2].corners, whole.entities[0].keys
    tags = {}
    for name, (axis, place) in ({"left": (0, 0), "right": (0, 1)} | planes).items():
        tags[name] = ids[corners[np.isclose(whole.points[corners, axis], place).all(axis=1)]]
    return pp.make_mesh(np.asarray(points) * scale + shift, cells, facet_tags=tags)


def lattice(dim, n):
    """Simplices that follow the planes of a lattice in the unit box."""
    data = pp.read_mesh(f"{'square' if dim == 2 else 'cube'}:{n}", comm=MPI.COMM_SELF).as_data()
    order = np.argsort(data.point_ids)
    return np.round(data.points[order] * n) / n, np.argsort(order)[data.cells]


def tilted(dim, ratio):
    """A permeability of 1, which is `ratio` times less in a direction that leans by 30° from the last axis."""
    weak = np.array([*np.full(dim - 1, -0.5 / np.sqrt(dim - 1)), np.sqrt(0.75)])
    return (np.eye(dim) - (1 - 1 / ratio) * np.outer(weak, weak)).tolist()


def warns(mesh, match):
    """Warnings appear on rank 0."""
    return nullcontext() if mesh.comm.rank else pytest.warns(pp.PoincareWarning, match=match)


def pressures(darcy, p):
    return darcy.forms.cell_averages(darcy.forms.dim, p)


def assert_close(mesh, values, exact, tolerance):
    assert np.abs(by_cell(mesh, values - exact)).max() <= tolerance
