"""Refuse cells without area or volume."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..data import MeshData
from .shapes import following

ROUNDING = 16 * np.finfo(np.float64).eps
"""A cell is flat when it is thinner than this, relative to its largest coordinate."""
CHUNK = 50_000
"""Corners handled at once, so that the work stays in the cache."""


def place(point: Array) -> str:
    """Coordinates for a message."""
    return "(" + ", ".join(f"{x:.9g}" for x in point) + ")"


def refuse_cells(mesh: MeshData, bad: Array, fault: str) -> None:
    """Raise if the mask has any cell, and name the first."""
    if len(found := np.flatnonzero(bad)):
        corner = mesh.cells[found[0]].max()
        where = f", at {place(mesh.points[corner])}," if corner >= 0 else ""
        others = f" {len(found)} cells have this fault." if len(found) > 1 else ""
        raise InputError(f"Cell {mesh.cell_ids[found[0]]}{where} {fault}{others}")


def checked_thickness(mesh: MeshData) -> Array:
    """About the least width of each cell: its measure over that of its boundary. Raises on flat cells."""
    xyz = np.zeros((3, len(mesh.points)))
    xyz[: mesh.points.shape[1]] = mesh.points.T
    noise = np.append(ROUNDING * np.abs(xyz).max(axis=0), 0)
    measure = _polygons if mesh.dim == 2 else _tetrahedra if mesh.simplicial else _polyhedra
    thickness = np.empty(len(mesh.cells))
    step = CHUNK // mesh.cells[0].size + 1
    with np.errstate(all="ignore"):
        for start in range(0, len(mesh.cells), step):
            thickness[start : start + step] = measure(xyz, mesh.cells[start : start + step])
    refuse_cells(mesh, thickness < 0, "crosses itself. List its corners in order around it.")
    flat = ~(thickness > noise.max())
    flat[flat] = ~(thickness[flat] > noise[mesh.cells[flat]].max(axis=tuple(range(1, mesh.cells.ndim))))
    part = "area" if mesh.dim == 2 else "volume"
    refuse_cells(mesh, flat, f"is flat: it has no {part}, or one of its sides has no extent. Repair the mesh there.")
    return thickness


def _cross(a: Array, b: Array) -> Array:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("i...,i...->...", a, b)


def _norm(a: Array) -> Array:
    return np.sqrt(_dot(a, a))


def _tetrahedra(xyz: Array, cells: Array) -> Array:
    origin, *others = (xyz.take(column, axis=1) for column in cells.T)
    a, b, c = (corner - origin for corner in others)
    normal = _cross(a, b)
    return np.abs(_dot(normal, c)) / (_norm(normal) + _norm(_cross(b, c)) + _norm(_cross(c, a)))


def _spokes(xyz: Array, polygons: Array) -> Array:
    """From the first corner of each polygon to all its corners: (3, corners, ...), and 0 for the padding."""
    corners = xyz.take(np.where(polygons < 0, polygons[..., :1], polygons).T, axis=1)
    return corners - corners[:, :1]


def _polygons(xyz: Array, cells: Array) -> Array:
    """The result is negative for a quadrilateral that crosses itself."""
    spokes = _spokes(xyz, cells)
    edges = np.roll(spokes, -1, axis=1) - spokes
    lengths = _norm(edges)
    normal = _cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1)
    shortest = np.where(following(cells).T < 0, np.inf, lengths).min(axis=0)
    thickness = np.minimum(_norm(normal) / lengths.sum(axis=0), shortest)
    if cells.shape[1] > 3:
        turns = _cross(edges[:, :4], np.roll(edges[:, :4], -1, axis=1))
        turns /= lengths[:4] * np.roll(lengths[:4], -1, axis=0)
        opposed = _dot(turns[:, :2], turns[:, 2:]) < -1e-6
        thickness[opposed.all(axis=0) & ((cells >= 0).sum(axis=1) == 4)] = -1
    return thickness


def _polyhedra(xyz: Array, cells: Array) -> Array:
    spokes = _spokes(xyz, cells)
    normals = _cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1)
    anchors = xyz.take(cells[:, :, 0].T, axis=1)
    volumes = _dot(normals, anchors - anchors[:, :1]).sum(axis=0)
    areas = _norm(normals)
    widths = np.where(cells[:, :, 0].T < 0, np.inf, areas / _norm(spokes).max(axis=0))
    return np.minimum(np.abs(volumes) / areas.sum(axis=0), widths.min(axis=0))
