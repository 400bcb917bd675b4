"""How far points are from polygons and polyhedra, which need not be convex."""

import numpy as np

from ...base.arrays import Array, offsets, ranges
from ..simplex.barycentric import barycentric
from .geometry import Geometry

NUDGE = 1e-7 * np.array([1, 2**0.5, 5**0.5, 11**0.5])
"""A step in barycentric coordinates: well above rounding, and along no side that pieces are likely to share."""


def distances(geometry: Geometry, points: Array, cells: Array) -> Array:
    """For each of the points (coordinates, m), the distance from the nearest piece of its cell."""
    n = geometry.mesh.dim
    pieces = geometry.pieces(n, cells)
    row, corners, signs = pieces.row, pieces.corners[:, : geometry.width], np.sign(geometry.volumes(n, cells, pieces))
    starts = offsets(np.bincount(row))
    λ, found = barycentric(corners, (points - geometry.x[: geometry.width, geometry.anchor[n][cells]])[:, row])

    # Pieces of a cell that is not star-shaped reach out of it, where negative ones cancel them. A piece then counts
    # only if the signs of those that cover it add up to 1, on one side or the other of its place nearest to the point.
    doubtful = np.flatnonzero(np.isin(row, row[signs < 0]))
    nearest = np.maximum(λ[:, doubtful], 0)
    counts = np.diff(starts)[row[doubtful]]
    which, others = np.repeat(np.arange(len(doubtful)), counts), ranges(starts[row[doubtful]], counts)
    within = (nearest[: n - 1] < NUDGE[0]).all(axis=0)  # on an edge of the cell, where both steps may leave it
    for step in (NUDGE, -NUDGE):
        weights = nearest + step[: n + 1, None]
        beside = np.einsum("icm,im->cm", corners[:, :, doubtful], weights / weights.sum(axis=0))
        covers = (barycentric(corners[:, :, others], beside[:, which])[0] > 0).all(axis=0)
        within |= np.bincount(which, covers * signs[others], minlength=len(doubtful)) > 0
    found[doubtful[~within]] = np.inf
    return np.minimum.reduceat(found, starts[:-1])
