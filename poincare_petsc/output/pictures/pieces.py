"""A field as a linear function on each of many simplices, whatever the cells and the order."""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, ranges
from ...elements.tensor.shapes import Shape
from ...spaces.forms import Forms
from ..field_values import Form, vertex_values
from ..nodes import cell_nodes
from ..writers.grid import in_space
from ..writers.lagrange import side_nodes, simplices

MOST_PIECES = 200_000
"""Cells of higher order are cut into parts as long as the whole mesh gives fewer than this."""


@dataclass
class LinearPieces:
    """Triangles or tetrahedra that fill this rank's cells."""

    corners: Array
    """(m, dim + 1, coordinates)."""
    values: Array
    """(m, dim + 1, components)."""
    cells: Array
    """(m,) the source's number of the cell that each lies in."""
    outer: Array
    """(m, dim + 1): whether the side opposite a corner is on the boundary. Only tetrahedra say so."""


def pieces_of(forms: Forms, field: Form | Array) -> LinearPieces:
    """At order 1, vectors are averaged around each vertex, which makes them continuous. Collective."""
    mesh = forms.mesh
    if isinstance(field, Form) and (forms.element.order > 1 or mesh.curved):
        return _subdivided(forms, field)
    corners, cells, outer = _simplices(forms)
    points = mesh.points if mesh.simplicial else np.vstack([mesh.points, forms.centres.T])
    if isinstance(field, Form) and field.degree == 0:
        values = np.append(vertex_values(forms, field.vector), forms.cell_averages(*field))[corners, None]
    else:
        means = forms.cell_averages(*field) if isinstance(field, Form) else field.astype(float)
        means = means if means.ndim == 2 else means[:, None]
        values = np.repeat(means[cells, None], mesh.dim + 1, axis=1)
        if isinstance(field, Form) and means.shape[1] > 1:
            values = np.vstack([_around_vertices(forms, corners, values), means])[corners]
    return LinearPieces(points[corners], values, mesh.cell_ids[cells], outer)


def _around_vertices(forms: Forms, corners: Array, values: Array) -> Array:
    vertices = forms.mesh.entities[0]

    def total(parts: Array) -> Array:
        sums = np.bincount(corners.ravel(), parts.ravel(), minlength=len(vertices))[: len(vertices)]
        return vertices.halo.combine(sums.astype(float))

    count = np.maximum(total(np.ones(corners.shape)), 1)
    return np.column_stack([total(part) / count for part in np.moveaxis(values, 2, 0)])


def _simplices(forms: Forms) -> tuple[Array, Array, Array]:
    """Corners, cells and outer sides. The centre of a polyhedron is a corner, numbered after the points."""
    mesh = forms.mesh
    if mesh.dim == 2:
        corners, cells = triangulated(mesh.points, mesh.entities[2].corners)
        return corners, cells, np.zeros(corners.shape, dtype=bool)
    if mesh.simplicial:
        return mesh.cell_entities[0], np.arange(len(mesh.cell_ids)), mesh.outline[mesh.cell_entities[2][:, ::-1]]
    triangles, faces = triangulated(mesh.points, mesh.entities[2].corners)
    sides = mesh.incidence[2].tocsc()
    counts = np.diff(sides.indptr)[faces]
    cells = sides.indices[ranges(sides.indptr[faces], counts)]
    corners = np.column_stack([np.repeat(triangles, counts, axis=0), len(mesh.points) + cells])
    return corners, cells, np.repeat(mesh.outline[faces], counts)[:, None] & (np.arange(4) == 3)


