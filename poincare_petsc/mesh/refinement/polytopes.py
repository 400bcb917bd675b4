"""Uniform refinement of polygons, and of tetrahedra, pyramids, prisms and hexahedra in one mesh.

New points lie at the mean of the corners of each edge, of each face that is no triangle, and of each hexahedron.
"""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array, find_rows, offsets, padded
from ...parallel.collective import reduced, together
from ...parallel.runtime import MPI
from ..cell_types import HEXAHEDRON, POLYHEDRON, PYRAMID, TETRA, WEDGE, typed_cells
from ..data import MeshData
from ..mesh import Mesh
from ..quadratic import bent_children
from ..topology import rotated
from ..validation.flatness import refuse_cells
from ..validation.shapes import as_faces

EDGE_ON = 1e-12
"""A side that spans less than this share of a face from its middle is seen edge-on, and would give a flat child."""

# A child lists its corners in VTK's order. Each is the mean of the parent's corners with these digits.
_TRIANGLE = ["0 01 02", "01 1 12", "02 12 2", "01 12 02"]
_SQUARE = ["0 01 0123 03", "01 1 12 0123", "0123 12 2 23", "03 0123 23 3"]


def _extruded(base: list[str], size: int) -> list[str]:
    """The children of a prism, from those of a base with `size` corners."""
    lift = str.maketrans("0123", "3456" if size == 3 else "4567")
    middles = [" ".join(word + word.translate(lift) for word in child.split()) for child in base]
    return [
        f"{a} {b}" for low, mid in zip(base, middles, strict=True) for a, b in ((low, mid), (mid, low.translate(lift)))
    ]


_CHILDREN = {
    TETRA: [
        *("0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"),
        *("01 23 02 03", "01 23 03 13", "01 23 13 12", "01 23 12 02"),
    ],
    PYRAMID: [
        *(f"{base} {corner}4" for corner, base in enumerate(_SQUARE)),
        *("04 14 24 34 4", "34 24 14 04 0123"),
        *("01 0123 04 14", "12 0123 14 24", "23 0123 24 34", "03 0123 34 04"),
    ],
    WEDGE: _extruded(_TRIANGLE, 3),
    HEXAHEDRON: _extruded(_SQUARE, 4),
}


class _Nodes:
    """Numbers all local entities in one sequence, by dimension. Each stands for the mean of its corners."""

    def __init__(self, mesh: Mesh) -> None:
        self.corners = [part.corners.reshape(len(part), np.prod(part.corners.shape[1:])) for part in mesh.entities]
        self.starts = offsets(np.array([len(part) for part in mesh.entities]))

    def find(self, k: int, corners: Array) -> Array:
        """The nodes of the k-entities that have the corners on the last axis, in any order."""
        rows = corners.reshape(-1, corners.shape[-1])
        places = find_rows(-np.sort(-self.corners[k], axis=1), -np.sort(-rows, axis=1))
        return self.starts[k] + places.reshape(corners.shape[:-1])

    def values(self, at_vertices: Array) -> Array:
        return np.concatenate([_means(at_vertices, corners) for corners in self.corners])


def _means(values: Array, corners: Array) -> Array:
    """Summing differences keeps a coordinate that all corners share exactly as it is."""
    first, total = values[corners[:, 0]], np.zeros((len(corners), *values.shape[1:]))
    for column in corners.T[1:]:
        total += values[np.where(column < 0, corners[:, 0], column)] - first
    return first + (total.T / (corners >= 0).sum(axis=1)).T


def refined_polytopes(mesh: Mesh) -> MeshData:
    """This rank's share of the refined mesh. Tags and data pass to the children. Collective."""
    data, nodes, tagged = mesh.as_data(), _Nodes(mesh), np.flatnonzero(mesh.facet_labels > 0)
    points = nodes.values(mesh.points)
    with together(mesh.comm):
        if mesh.dim == 2:
            cells, parents, slots = _split_polygons(nodes, np.arange(len(data.cells)))
            ends, middles = data.facets.T.ravel(), np.tile(nodes.starts[1] + tagged, 2)
            facets, origins = np.column_stack([ends, middles]), np.tile(np.arange(len(tagged)), 2)
        else:
            cells, parents, slots = _split_solids(nodes, data, points)
            facets, origins, _ = _split_polygons(nodes, tagged)
        hidden = _hidden_sides(nodes, points)
        if mesh.dim == 3:
            hidden = abs(mesh.incidence[2]) @ hidden.astype(float) > 0
        fault = "is" if mesh.dim == 2 else "has a face that is"
        _refuse(data, hidden, f"{fault} too far from convex to be refined. Make a finer mesh instead.")
    highest = np.array([slots.max(initial=0), *(part.keys.max(initial=0) for part in mesh.entities)], dtype=np.int64)
    spans = reduced(mesh.comm, highest, MPI.MAX) + 1
    children, firsts = spans[0], offsets(spans[1:-1])
    finer = replace(
        data,
        points=points,
        point_ids=np.concatenate([first + part.keys for first, part in zip(firsts, mesh.entities, strict=True)]),
        cells=cells,
        cell_ids=data.cell_ids[parents] * children + slots,
        cell_labels=data.cell_labels[parents],
        facets=facets,
        facet_labels=data.facet_labels[origins],
        cell_data={name: values[parents] for name, values in data.cell_data.items()},
        point_data={name: nodes.values(values) for name, values in data.point_data.items()},
    )
    if data.nodes is not None:
        finer = bent_children(finer, data.nodes[parents])
    return finer.subset(np.arange(len(cells)))


