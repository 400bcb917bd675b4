"""Where points lie in straight simplices. Arrays have the pairs of a point and a simplex on their last axis."""

import numpy as np

from ...base.arrays import Array, cross


def barycentric(corners: Array, points: Array) -> tuple[Array, Array]:
    """Coordinates λ (n + 1, m) of points (coordinates, m) in simplices (n + 1, coordinates, m), and their distances.

    On a surface, λ is that of the point's shadow. Within the plane or space of the simplex, the distance is the
    largest from any of its sides that the point lies behind. That is 0 inside, and at most the true one outside.
    """
    n, spare = len(corners) - 1, 3 - len(points)
    edges = np.pad(corners[1:] - corners[0], ((0, 0), (0, spare), (0, 0)))
    offsets = np.pad(points - corners[0], ((0, spare), (0, 0)))
    a, b = edges[:2]
    across = cross(a, b)
    c = edges[2] if n == 3 else across / np.linalg.norm(across, axis=0)
    duals = np.array([cross(b, c), cross(c, a), across]) / (across * c).sum(axis=0)
    along = np.einsum("icm,cm->im", duals, offsets)
    λ = np.vstack([1 - along[:n].sum(axis=0), along[:n]])
    slopes = np.linalg.norm([duals[:n].sum(axis=0), *duals[:n]], axis=1)
    behind = np.maximum((-λ / slopes).max(axis=0), 0)
    return λ, behind if n == 3 else np.hypot(behind, along[2])
