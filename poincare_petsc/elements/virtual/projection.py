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

from ...base.arrays import Array
from ...kernels import virtual as kernel
from .geometry import Geometry

SCALAR_REST = 1 / 9
"""The weight of the rest of a 0-form, shared among the corners. It gives a rectangle the bilinear mass matrix."""
LEAST_SHARE = 0.2
"""An entity counts with at least this fraction of an even share of the volume, as its own may be negative."""


@dataclass
class CellProjection:
    """The polynomial part of the k-forms on m polygons or polyhedra, which have s unknowns each."""

    unknowns: Array
    """(m, s)."""
    volume: Array
    """(m,)."""
    primal: Array
    """(m, s, 3): t_σ. For 0-forms, the position of the vertex from the centroid."""
    dual: Array
    """(m, s, 3): w_σ / |T|. For 0-forms, what gives the mean gradient."""
    shares: Array
    """(m, s): the part of the volume that belongs to each entity."""
    warped: bool
    """Whether G may differ from the identity."""

    @cached_property
    def vectors(self) -> Array:
        """(m, s, 3): the mean of each basis form, or its mean gradient. Exact for constant fields."""
        return kernel.corrected(self.primal, self.dual) if self.warped else self.dual

    @cached_property
    def means(self) -> Array:
        """(m, s): the mean of each basis function of degree 0. Exact for linear functions."""
        return self.shares - (self.vectors @ (self.shares[:, None] @ self.primal).swapaxes(1, 2))[:, :, 0]

    def scalar_mass(self, covariance: Array) -> Array:
        """(m, s, s) for 0-forms, given the mean of (x - centroid)(x - centroid)ᵀ over each cell."""
        weights = np.full_like(self.shares, SCALAR_REST / self.shares.shape[1])
        return kernel.inner_products(self.primal, self.vectors, self.means, covariance, weights, self.volume)

    def vector_mass(self, tensor: Array, dim: int) -> Array:
        """(m, s, s) for edge or face forms on cells of this dimension, with a tensor for each cell or one for all.

        The weights of the rest follow the cell's stretch and the tensor, axis by axis. On a parallelepiped, they
        make the matrix of the faces that of Raviart and Thomas. The two lower bounds act only on tiny entities and
        in non-convex cells.
        """
        shares = np.maximum(self.shares, LEAST_SHARE / self.shares.shape[1])
        weights = kernel.energies(self.primal, self.dual, tensor) / (3 * dim * shares)
        return kernel.inner_products(self.primal, self.vectors, np.zeros_like(shares), tensor, weights, self.volume)

    def matched(self, tensor: Array) -> tuple[Array, Array]:
        """The tensor to use in place of C, and each cell's *warp*: the relative error left in its patch test.

        GᵀC would leave none, but it need not be symmetric. Where its two halves differ, the one prevails that keeps
        a field exact along the axis on which it crosses the cell most easily. The result stays above C/2.
        """
        if not self.warped:
            return tensor, np.zeros(len(self.volume))
        return kernel.matched(self.primal, self.dual, tensor)


def project(geometry: Geometry, j: int, k: int, entities: Array) -> CellProjection:
    """For k < j, on j-entities that have equally many k-entities. On polygons, 1-forms are fluxes."""
    m, volume = len(entities), geometry.measure[j][entities]
    unknowns, primal, dual, shares = (
        part.reshape(m, -1, *part.shape[1:]) for part in geometry.dual_pieces(j, k, entities)
    )
    dual /= volume[:, None, None]
    shares /= shares.sum(axis=1, keepdims=True)
    return CellProjection(unknowns, volume, primal, dual, shares, j == 3 and geometry.has_warped_face(j, entities))
