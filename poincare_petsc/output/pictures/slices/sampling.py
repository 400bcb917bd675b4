"""The fields of a view at the pixels of a window, and the outlines in it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ....base.arrays import Array
from ....mesh.mesh import Mesh
from ....parallel.collective import reduced
from ....parallel.exchange import Route
from ....parallel.runtime import MPI
from ...probes import values_in_cells
from ..raster import lattice_points
from .cutting import Cut, areas, cut
from .planes import Survey, Window
from .view import Sheet, View

SLIVER, LARGEST = 1e-7, 100
"""Areas in pixels. Triangles below the first are dropped. At higher order, those above the second are split."""
MOST_SLOPES = 50_000
"""With more cells than this in a window, most have only a few pixels, and one value serves for each."""
NODE_STEPS = 256
"""Corners within a pixel over this number count as one node."""
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]


@dataclass
class Samples:
    """What rank 0 draws. Images are indexed by the column and the row of a pixel. Segments are (k, 2, 2)."""

    window: Window
    fields: dict[str, Array]
    """(columns, rows, components), with NaN outside the mesh."""
    labels: Array
    """The label of the cell at each pixel, or -1."""
    outlines: Array
    sheets: list[tuple[str, Array, dict[str, Array]]]
    """The label of each, its segments, and their values."""


def sampled(view: View, survey: Survey, window: Window, names: Collection[str]) -> Samples:
    """The fields of these names. The outlines are whole on rank 0 only. Collective."""
    forms, mesh, comm = view.forms, view.forms.mesh, view.forms.comm
    whole, is_linear = cut(forms, window, survey.low, survey.high), forms.element.order == 1 and not mesh.curved
    triangles, parents = _visible(whole.triangles, window, np.inf if is_linear else LARGEST)
    cells, signs, corners = whole.cells[parents], whole.signs[parents], window.pixels(triangles)
    if is_linear or comm.allreduce(len(cells)) > 4 * MOST_SLOPES:
        values = _linear_in_cells(view, triangles, corners, cells, signs, names)
    else:
        values = _at_corners(view, triangles, corners, cells, names)
    sheets = [mark for mark in view.marks if isinstance(mark, Sheet)]
    if is_linear and (smooth := [name for name in names if name not in view.rough]):
        walls = np.any([np.zeros(len(mesh.exterior), bool), *(sheet.facets for sheet in sheets)], axis=0)
        means = _NodeMeans(comm, corners, mesh.cell_labels[cells], window.pixels(whole.segments[walls[whole.facets]]))
        values |= {name: means(values[name]) for name in smooth}
    paint = _interpolation(corners, signs, window.shape)
    cover = reduced(comm, paint @ np.ones(paint.shape[1]))

    def image(at_corners: Array) -> Array:
        return (reduced(comm, paint @ at_corners) / np.where(cover > 0.5, cover, np.nan)[:, None]).reshape(
            *window.shape, -1
        )

    labels = np.nan_to_num(image(np.repeat(mesh.cell_labels[cells], 3)[:, None])[:, :, 0], nan=-1)
    return Samples(
        window,
        {name: image(values[name]) for name in names},
        np.rint(labels).astype(int),
        _gathered(comm, whole, window, Sheet("", _borders(mesh)))[1],
        [_gathered(comm, whole, window, sheet) for sheet in sheets],
    )


def _visible(triangles: Array, window: Window, largest: float) -> tuple[Array, Array]:
    """The triangles that reach into the window, split until none is larger than this, and where each came from."""
    parents, done = np.arange(len(triangles)), []
    while True:
        a, b, c = np.moveaxis(corners := window.pixels(triangles), 1, 0)
        sizes, low, high = np.abs(areas(corners)), np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        seen = (sizes > SLIVER) & ((high > -1) & (low < window.shape)).all(axis=1)
        small, large = seen & (sizes <= largest), seen & (sizes > largest)
        done.append((triangles[small], parents[small]))
        if not large.any():
            return np.concatenate([part for part, _ in done]), np.concatenate([part for _, part in done])
        nodes = np.concatenate([triangles[large], (triangles[large] + np.roll(triangles[large], -1, axis=1)) / 2], 1)
        triangles, parents = nodes[:, _QUARTERS].reshape(-1, *triangles.shape[1:]), np.repeat(parents[large], 4)


def _node_keys(corners: Array) -> Array:
    """A number below 2⁴² for each of these points in pixels."""
    return (np.rint(corners.reshape(-1, 2) * NODE_STEPS).astype(np.int64) % 2**21) @ (2**21, 1)


def _at_corners(view: View, triangles: Array, corners: Array, cells: Array, names: Collection[str]) -> dict[str, Array]:
    """(3 m, components) for each field. It is evaluated once at each node of each cell."""
    cells, points = np.repeat(cells, 3), triangles.reshape(-1, triangles.shape[2])
    keys = _node_keys(corners) + (np.unique(cells, return_inverse=True)[1].astype(np.int64) << 42)
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    values = values_in_cells(view.forms.mesh, view.probe, names, points[first], cells[first])
    return {name: values[name][places] for name in names}


def _linear_in_cells(
    view: View, triangles: Array, corners: Array, cells: Array, signs: Array, names: Collection[str]
) -> dict[str, Array]:
    """The same, for fields that are taken as linear in each cell, from points in its largest triangle."""
    mesh, order = view.forms.mesh, np.lexsort((-signs * np.abs(areas(corners)), cells))
    is_first = np.diff(cells[order], prepend=-1) != 0
    chosen, places = order[is_first], np.empty(len(order), int)
    places[order] = np.cumsum(is_first) - 1
    centres = triangles[chosen].sum(axis=1, keepdims=True) / 3
    if mesh.comm.allreduce(len(chosen)) > MOST_SLOPES:
        values = values_in_cells(mesh, view.probe, names, centres[:, 0], cells[chosen])
        return {name: values[name][np.repeat(places, 3)] for name in names}
    points = (centres + triangles[chosen]) / 2
    values = values_in_cells(mesh, view.probe, names, points.reshape(-1, points.shape[2]), np.repeat(cells[chosen], 3))
    known = (corners[chosen].sum(axis=1, keepdims=True) / 3 + corners[chosen]) / 2
    weights = (corners - known[places, :1]) @ np.linalg.inv(known[:, 1:] - known[:, :1])[places]
    result = {}
    for name in names:
        own = values[name].reshape(len(chosen), 3, values[name].shape[1])[places]
        result[name] = (own[:, :1] + weights @ (own[:, 1:] - own[:, :1])).reshape(-1, own.shape[2])
    return result


class _NodeMeans:
    """Averages values at the corners of triangles around each node, within each region. Collective.

    The weights are the angles. Corners at the ends of the `walls` keep their values.
    """

    def __init__(self, comm: MPI.Comm, corners: Array, labels: Array, walls: Array) -> None:
        nodes = _node_keys(corners)
        self._is_kept = np.isin(nodes, np.concatenate(comm.allgather(_node_keys(walls))))
        nodes, self._places = np.unique(nodes + (np.repeat(labels, 3).astype(np.int64) << 42), return_inverse=True)
        self._route = Route(comm, nodes % 1_000_003 % comm.size)
        self._shared = np.unique(self._route.send(nodes), return_inverse=True)[1]
        ahead = np.roll(corners, -1, axis=1) - corners
        dots = -np.einsum("mic,mic->mi", ahead, np.roll(ahead, 1, axis=1))
        self._angles = np.arctan2(2 * np.abs(areas(corners))[:, None], dots).ravel()
        self._totals = self._summed(self._angles)

    def _summed(self, values: Array) -> Array:
        received = self._route.send(np.bincount(self._places, values).astype(float))
        return self._route.answer(np.bincount(self._shared, received).astype(float)[self._shared])

    def __call__(self, values: Array) -> Array:
        means = np.column_stack([self._summed(self._angles * part) / self._totals for part in values.T])
        return np.where(self._is_kept[:, None], values, means[self._places])


def _interpolation(corners: Array, signs: Array, shape: tuple[int, int]) -> sp.coo_matrix:
    """From values at the corners of triangles to their signed sums at the pixels."""
    triangles, pixels, weights = map(np.concatenate, zip(*lattice_points(corners, shape), strict=True))
    places = np.repeat(pixels, 3), (3 * triangles[:, None] + np.arange(3)).ravel()
    return sp.coo_matrix(((weights * signs[triangles, None]).ravel(), places), (np.prod(shape), 3 * len(corners)))


def _borders(mesh: Mesh) -> Array:
    """Mask of the local facets around the mesh and between its regions. Collective."""
    sides, halo = mesh.incidence[-1], mesh.entities[-2].halo
    labels, one_side = np.repeat(mesh.cell_labels, np.diff(sides.indptr)), np.zeros(sides.shape[1])
    one_side[sides.indices] = labels
    total = halo.combine(np.bincount(sides.indices, labels, sides.shape[1]).astype(float))
    return mesh.outline | (total != 2 * one_side)


def _gathered(comm: MPI.Comm, whole: Cut, window: Window, sheet: Sheet) -> tuple[str, Array, dict[str, Array]]:
    def joined(values: Array) -> Array:
        return np.concatenate(comm.gather(values) or [values])

    chosen = sheet.facets[whole.facets]
    values = {name: joined(values[whole.facets[chosen]]) for name, values in sheet.values.items()}
    return sheet.label, joined(whole.segments[chosen][:, :, window.plane.axes]), values
