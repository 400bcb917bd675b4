"""The nodes of VTK's Lagrange cells, and the straight cells between them.

A node is a row of whole numbers: its reference coordinates ξ times the order.
"""

import itertools

import numpy as np

from ...base.arrays import Array, find_rows
from ...elements.tensor import shapes
from ...elements.tensor.shapes import Shape, pairs, shape_of, to_vtk
from ...mesh import cell_types

SHAPES = {
    cell_types.LINE: shapes.INTERVAL,
    cell_types.TRIANGLE: shapes.TRIANGLE,
    cell_types.QUAD: shapes.QUADRILATERAL,
    cell_types.TETRA: shapes.TETRAHEDRON,
    cell_types.WEDGE: shapes.PRISM,
    cell_types.HEXAHEDRON: shapes.HEXAHEDRON,
}
"""By VTK's type of the straight cell."""
TYPES = {shape: code for code, shape in SHAPES.items()}
_EDGES = {1: "01", 2: "01 12 20", 3: "01 12 20 03 13 23"}
_FACES = [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)]
# The nodes after the corners, by entity: the corner where they start, and the ends of their axes, the fastest first.
_PRODUCTS = {
    shapes.QUADRILATERAL: "01 12 32 03 013",
    shapes.PRISM: "01 12 20 34 45 53 03 14 25 012 345 013 124 205 0123",
    # VTK 9 swapped the last two edges, and swaps them back for files of version 1.0.
    shapes.HEXAHEDRON: "01 12 32 03 45 56 76 47 04 15 37 26 034 125 014 327 013 457 0134",
}


def simplex_nodes(dim: int, order: int) -> Array:
    """(nodes, dim + 1): barycentric coordinates times `order`. Corners, edges and faces precede the inside."""
    if order <= 0:
        return np.zeros((int(order == 0), dim + 1), dtype=np.int64)
    unit, steps = np.eye(dim + 1, dtype=np.int64), np.arange(1, order)[:, None]
    edges = [(order - steps) * unit[int(ends[0])] + steps * unit[int(ends[1])] for ends in _EDGES[dim].split()]
    faces = [(simplex_nodes(2, order - 3) + 1) @ unit[list(face)] for face in _FACES if dim == 3]
    return np.vstack([order * unit, *edges, *faces, *[simplex_nodes(dim, order - dim - 1) + 1] * (dim > 1)])


def lagrange_nodes(shape: Shape, order: int) -> Array:
    """(nodes, dim), in VTK's order."""
    if shape not in _PRODUCTS:
        return simplex_nodes(shape.dim, order)[:, 1:]
    corners = to_vtk(shape, shape.corners.T).T.astype(np.int64)
    parts = [order * corners]
    for word in _PRODUCTS[shape].split():
        origin, *ends = corners[list(map(int, word))]
        steps = pairs(*[np.arange(1, order)[:, None]] * len(ends))[:, ::-1]
        nodes = order * origin + steps @ (np.array(ends) - origin)
        is_triangular = shape == shapes.PRISM and word[:3] in ("012", "345")
        parts.append(nodes[nodes[:, :2].sum(axis=1) < order] if is_triangular else nodes)
    return np.vstack(parts)


def side_nodes(shape: Shape, order: int) -> list[Array]:
    """For each facet, the places of its own Lagrange nodes among the cell's."""
    nodes, found = lagrange_nodes(shape, order), []
    for facet in shape.entities[-2]:
        side = shape_of(shape.dim - 1, len(facet))
        origin, axes = shape.embedding(side, facet)
        found.append(find_rows(nodes, (order * origin + lagrange_nodes(side, order) @ axes.T).astype(np.int64)))
    return found


def simplices(shape: Shape, order: int) -> Array:
    """(simplices, dim + 1): simplices of nodes that fill a cell and turn as it does.

    In the partial sums of each factor's coordinates, the nodes are part of a cubic lattice. Each simplex is a path
    along all axes of one of its cubes.
    """
    dim, nodes = shape.dim, lagrange_nodes(shape, order)
    sums = np.hstack([part.cumsum(axis=1) for part in np.split(nodes, np.cumsum(shape.factors)[:-1], axis=1)])
    starts = np.array(list(itertools.product(range(order), repeat=dim)))
    paths = np.array([np.tri(dim + 1, dim, -1, dtype=np.int64)[:, axes] for axes in itertools.permutations(range(dim))])
    found = find_rows(sums, (starts[:, None, None] + paths).reshape(-1, dim)).reshape(-1, dim + 1)
    found = found[(found >= 0).all(axis=1)]
    turned = np.linalg.det(nodes[found[:, 1:]] - nodes[found[:, :1]]) < 0
    found[turned, :2] = found[turned, 1::-1]
    return found


def subdivision(shape: Shape, order: int) -> Array:
    """(order ** dim, corners): straight cells of the same shape that fill a cell, with their nodes in VTK's order."""
    factors = [lagrange_nodes(Shape((n,)), order)[simplices(Shape((n,)), order)] for n in shape.factors]
    corners = np.vstack([pairs(*parts) for parts in itertools.product(*factors)])
    return to_vtk(shape, find_rows(lagrange_nodes(shape, order), corners).reshape(-1, len(shape.corners)))
