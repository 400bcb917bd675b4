"""The triangles in which a plane meets this rank's cells, and the segments in which it meets their facets."""

from dataclasses import dataclass

import numpy as np

from ....base.arrays import Array
from ....mesh.mesh import Mesh
from ....spaces.forms import Forms
from ...nodes import cell_nodes
from ..pieces import node_simplices, section
from .planes import Window

MOST_PARTS, FINEST = 1500, 6
"""Curved cells are cut into straight parts: about so many in the plane, and from 2 to so many along an edge."""
MOST_CURVED = 20_000
"""Of so many cells in one picture, each is too small for its bend to show."""


@dataclass
class Cut:
    """Points have all the coordinates of the mesh."""

    triangles: Array
    """(m, 3, coordinates)."""
    cells: Array
    """(m,) the local cell of each."""
    signs: Array
    """(m,). Those with -1 take back what the others cover outside a cell that is not convex."""
    segments: Array
    """(k, 2, coordinates)."""
    facets: Array
    """(k,) the local facet of each."""


def cut(forms: Forms, window: Window, low: Array, high: Array) -> Cut:
    """That of the cells which reach into the window, going by the corners of their boxes. Collective."""
    plane = window.plane
    near = ((low[:, plane.axes] < window.high) & (high[:, plane.axes] > window.low)).all(axis=1)
    if forms.dim == 3:
        near &= (low[:, plane.axis] < window.height) & (high[:, plane.axis] >= window.height)
    return _curved(forms, window, near) if forms.mesh.curved else _straight(forms.mesh, window, np.flatnonzero(near))


def areas(triangles: Array) -> Array:
    """The signed areas of plane triangles (m, 3, 2)."""
    a, b = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def _straight(mesh: Mesh, window: Window, cells: Array) -> Cut:
    """The segments of a cell's facets run around its cut. A fan from one of their ends fills that."""
    sides = mesh.incidence[-1][cells]
    facets = np.flatnonzero(np.bincount(sides.indices, minlength=sides.shape[1]))
    corners = mesh.entities[-2].corners[facets]
    if mesh.dim == 2:
        segments = mesh.points[corners[:, :2]]
    else:
        segments, rows = _crossings(mesh.points[np.where(corners < 0, corners[:, :1], corners)], window)
        facets = facets[rows]
    rims = sides[:, facets].tocsr()
    owners = np.repeat(np.arange(len(cells)), np.diff(rims.indptr))
    apexes, ends = segments[rims.indices[rims.indptr[owners]], :1], segments[rims.indices]
    kept = np.flatnonzero((ends != apexes).any(axis=2).all(axis=1))
    triangles, owners = np.concatenate([apexes[kept], ends[kept]], axis=1), owners[kept]
    signed = areas(triangles[:, :, window.plane.axes]) * rims.data[kept]
    return Cut(triangles, cells[owners], np.sign(signed * np.bincount(owners, signed)[owners]), segments, facets)


def _crossings(polygons: Array, window: Window) -> tuple[Array, Array]:
    """The segments in which the plane meets polygons (m, corners, 3), and the polygon of each.

    Each runs from where the rim goes down through the plane to where it comes up.
    """
    axis, following = window.plane.axis, np.roll(polygons, -1, axis=1)
    ends = []
    for upper, lower in ((polygons, following), (following, polygons)):
        rows, slots = np.nonzero((upper[:, :, axis] >= window.height) & (lower[:, :, axis] < window.height))
        a, b = lower[rows, slots], upper[rows, slots]
        points = a + (b - a) * ((window.height - a[:, axis]) / (b - a)[:, axis])[:, None]
        ends.append(points[np.lexsort((points[:, window.plane.axes] @ (1, np.e), rows))])
    return np.stack(ends, axis=1), rows


def _curved(forms: Forms, window: Window, near: Array) -> Cut:
    n, count = forms.dim, forms.comm.allreduce(int(near.sum()))
    level = int(np.clip((MOST_PARTS / max(count, 1)) ** 0.5, 2 if count < MOST_CURVED else 1, FINEST))
    parts = [(np.zeros((0, n + 1, n)), np.zeros(0, int), np.zeros((0, n, n)), np.zeros(0, int))]
    for nodes in cell_nodes(forms, level, near):
        (simplices, lies_in), positions = node_simplices(nodes.shape, level), nodes.positions()
        rows, opposite, slots = np.nonzero(lies_in)
        sides = simplices[rows[:, None], (opposite[:, None] + np.arange(1, n + 1)) % (n + 1)]
        solids, walls = positions[:, simplices].reshape(-1, n + 1, n), positions[:, sides].reshape(-1, n, n)
        parts.append((solids, np.repeat(nodes.cells, len(simplices)), walls, nodes.facets[:, slots].ravel()))
    solids, cells, walls, facets = map(np.concatenate, zip(*parts, strict=True))
    if n == 3:
        solids, _, cells = section(solids, solids[:, :, :0], cells, window.plane.axis, window.height)
        walls, rows = _crossings(walls, window)
        facets = facets[rows]
    return Cut(solids, cells, np.ones(len(cells)), walls, facets)
