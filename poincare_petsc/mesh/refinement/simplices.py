"""Uniform refinement of simplices: each is cut at the midpoints of its edges."""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array, find_rows
from ...parallel.runtime import MPI
from ..data import MeshData
from ..mesh import Mesh
from ..quadratic import bent_children

# Children in terms of the corners, followed by the midpoints of the edges in lexicographic order.
_SEGMENTS = np.array([[0, 2], [2, 1]])
_TRIANGLES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]])
_TIPS = np.array([[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]])
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_EQUATORS = np.array([[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]])
_OCTAHEDRA = np.array(
    [[[*axis, ring[i], ring[i - 1]] for i in range(4)] for axis, ring in zip(_DIAGONALS, _EQUATORS, strict=True)]
)


def refined_simplices(mesh: Mesh) -> MeshData:
    """This rank's share of the refined mesh. Tags and data pass to the children. Collective."""
    n, vertices, edges = mesh.dim, mesh.entities[0], mesh.entities[1]

    def with_midpoints(values: Array) -> Array:
        return np.concatenate([values, (values[edges.corners[:, 0]] + values[edges.corners[:, 1]]) / 2])

    points = with_midpoints(mesh.points)
    nodes = np.hstack([mesh.cell_entities[0], mesh.cell_entities[1] + len(vertices)]).astype(np.int64)
    if n == 2:
        cells = np.where(mesh.orientation[:, None, None] > 0, nodes[:, _TRIANGLES], nodes[:, _TRIANGLES[:, ::-1]])
    else:
        # The shortest diagonal keeps the children well shaped. Near-ties go to the first, whatever the rounding.
        lengths = np.linalg.norm(points[nodes[:, _DIAGONALS[:, 0]]] - points[nodes[:, _DIAGONALS[:, 1]]], axis=2)
        shortest = np.argmax(lengths <= 1.001 * lengths.min(axis=1, keepdims=True), axis=1)
        inner = nodes[np.arange(len(nodes))[:, None, None], _OCTAHEDRA[shortest]]
        cells = np.concatenate([nodes[:, _TIPS], inner], axis=1)

    data, children = mesh.as_data(), 2**n
    ends = data.facets[:, [[0, 1]] if n == 2 else [[0, 1], [0, 2], [1, 2]]]
    middles = find_rows(edges.corners, ends.reshape(-1, 2)).reshape(ends.shape[:2]) + len(vertices)
    first_new = mesh.comm.allreduce(int(vertices.keys.max(initial=0)), op=MPI.MAX) + 1
    finer = replace(
        data,
        points=points,
        point_ids=np.concatenate([vertices.keys, first_new + edges.keys]),
        cells=cells.reshape(-1, n + 1),
        cell_ids=(data.cell_ids[:, None] * children + np.arange(children)).ravel(),
        cell_labels=np.repeat(data.cell_labels, children),
        facets=np.hstack([data.facets, middles])[:, _SEGMENTS if n == 2 else _TRIANGLES].reshape(-1, n),
        facet_labels=np.repeat(data.facet_labels, children // 2),
        cell_data={name: np.repeat(values, children, axis=0) for name, values in data.cell_data.items()},
        point_data={name: with_midpoints(values) for name, values in data.point_data.items()},
    )
    return finer if data.nodes is None else bent_children(finer, np.repeat(data.nodes, children, axis=0))
