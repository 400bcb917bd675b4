"""The distributed cell complex."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, renumbered
from ..base.errors import InputError
from ..kernels.numbering import tally
from ..parallel.collective import extent_of, reduced, together, warn_once
from ..parallel.exchange import Halo
from ..parallel.runtime import MPI
from .bulges import cell_nodes, entity_bulges
from .data import MeshData
from .gluing import Gluing
from .matching import among, find_sets
from .ownership import Sharing, share
from .tags import Tag, TagNames, select, words_of
from .topology import LocalTopology, local_topology


@dataclass
class Entities:
    """The vertices, edges, faces or cells on one rank. Those that it owns come first."""

    corners: Array
    """Local vertex numbers, padded with -1. Simplices list them in the order of their `keys`; polygons in
    cyclic order; polyhedra as (cells, faces, corners), with the faces pointing outward."""
    keys: Array
    """A number for each entity that is unique over all ranks and does not depend on the partition. For
    vertices and cells it is the number in the source."""
    halo: Halo

    @property
    def owned(self) -> int:
        return self.halo.owned

    def __len__(self) -> int:
        return len(self.keys)


class Mesh:
    """A mesh spread over the ranks of `comm`. Make one with `read_mesh` or `make_mesh`.

    Each cell is on one rank, together with all its vertices, edges and faces. Arrays with one entry per cell
    follow this rank's order, in which `cell_ids` gives each cell's number in the source.

    Attributes:
        comm: the ranks that share the mesh.
        dim: 2 or 3.
        counts: the numbers of vertices, edges, ... cells of the whole mesh.
        points: (vertices, coordinates) on this rank, with three coordinates on a surface. The axes are the other way
            round in `Forms.centres`, which is (coordinates, cells).
        entities: this rank's vertices, edges, ... cells, by dimension.
        incidence: `incidence[k]` is the signed local matrix from k-entities to (k+1)-entities.
        cell_entities: on simplices, `cell_entities[k]` lists each cell's k-entities in lexicographic order.
        orientation: +1 or -1 per cell: whether the order of its corners agrees with its orientation.
        exterior: mask of the local facets that have one cell in the whole mesh, and no periodic partner.
        gluing: which entities stand for each other, if the mesh is periodic. All other attributes show it unglued.
        bulges: None if all cells are straight. Otherwise `bulges[k]` is (k-entities, coordinates): how far the node in
            the middle of each lies from the mean of its corners. It is 0 for vertices, triangles and tetrahedra.
        axis: None unless the mesh is axisymmetric. Then it is the mask of the local facets on the axis.
        unopened: None, unless this mesh was opened along fractures. Then it is the mesh before, with the same cells.
        cell_data, point_data: fields of the source, by name.
        source_files: the files that the mesh was read from, which no output may replace.

    Example:
        >>> mesh = pp.read_mesh("square:2")
        >>> mesh.dim, mesh.counts
        (2, [9, 16, 8])
    """

    def __init__(self, comm: MPI.Comm, data: MeshData) -> None:
        """Build the complex on the shares as they are. Collective."""
        self.comm, self.dim, self.simplicial = comm, data.dim, data.simplicial
        self.cell_tags, self.facet_tags = data.cell_tags, data.facet_tags
        self.cell_labels, self.cell_data = data.cell_labels, data.cell_data
        self.source_files: list[Path] = []
        self.gluing: Gluing | None = None
        self.unopened: Mesh | None = None
        with together(comm):
            topology = local_topology(data)
        vertices = self._number(topology)
        self.points = vertices.owned_first(data.points)
        self.point_data = {name: vertices.owned_first(values) for name, values in data.point_data.items()}
        self.facet_labels = self._label_facets(vertices.renumbered(data.facets), data.facet_labels)
        self.exterior = self._find_exterior()
        self.counts: list[int] = reduced(comm, np.array([part.owned for part in self.entities])).tolist()
        self.bulges = None if data.nodes is None else entity_bulges(self, data.nodes)
        self.axis: Array | None = None

    def _number(self, topology: LocalTopology) -> Sharing:
        """Settle ownership, and put the owned entities first. Returns what was found for the vertices."""
        ids = topology.keys[0]
        marked, found = np.full(len(ids), self.comm.size > 1), []
        for corners in topology.corners[:-1]:
            candidates = among(corners, marked)
            found.append(share(self.comm, renumbered(corners.take(candidates, axis=0), ids), candidates, len(corners)))
            marked[:] = False
            marked[found[0].shared] = True
        nothing = np.zeros(0, dtype=np.int64)
        found.append(Sharing(nothing, nothing, Halo(self.comm, len(topology.keys[-1]), nothing, nothing)))

        self.entities = [
            Entities(found[0].renumbered(own.owned_first(corners)), own.owned_first(keys), own.halo)
            for corners, keys, own in zip(topology.corners, topology.keys, found, strict=True)
        ]
        for part in self.entities[1:-1]:
            part.halo.combine(part.keys, MPI.MIN)
        self.incidence = [
            upper.rows_owned_first(sp.csr_matrix((old.data, lower.renumbered(old.indices), old.indptr), old.shape))
            for old, lower, upper in zip(topology.incidence, found, found[1:], strict=False)
        ]
        above = [own.renumbered(table) for own, table in zip(found[1:], topology.cell_entities[1:], strict=False)]
        self.cell_entities = [self.entities[-1].corners, *above] if above else []
        self.orientation = topology.orientation
        return found[0]

    def _label_facets(self, tagged: Array, labels: Array) -> Array:
        facets = self.entities[-2]
        places = find_sets(facets.corners, tagged, len(self.points))
        result = np.zeros(len(facets), dtype=np.int32)
        result[places[places >= 0]] = labels[places >= 0]
        return facets.halo.combine(result, MPI.MAX)

    def _find_exterior(self) -> Array:
        """Count each facet's cells, and check that they fit together."""
        sides, facets = self.incidence[-1], self.entities[-2]
        count, turns = map(facets.halo.combine, tally(sides.indices, sides.data, len(facets)))

        def cell_at(bad: Array) -> int:
            return self.cell_ids[np.searchsorted(sides.indptr, np.argmax(bad[sides.indices]), side="right") - 1]

        with together(self.comm):
            if (count > 2).any():
                raise InputError(f"Cell {cell_at(count > 2)} has a facet that three or more cells share.")
            if self.points.shape[1] > self.dim and (folded := (count == 2) & (turns != 0)).any():
                raise InputError(f"Cell {cell_at(folded)} of the surface turns against one of its neighbours.")
        return count == 1

    @property
    def cell_ids(self) -> Array:
        """The source's number of each cell on this rank."""
        return self.entities[-1].keys

    @property
    def tags(self) -> dict[str, list[str | int]]:
        """The tags of the "cells" and of the "facets", each by its name, or by its number if it has none.

        They are the same on all ranks, and include those that lie outside the chosen region. "all" and "boundary" need
        no tag, and are not listed.

        Example:
            >>> points, cells = [[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 3, 2]]
            >>> pp.make_mesh(points, cells, cell_tags={"sand": [0], 7: [1]}, facet_tags={"inlet": [[0, 2]]}).tags
            {'cells': ['sand', 7], 'facets': ['inlet']}
        """

        def names(tags: list[Tag]) -> list[str | int]:
            return [word for word in dict.fromkeys(tag.name or tag.number for tag in tags) if word is not None]

        return {"cells": names(self.cell_tags), "facets": names(self.facet_tags)}

    def extent(self) -> Array:
        """(2, coordinates): the lowest and the highest corner of the whole mesh's bounding box. Collective."""
        return extent_of(self.comm, self.nodes())

    def nodes(self) -> Array:
        """(nodes, coordinates): this rank's `points`, and in a curved mesh then the middles of its edges."""
        if self.bulges is None:
            return self.points
        return np.vstack([self.points, self.points[self.entities[1].corners].mean(axis=1) + self.bulges[1]])

    @property
    def curved(self) -> bool:
        """Whether any cell of the whole mesh is curved."""
        return self.bulges is not None

    @property
    def axisymmetric(self) -> bool:
        """Whether the mesh stands for the body that it sweeps out around the y axis."""
        return self.axis is not None

    def cells_in(self, tags: TagNames) -> Array:
        """Mask of this rank's cells in the tags, of shape (cells,). Not collective.

        Args:
            tags: a name or number, or several in a sequence or between commas. "all" names every cell, unless it is
                a tag.

        Example:
            >>> mesh = pp.read_mesh("square:2")
            >>> mesh.comm.allreduce(int(mesh.cells_in("all").sum()))
            8
        """
        return select(self.cell_tags, self.cell_labels, tags, "cell", {"all": np.ones(len(self.cell_ids), bool)})

    def facets_in(self, tags: TagNames) -> Array:
        """Mask of this rank's facets in the tags, of shape (facets,), with those that other ranks own.

        Collective: it warns of a tag that has no facets, as may happen outside the chosen region.

        Args:
            tags: as for `cells_in`. "boundary" names the exterior facets, unless it is a tag. The axis of an
                axisymmetric mesh is no boundary.

        Example:
            >>> mesh = pp.read_mesh("square:2")
            >>> mesh.comm.allreduce(int(mesh.facets_in("left, top").sum()))
            4
        """
        chosen = np.zeros(len(self.exterior), dtype=bool)
        for word in words_of(self.facet_tags, tags):
            members = self.tagged_facets(word)
            empty = not self.comm.allreduce(bool(members.any()), op=MPI.LOR)
            warn_once(self.comm, f"The tag '{word}' has no facets in this mesh or region." if empty else None)
            chosen |= members
        return chosen

    def tagged_facets(self, tag: str | int) -> Array:
        """`facets_in` for one tag, with no warning. Not collective."""
        boundary = self.exterior if self.axis is None else self.exterior & ~self.axis
        return select(self.facet_tags, self.facet_labels, [tag], "facet", {"boundary": boundary})

    @property
    def outline(self) -> Array:
        """Mask of the local facets on the outside of the unglued cells: the `exterior`, and periodic sides."""
        return self.exterior | self.gluing.facets if self.gluing else self.exterior

    def combine(self, k: int, values: Array, op: MPI.Op = MPI.SUM) -> Array:
        """Reduce a value for each local k-entity over all ranks and periodic partners, in place. Collective."""
        return (self.gluing.classes[k] if self.gluing and k < self.dim else self.entities[k].halo).combine(values, op)

    def closure(self, facets: Array) -> list[Array]:
        """Masks, by dimension, of the entities that lie in the masked facets, or in periodic partners. Collective.

        Args:
            facets: a mask of this rank's facets, as `facets_in` gives it.

        Example:
            >>> mesh = pp.read_mesh("square:2")
            >>> vertices, edges, cells = mesh.closure(mesh.facets_in("left"))
            >>> np.array_equal(vertices, mesh.points[:, 0] == 0)
            True
        """
        if self.gluing:
            facets = self.combine(self.dim - 1, facets.astype(np.int32), MPI.MAX) > 0
        masks = [facets, np.zeros(len(self.cell_ids), dtype=bool)]
        for k in reversed(range(self.dim - 1)):
            inside = np.zeros(len(self.entities[k]), dtype=np.int32)
            inside[self.incidence[k][masks[0]].indices] = 1
            masks.insert(0, self.combine(k, inside, MPI.MAX) > 0)
        return masks

    def as_data(self) -> MeshData:
        """This rank's share as plain arrays, with the cells positively oriented."""
        cells = self.entities[-1].corners.astype(np.int64)
        if self.simplicial:
            swap = (cells[:, 1] - cells[:, 0]) * (self.orientation < 0)
            cells[:, 0] += swap
            cells[:, 1] -= swap
        tagged = np.flatnonzero(self.facet_labels)
        facets = self.entities[-2].corners[tagged].astype(np.int64)
        data = MeshData(
            self.dim, self.points, self.entities[0].keys, cells, self.cell_ids, self.cell_labels, facets,
            self.facet_labels[tagged], self.cell_tags, self.facet_tags,
        )  # fmt: skip
        return replace(data, cell_data=self.cell_data, point_data=self.point_data, nodes=cell_nodes(self))

    def __repr__(self) -> str:
        return f"<Mesh of dimension {self.dim} with counts {self.counts}>"
