"""Warn of warped cells, and refuse those on which one unknown per face cannot give a right answer."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...mesh.validation.flatness import place
from .geometry import Geometry, sums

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
        mesh = self._geometry.mesh
        corner, parts = mesh.points[self._geometry.anchor[-1][cell]], "its faces" if mesh.dim == 3 else "it"
        return (
            f"Cell {mesh.cell_ids[cell]}, at {place(corner)}, is warped by {warp:.2g}, {meaning}. "
            f"Refine the mesh, or split {parts} into triangles."
        )


def flattening(geometry: Geometry, cells: Array) -> Array:
    """The warp of polygons: by what fraction their area exceeds that of their shadow on the mean plane."""
    if not geometry.has_warped_face(2, cells):
        return np.zeros(len(cells))
    pieces = geometry.pieces(2, cells)
    areas = np.copysign(np.linalg.norm(pieces.measure, axis=0), geometry.volumes(2, cells, pieces))
    return np.abs(sums(pieces.row, areas) / geometry.measure[2][cells] - 1)
