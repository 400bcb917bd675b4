"""Conforming local refinement of triangles and tetrahedra, by newest-vertex bisection.

A cell is first cut at its longest edge. From then on its marks say where, and `kernels/bisection.py` has the rules.
They give each cell descendants of finitely many shapes. PETSc 3.18 has no such transform for tetrahedra.

The result is the coarsest conforming mesh with the wanted cuts, so it does not depend on who cuts first.
"""

import copy
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ...base.arrays import Array, group, offsets, ranges, row_codes, sort_order
from ...base.errors import InputError
from ...kernels import bisection
from ...parallel.collective import collective, rank_offsets, together
from ...parallel.exchange import Route
from ...parallel.garbage import free_dropped
from ...parallel.runtime import MPI
from ...parallel.timing import event, phase
from ..axis import revolve
from ..data import MeshData
from ..gluing import Pair
from ..mesh import Mesh
from ..partition import cluster_starts, partitioned
from ..periodic import glued
from ..sides import Side, partners, tolerance
from ..sources import require_mesh_room

MOST_BISECTIONS = 40
"""Of one cell in one call. No machine holds that many children."""
SHORTEST = 1e-12
"""An edge shorter than this share of its coordinates has a middle with fewer than four digits of its own."""

_MARKS: WeakKeyDictionary[Mesh, Array] = WeakKeyDictionary()
"""Those of each mesh that `bisected` has made. Starting afresh from the longest edges would bound no angle."""
_MARKS_FIELD = "poincare_petsc_marks"
"""They travel to their ranks as this cell field."""
_PLACES_FIELD = "poincare_petsc_places"


@collective
def bisected(mesh: Mesh, marked: Array) -> Mesh:
    """A finer mesh, in which the marked cells are cut, and as many others as keep it conforming. Collective.

    Tags and data pass to the children, and the ranks get equal shares again. The cells are numbered from 0 in the
    order of their parents. The two sides of a periodic pair are cut alike.

    Args:
        mesh: triangles or tetrahedra. It is not changed.
        marked: for each cell of this rank, whether to bisect it, or how often. `mesh.dim` times halve its size.
    """
    free_dropped(mesh.comm)
    with phase("read"), event("MeshBisect"):
        wanted = _checked(mesh, np.asarray(marked))
        marks = _MARKS[mesh] if mesh in _MARKS else _longest_edges(mesh)
        finer, marks = _cut(mesh, marks, wanted, np.zeros(len(mesh.entities[1]), dtype=bool))
        if mesh.gluing:
            finer, marks = _glued_again(finer, marks, mesh.gluing.pairs)
        _MARKS[finer] = marks
        return finer


def _cut(mesh: Mesh, marks: Array, wanted: Array, edges: Array) -> tuple[Mesh, Array]:
    """The unglued mesh with the wanted bisections and a vertex on each masked edge, and its marks."""
    pieces, count = bisection.whole_cells(mesh.cell_entities[0], marks, wanted), len(wanted)
    vertices = _Vertices(mesh)
    news: Array | None = mesh.entities[1].corners[edges]
    # A generation cuts only edges whose ends have numbers, by which the ranks can name them to each other.
    while news is not None:
        known, ends = len(vertices.ends), np.concatenate([vertices.ends, news])
        pieces, count, vertices.ends = bisection.close(
            pieces, count, mesh.dim + 1, ends, known, len(mesh.points), len(vertices.ids)
        )
        news = vertices.cut_elsewhere(vertices.ends[known:])
        if news is None and vertices.number_generation():
            news = ends[:0]
    finer = Mesh(mesh.comm, partitioned(mesh.comm, _children(mesh, vertices, pieces[:count])))
    finer.source_files = mesh.source_files
    if mesh.axisymmetric:
        revolve(finer)
    return finer, finer.cell_data.pop(_MARKS_FIELD)


def _glued_again(mesh: Mesh, marks: Array, pairs: list[Pair]) -> tuple[Mesh, Array]:
    """Cut each side of a pair wherever the other is cut, until they match. Partners have the same marks."""
    while mesh.comm.allreduce(int((edges := _cut_across(mesh, pairs)).any())):
        mesh, marks = _cut(mesh, marks, np.zeros_like(marks), edges)
    mesh.point_data[_PLACES_FIELD] = np.arange(len(mesh.points))
    result = glued(mesh, pairs)
    # Gluing numbers the vertices anew, and with that it reorders the corners that the marks refer to.
    ids = result.entities[0].keys[np.argsort(result.point_data.pop(_PLACES_FIELD))].astype(np.int64)
    cells = bisection.whole_cells(mesh.cell_entities[0], marks, np.zeros_like(marks))
    return result, bisection.children(cells, len(cells), mesh.dim + 1, ids)[2]


