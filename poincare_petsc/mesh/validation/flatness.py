"""Refuse cells without area or volume."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...kernels import cell_shapes
from ..data import MeshData
from ..matching import corner_rows

ROUNDING = 16 * np.finfo(np.float64).eps
"""A cell is flat when it is thinner than this, relative to its largest coordinate."""


class CellError(InputError):
    """A fault of one cell, which counts from 0 in the order of the source."""

    def __init__(self, message: str, cell: int = 0) -> None:
        super().__init__(message)
        self.cell = cell


def place(point: Array) -> str:
    """Coordinates for a message."""
    return "(" + ", ".join(f"{x:.9g}" for x in point) + ")"


def refuse_cells(mesh: MeshData, bad: Array, fault: str) -> None:
    """Raise if the mask has any cell, and name the first."""
    if len(found := np.flatnonzero(bad)):
        corner = mesh.cells[found[0]].max()
        where = f", at {place(mesh.points[corner])}," if corner >= 0 else ""
        others = f" {len(found)} cells have this fault." if len(found) > 1 else ""
        raise CellError(f"Cell {mesh.cell_ids[found[0]]}{where} {fault}{others}", mesh.cell_ids[found[0]])


def checked_thickness(mesh: MeshData) -> Array:
    """About the least width of each cell: its measure over that of its boundary. Raises on flat or crossed cells.

    The sign is the cell's orientation in space, or in the plane.
    """
    points, rows = np.ascontiguousarray(mesh.points, np.float64), corner_rows(mesh.cells)
    if not mesh.simplicial:
        crossed = cell_shapes.crossed_polygons(points, rows)
        if crossed.any():
            fault = "crosses itself. List the corners of a polygon or face in order around it."
            refuse_cells(mesh, crossed.reshape(len(mesh.cells), -1).any(axis=1), fault)
    if mesh.dim == 2:
        thickness = cell_shapes.polygon_thickness(points, rows)
    elif mesh.simplicial:
        thickness = cell_shapes.tetrahedron_thickness(points, rows)
    else:
        thickness = cell_shapes.polyhedron_thickness(points, rows, mesh.cells.shape[1])
    noise = np.append(ROUNDING * np.maximum.reduce(list(np.abs(points).T)), 0)
    flat = ~(np.abs(thickness) > noise.max())
    flat[flat] = ~(np.abs(thickness[flat]) > noise[mesh.cells[flat]].max(axis=tuple(range(1, mesh.cells.ndim))))
    part = "area" if mesh.dim == 2 else "volume"
    refuse_cells(mesh, flat, f"is flat: it has no {part}, or one of its sides has no extent. Repair the mesh there.")
    return thickness
