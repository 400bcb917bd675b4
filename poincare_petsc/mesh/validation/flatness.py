"""Refuse cells without area or volume."""

import numpy as np

from ...base.arrays import Array, cross
from ...base.errors import InputError
from ..data import MeshData
from .shapes import following

ROUNDING = 16 * np.finfo(np.float64).eps
"""A cell is flat when it is thinner than this, relative to its largest coordinate."""
CHUNK = 50_000
"""Corners handled at once, so that the work stays in the cache."""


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
    xyz = np.zeros((3, len(mesh.points)))
    xyz[: mesh.points.shape[1]] = mesh.points.T
    noise = np.append(ROUNDING * np.abs(xyz).max(axis=0), 0)
    measure = _polygons if mesh.dim == 2 else _tetrahedra if mesh.simplicial else _polyhedra
    thickness, crossed = np.empty(len(mesh.cells)), np.zeros(len(mesh.cells), dtype=bool)
    step = CHUNK // mesh.cells[0].size + 1
    with np.errstate(all="ignore"):
        for start in range(0, len(mesh.cells), step):
            cells = mesh.cells[start : start + step]
            thickness[start : start + step] = measure(xyz, cells)
            if not mesh.simplicial:
                crossed[start : start + step] = _crossed(xyz, cells.reshape(len(cells), -1, cells.shape[-1]))
    refuse_cells(mesh, crossed, "crosses itself. List the corners of a polygon or face in order around it.")
    flat = ~(np.abs(thickness) > noise.max())
    flat[flat] = ~(np.abs(thickness[flat]) > noise[mesh.cells[flat]].max(axis=tuple(range(1, mesh.cells.ndim))))
    part = "area" if mesh.dim == 2 else "volume"
    refuse_cells(mesh, flat, f"is flat: it has no {part}, or one of its sides has no extent. Repair the mesh there.")
    return thickness


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("i...,i...->...", a, b)


def _norm(a: Array) -> Array:
    return np.sqrt(_dot(a, a))


def _tetrahedra(xyz: Array, cells: Array) -> Array:
    origin, *others = (xyz.take(column, axis=1) for column in cells.T)
    a, b, c = (corner - origin for corner in others)
    normal = cross(a, b)
    return _dot(normal, c) / (_norm(normal) + _norm(cross(b, c)) + _norm(cross(c, a)))


def _spokes(xyz: Array, polygons: Array) -> Array:
    """From the first corner of each polygon to all its corners: (3, corners, ...), and 0 for the padding."""
    corners = xyz.take(np.where(polygons < 0, polygons[..., :1], polygons).T, axis=1)
    return corners - corners[:, :1]


def _polygons(xyz: Array, cells: Array) -> Array:
    spokes = _spokes(xyz, cells)
    edges = np.roll(spokes, -1, axis=1) - spokes
    lengths = _norm(edges)
    normal = cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1)
    shortest = np.where(following(cells).T < 0, np.inf, lengths).min(axis=0)
    return np.copysign(np.minimum(_norm(normal) / lengths.sum(axis=0), shortest), normal[2])


def _crossed(xyz: Array, cells: Array) -> Array:
    """Whether a polygon of each cell, seen along its normal, fails to turn through one full circle."""
    owners, positions = np.nonzero((cells[:, :, 3:4] >= 0).any(axis=2))
    polygons = cells[owners, positions]
    after = following(polygons)
    edges = xyz.take(after, axis=1) - xyz.take(polygons, axis=1)
    places = following(np.where(polygons < 0, -1, np.arange(polygons.shape[1])))
    next_edges = np.take_along_axis(edges, places[None], axis=2)
    turns = cross(edges, next_edges)
    spokes = _spokes(xyz, polygons)
    area, sharpest = cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1), _norm(turns).argmax(axis=1)
    corner = turns[:, np.arange(len(polygons)), sharpest]
    axis = np.where(_norm(area) > 1e-9 * _norm(corner), area, corner)
    axis = (axis / _norm(axis))[:, :, None]
    angles = np.arctan2(_dot(turns, axis), _dot(edges, next_edges) - _dot(edges, axis) * _dot(next_edges, axis))
    total = angles.sum(axis=1, where=polygons >= 0)
    return np.bincount(owners[np.abs(total - 2 * np.pi) > 1.5 * np.pi], minlength=len(cells)) > 0


def _polyhedra(xyz: Array, cells: Array) -> Array:
    spokes = _spokes(xyz, cells)
    normals = cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1)
    anchors = xyz.take(cells[:, :, 0].T, axis=1)
    volumes = _dot(normals, anchors - anchors[:, :1]).sum(axis=0)
    areas = _norm(normals)
    widths = np.where(cells[:, :, 0].T < 0, np.inf, areas / _norm(spokes).max(axis=0))
    return np.copysign(np.minimum(np.abs(volumes) / areas.sum(axis=0), widths.min(axis=0)), volumes)
