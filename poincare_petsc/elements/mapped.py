"""Quadrature on cells whose map from the reference cell is not affine, whatever their shape.

Forms are pulled back, so d stays the matrix of the reference cell. Reference components are those of dξ_a ∧ dξ_b ∧ ...
in lexicographic order. Arrays have the cells and the points on their last axes.

The n-forms are the exception. Pulled back, they would be polynomials over the Jacobian, and hold no constant. So an
n-form is the polynomial that has the same moments, and d gives the L² projection of the divergence.
"""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, cross
from ..mesh.mesh import Mesh

NUDGE = 1e-8
"""Where the volume density vanishes, forms have only a limit. It is taken this far toward the middle of the cell."""


class MappedCells:
    """m cells at q points each.

    Attributes:
        origins, offsets: (coordinates, m, 1) and (coordinates, m, q), whose sum are the `points`.
        tangents: (n, coordinates, m, q), the derivatives along each ξ.
        orientation: 1, or (m, 1): whether those turn as the cell does.
    """

    def __init__(self, origins: Array, offsets: Array, tangents: Array, orientation: Array | int = 1) -> None:
        self.origins, self.offsets, self.tangents, self.dim = origins, offsets, tangents, len(tangents)
        self.orientation = orientation

    @property
    def points(self) -> Array:
        return self.origins + self.offsets

    @cached_property
    def _cofactors(self) -> Array:
        """The gradients of ξ times the determinant. On a surface, the normal stands in for a third tangent."""
        if self.dim == 3:
            a, b, c = self.tangents
            return np.array([cross(b, c), cross(c, a), cross(a, b)]) * self.orientation
        a, b = self.tangents
        if len(a) == 2:
            return np.array([[b[1], -b[0]], [-a[1], a[0]]]) * self.orientation
        normal = cross(a, b)
        normal /= np.linalg.norm(normal, axis=0)
        return np.array([cross(b, normal), cross(normal, a)])

    @cached_property
    def determinant(self) -> Array:
        """(m, q): the Jacobian. In a cell that is not inverted, it is positive."""
        return (self._cofactors[0] * self.tangents[0]).sum(axis=0)

    @property
    def density(self) -> Array:
        """(m, q): volume per reference volume."""
        return self.determinant

    @property
    def gradients(self) -> Array:
        """(n, coordinates, m, q): those of ξ."""
        return self._cofactors / self.determinant

    def _complements(self, vectors: Array) -> Array:
        """From one vector for each ξ, to one for each component of an (n-1)-form."""
        return vectors[::-1] * (np.array([1, -1, 1][-self.dim :])[:, None, None, None] * self.orientation)

    def frame(self, k: int) -> Array:
        """(reference components, components, m, q): the scalar or vector that shows each reference k-form."""
        if k in (0, self.dim):
            return np.ones((1, 1, *self.offsets.shape[1:]))
        return self._complements(self.tangents / self.density) if k == self.dim - 1 else self.gradients

    def coframe(self, k: int) -> Array:
        """Of the same shape: it takes a scalar or vector to the reference components of its pullback."""
        if k in (0, self.dim):
            return self.density[None, None] if k else 1 / self.frame(0)
        return self._complements(self.gradients * self.density) if k == self.dim - 1 else self.tangents

    def pushed(self, k: int, reference: Array) -> Array:
        """Values (components, m, q), from reference components (r, m, q)."""
        return np.einsum("rcmq,rmq->cmq", self.frame(k), reference)

    def tested(self, k: int, field: Array, values: Array) -> Array:
        """(m, functions): the sums of a field (components, m, q) times the forms with `values` (r, q, functions)."""
        return (np.einsum("rcmq,cmq->rmq", self.frame(k), field) @ values).sum(axis=0)

    def interpolated(self, k: int, field: Array, moments: Array) -> Array:
        """(m, functions): the reference interpolant, whose weights are `moments`, of the pullback of a field."""
        return (np.einsum("rcmq,cmq->rmq", self.coframe(k), field) @ moments).sum(axis=0)

    def masses(self, k: int, values: Array, weights: Array, coefficient: Array | None) -> Array:
        """(m, functions, functions): (coefficient u, u′) for reference forms with `values`, and reference `weights`."""
        frame = weighted = self.frame(k)
        if coefficient is not None:
            weighted = np.einsum("m,rcmq->rcmq" if coefficient.ndim == 1 else "mcd,rdmq->rcmq", coefficient, frame)
        products = np.einsum("rcmq,scmq->qrms", weighted * (self.density * weights), frame)
        (r, q, size), values = values.shape, values.swapaxes(0, 1)
        inner = values.reshape(q * r, size).T @ (products.reshape(q, -1, r) @ values).reshape(q * r, -1)
        return inner.reshape(size, -1, size).swapaxes(0, 1)

    def polynomials(self, values: Array, weights: Array) -> Array:
        """(m, functions, functions): from an n-form's unknowns to its coefficients in the reference `values`."""
        tests = values[0].T * weights
        return np.linalg.solve(tests * self.density[:, None] @ values[0], (tests @ values[0])[None])


class RevolvedCells(MappedCells):
    """Plane cells that stand for their rings around the y axis.

    A 1-form is the flux through the whole ring. A 0-form is the circulation around it, and is shown as the azimuthal
    component, right-handed about +y, of a vector. That points along -z, so d is still the curl.
    """

    @property
    def turn(self) -> Array:
        return 2 * np.pi * self.points[0]

    @cached_property
    def density(self) -> Array:
        return self.determinant * self.turn

    def frame(self, k: int) -> Array:
        return super().frame(k) if k else -1 / self.turn[None, None]

    def coframe(self, k: int) -> Array:
        return super().coframe(k) if k else -self.turn[None, None]


def mapped_cells(
    mesh: Mesh, firsts: Array, nodes: Array, table: Array, paired: bool, orientation: Array | int = 1
) -> MappedCells:
    """The maps through some nodes.

    Args:
        firsts: (m,) the first vertex of each cell.
        nodes: (m, nodes, coordinates), measured from there.
        table: (1 + n, q, nodes): the values of their shape functions, and the derivatives.
        paired: whether each cell is wanted at one of the q = m points only.
    """
    nodes = np.ascontiguousarray(np.moveaxis(nodes, 2, 0))
    found = np.einsum("cmi,jmi->jcm", nodes, table)[..., None] if paired else nodes @ table.swapaxes(1, 2)[:, None]
    kind = RevolvedCells if mesh.axisymmetric else MappedCells
    return kind(mesh.points[firsts].T[:, :, None], found[0], found[1:], orientation)


def normal_traces(normal: Array, values: Array) -> Array:
    """(q, functions): those of reference (n-1)-forms with `values` (r, q, functions), on a side with this normal."""
    return np.tensordot(normal[::-1] * np.array([1, -1, 1][-len(normal) :]), values, 1)
