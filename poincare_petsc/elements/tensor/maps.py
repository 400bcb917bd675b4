"""The maps from a reference shape to the cells of a mesh. Arrays have the cells and the points on their last axes."""

import numpy as np

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from ..mapped import MappedCells, mapped_cells
from .cells import Block

NEWTON_STEPS, SETTLED = 40, 1e-9
"""Newton's method ends with a step below the second in ξ, which leaves an error of about its square."""


def mapped(mesh: Mesh, block: Block, points: Array, *, paired: bool = False) -> MappedCells:
    """Each cell at all these reference points (q, n), or at one of them if they are `paired` with the cells."""
    table = np.vstack([block.geometry.values(points)[None], block.geometry.gradients(points)])
    table = table if mesh.curved else table @ block.geometry.means
    return mapped_cells(mesh, block.entities[0][:, 0], block.nodes, table, paired)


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
