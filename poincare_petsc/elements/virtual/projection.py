"""What the unknowns of a virtual form tell of it, and the inner products built on that.

Join the centroids of all entities of a cell T. This gives each k-entity σ a dual piece, with a vector w_σ. By
Stokes' theorem the mean of a virtual form is Σ u_σ w_σ / |T|. If t_σ is the vector that gives the unknown t_σ · c of
a constant field c, then G = Σ w_σ t_σᵀ / |T| is the identity, provided that the faces are flat.

The inner product is that of the means, plus a positive term for what the mean leaves of the unknowns. For 0-forms,
a linear function takes the place of the mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Array, cross, group
from ..simplex.affine import dot
from .geometry import Geometry, entries


@dataclass
class CellProjection:
    """The polynomial part of the k-forms on m polygons or polyhedra, which have s unknowns each."""

    unknowns: Array
    """(m, s)."""
    volume: Array
    """(m,)."""
    primal: Array
    """(m, s, coordinates): t_σ. For 0-forms, the position of the vertex from the centroid."""
    dual: Array
    """(m, s, coordinates): w_σ / |T|. For 0-forms, what gives the mean gradient."""
    shares: Array
    """(m, s): the part of the volume that belongs to each entity."""
    warped: bool
    """Whether G may differ from the identity."""

    @cached_property
    def defect(self) -> Array:
        """G - I."""
        return self.dual.swapaxes(1, 2) @ self.primal - np.eye(self.dual.shape[2])

    @cached_property
    def vectors(self) -> Array:
        """(m, s, coordinates): the mean of each basis form, or its mean gradient. Exact for constant fields."""
        if not self.warped:
            return self.dual
        return np.linalg.solve(np.eye(3) + self.defect, self.dual.swapaxes(1, 2)).swapaxes(1, 2)

    @cached_property
    def means(self) -> Array:
        """(m, s): the mean of each basis function of degree 0. Exact for linear functions."""
        return self.shares - (self.vectors @ (self.shares[:, None] @ self.primal).swapaxes(1, 2))[:, :, 0]

    def scalar_mass(self, covariance: Array) -> Array:
        """(m, s, s) for 0-forms, given the mean of (x - centroid)(x - centroid)ᵀ over each cell."""
        size, gradients = self.means.shape[1], self.vectors.swapaxes(1, 2)
        rest = np.eye(size) - self.means[:, None] - self.primal @ gradients
        linear = self.means[:, :, None] * self.means[:, None] + self.vectors @ covariance @ gradients
        return (linear + rest.swapaxes(1, 2) @ rest / (9 * size)) * self.volume[:, None, None]

    def vector_mass(self, tensor: Array, dim: int) -> Array:
        """(m, s, s) for edge or face forms on cells of this dimension, with a tensor for each cell or one for all.

        The weights of the rest follow the cell's stretch and the tensor, axis by axis. On a parallelepiped, they
        make the matrix of the faces that of Raviart and Thomas. The two lower bounds act only on tiny entities and
        in non-convex cells.
        """
        size, means = self.dual.shape[1], self.vectors.swapaxes(1, 2)
        weakest = 1 / (size * ((self.primal @ np.linalg.inv(tensor)) * self.primal).sum(axis=(1, 2)))
        energies = np.maximum(((self.dual @ tensor) * self.dual).sum(axis=2), weakest[:, None])
        weights = energies / (3 * dim * np.maximum(self.shares, 0.2 / size))
        rest = np.eye(size) - self.primal @ means
        constant = self.vectors @ tensor @ means
        return (constant + rest.swapaxes(1, 2) @ (weights[:, :, None] * rest)) * self.volume[:, None, None]

    def matched(self, tensor: Array) -> tuple[Array, Array]:
        """The tensor to use in place of C, and each cell's *warp*: the relative error left in its patch test.

        GᵀC would leave none, but it need not be symmetric. Where its two halves differ, the one prevails that keeps
        a field exact along the axis on which it crosses the cell most easily. The result stays above C/2.
        """
        if not self.warped:
            return tensor, np.zeros(len(self.volume))
        root = np.linalg.cholesky(tensor)
        _, lengths, axes = np.linalg.svd(self.dual @ root, full_matrices=False)
        frame = root @ axes.swapaxes(1, 2)  # C = frame frameᵀ
        defect = np.linalg.solve(frame, self.defect.swapaxes(1, 2) @ frame)
        change = defect * (lengths[:, :, None] ** 2 / (lengths[:, :, None] ** 2 + lengths[:, None] ** 2))
        change = change + change.swapaxes(1, 2)
        change /= np.maximum(2 * np.linalg.norm(change, axis=(1, 2), keepdims=True), 1)
        warps = np.linalg.norm(np.linalg.solve(np.eye(3) + defect, change - defect), axis=(1, 2))
        return tensor + frame @ change @ frame.swapaxes(1, 2), warps


def project(geometry: Geometry, j: int, k: int, entities: Array) -> CellProjection:
    """For k < j, on j-entities that have equally many k-entities. On polygons, 1-forms are fluxes."""
    volume, centre = geometry.measure[j][entities], geometry.centre[j].take(entities, axis=1)
    if k == 2:
        row, unknowns, sign = entries(geometry.mesh.incidence[2], entities)
        primal = geometry.normal.take(unknowns, axis=1) * geometry.measure[2][unknowns]
        dual = (geometry.face_centres(unknowns, geometry.anchor[3][entities][row]) - centre.take(row, axis=1)) * sign
        faces, shares = unknowns, dot(primal, dual)
    else:
        row, faces, unknowns, sign, ends, tail, head = geometry.sides(j, entities)
        tail, head = tail - centre.take(row, axis=1), head - centre.take(row, axis=1)
        if j == 3:
            middle = geometry.face_centres(faces, geometry.anchor[3][entities][row]) - centre.take(row, axis=1)
            dual = cross(middle, tail + head) / 4
        else:
            normal = geometry.normal.take(faces, axis=1)
            tail, head = (end - normal * dot(end, normal) for end in (tail, head))
            dual = cross(normal, tail + head) / 2
        primal = head - tail
        shares = dot(primal, dual)
        if k == 0:
            row, unknowns, shares = np.tile(row, 2), ends.ravel(), np.tile(shares, 2)
            primal, dual = np.hstack([tail, head]), np.hstack([-dual, dual])
        elif j == 2:
            primal, dual = cross(primal, normal) * sign, cross(dual, normal) * sign
        else:
            primal, dual = primal * sign, dual * sign
    totals: Array = np.bincount(row, shares)
    shares = shares / totals[row]
    if k < j - 1:
        first, numbers = group(row * len(geometry.mesh.entities[k]) + unknowns)
        unknowns, primal = unknowns[first], primal.take(first, axis=1)
        dual, shares = np.array([np.bincount(numbers, part) for part in dual]), np.bincount(numbers, shares)

    m, width = len(entities), geometry.width
    primal, dual = (np.ascontiguousarray(vectors[:width].T).reshape(m, -1, width) for vectors in (primal, dual))
    warped = j == 3 and bool(geometry.warped[faces].any())
    return CellProjection(
        unknowns.reshape(m, -1), volume, primal, dual / volume[:, None, None], shares.reshape(m, -1), warped
    )