def _subdivided(forms: Forms, form: Form) -> LinearPieces:
    mesh, n = forms.mesh, forms.mesh.dim
    level = int(np.clip((MOST_PIECES / mesh.counts[-1]) ** (1 / n), 1, 3 * forms.element.order))
    local, width, components = forms.local(*form), mesh.points.shape[1], forms.element.components(form.degree)
    corners, values = [np.zeros((0, n + 1, width))], [np.zeros((0, n + 1, components))]
    cells, outer = [mesh.cell_ids[:0]], [np.zeros((0, n + 1), bool)]
    for nodes in cell_nodes(forms, level):
        parts, lies_in = node_simplices(nodes.shape, level)
        corners.append(nodes.positions()[:, parts].reshape(-1, n + 1, width))
        values.append(nodes.values(form.degree, local)[:, parts].reshape(-1, n + 1, components))
        cells.append(np.repeat(mesh.cell_ids[nodes.cells], len(parts)))
        outer.append(np.einsum("cs,pjs->cpj", mesh.outline[nodes.facets], lies_in).reshape(-1, n + 1))
    return LinearPieces(*map(np.concatenate, (corners, values, cells, outer)))


def node_simplices(shape: Shape, level: int) -> tuple[Array, Array]:
    """The `simplices` of a cell, and whether the side opposite each of their corners lies in each of its facets."""
    parts = simplices(shape, level)
    on_side = np.stack([np.isin(parts, side) for side in side_nodes(shape, level)], axis=2)
    return parts, (on_side.sum(axis=1, keepdims=True) == shape.dim) & ~on_side


def section(corners: Array, values: Array, cells: Array, axis: int, level: float) -> tuple[Array, Array, Array]:
    """The triangles in which a plane meets tetrahedra, with their values and cells."""
    heights = corners[:, :, axis] - level
    below = (heights < 0).sum(axis=1)
    # With the corners sorted by height: how many lie below the plane, and the edges that it cuts in one triangle.
    cases = [
        (1, [0, 0, 0], [1, 2, 3]),
        (2, [0, 0, 1], [2, 3, 3]),
        (2, [0, 1, 1], [2, 3, 2]),
        (3, [0, 1, 2], [3, 3, 3]),
    ]
    parts, owners = [], []
    for count, lower, upper in cases:
        cut = np.flatnonzero(below == count)
        order, rows = np.argsort(heights[cut], axis=1), np.arange(len(cut))[:, None]
        data = np.concatenate([heights[cut, :, None], corners[cut], values[cut]], axis=2)
        start, end = data[rows, order[:, lower]], data[rows, order[:, upper]]
        parts.append(start + (end - start) * (start[:, :, :1] / (start - end)[:, :, :1]))
        owners.append(cells[cut])
    data = np.concatenate(parts)
    return data[:, :, 1:4], data[:, :, 4:], np.concatenate(owners)


def triangulated(points: Array, polygons: Array) -> tuple[Array, Array]:
    """Triangles that fill padded polygons, convex or not, and the polygon of each. It clips one ear at a time."""
    points, sizes = in_space(points), (polygons >= 0).sum(axis=1)
    triangles, owners = [], []
    rest, places = polygons[:0], np.zeros(0, dtype=np.int64)
    for size in range(polygons.shape[1], 2, -1):
        rest = np.vstack([rest[:, :size], polygons[sizes == size, :size]])
        places = np.append(places, np.flatnonzero(sizes == size))
        ears = _ears(points[rest]) if size > 3 else np.zeros(len(rest), dtype=np.int64)
        rest = np.take_along_axis(rest, (ears[:, None] + 1 + np.arange(size)) % size, axis=1)
        triangles.append(rest[:, [-2, -1, 0]])
        owners.append(places)
    return np.vstack(triangles), np.concatenate(owners)


def _ears(corners: Array) -> Array:
    """For each polygon (m, size, 3), a convex corner whose triangle holds no other corner."""
    corners, size = corners - corners[:, :1], corners.shape[1]
    normals = np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1, keepdims=True)
    slack = 1e-10 * (normals**2).sum(axis=2)

    def turn(*steps: int) -> Array:
        a, b, c = (np.roll(corners, -step, axis=1) for step in steps)
        return (np.cross(b - a, c - a) * normals).sum(axis=2)

    free = turn(-1, 0, 1) > slack
    for other in range(2, size - 1):
        free &= np.minimum.reduce([turn(-1, 0, other), turn(0, 1, other), turn(1, -1, other)]) < -slack
    return free.argmax(axis=1)
