"""The nodes of VTK's Lagrange triangles and tetrahedra, and the straight simplices between them."""

import itertools

import numpy as np

from ...base.arrays import Array, find_rows

_EDGES = {2: [(0, 1), (1, 2), (2, 0)], 3: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]}
_FACES = [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)]


def lagrange_nodes(dim: int, order: int) -> Array:
    """(nodes, dim + 1): barycentric coordinates times `order`. Corners, edges and faces precede the inside."""
    if order <= 0:
        return np.zeros((int(order == 0), dim + 1), dtype=np.int64)
    unit, steps = np.eye(dim + 1, dtype=np.int64), np.arange(1, order)[:, None]
    edges = [(order - steps) * unit[a] + steps * unit[b] for a, b in _EDGES[dim]]
    faces = [(lagrange_nodes(2, order - 3) + 1) @ unit[list(face)] for face in _FACES if dim == 3]
    return np.vstack([order * unit, *edges, *faces, lagrange_nodes(dim, order - dim - 1) + 1])


def subdivision(dim: int, order: int) -> Array:
    """(order ** dim, dim + 1): simplices of nodes that fill a cell and turn as it does.

    In the partial sums of the barycentric coordinates, the nodes are part of a cubic lattice. Each simplex is a
    path along all axes of one of its cubes.
    """
    nodes = lagrange_nodes(dim, order)
    starts = np.array(list(itertools.product(range(order), repeat=dim)))
    paths = np.array([np.tri(dim + 1, dim, -1, dtype=np.int64)[:, axes] for axes in itertools.permutations(range(dim))])
    corners = (starts[:, None, None] + paths).reshape(-1, dim)
    simplices = find_rows(nodes.cumsum(axis=1)[:, :dim], corners).reshape(-1, dim + 1)
    simplices = simplices[(simplices >= 0).all(axis=1)]
    turned = np.linalg.det(nodes[simplices]) < 0
    simplices[turned, :2] = simplices[turned, 1::-1]
    return simplices


def side_subdivision(dim: int, order: int) -> Array:
    """(dim + 1, order ** (dim - 1), dim): the sides of the `subdivision` that fill the facet opposite each corner."""
    sides = subdivision(dim, order)[:, list(itertools.combinations(range(dim + 1), dim))].reshape(-1, dim)
    is_opposite = (lagrange_nodes(dim, order)[sides] == 0).all(axis=1)
    return np.stack([sides[chosen] for chosen in is_opposite.T])
