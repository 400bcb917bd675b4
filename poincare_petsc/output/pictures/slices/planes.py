"""Where to cut a mesh, and which part of the cut to show."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.errors import InputError
from ....mesh.mesh import Mesh
from ....parallel.collective import extent_of, reduced
from ...probes import values_in_cells
from .view import Layer, View

PIXELS = 600
"""Samples along the longer side of a window."""
MARGIN = 0.2
"""The room on each side of the device, as a fraction of its longer side."""
MOST_SLENDER, STRETCHED = 5, 2.5
"""A window with a greater ratio of its sides than the first is stretched to the second."""
NUDGE = 1e-6
"""A plane moves inward by this fraction of the mesh, so that it passes through no vertex."""
TRIED = {1 / 2: 1.0, 1 / 3: 0.72, 2 / 3: 0.7, 1 / 6: 0.62, 5 / 6: 0.6, 0: 0.58, 1: 0.56}
"""Places across the device, and their weights: a plane off the middle must be clearly better.
The ends serve a model that is cut along a plane of symmetry."""
FAVOUR = (0.9, 1.0, 0.95)
"""By the normal, weights that settle the ties of a symmetric device."""
CROSSING = 0.9
"""Below 1, so that a field which crosses every allowed plane still picks the one where it is strong."""
DETAIL = 0.2
"""A plane counts by this power of the number of cells that it cuts, so that a single layer is seen from above."""
MOST_SAMPLES = 30_000
"""About so many cells judge the planes."""


class Plane(NamedTuple):
    """Where a coordinate has a value. A plane mesh is its own cut, z = 0."""

    axis: int = 2
    level: float = 0.0

    @property
    def axes(self) -> list[int]:
        """The coordinates that run to the right and upward."""
        return [axis for axis in range(3) if axis != self.axis]

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]} = {self.level + 0.0:.10g} m"


class Request(NamedTuple):
    """What the user has fixed of the plane."""

    axis: int | None = None
    level: float | None = None


def requested(mesh: Mesh, text: str | None, name: str = "slice") -> Request:
    """The meaning of a text such as "z=0.1" or "z", checked against the mesh. Collective."""
    if text is None:
        return Request()
    found = re.fullmatch(r"\s*([xyz])\s*(?:=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*)?", str(text).lower())
    if not found:
        raise InputError(f"{name} must be x, y or z, or a plane in metres such as z=0.1, and not {text!r}.")
    if mesh.dim < 3:
        raise InputError(f"{name} cuts a volume, and this mesh has two dimensions. Leave it out.")
    axis = "xyz".index(found[1])
    low, high = mesh.extent()[:, axis]
    if found[2] and not low - NUDGE * (high - low) <= float(found[2]) <= high + NUDGE * (high - low):
        raise InputError(f"The plane {text} misses the mesh, whose {found[1]} runs from {low:.8g} to {high:.8g} m.")
    return Request(axis, float(found[2]) if found[2] else None)


class Window:
    """A rectangle in a plane, with a lattice of pixels.

    Attributes:
        low, high: its corners, along the plane's `axes`.
        height: the level at which the cells are really cut.
    """

    def __init__(self, plane: Plane, whole: Array, device: Array) -> None:
        self.plane, self.height = plane, plane.level
        if whole.shape[1] == 3:
            bottom, top = whole[:, plane.axis]
            step = NUDGE * (top - bottom)
            self.height = min(max(plane.level, bottom) + step, top - step)
        (least, most), (low, high) = whole[:, plane.axes], device[:, plane.axes]
        room = MARGIN * (high - low).max()
        self.low, self.high = np.maximum(low - room, least), np.minimum(high + room, most)
        sides = (self.high - self.low) / (self.high - self.low).max()
        self.is_stretched = bool(sides.min() * MOST_SLENDER < 1 - 1e-9)
        width, height = np.rint(PIXELS * (np.maximum(sides, 1 / STRETCHED) if self.is_stretched else sides))
        self.shape = int(width), int(height)

    def pixels(self, points: Array) -> Array:
        """Column and row. The odd shift keeps the lattice off the diagonals of regular meshes."""
        return (points[..., self.plane.axes] - self.low) * (self.shape / (self.high - self.low)) - (0.50031, 0.50017)

    def lattice(self) -> list[Array]:
        """The coordinates of the columns, and of the rows."""
        return [np.linspace(a, b, 2 * n + 1)[1::2] for a, b, n in zip(self.low, self.high, self.shape, strict=True)]


class Survey:
    """Finds the windows of a view. All methods are collective.

    Attributes:
        low, high: (cells, coordinates), the corners of a box around each local cell.
    """

    def __init__(self, view: View) -> None:
        self._view, mesh = view, view.forms.mesh
        self._comm, self._whole = mesh.comm, mesh.extent()
        if mesh.simplicial or mesh.curved:
            self.low, self.high = _boxes(*view.forms.element.hulls())
        else:  # the table of a polyhedron's corners is mostly padding
            (low, high), sides = _boxes(mesh.points, mesh.entities[-2].corners), mesh.incidence[-1]
            self.low = np.minimum.reduceat(low[sides.indices], sides.indptr[:-1])
            self.high = np.maximum.reduceat(high[sides.indices], sides.indptr[:-1])

    def window(self, plane: Plane) -> Window:
        return Window(plane, self._whole, self._device)

    def planes(self, layers: Sequence[Layer], request: Request) -> list[Plane]:
        """For each layer, the plane that holds the most of its guide, of those that the request leaves."""
        if self._whole.shape[1] == 2 or request.level is not None:
            return [Plane() if request.axis is None else Plane(request.axis, request.level or 0.0)] * len(layers)
        found: dict[int, Plane] = {}
        for cells in {id(layer.cells): layer.cells for layer in layers}.values():
            guides = {i: layer.guide or layer.fields[0] for i, layer in enumerate(layers) if layer.cells is cells}
            best = self._best(self._chosen(cells, self._view.device), list(guides.values()), request.axis)
            found |= zip(guides, best, strict=True)
        return [found[i] for i in range(len(layers))]

    @cached_property
    def _device(self) -> Array:
        return self._box(self._chosen(self._view.device))

    def _chosen(self, *masks: Array | None) -> Array:
        """The first of these masks that has a cell on any rank, or else that of all cells."""
        filled = (mask for mask in masks if mask is not None and self._comm.allreduce(int(mask.any())))
        return next(filled, np.ones(len(self.low), bool))

    def _box(self, cells: Array) -> Array:
        return extent_of(self._comm, np.vstack([self.low[cells], self.high[cells]])).clip(*self._whole)

    def _best(self, chosen: Array, guides: list[str], only: int | None) -> list[Plane]:
        forms, box = self._view.forms, self._box(chosen)
        tried = [(axis, place) for axis in range(3) if only in (None, axis) for place in TRIED]
        planes = [Plane(axis, _rounded(box[0, axis], box[1, axis], place)) for axis, place in tried]
        centres, heights = forms.centres.T, [self.window(plane).height for plane in planes]
        is_cut = np.array(
            [(self.low[:, p.axis] < h) & (h < self.high[:, p.axis]) for p, h in zip(planes, heights, strict=True)]
        )
        cells = np.flatnonzero(chosen & is_cut.any(axis=0))
        share = MOST_SAMPLES / max(self._comm.allreduce(len(cells)), 1)
        cells = cells[forms.mesh.cell_ids[cells] * (math.sqrt(5) - 1) / 2 % 1 < share]
        values = values_in_cells(forms.mesh, self._view.probe, guides, centres[cells], cells)
        # Lengths count as fractions of the box, so that a flat body favours no plane.
        sides, axes = box[1] - box[0], [plane.axis for plane in planes]
        areas = forms.volumes[cells, None] * sides / (self.high - self.low)[cells]
        weights = is_cut[:, cells].T * areas[:, axes] * [TRIED[place] * FAVOUR[axis] for axis, place in tried]
        weights *= reduced(self._comm, is_cut[:, cells].sum(axis=1)) ** DETAIL
        scores = np.array(
            [(_in_plane(np.nan_to_num(values[guide]), sides)[:, axes] * weights).sum(0) for guide in guides]
        )
        return [planes[i] for i in reduced(self._comm, scores).argmax(axis=1)]


def _in_plane(field: Array, sides: Array) -> Array:
    """(m, 3): for each normal, the size of a field, less most of the share that crosses the plane."""
    across = np.abs(field / sides) if field.shape[1] == 3 else np.zeros((len(field), 3))
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), np.finfo(float).tiny)
    return np.linalg.norm(field, axis=1, keepdims=True) * (1 - CROSSING * across)


def _boxes(points: Array, table: Array) -> tuple[Array, Array]:
    low, high = points[table[:, 0]], points[table[:, 0]]
    for column in table.T[1:]:
        corners = points[np.where(column < 0, table[:, 0], column)]
        np.minimum(low, corners, out=low)
        np.maximum(high, corners, out=high)
    return low, high


def _rounded(low: float, high: float, place: float) -> float:
    """A number with few digits, within half a per cent of this place between the two."""
    return float(min(max(round(low + place * (high - low), 2 - math.floor(math.log10(high - low))), low), high))
