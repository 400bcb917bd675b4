"""Refuse the polygons and polyhedra on which lowest-order virtual elements cannot give a right answer."""

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..mesh.topology import rotated
from .affine import cross, dot
from .virtual_geometry import Geometry, chunks, sums

NOTED_WARP, MOST_WARP = 0.02, 1
"""A cell that is warped by more than the first draws a warning, and one past the second is refused."""


class WarpWatch:
    """Keeps the most warped cell. A tensor coefficient can make a cell count as more warped than it did without."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._cell, self._worst, self._tolerated = geometry, 0, 0.0, NOTED_WARP

    def note(self, cells: Array, warps: Array) -> None:
        if not warps.max() <= self._worst:
            self._cell, self._worst = cells[np.argmax(warps)], warps.max()
        if not warps.max() <= MOST_WARP:
            raise InputError(self._message(cells[np.argmax(warps)], warps.max(), f"and the limit is {MOST_WARP}"))

    def new_warning(self) -> str | None:
        """Warn again only of a warp that has doubled."""
        if self._worst <= self._tolerated:
            return None
        self._tolerated = 2 * self._worst
        return self._message(self._cell, self._worst, "so fields near it may be off by that fraction")

    def _message(self, cell: int, warp: float, meaning: str) -> str:
        parts = "its faces" if self._geometry.mesh.dim == 3 else "it"
        return (
            f"{_named(self._geometry, cell)} is warped by {warp:.2g}, {meaning}. "
            f"Refine the mesh, or split {parts} into triangles."
        )


def flattening(geometry: Geometry, cells: Array) -> Array:
    """The warp of polygons: by what fraction their area exceeds that of their shadow on the mean plane."""
    if not geometry.warped[cells].any():
        return np.zeros(len(cells))
    pieces = geometry.pieces(2, cells)
    areas = np.copysign(np.linalg.norm(pieces.measure, axis=0), geometry.volumes(2, cells, pieces))
    return np.abs(sums(pieces.row, areas) / geometry.measure[2][cells] - 1)


def refuse_crossed(geometry: Geometry) -> None:
    """Seen along its normal, the outline of a proper polygon turns exactly once."""
    mesh, crossed = geometry.mesh, np.zeros(len(geometry.warped), dtype=bool)
    for faces in chunks(np.flatnonzero(geometry.measure[2])):
        corners = mesh.entities[2].corners[faces]
        row, place = np.nonzero(corners >= 0)
        before, here, after = (rotated(corners, step)[row, place] for step in (-1, 0, 1))
        a, b, normal = geometry.between(before, here), geometry.between(here, after), geometry.normal[:, faces[row]]
        angles = np.arctan2(dot(cross(a, b), normal), dot(a, b) - dot(a, normal) * dot(b, normal))
        crossed[faces] = np.abs(np.bincount(row, angles) - 2 * np.pi) > np.pi
    if crossed.any():
        if mesh.dim == 3:
            crossed = abs(mesh.incidence[2]) @ crossed.astype(float) > 0
        fault = (
            "crosses itself" if mesh.dim == 2 else "has a face that crosses itself, or is twisted past a right angle"
        )
        raise InputError(f"{_named(geometry, int(np.argmax(crossed)))} {fault}. Check its corners and their order.")


def _named(geometry: Geometry, cell: int) -> str:
    mesh = geometry.mesh
    place = ", ".join(f"{x:.9g}" for x in mesh.points[geometry.anchor[-1][cell]])
    return f"Cell {mesh.cell_ids[cell]}, at ({place}),"
