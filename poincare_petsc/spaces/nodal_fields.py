"""Forms with nodal components on a periodic mesh, whose edge vectors are no differences of the vertices' positions."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..mesh.geometry import corner_means
from ..mesh.mesh import Mesh


def corner_averaging(mesh: Mesh, k: int) -> sp.csr_matrix:
    """From values at the local vertices to their mean on each local k-entity, for k < n."""
    corners = mesh.entities[k].corners
    rows, slots = np.nonzero(corners >= 0)
    weights = 1 / np.bincount(rows)[rows]
    return sp.csr_matrix((weights, (rows, corners[rows, slots])), shape=(len(corners), len(mesh.points)))


def unit_forms(mesh: Mesh, k: int) -> Array:
    """(coordinates, local k-entities): the unknowns of orthonormal fields that the gluing maps onto themselves.

    Those are the axes, or under a rotation the radial, the azimuthal and the axial direction.
    """
    assert mesh.gluing is not None
    width = mesh.points.shape[1]
    points, corners = np.pad(mesh.points, ((0, 0), (0, 3 - width))), mesh.entities[k].corners
    spokes = points[np.where(corners < 0, corners[:, :1], corners)] - points[corners[:, :1]]
    vectors = spokes[:, 1] if k == 1 else np.cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1) / 2
    turning = [pair.motion for pair in mesh.gluing.pairs if pair.motion is not None and pair.motion.turns()]
    if not turning:
        return vectors.T[:width]
    origin, axis = turning[0].axis()
    around = np.cross(axis, corner_means(corners, mesh.entities[0].keys, points) - origin)
    around /= np.maximum(np.linalg.norm(around, axis=1, keepdims=True), np.finfo(float).tiny)
    return np.array([(vectors * unit).sum(axis=1) for unit in (np.cross(around, axis), around, axis)[:width]])