def _cut_across(mesh: Mesh, pairs: list[Pair]) -> Array:
    """Mask of the owned edges in periodic sides whose middles are vertices of the other side."""
    edges = np.zeros(len(mesh.entities[1]), dtype=bool)
    for pair in pairs:
        assert pair.motion is not None
        source, image = (Side(mesh, mesh.tagged_facets(tag)) for tag in (pair.source, pair.image))
        gap = tolerance(source, image)
        for side, other, motion in ((source, image, pair.motion), (image, source, pair.motion.inverse())):
            middles = copy.copy(side)
            middles.points = mesh.points[mesh.entities[1].corners[side.owned[1]]].mean(axis=1)
            edges[side.owned[1]] |= partners(middles, other, motion, gap)[:, 0] >= 0
    return edges


def _checked(mesh: Mesh, marked: Array) -> Array:
    """The number of bisections of each cell."""
    with together(mesh.comm):
        if not mesh.simplicial:
            raise InputError("Only a mesh of triangles or tetrahedra can be refined locally.")
        if mesh.curved:
            raise InputError("Curved cells cannot be refined locally. Use `refine`, or leave `curved` off.")
        if marked.shape != mesh.cell_ids.shape or (marked.size and marked.dtype.kind not in "biu"):
            raise InputError(
                f"Mark each of this rank's {len(mesh.cell_ids)} cells with a boolean or a whole number, "
                f"not with {marked.dtype} of shape {marked.shape}."
            )
        if marked.min(initial=0) < 0 or marked.max(initial=0) > MOST_BISECTIONS:
            raise InputError(f"A cell can be bisected from 0 to {MOST_BISECTIONS} times at once.")
    wanted = marked.astype(np.int32)
    require_mesh_room(mesh.comm, "The refined mesh", mesh.dim, int(mesh.comm.allreduce(np.ldexp(1.0, wanted).sum())))
    return wanted


def _longest_edges(mesh: Mesh) -> Array:
    """The first marks. Neighbours and periodic partners agree on them, since all edges are in one strict order."""
    edges = mesh.entities[1]
    along = mesh.points[edges.corners[:, 1]] - mesh.points[edges.corners[:, 0]]
    # In single precision, lengths that differ by rounding alone are a tie, which the keys break.
    lengths = np.sqrt(sum(x**2 for x in along.T)).astype(np.float32).view(np.int32)
    order = sort_order(edges.keys)
    if mesh.gluing:
        order = order[sort_order(mesh.combine(1, edges.keys.astype(np.int64), MPI.MIN)[order])]
        lengths = mesh.combine(1, lengths, MPI.MAX)
    priorities = np.empty(len(edges), dtype=np.int32)
    priorities[order[sort_order(lengths[order])]] = np.arange(len(edges))
    return bisection.first_marks(mesh.cell_entities[1], priorities)


