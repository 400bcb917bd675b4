"""The plain arrays that every source of meshes produces."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, renumbered
from .tags import Tag

NODE_FIELD = "poincare_petsc_node"
"""In output of higher order, each cell has its own copies of its nodes. This point field numbers them alike."""


class Partners(NamedTuple):
    """Points of a periodic source and their images, by their numbers, and the map's 4 × 4 matrix if it is known."""

    sources: Array
    images: Array
    affine: Array | None


@dataclass
class MeshData:
    """One rank's share of a mesh: some cells, with their points and their tagged facets.

    A cell is on one rank only. Its points and tagged facets are on that rank too, and may recur on others.
    The share can be empty, or everything. `dim`, the tags, the names of the cell data and all trailing
    shapes are the same on every rank. Index arrays are integers, padded at the end with -1.
    """

    dim: int
    """Dimension of the cells: 2 or 3."""
    points: Array
    """(points, 2 or 3) `float64`. Three coordinates with `dim` 2 make a surface."""
    point_ids: Array
    """The number of each point in its source: ≥ 0, the same on all ranks, not always consecutive."""
    cells: Array
    """Indices into `points`, in one of three forms.

    - (cells, dim + 1): triangles or tetrahedra, in any orientation.
    - (cells, 4 or more) with `dim` 2: polygons, corners in cyclic order.
    - (cells, faces, corners) with `dim` 3: polyhedra as lists of faces, corners in cyclic order. The faces of
      one cell all point outward or all point inward.

    On a surface, neighbouring cells turn the same way.
    """
    cell_ids: Array
    """The number of each cell in its source: ≥ 0 and unique over all ranks. Messages name cells by it."""
    cell_labels: Array
    """`int32` per cell; see `Tag`."""
    facets: Array
    """(tagged facets, corners): indices into `points`, in any order. Each facet is listed once."""
    facet_labels: Array
    """`int32` per tagged facet."""
    cell_tags: list[Tag] = field(default_factory=list)
    facet_tags: list[Tag] = field(default_factory=list)
    cell_data: dict[str, Array] = field(default_factory=dict)
    """`float64` fields of the source, (cells,) or (cells, components)."""
    point_data: dict[str, Array] = field(default_factory=dict)
    """`float64` fields of the source, (points,) or (points, components)."""
    nodes: Array | None = None
    """Of curved cells, (cells, slots, 2, coordinates): for each node of second order, the mean of the corners of its
    entity, and its bulge from there (see `quadratic.py`). They may come in any order, and empty slots are 0."""
    partners: Callable[[], list[Partners]] | None = None
    """If the source declares periodicity, this gives what is known of it, alike on all ranks."""

    @property
    def simplicial(self) -> bool:
        return self.cells.shape[1:] == (self.dim + 1,)

    def subset(self, chosen: Array) -> "MeshData":
        """The chosen cells (a mask or indices), the points that they use, and the facets on those points."""
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        cells = self.cells.take(chosen, axis=0)
        used = np.zeros(len(self.points) + 1, dtype=bool)
        used[cells] = used[-1] = True  # the last entry answers for the padding
        kept = used[self.facets].all(axis=1)
        used = used[:-1]
        numbers = np.cumsum(used) - 1
        return replace(
            self,
            points=self.points[used],
            point_ids=self.point_ids[used],
            cells=renumbered(cells, numbers),
            cell_ids=self.cell_ids[chosen],
            cell_labels=self.cell_labels[chosen],
            facets=renumbered(self.facets[kept], numbers),
            facet_labels=self.facet_labels[kept],
            cell_data={name: values[chosen] for name, values in self.cell_data.items()},
            point_data={name: values[used] for name, values in self.point_data.items()},
            nodes=None if self.nodes is None else self.nodes[chosen],
        )

    def emptied(self) -> "MeshData":
        """A share with the same tags and shapes, and no cells."""
        return self.subset(np.zeros(0, dtype=np.int64))
