"""The maps from a reference shape to the cells of a mesh. Arrays have the cells and the points on their last axes."""

from functools import cached_property

import numpy as np

from ...base.arrays import Array, cross
from ...mesh.mesh import Mesh
from .cells import Block

NEWTON_STEPS, SETTLED = 40, 1e-9
"""Newton's method ends with a step below the second in ξ, which leaves an error of about its square."""


class MappedCells:
    """m cells at q points each.

    Attributes:
        points: (coordinates, m, q).
        tangents: (n, coordinates, m, q), the derivatives along each ξ.
    """

    def __init__(self, origins: Array, offsets: Array, tangents: Array) -> None:
        self.origins, self.offsets, self.tangents, self.dim = origins, offsets, tangents, len(tangents)

    @property
    def points(self) -> Array:
        return self.origins + self.offsets

    @cached_property
    def _cofactors(self) -> Array:
        """The gradients of ξ times the density. In 2D, the normal stands in for a third tangent."""
        if self.dim == 3:
            a, b, c = self.tangents
            return np.array([cross(b, c), cross(c, a), cross(a, b)])
        a, b = self.tangents
        if len(a) == 2:
            return np.array([[b[1], -b[0]], [-a[1], a[0]]])
        normal = cross(a, b)
        normal /= np.linalg.norm(normal, axis=0)
        return np.array([cross(b, normal), cross(normal, a)])

    @cached_property
    def density(self) -> Array:
        """(m, q): volume per reference volume."""
        return (self._cofactors[0] * self.tangents[0]).sum(axis=0)

    @property
    def gradients(self) -> Array:
        """(n, coordinates, m, q): those of ξ."""
        return self._cofactors / self.density

    def _complements(self, vectors: Array) -> Array:
        """From one vector for each ξ, to one for each component of an (n-1)-form."""
        return vectors[::-1] * np.array([1, -1, 1][-self.dim :])[:, None, None, None]

    def frame(self, k: int) -> Array:
        """(reference components, components, m, q): the scalar or vector that shows each reference k-form."""
        if k in (0, self.dim):
            return (1 / self.density if k else np.ones_like(self.density))[None, None]
        return self._complements(self.tangents / self.density) if k == self.dim - 1 else self.gradients

    def coframe(self, k: int) -> Array:
        """The dual of `frame`: it takes a scalar or vector to its reference components."""
        if k in (0, self.dim):
            return 1 / self.frame(k)
        return self._complements(self._cofactors) if k == self.dim - 1 else self.tangents


def mapped(mesh: Mesh, block: Block, points: Array, *, paired: bool = False) -> MappedCells:
    """Each cell at all these reference points (q, n), or at one of them if they are `paired` with the cells."""
    geometry, nodes = block.geometry, np.ascontiguousarray(np.moveaxis(block.nodes, 2, 0))
    table = np.vstack([geometry.values(points)[None], geometry.gradients(points)])
    table = table if mesh.curved else table @ geometry.means
    found = np.einsum("cmi,jmi->jcm", nodes, table)[..., None] if paired else nodes @ table.swapaxes(1, 2)[:, None]
    return MappedCells(mesh.points[block.entities[0][:, 0]].T[:, :, None], found[0], found[1:])


def control_points(mesh: Mesh, block: Block) -> Array:
    """(m, nodes, coordinates): the coefficients of curved cells in Bernstein's basis, whose convex hull holds them."""
    shape = block.shape
    powers, λ = (
        2 * np.hstack(shape.barycentric(shape.lattice(2) / 2)),
        np.hstack(shape.barycentric(block.geometry.nodes)),
    )
    bernstein = np.prod(λ[:, None] ** powers, axis=2) * 2 ** ((powers == 1).sum(axis=1) / 2)
    return mesh.points[block.entities[0][:, :1]] + np.linalg.inv(bernstein) @ block.nodes


def located(mesh: Mesh, block: Block, points: Array) -> tuple[Array, Array]:
    """The reference coordinates (m, n) of points (coordinates, m), and about their distances from the cells (m,).

    Newton's method stays within the cell, where the map is regular, and only its last step may leave.
    """
    shape, count = block.shape, len(block.cells)
    within, active = np.tile(shape.corners.mean(axis=0), (count, 1)), np.arange(count)
    found, distances = np.empty_like(within), np.empty(count)
    for _ in range(NEWTON_STEPS):
        at = mapped(mesh, block[active], within[active], paired=True)
        gradients, rest = at.gradients[..., 0], points[:, active] - at.origins[..., 0] - at.offsets[..., 0]
        step = np.einsum("icm,cm->im", gradients, rest)
        found[active] = within[active] + step.T
        λ, parts = shape.barycentric(found[active]), np.split(gradients, np.cumsum(shape.factors)[:-1])
        slopes = np.linalg.norm([slope for part in parts for slope in (part.sum(axis=0), *part)], axis=1)
        distances[active] = np.maximum((-np.hstack(λ).T / slopes).max(axis=0), 0)
        if len(points) > shape.dim:
            above = np.linalg.norm(rest - np.einsum("icm,im->cm", at.tangents[..., 0], step), axis=0)
            distances[active] = np.hypot(distances[active], above)
        clipped = np.hstack([part[:, 1:] / part.sum(axis=1, keepdims=True) for part in (x.clip(0) for x in λ)])
        moving = np.abs(clipped - within[active]).max(axis=1) > SETTLED
        within[active] = clipped
        if len(active := active[moving]) == 0:
            break
    return found, distances