class _Vertices:
    """This rank's vertices: those of the mesh, then the middles of the edges in `ends`. All methods are collective.

    The middles of the generation at hand have no `ids` yet. A rank keeps the middle of any two of its vertices that
    another has cut, whether or not it has that edge.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.comm, self.ids, self.points = mesh.comm, mesh.entities[0].keys.astype(np.int64), mesh.points
        if mesh.gluing:  # which spreads the numbers out each time, until they would overflow
            owned = mesh.entities[0].owned
            self.ids[:owned] = _consecutive(self.comm, self.ids[:owned], np.ones(owned, dtype=np.int64))
            mesh.entities[0].halo.update(self.ids)
        self.data, self.ends = dict(mesh.point_data), np.zeros((0, 2), dtype=np.int32)
        self._shared = mesh.entities[0].halo.combine(np.ones(len(self.ids), dtype=np.int32)) > 1
        self._next_id = self.comm.allreduce(int(self.ids.max(initial=0)), op=MPI.MAX) + 1
        self._old = len(self.ids)
        self._register()

    def _register(self) -> None:
        """Tell the home rank of each vertex that may be shared who holds it."""
        shared = np.flatnonzero(self._shared)
        self._by_id = shared[sort_order(self.ids[shared])]
        route = Route(self.comm, self.ids[shared] % self.comm.size)
        held = route.send(self.ids[shared])
        order = sort_order(held)
        self._held, self._holders = held[order], route.senders[order]

    def cut_elsewhere(self, cut: Array) -> Array | None:
        """Tell of the edges that this rank has just cut, and learn of the others'. None if no rank has any to tell."""
        comm, rows = self.comm, self.ids[cut[self._shared[cut].all(axis=1)]]
        if not comm.allreduce(len(rows)):
            return None
        rows = Route(comm, rows[:, 0] % comm.size).send(rows)
        first, last = (np.searchsorted(self._held, rows[:, 0], side=side) for side in ("left", "right"))
        rows = Route(comm, self._holders[ranges(first, last - first)]).send(np.repeat(rows, last - first, axis=0))
        ids = self.ids[self._by_id]
        places = np.searchsorted(ids, rows)
        return self._by_id[places[(np.append(ids, -1)[places] == rows).all(axis=1)]].astype(np.int32)

    def number_generation(self) -> int:
        """Give the new middles their numbers, in the order of their ends', and their values. Returns their count."""
        comm, (a, b) = self.comm, self.ends[len(self.ids) - self._old :].T
        rows = np.column_stack([np.minimum(self.ids[a], self.ids[b]), np.maximum(self.ids[a], self.ids[b])])
        route = _in_order(comm, rows[:, 0])
        distinct, numbers = group(row_codes(route.send(rows)))
        starts = rank_offsets(comm, len(distinct))
        self.ids = np.concatenate([self.ids, route.answer(self._next_id + starts[comm.rank] + numbers)])
        self._next_id += int(starts[-1])
        with together(comm):
            x, y = self.points[a], self.points[b]
            if (short := np.linalg.norm(x - y, axis=1) < SHORTEST * np.linalg.norm(x, axis=1)).any():
                place = ", ".join(f"{value:.9g}" for value in x[np.argmax(short)])
                raise InputError(f"The cells at ({place}) are too small for their coordinates to be bisected again.")
        self.points = np.concatenate([self.points, (x + y) / 2])
        self.data = {name: np.concatenate([old, (old[a] + old[b]) / 2]) for name, old in self.data.items()}
        self._shared = np.concatenate([self._shared, self._shared[a] & self._shared[b]])
        self._register()
        return int(starts[-1])


def _in_order(comm: MPI.Comm, keys: Array) -> Route:
    """A route that gives the ranks about as many keys each, and higher keys to higher ranks."""
    starts = cluster_starts(comm, np.sort(keys), np.ones(len(keys), dtype=np.int64), comm.size)
    return Route(comm, np.searchsorted(starts, keys, side="right"))


def _consecutive(comm: MPI.Comm, keys: Array, counts: Array) -> Array:
    """So many numbers for each key, which count from 0 in the order of the keys of all ranks."""
    route = _in_order(comm, keys)
    order, received = sort_order(route.send(keys)), route.send(counts)
    firsts = np.empty(len(order), dtype=np.int64)
    firsts[order] = offsets(received[order])[:-1] + rank_offsets(comm, received.sum())[comm.rank]
    return ranges(route.answer(firsts), counts)


def _child_facets(mesh: Mesh, cells: Array, parents: Array, new_sides: Array) -> tuple[Array, Array]:
    """The corners and labels of the children's sides that lie in tagged facets, each once."""
    n, tagged = mesh.dim, mesh.cell_entities[mesh.dim - 1][:, ::-1]  # by the corner opposite
    owners, opposite = np.nonzero((mesh.facet_labels != 0)[tagged])
    facets, once = np.unique(tagged[owners, opposite], return_index=True)
    first, last = (np.searchsorted(parents, owners[once], side=side) for side in ("left", "right"))
    children, origins = ranges(first, last - first), np.repeat(np.arange(len(once)), last - first)
    opposite = opposite[once][origins]
    kept = (new_sides[children] >> opposite) & 1 == 0
    corners = cells[children[kept, None], (opposite[kept, None] + np.arange(1, n + 1)) % (n + 1)]
    return corners.astype(np.int64), mesh.facet_labels[facets[origins[kept]]]


def _children(mesh: Mesh, vertices: _Vertices, pieces: Array) -> MeshData:
    """This rank's share of the finer mesh."""
    cells, parents, marks, new_sides = bisection.children(pieces, len(mesh.cell_ids), mesh.dim + 1, vertices.ids)
    facets, facet_labels = _child_facets(mesh, cells, parents, new_sides)
    if mesh.points.shape[1] > mesh.dim:
        cells = np.where(mesh.orientation[parents, None] > 0, cells, cells[:, ::-1])
    return replace(
        mesh.as_data(),
        points=vertices.points,
        point_ids=vertices.ids,
        cells=cells,
        cell_ids=_consecutive(mesh.comm, mesh.cell_ids, np.bincount(parents)),
        cell_labels=mesh.cell_labels[parents],
        facets=facets,
        facet_labels=facet_labels,
        cell_data={**{name: values[parents] for name, values in mesh.cell_data.items()}, _MARKS_FIELD: marks},
        point_data=vertices.data,
    )
