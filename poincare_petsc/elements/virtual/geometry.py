"""The geometry of polygons and polyhedra.

Vectors always have three coordinates, on their first axis. Positions are taken from a corner of the entity,
its *anchor*, so that no digits are lost far from the origin. A face is a fan of triangles about an *apex*, and a
polyhedron is a cone over those triangles. The pieces have signed measures, so no convexity is needed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, cross, ranges
from ...mesh.mesh import Mesh
from ..quadrature import simplex_rule
from ..simplex.affine import dot

BATCH = 1024
"""Entities that are handled at once, so that the work stays in the cache."""
NEGLIGIBLE = 1e-13
"""A height or a piece below this fraction of the whole is rounding."""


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


class Sides(NamedTuple):
    """The edges of each face of some polygons or polyhedra. They run around the outward normal."""

    row: Array
    """The place of the polygon or polyhedron in its batch."""
    face: Array
    edge: Array
    sign: Array
    """Whether the side runs as its edge does."""
    ends: Array
    """(2, sides): the vertices at the tail and at the head."""
    tail: Array
    head: Array
    """Positions from the anchor of the polygon or polyhedron."""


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
        self.anchor = [part.corners[:, 0, 0] if j == 3 else part.corners[:, 0] for j, part in enumerate(mesh.entities)]
        counts = [len(part) if j > 1 else 0 for j, part in enumerate(mesh.entities)]
        self.centre = [np.zeros((3, count)) for count in counts]
        self._apex = [np.zeros((3, count)) for count in counts]
        self.measure = [np.zeros(count) for count in counts]
        self.normal, self.warped = np.zeros((3, counts[2])), np.zeros(counts[2], dtype=bool)
        for faces in chunks(cells if mesh.dim == 2 else np.unique(entries(mesh.incidence[2], cells)[1])):
            self._measure_faces(faces)
        for batch in chunks(cells if mesh.dim == 3 else cells[:0]):
            self._measure_solids(batch)

    def between(self, tails: Array, heads: Array) -> Array:
        """The vectors from some vertices to others."""
        return self.x.take(heads, axis=1) - self.x.take(tails, axis=1)

    def face_centres(self, faces: Array, origins: Array) -> Array:
        return self.between(origins, self.anchor[2][faces]) + self.centre[2].take(faces, axis=1)

    def placed(self, j: int, entities: Array, points: Array) -> Array:
        """Mesh coordinates (coordinates, m, q) of points that are given from the anchors of m j-entities."""
        return (self.x.take(self.anchor[j][entities], axis=1)[:, :, None] + points)[: self.width]

    def sides(self, j: int, entities: Array) -> Sides:
        if j == 2:
            row, edge, sign = entries(self.mesh.incidence[1], entities)
            face = entities[row]
        else:
            row, face, outward = entries(self.mesh.incidence[2], entities)
            place, edge, sign = entries(self.mesh.incidence[1], face)
            row, face, sign = row[place], face[place], sign * outward[place]
        ends = self.mesh.entities[1].corners.take(edge, axis=0).T
        ends, origins = np.where(sign > 0, ends, ends[::-1]), self.anchor[j][entities][row]
        return Sides(row, face, edge, sign, ends, self.between(origins, ends[0]), self.between(origins, ends[1]))

    def pieces(self, j: int, entities: Array, drop_empty: bool = True) -> Subsimplices:
        if j == 1:
            along = self.between(*self.mesh.entities[1].corners[entities].T)
            return Subsimplices(np.arange(len(entities)), np.array([np.zeros_like(along), along]), along)
        row, face, _, _, _, tail, head = self.sides(j, entities)
        owner = entities[row]
        apex = self._apex[2].take(face, axis=1) + self.between(self.anchor[j][owner], self.anchor[2][face])
        corners, measure = [apex, tail, head], cross(tail - apex, head - apex) / 2
        if j == 3:
            corners.insert(0, self._apex[3].take(owner, axis=1))
            measure = dot(measure, apex - corners[0]) / 3
        if not drop_empty:
            return Subsimplices(row, np.array(corners), measure)
        size = np.abs(measure) if j == 3 else np.abs(measure).max(axis=0)
        kept = np.flatnonzero(size > NEGLIGIBLE * self.measure[j][owner])
        return Subsimplices(row[kept], np.array(corners).take(kept, axis=2), measure.take(kept, axis=-1))

    def volumes(self, j: int, entities: Array, pieces: Subsimplices) -> Array:
        """The signed length, area or volume of each piece."""
        if j == 2:
            return dot(pieces.measure, self.normal.take(entities[pieces.row], axis=1))
        return pieces.measure if j == 3 else np.sqrt(dot(pieces.measure, pieces.measure))

    def covariances(self, cells: Array) -> Array:
        """(m, coordinates, coordinates): the mean of (x - centroid)(x - centroid)ᵀ over each cell."""
        n = self.mesh.dim
        pieces = self.pieces(n, cells)
        x = (pieces.corners - self.centre[n][:, cells[pieces.row]])[:, : self.width]
        x = np.concatenate([x, x.sum(axis=0, keepdims=True)])
        moments = sums(pieces.row, np.einsum("icp,idp->cdp", x, x) * self.volumes(n, cells, pieces))
        return (moments / ((n + 1) * (n + 2) * self.measure[n][cells])).T

    def _measure_faces(self, faces: Array) -> None:
        """A warped face is a fan about the mean of its corners. With four, it bounds what a bilinear face would."""
        row, _, _, _, _, tail, head = self.sides(2, faces)
        fan = cross(tail, head) / 2
        across = sums(row, fan)
        area = np.sqrt(dot(across, across))
        normals = (across / area).take(row, axis=1)
        mean = sums(row, tail) / np.bincount(row)
        a, b = tail - mean.take(row, axis=1), head - mean.take(row, axis=1)
        centre = mean + sums(row, (a + b) * dot(cross(a, b), normals)) / (6 * area)
        height = np.maximum.reduceat(np.abs(dot(a, normals)), np.searchsorted(row, np.arange(len(faces))))
        warped = height > NEGLIGIBLE * np.sqrt(area)
        self.measure[2][faces], self.normal[:, faces], self.centre[2][:, faces] = area, across / area, centre
        self.warped[faces] = warped
        self._apex[2][:, faces] = np.where(warped, mean, centre * _overshoots(row, dot(fan, normals), area))

    def _measure_solids(self, cells: Array) -> None:
        row, corners, parts = self.pieces(3, cells, drop_empty=False)
        volume = sums(row, parts)
        centre = sums(row, corners.mean(axis=0) * parts) / volume
        self.measure[3][cells], self.centre[3][:, cells] = volume, centre
        self._apex[3][:, cells] = centre * _overshoots(row, parts, volume)


def _overshoots(row: Array, parts: Array, whole: Array) -> Array:
    """Whether a cone from the anchor leaves its entity. If not, it has fewer pieces than one from the centroid."""
    return sums(row, np.minimum(parts, 0)) < -10 * NEGLIGIBLE * whole
