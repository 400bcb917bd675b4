"""The geometry of polygons and polyhedra.

Vectors always have three coordinates, on their first axis. Positions are taken from a corner of the entity,
its *anchor*, so that no digits are lost far from the origin. A face is a fan of triangles about an *apex*, and a
polyhedron is a cone over those triangles. The pieces have signed measures, so no convexity is needed.
A warped face is a fan about the mean of its corners. With four, it bounds what a bilinear face would.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, offsets, ranges
from ...kernels import polytopes as kernel
from ...mesh.mesh import Mesh
from ..quadrature import simplex_rule

BATCH = 1024
"""Entities that are handled at once, so that the work stays in the cache."""


def chunks(entities: Array) -> Iterator[Array]:
    return (entities[start : start + BATCH] for start in range(0, len(entities), BATCH))


def entries(incidence: sp.csr_matrix, rows: Array) -> tuple[Array, Array, Array]:
    """For each entry in these rows: its row's place among them, its column and its sign."""
    starts = incidence.indptr[rows]
    lengths = incidence.indptr[rows + 1] - starts
    places = ranges(starts, lengths)
    return np.repeat(np.arange(len(rows)), lengths), incidence.indices[places], incidence.data[places]


def sums(rows: Array, values: Array) -> Array:
    """Sums along the last axis over runs of equal `rows`, which count up from 0 without a gap."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(rows, prepend=-1)), axis=-1)


class Subsimplices(NamedTuple):
    """The simplices that make up some entities."""

    row: Array
    corners: Array
    """(corners, 3, pieces), from the anchor."""
    measure: Array
    """(pieces,) signed volumes. For edges and faces, (3, pieces) vectors along and across them."""

    def rule(self, degree: int) -> tuple[Array, Array]:
        """Points (3, pieces, q) from the anchor, and weights (q,) that sum to 1."""
        points, weights = simplex_rule(len(self.corners) - 1, degree)
        return np.moveaxis(self.corners, 0, -1) @ points.T, weights


class Geometry:
    """Measures and centroids of some of a rank's cells, and of their faces. Lists go by dimension.

    Attributes:
        anchor: a vertex of each entity.
        centre: the centroid of each face and cell, from its anchor.
        measure: the volume of each cell, and the area of each face as seen along its normal.
        normal: the unit normal of each face, which on a warped face is that of its mean plane.
        warped: mask of the faces that have a corner off that plane.
    """

    def __init__(self, mesh: Mesh, cells: Array) -> None:
        self.mesh, self.width = mesh, mesh.points.shape[1]
        self.x = np.zeros((3, len(mesh.points)))
        self.x[: self.width] = mesh.points.T
        self.anchor = [
            np.ascontiguousarray(part.corners[:, 0, 0] if j == 3 else part.corners[:, 0], np.int32)
            for j, part in enumerate(mesh.entities)
        ]
        edges = mesh.incidence[1]
        self._edges = (
            *(np.ascontiguousarray(part, np.int32) for part in (edges.indptr, edges.indices)),
            np.ascontiguousarray(edges.data, np.int8),
            np.ascontiguousarray(mesh.entities[1].corners, np.int32),
        )
        self._scratch = np.zeros(max(len(part) for part in mesh.entities[:2]), dtype=np.int32)
        counts = [len(part) if j > 1 else 0 for j, part in enumerate(mesh.entities)]
        self.centre = [np.zeros((3, count)) for count in counts]
        self._apex = [np.zeros((3, count)) for count in counts]
        self.measure = [np.zeros(count) for count in counts]
        self.normal, self.warped = np.zeros((3, counts[2])), np.zeros(counts[2], dtype=bool)
        is_used = np.zeros(counts[2], dtype=bool)
        is_used[self._faces(mesh.dim, cells)[1]] = True
        found = self.measure[2], self.normal, self.centre[2], self._apex[2], self.warped.view(np.uint8)
        for faces in chunks(np.flatnonzero(is_used)):
            kernel.measure_faces(*self._sides(2, faces), *found)
        for batch in chunks(cells.astype(np.int32) if mesh.dim == 3 else cells[:0]):
            solid = self.measure[3], self.centre[3], self._apex[3]
            kernel.measure_solids(*self._sides(3, batch), self._apex[2], self.anchor[3][batch], batch, *solid)
        self._any_warped = bool(self.warped.any())

    def _faces(self, j: int, entities: Array) -> tuple[Array, Array, Array]:
        """The faces of some polyhedra, as signed CSR arrays. A polygon is its own face."""
        if j == 2:
            starts, faces, signs = np.arange(len(entities) + 1), entities, np.ones(len(entities))
        else:
            row, faces, signs = entries(self.mesh.incidence[2], entities)
            starts = offsets(np.bincount(row))
        return starts.astype(np.int32), faces.astype(np.int32), signs.astype(np.int8)

    def _sides(self, j: int, entities: Array) -> tuple[Array, Array, Array, Array]:
        """The first arguments of most kernels."""
        return *kernel.sides_of(*self._faces(j, entities), *self._edges), self.x, self.anchor[2]

    def has_warped_face(self, j: int, entities: Array) -> bool:
        return self._any_warped and bool(self.warped[self._faces(j, entities)[1]].any())

    def placed(self, j: int, entities: Array, points: Array) -> Array:
        """Mesh coordinates (coordinates, m, q) of points that are given from the anchors of m j-entities."""
        return (self.x.take(self.anchor[j][entities], axis=1)[:, :, None] + points)[: self.width]

    def pieces(self, j: int, entities: Array, drop_empty: bool = True) -> Subsimplices:
        if j == 1:
            tails, heads = (self.x.take(ends, axis=1) for ends in self.mesh.entities[1].corners[entities].T)
            along = heads - tails
            return Subsimplices(np.arange(len(entities)), np.array([np.zeros_like(along), along]), along)
        tips = self._apex[3].take(entities, axis=1) if j == 3 else None
        wholes = self.measure[j][entities] if drop_empty else np.full(len(entities), -np.inf)
        row, corners, measure = kernel.subsimplices(
            *self._sides(j, entities), self._apex[2], self.anchor[j][entities], wholes, tips
        )
        return Subsimplices(row, corners, measure[0] if j == 3 else measure)

    def dual_pieces(self, j: int, k: int, entities: Array) -> tuple[Array, ...]:
        """For the k-entities of each of these j-entities in turn: their numbers, and t, w and t · w of `projection`."""
        centres = self.centre[2], self.anchor[j][entities], self.centre[j].take(entities, axis=1)
        if k == 2:
            faces = self._faces(j, entities)
            sizes = self.normal, self.measure[2]
            return faces[1], *kernel.dual_pieces_of_faces(*faces, self.x, self.anchor[2], *centres, *sizes)
        normals = self.normal.take(entities, axis=1) if j == 2 else None
        return kernel.dual_pieces(*self._sides(j, entities), *centres, k, self._scratch, normals)

    def volumes(self, j: int, entities: Array, pieces: Subsimplices) -> Array:
        """The signed length, area or volume of each piece."""
        if j == 2:
            return np.einsum("cp,cp->p", pieces.measure, self.normal.take(entities[pieces.row], axis=1))
        return pieces.measure if j == 3 else np.linalg.norm(pieces.measure, axis=0)

    def covariances(self, cells: Array) -> Array:
        """(m, 3, 3): the mean of (x - centroid)(x - centroid)ᵀ over each cell."""
        n = self.mesh.dim
        pieces, centres = self.pieces(n, cells), self.centre[n].take(cells, axis=1)
        corners = np.ascontiguousarray(pieces.corners)
        moments = kernel.second_moments(pieces.row, corners, self.volumes(n, cells, pieces), centres)
        return moments / self.measure[n][cells, None, None]
