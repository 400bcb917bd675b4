"""Places where cells touch without being joined, or lie on top of each other."""

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...base.errors import warn
from ..data import MeshData
from .facets import Facets
from .flatness import place
from .shapes import fans

TOUCHING = 1e-3
"""Distances below this fraction of the thickness of the nearby cells count as contact."""
NEIGHBOURS = 4
"""How many of the nearest boundary facets are tested for overlap with each one."""


def point_tree(points: Array) -> cKDTree:
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def warn_of_folds(mesh: MeshData, facets: Facets, boundary: Array, positive: Array) -> None:
    """Warn if two cells lie on the same side of their facet. `positive` is the orientation of each cell."""
    if len(sides := facets.folded(mesh.cells, boundary, positive)):
        first, second = mesh.cell_ids[sides // facets.width]
        warn(
            f"Cells {first} and {second} overlap near {place(mesh.points[facets.corners(sides)[0, 0]])}: they lie on "
            "the same side of their common facet. The mesh is tangled, and the overlap counts more than once."
        )


def warn_of_seams(mesh: MeshData, facets: Facets, sides: Array, thickness: Array) -> None:
    """Warn if some of these sides, which make up the boundary, touch each other."""
    if len(sides) == 0:
        return
    corners, owners = facets.corners(sides), sides // facets.width
    reach = TOUCHING * thickness[owners]
    if len(twins := _coincident(mesh.points, corners, reach)):
        warn(
            f"{len(twins)} points coincide with others, first at {place(mesh.points[twins[0]])}. The domain is "
            "cut there, which changes its topology. If that is not meant, merge them with --merge-points 1e-8, "
            "or merge_points=1e-8."
        )
    elif len(pairs := _overlapping(mesh.points, corners, reach)):
        first, second = mesh.cell_ids[owners[pairs[0]]]
        warn(
            f"Cells {first} and {second} touch near {place(mesh.points[corners[pairs[0, 0], 0]])} without sharing "
            "a facet, as at a hanging node. The domain is cut wherever that is so, which changes its topology. "
            "If that is not meant, make the mesh conforming."
        )


def touching(points: Array, corners: Array, reach: Array) -> bool:
    """Whether `warn_of_seams` would find anything among these boundary facets."""
    return bool(len(_coincident(points, corners, reach)) or len(_overlapping(points, corners, reach)))


def _coincident(points: Array, corners: Array, reach: Array) -> Array:
    """The corners that are within reach of another corner."""
    real = corners >= 0
    radius = np.full(len(points), np.inf)
    np.minimum.at(radius, corners[real], reach[np.nonzero(real)[0]])
    used = np.flatnonzero(np.isfinite(radius))
    distances, near = point_tree(points[used]).query(points[used], k=2)
    return used[distances[:, 1] <= radius[used[near]].min(axis=1)]


def _convex_fans(points: Array, polygons: Array) -> tuple[Array, Array]:
    """Triangles that cover the polygons, leaving out those polygons whose fan would reach outside."""
    triangles, owners = fans(polygons)
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    areas = np.linalg.norm(normals, axis=1)
    whole = np.column_stack([np.bincount(owners, weights=part) for part in normals.T])[owners]
    shares = np.einsum("ij,ij->i", normals, whole) / np.einsum("ij,ij->i", whole, whole)
    folded = np.bincount(owners, weights=shares < -1e-9) > 0
    kept = ~folded[owners] & (areas > 0) & (shares > 1e-6)
    return triangles[kept], owners[kept]


def _overlapping(points: Array, corners: Array, reach: Array) -> Array:
    """Pairs of facets of which the second holds a point well inside the first."""
    simplices, owners = (corners, np.arange(len(corners))) if corners.shape[1] == 2 else _convex_fans(points, corners)
    if len(simplices) <= NEIGHBOURS:
        return np.zeros((0, 2), dtype=np.int64)
    origins = points[simplices[:, 0]]
    edges = points[simplices[:, 1:]] - origins[:, None]
    centres = origins + edges.sum(axis=1) / simplices.shape[1]
    near = point_tree(centres).query(centres, k=NEIGHBOURS + 1)[1]
    duals = _dual_vectors(edges)[near]
    offsets = centres[:, None] - origins[near]
    weights = np.einsum("nkij,nkj->nki", duals, offsets)
    inside = (weights >= -1e-6).all(axis=2) & (weights.sum(axis=2) <= 1 + 1e-6)
    rows, columns = np.nonzero(inside & (owners[near] != owners[:, None]))
    others = near[rows, columns]
    gaps = offsets[rows, columns] - np.einsum("ni,nij->nj", weights[rows, columns], edges[others])
    pairs = np.column_stack([owners[rows], owners[others]])
    return pairs[np.linalg.norm(gaps, axis=1) <= reach[pairs].min(axis=1)]


def _dual_vectors(edges: Array) -> Array:
    """The gradients of the barycentric coordinates that belong to the one or two edges of each simplex."""
    if edges.shape[1] == 1:
        return edges / (edges**2).sum(axis=2, keepdims=True)
    normals = np.cross(edges[:, 0], edges[:, 1])
    normals /= (normals**2).sum(axis=1, keepdims=True)
    return np.stack([np.cross(edges[:, 1], normals), np.cross(normals, edges[:, 0])], axis=1)
