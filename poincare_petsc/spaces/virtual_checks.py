"""Refuse the polygons and polyhedra on which lowest-order virtual elements cannot give a right answer."""

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..mesh.topology import rotated
from .affine import cross, dot
from .virtual_geometry import Geometry, chunks, entries
from .virtual_projection import project

NOTED_WARP, MOST_WARP = 0.05, 0.5
"""A cell that is warped by more than the first draws a warning, and one past the second is refused."""


def checked_shapes(geometry: Geometry, batches: list[Array]) -> str | None:
    """Raise `InputError` for an unusable cell. Returns a warning, if one is due."""
    mesh = geometry.mesh
    warps, crossed = np.zeros(len(mesh.cell_ids)), np.zeros(len(geometry.height), dtype=bool)
    for faces in chunks(np.flatnonzero(geometry.measure[2])):
        crossed[faces] = _crosses_itself(geometry, faces)
    if mesh.dim == 3:
        crossed = abs(mesh.incidence[2]) @ crossed.astype(float) > 0
    if crossed.any():
        fault = "crosses itself" if mesh.dim == 2 else "has a face that crosses itself"
        raise InputError(f"{_named(geometry, np.argmax(crossed))} {fault}. Check the order of its corners.")
    for cells in batches:
        warps[cells] = _warps(geometry, cells)
    if warps.max(initial=0) <= NOTED_WARP:
        return None
    worst = np.argmax(warps)
    found = f"{_named(geometry, worst)} is warped by {warps[worst]:.2g}"
    remedy = f"split its {'faces' if mesh.dim == 3 else 'corners'} into triangles"
    if not warps[worst] <= MOST_WARP:
        raise InputError(f"{found}, and the limit is {MOST_WARP}. Refine the mesh, or {remedy}.")
    return f"{found}, so fields near it may be off by up to that fraction. To avoid this, refine the mesh or {remedy}."


def _named(geometry: Geometry, cell: int | np.integer) -> str:
    mesh = geometry.mesh
    place = ", ".join(f"{x:.9g}" for x in mesh.points[geometry.anchor[-1][cell]])
    return f"Cell {mesh.cell_ids[cell]}, at ({place}),"


def _crosses_itself(geometry: Geometry, faces: Array) -> Array:
    """Seen along its normal, the outline of a proper polygon turns exactly once."""
    corners = geometry.mesh.entities[2].corners[faces]
    row, place = np.nonzero(corners >= 0)
    before, here, after = (rotated(corners, step)[row, place] for step in (-1, 0, 1))
    a, b, normal = geometry.between(before, here), geometry.between(here, after), geometry.normal[:, faces[row]]
    angles = np.arctan2(dot(cross(a, b), normal), dot(a, b) - dot(a, normal) * dot(b, normal))
    return np.abs(np.bincount(row, angles) - 2 * np.pi) > np.pi


def _warps(geometry: Geometry, cells: Array) -> Array:
    if geometry.mesh.dim == 2:
        return geometry.height[cells] / np.sqrt(geometry.measure[2][cells])
    if not geometry.height[entries(geometry.mesh.incidence[2], cells)[1]].any():
        return np.zeros(len(cells))
    return project(geometry, 3, 2, cells).warp()
