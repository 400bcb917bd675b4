"""The two sides of a periodic pair, and the partner of each of their points. Everything here is collective."""

from functools import cached_property
from itertools import product

import numpy as np

from ..base.arrays import LARGEST, Array
from ..base.errors import InputError
from ..parallel.collective import extent_of, reduced
from ..parallel.exchange import Route
from ..parallel.runtime import MPI
from .geometry import corner_means, facet_normals
from .gluing import Pair
from .mesh import Mesh
from .motions import Motion, Shape, candidates
from .topology import rotated
from .validation.flatness import place

GAP, SINGLE = 1e-5, 3e-7
"""Partners may be apart by these shares of the mesh's size and of its coordinates: files have as few as six digits."""
NEARER = 0.1
"""But never by more than this share of the shortest edge of the sides, so that no point has two."""
WIDTHS = 5
"""So many gaps between those two are tried, to choose the point that a refusal names."""
ASKEW = np.array([0.31, 0.57, 0.76])
"""A direction in which no side is likely to be thin. Ranks share the search in slices across it."""


class Side:
    """Some facets on the boundary.

    Attributes:
        masks: by dimension, of the local entities in them.
        owned: by dimension, those that this rank owns.
    """

    def __init__(self, mesh: Mesh, facets: Array) -> None:
        self.mesh, self.masks = mesh, mesh.closure(facets)[:-1]
        self.owned = [np.flatnonzero(mask[: part.owned]) for mask, part in zip(self.masks, mesh.entities, strict=False)]
        self.points, self.keys = mesh.points[self.owned[0]], mesh.entities[0].keys[self.owned[0]].astype(np.int64)

    @cached_property
    def outward(self) -> Array:
        """For each owned facet, +1 if its unknown is a flux out of the mesh, and else -1."""
        return np.asarray(self.mesh.incidence[-1][:, self.owned[-1]].sum(axis=0), dtype=np.int64).ravel()

    def shortest_edge(self) -> float:
        lengths = np.linalg.norm(self.mesh.incidence[0][self.owned[1]] @ self.mesh.points, axis=1)
        return self.mesh.comm.allreduce(float(lengths.min(initial=np.inf)), op=MPI.MIN)

    def shape(self) -> Shape:
        """By area, so that sides of one shape agree even if their facets do not."""
        mesh, corners = self.mesh, self.mesh.entities[-2].corners[self.owned[-1]]
        middles, (rows, slots) = corner_means(corners, mesh.entities[0].keys, mesh.points), np.nonzero(corners >= 0)
        spokes = [mesh.points[ends[rows, slots]] - middles[rows] for ends in (corners, rotated(corners, 1))]
        areas = np.linalg.norm(spokes[0] if mesh.dim == 2 else np.cross(*spokes), axis=1)
        weights, centres = areas / mesh.comm.allreduce(areas.sum()), middles[rows] + (spokes[0] + spokes[1]) / 3
        centre = reduced(mesh.comm, weights @ centres)
        normal = reduced(mesh.comm, weights @ (facet_normals(mesh, self.owned[-1]) * self.outward[:, None])[rows])
        moments = reduced(mesh.comm, ((centres - centre).T * weights) @ (centres - centre))
        return Shape(centre, normal, moments, extent_of(mesh.comm, self.points))


def tolerance(source: Side, image: Side) -> float:
    """How far a moved point may be from its partner."""
    extent = source.mesh.extent()
    rounding = GAP * np.linalg.norm(extent[1] - extent[0]) + SINGLE * np.abs(extent).max()
    return min(float(rounding), NEARER * source.shortest_edge(), NEARER * image.shortest_edge())


def partners(source: Side, image: Side, motion: Motion, gap: float) -> Array:
    """For each owned point of the source, the key, the rank and the place of its partner, or three times -1."""
    from scipy.spatial import cKDTree

    comm, moved = source.mesh.comm, motion(source.points)
    askew = ASKEW[: moved.shape[1]] / np.linalg.norm(ASKEW[: moved.shape[1]])
    heights = image.points @ askew
    low, high = extent_of(comm, heights[:, None])[:, 0]

    def slices(values: Array) -> Array:
        return np.clip((values - low) / (high - low + gap) * comm.size, 0, comm.size - 1).astype(np.int64)

    # A point near the end of a slice goes into the next one too.
    first, last = slices(heights - gap), slices(heights + gap)
    offered = np.repeat(np.arange(len(first)), last - first + 1)
    offers = Route(comm, first[offered] + np.arange(len(offered)) - np.searchsorted(offered, offered))
    known = offers.send(np.column_stack([image.keys, np.full(len(first), comm.rank), image.owned[0]])[offered])
    points, questions = offers.send(image.points[offered]), Route(comm, slices(moved @ askew))
    found = cKDTree(points).query(questions.send(moved), distance_upper_bound=gap)[1]
    return questions.answer(np.vstack([known, np.full((1, 3), -1)])[found])


def find_motion(source: Side, image: Side, pair: Pair) -> Motion:
    """The motion that matches all points of the two sides. Else the one that matches most of them names a point."""
    comm, gap = source.mesh.comm, tolerance(source, image)
    attempts: list[tuple[int, Motion, list[Array]]] = []
    motions = list(candidates(source.shape(), image.shape())) if pair.motion is None else [pair.motion]
    # A point that is out of place shifts the centroid, and so all others. A wider gap tells it from them.
    widest = NEARER * min(source.shortest_edge(), image.shortest_edge())
    for width, motion in product(np.geomspace(gap, widest, WIDTHS), motions):
        lost = [partners(*way, width)[:, 0] < 0 for way in ((source, image, motion), (image, source, motion.inverse()))]
        if count := comm.allreduce(int(lost[0].sum() + lost[1].sum())):
            attempts.append((count, motion, lost))
        elif len(attempts) < len(motions):
            return motion
    count, motion, lost = min(attempts, key=lambda attempt: attempt[0])
    if comm.allreduce(int(lost[0].sum())):
        point, own, other = first_of(comm, source.keys[lost[0]], source.points[lost[0]]), pair.source, pair.image
        expected = motion(point)
    else:
        point, own, other = first_of(comm, image.keys[lost[1]], image.points[lost[1]]), pair.image, pair.source
        expected = motion.inverse()(point)
    raise InputError(
        f"{pair}: the point {place(point)} of '{own}' has no partner on '{other}', where {motion} puts it at "
        f"{place(np.round(expected / gap, 6) * gap + 0)}. Points without a partner: {count}. "
        "The sides must have the same mesh, as Gmsh's Periodic command makes it."
    )


def first_of(comm: MPI.Comm, keys: Array, values: Array) -> Array:
    """On all ranks, the row of values that has the least key of any."""
    own = (int(keys.min()), values[keys.argmin()].tolist()) if len(keys) else (LARGEST, [])
    return np.array(comm.allreduce(own, op=MPI.MIN)[1])
