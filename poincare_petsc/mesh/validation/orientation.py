"""Make the cells of a surface, and the faces of a polyhedron, turn the same way."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Array, row_codes, run_starts, sort_order
from ..data import MeshData
from .flatness import refuse_cells
from .shapes import fans, following, reversed_rows


class _Sheets(NamedTuple):
    """Per polygon: its connected sheet, whether to reverse it, and what is special about it."""

    sheet: Array
    reverse: Array
    twisted: Array
    """The sheet has no orientation, and this polygon disagrees with a neighbour."""
    unpaired: Array
    """The polygon has an edge that is not shared by exactly two."""


def components(count: int, first: Array, second: Array) -> Array:
    """The connected component of each node of the graph with these edges."""
    graph = coo_matrix((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _sheets(polygons: Array, scopes: Array) -> _Sheets:
    """Join the polygons of each scope along their edges.

    Each polygon enters a graph twice, as it is and reversed. Copies that agree along an edge are linked,
    so an orientable sheet makes two components, and one without an orientation makes one.
    """
    count, real = len(polygons), polygons >= 0
    owners, tails, heads = np.nonzero(real)[0], polygons[real], following(polygons)[real]
    codes = row_codes(np.column_stack([scopes[owners], np.minimum(tails, heads), np.maximum(tails, heads)]))
    order = sort_order(codes)
    starts = np.flatnonzero(run_starts(codes[order]))
    sizes = np.diff(starts, append=len(order))
    left, right = order[starts[sizes == 2]], order[starts[sizes == 2] + 1]
    a, b, disagree = owners[left], owners[right], tails[left] == tails[right]
    linked = np.append(b + count * disagree, b + count * ~disagree)
    kept, turned = components(2 * count, np.append(a, a + count), linked).reshape(2, count)
    sheet, reverse = np.minimum(kept, turned), kept > turned
    reverse ^= (np.bincount(sheet, weights=reverse - 0.5) > 0)[sheet]
    twisted = (kept == turned) & (np.bincount(a[disagree], minlength=count) > 0)
    unpaired = np.bincount(owners[order[np.repeat(sizes != 2, sizes)]], minlength=count) > 0
    return _Sheets(sheet, reverse, twisted, unpaired)


def orient_surface(mesh: MeshData) -> None:
    """Turn each closed piece outward, and each open piece as most of its cells turn."""
    cells = mesh.cells = mesh.cells.copy()
    sheet, reverse, twisted, on_rim = _sheets(cells, np.zeros(len(cells), dtype=np.int64))
    fault = "is where a one-sided surface, like a Möbius strip, meets its own back. Cut the surface open."
    refuse_cells(mesh, twisted, fault)
    triangles, owners = fans(cells)
    origins = np.zeros(sheet.max() + 1, dtype=np.int64)
    origins[sheet] = cells[:, 0]
    a, b, c = (mesh.points[corner] - mesh.points[origins[sheet[owners]]] for corner in triangles.T)
    cones = np.einsum("ij,ij->i", np.cross(a, b), c) * np.where(reverse[owners], -1, 1)
    inward = np.bincount(sheet[owners], weights=cones) < 0
    closed = np.bincount(sheet, weights=on_rim) == 0
    reverse ^= (closed & inward)[sheet]
    cells[reverse] = reversed_rows(cells[reverse])


def orient_polyhedra(mesh: MeshData, chosen: Array) -> None:
    """Make all faces of each chosen cell point outward, or all inward. Refuse cells that are not closed."""
    cells = mesh.cells = mesh.cells.copy()
    owners, positions = np.nonzero(chosen[:, None] & (cells[:, :, 0] >= 0))
    faces = cells[owners, positions]
    sheet, reverse, twisted, unpaired = _sheets(faces, owners)
    detached = np.append(False, (owners[1:] == owners[:-1]) & (sheet[1:] != sheet[:-1]))
    bad = np.bincount(owners[twisted | unpaired | detached], minlength=len(cells)) > 0
    refuse_cells(mesh, bad, "is not closed: its faces must form one shell, with two faces on every edge.")
    cells[owners[reverse], positions[reverse]] = reversed_rows(faces[reverse])