def _refuse(data: MeshData, bad: Array, fault: str) -> None:
    """Name one cell only, since this rank cannot count those of the others."""
    refuse_cells(data, bad & (np.cumsum(bad) == 1), fault)


def _split_polygons(nodes: _Nodes, faces: Array) -> tuple[Array, Array, Array]:
    """A triangle gives four triangles, and any other polygon a quadrilateral at each corner.

    Returns the children, the place of each one's parent among the faces, and its own among its siblings.
    """
    corners = nodes.corners[2][faces].astype(np.int64)
    present = corners >= 0
    after = np.full_like(corners, -1)
    after[present] = nodes.find(1, np.stack([corners, rotated(corners, 1)], axis=2)[present])
    triangle = present.sum(axis=1) == 3
    centres = np.broadcast_to((nodes.starts[2] + faces)[:, None], corners.shape)
    children = np.stack([corners, after, centres, rotated(after, -1)], axis=2)
    children[triangle] = children[triangle][:, :, [0, 1, 3, 2]]
    children[triangle, 3, :3], children[triangle, :, 3], present[triangle, 3] = after[triangle, :3], -1, True
    parents, slots = np.nonzero(present)
    return children[present], parents, slots


def _hidden_sides(nodes: _Nodes, points: Array) -> Array:
    """Mask of the faces whose new middle point does not see all their sides from within."""
    corners = nodes.corners[2]
    x, (row, place) = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), np.nonzero(corners >= 0)
    middles = x[nodes.starts[2] + row]
    fan = np.cross(x[corners[row, place]] - middles, x[rotated(corners, 1)[row, place]] - middles)
    normals = np.column_stack([np.bincount(row, part) for part in fan.T])[row]
    return np.bincount(row, (fan * normals).sum(axis=1) <= EDGE_ON * (normals**2).sum(axis=1)) > 0


def _split_solids(nodes: _Nodes, data: MeshData, points: Array) -> tuple[Array, Array, Array]:
    """The children as lists of faces, the parent of each, and its place among its siblings."""
    types, all_corners = typed_cells(3, data.cells)
    fault = "is a general polyhedron. Only tetrahedra, pyramids, prisms and hexahedra can be refined."
    _refuse(data, types == POLYHEDRON, fault)
    cells, parents, slots = [data.cells[:0]], [data.cell_ids[:0]], [data.cell_ids[:0]]
    for code in np.unique(types):
        chosen, children = np.flatnonzero(types == code), [child.split() for child in _CHILDREN[code]]
        corners = _shortest_axis_first(all_corners[chosen, :4], points) if code == TETRA else all_corners[chosen]
        found: dict[str, Array] = {}
        for size, k in ((1, 0), (2, 1), (4, 2), (8, 3)):
            if words := sorted({word for child in children for word in child if len(word) == size}):
                parts = corners[:, [[int(digit) for digit in word] for word in words]]
                numbers = nodes.starts[3] + chosen[:, None] if k == 3 else nodes.find(k, parts)
                found.update(zip(words, numbers.T, strict=True))
        for slot, child in enumerate(children):
            solids = np.column_stack([found[word] for word in child])
            cells.append(padded(as_faces(solids), data.cells.shape[1:]))
            parents.append(chosen)
            slots.append(np.full(len(chosen), slot))
    return np.concatenate(cells), np.concatenate(parents), np.concatenate(slots)


def _shortest_axis_first(tetrahedra: Array, points: Array) -> Array:
    """Reorder the corners so that the cut from edge 01 to edge 23 is the shortest, which keeps children well shaped."""
    orders = tetrahedra[:, [[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]]]
    x = points[orders]
    lengths = np.linalg.norm((x[:, :, 0] - x[:, :, 2]) + (x[:, :, 1] - x[:, :, 3]), axis=2)
    return orders[np.arange(len(orders)), np.argmax(lengths <= 1.001 * lengths.min(axis=1, keepdims=True), axis=1)]
