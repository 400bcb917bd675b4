"""Where a straight well runs through cells of any shape, and the radial flow around it.

A well is followed as a ring of lines on its wall. So one on a facet or an edge is shared among the cells there, and one
on the boundary has the part of its wall that lies in the mesh. Nothing here communicates.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...kernels.point_search import cell_boxes as boxes
from ...mesh.mesh import Mesh

LINES = 24
"""A corner whose angle is a multiple of 15° holds exactly its share of them."""
TWIST = 0.4142135
"""Of the angle between two lines. It keeps them off the facets of a regular mesh."""


class Segment(NamedTuple):
    """A straight part of a well. In 2D it stands on the plane, and has the length 1.

    Attributes:
        start: a point of the mesh's space.
        along: a unit vector in three dimensions.
    """

    start: Array
    along: Array
    length: float
    radius: float

    @property
    def across(self) -> Array:
        """(2, 3): unit vectors that are right-handed with `along`."""
        first = np.eye(3)[np.argmin(np.abs(self.along))]
        first = first - (first @ self.along) * self.along
        first /= np.linalg.norm(first)
        return np.array([first, np.cross(self.along, first)])

    @property
    def ring(self) -> Array:
        """(LINES, 3): from the axis to each line."""
        angles = 2 * np.pi * (np.arange(LINES) + TWIST) / LINES
        return self.radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ self.across

    def near(self, low: Array, high: Array) -> Array:
        """Mask of the boxes, with these corners (boxes, coordinates), that the well may touch."""
        low, high = low - self.start - self.radius, high - self.start + self.radius
        first, last = np.zeros(len(low)), np.full(len(low), self.length)
        for a, b, slope in zip(low.T, high.T, self.along, strict=False):
            if slope == 0:
                last[(a > 0) | (b < 0)] = -1
            else:
                first = np.maximum(first, (a if slope > 0 else b) / slope)
                last = np.minimum(last, (b if slope > 0 else a) / slope)
        return first <= last


class Frame:
    """Coordinates in which a permeability is isotropic: two across a segment, and the length along it.

    Attributes:
        rows: (3, 3), which takes offsets from the segment's start to them.
        conductivity: κ, such that a unit source per length gives p = -ln r / (2π κ) in them.
        radius: of the circle that acts as the well does, whose section is an ellipse here.
    """

    def __init__(self, segment: Segment, permeability: Array) -> None:
        """The `permeability` is (3, 3). In 2D it ends in a 1."""
        across, along, resistance = segment.across, segment.along, np.linalg.inv(permeability)
        section = across @ permeability @ across.T
        self.conductivity = float(np.sqrt(np.linalg.det(section)))
        stretch = np.linalg.inv(np.linalg.cholesky(section / self.conductivity))
        self.rows = np.vstack([stretch @ across, resistance @ along / (along @ resistance @ along)])
        self.radius = segment.radius * float(np.linalg.svd(stretch, compute_uv=False).mean())


class Crossing:
    """How the lines of a segment, continued both ways, pass through some cells.

    The flux of a line source through a facet is the integral of the angle about it, along the line. By Stokes' theorem
    that is a sum over the edges, so the fluxes of each cell add up to the length within it, to rounding.

    Attributes:
        facets: the local ones of those cells.
        fluxes: (facets, lines), for a unit source per length on each line.
    """

    def __init__(self, mesh: Mesh, cells: Array, segment: Segment, frame: Frame, lines: Array | None = None) -> None:
        """Other `lines` may take the place of the segment's, as complex points across it in the frame."""
        self._segment, self._is_plane = segment, mesh.dim == 2
        self._sides, self.facets = _used(mesh.incidence[-1][cells])
        rims, edges = (sp.identity(len(self.facets)), self.facets)
        if mesh.dim == 3:
            rims, edges = _used(mesh.incidence[1][self.facets])
        ends = (mesh.points[mesh.entities[1].corners[edges].T] - segment.start) @ frame.rows[:, : mesh.dim].T
        lines = segment.ring @ frame.rows[:2].T @ [1, 1j] if lines is None else lines
        a, b = (end[:, :1] + 1j * end[:, 1:2] - lines for end in ends)
        angles = np.angle(b * a.conj())
        if self._is_plane:
            self._turns = self.fluxes = angles / (2 * np.pi)
            return
        za, zb = ends[:, :, 2:]
        self._turns = np.rint(rims @ angles / (2 * np.pi))
        # Mean value coordinates give the place at which a line pierces a facet, even if that is warped.
        weights, pierced = np.tan(angles / 2), self._turns != 0
        sums = rims @ (weights * (za / abs(a) + zb / abs(b))), rims @ (weights / abs(a) + weights / abs(b))
        self._places = np.divide(*sums, out=np.zeros(pierced.shape), where=pierced)
        step = np.where(a == b, 1, b - a)
        lever = (-a / step * (np.log(abs(b) / abs(a)) + 1j * angles)).imag
        self.fluxes = self._turns * self._places - rims @ (za * angles + (zb - za) * lever) / (2 * np.pi)
        self._shifts = segment.ring @ frame.rows[2]

    def meets(self) -> Array:
        """Mask of the lines that pass through a cell."""
        return np.rint(self._sides @ self._turns if self._is_plane else self._turns).any(axis=0)

    def pieces(self, first: float = -np.inf, last: float = np.inf) -> tuple[Array, Array, Array]:
        """Of the part between these lengths along the segment, in each cell: the mean length of the lines, their
        middle (cells, coordinates), and the share of the lines that pass it."""
        segment = self._segment
        if self._is_plane:
            lengths, moments = np.rint(self._sides @ self._turns), np.zeros(1)
        else:
            places = np.clip(self._places - self._shifts, first, last)
            lengths, moments = (self._sides @ (self._turns * x) for x in (places, places**2 / 2))
        totals = lengths.sum(axis=1, keepdims=True)
        middles = lengths @ segment.ring + moments.sum(axis=-1, keepdims=True) * segment.along
        middles = segment.start + (middles / np.where(totals > 0, totals, 1))[:, : len(segment.start)]
        return totals[:, 0] / LINES, middles, (lengths > 0).mean(axis=1)


def _used(rows: sp.csr_matrix) -> tuple[sp.csr_matrix, Array]:
    """The matrix without its empty columns, and the numbers of the others."""
    used, columns = np.unique(rows.indices, return_inverse=True)
    return sp.csr_matrix((rows.data.astype(float), columns, rows.indptr), shape=(rows.shape[0], len(used))), used


def cell_boxes(mesh: Mesh) -> tuple[Array, Array]:
    """The lowest and the highest corner of the box around each local cell, as (cells, coordinates)."""
    corners = mesh.entities[-1].corners
    return boxes(
        np.ascontiguousarray(mesh.points, float),
        np.ascontiguousarray(corners.reshape(len(corners), math.prod(corners.shape[1:])), np.int32),
    )


def detours(mesh: Mesh, cells: Array, vectors: Array) -> sp.csr_matrix:
    """(cells, local facets): the fluxes of a constant field in each of these cells, which may repeat."""
    sides = mesh.incidence[-1][cells].tocoo()
    corners = mesh.entities[-2].corners[sides.col]
    spokes = mesh.points[np.where(corners < 0, corners[:, :1], corners)] - mesh.points[corners[:, :1]]
    areas = spokes[:, 1, ::-1] * (1, -1) if mesh.dim == 2 else np.cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1) / 2
    return sp.csr_matrix(((areas * vectors[sides.row]).sum(axis=1), (sides.row, sides.col)), shape=sides.shape)
