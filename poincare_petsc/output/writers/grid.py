"""What goes into a file, in an order that does not depend on the partition: that of the source."""

import re
from dataclasses import dataclass, field

import numpy as np

from ...base.arrays import Array, offsets, renumbered
from ...elements.tensor.shapes import shape_of
from ...mesh.cell_types import QUAD, typed_cells
from ...mesh.mesh import Mesh
from ...mesh.readers.fields import FACET_NAME
from ...mesh.readers.own_output import CORNERS, FIELD
from ...parallel.collective import joined, rank_offsets
from ...parallel.exchange import Route
from ...parallel.runtime import MPI
from .lagrange import SHAPES, TYPES, lagrange_nodes, side_nodes
from .tags import FACET_TAGS, tag_fields

FORMAT_NAME, FORMAT_VERSION = "poincare_petsc_format", 1

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass
class Grid:
    """This rank's run of the points, and its run of the cells. Names and trailing shapes agree on all ranks."""

    comm: MPI.Comm
    dim: int
    points: Array
    """(points, 3)."""
    cells: Array
    """Global point numbers, in the forms of `MeshData.cells`, positively oriented."""
    point_data: dict[str, Array]
    cell_data: dict[str, Array]
    order: int = 1
    """Above 1, the cells have the nodes of `lagrange_nodes`."""
    types: Array | None = None
    """VTK's type of each cell as a straight one. With it, the `cells` are padded rows of points in VTK's order."""
    tag_names: dict[str, int] = field(default_factory=dict)
    facets: "Grid | None" = None
    """The tagged facets, by their corners among the same points. Their cell data are their tags."""

    def typed(self) -> tuple[Array, Array]:
        """As from `typed_cells`."""
        return typed_cells(self.dim, self.cells) if self.types is None else (self.types, self.cells)

    def facet_arrays(self) -> dict[str, Array]:
        """The arrays that stand beside the grid, so that viewers show the cells alone."""
        if self.facets is None:
            return {}
        corners, types = self.facets.cells, self.facets.types
        if types is not None:
            sizes = self.dim + (types == QUAD)
            width = self.comm.allreduce(int(sizes.max(initial=self.dim)), op=MPI.MAX)
            corners = np.where(np.arange(width) < sizes[:, None], corners[:, :width], -1)
        return {CORNERS: corners} | {FIELD + name: values for name, values in self.facets.cell_data.items()}


def xml_text(name: str) -> str:
    """The name without the characters that XML cannot hold, even escaped."""
    return _NOT_XML.sub("\ufffd", name)


def in_space(vectors: Array) -> Array:
    """Vectors along the last axis with three components, as viewers want them."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


class _Sorting:
    """Sorts items over all ranks by their distinct keys. All methods are collective."""

    def __init__(self, comm: MPI.Comm, keys: Array) -> None:
        step = max(1, comm.allreduce(len(keys)) // (16 * comm.size))
        samples = np.sort(joined(comm, np.sort(keys)[::step]))
        bounds = samples[np.arange(1, comm.size) * len(samples) // comm.size] if len(samples) else samples
        self._route = Route(comm, np.searchsorted(bounds, keys, side="right"))
        self._order = np.argsort(self._route.send(keys))
        self.start = rank_offsets(comm, len(self._order))[comm.rank]

    def __call__(self, items: Array) -> Array:
        """This rank's run of the sorted items."""
        return self._route.send(items)[self._order]

    def places(self) -> Array:
        """The place of each item among all the sorted ones."""
        return self.back(self.start + np.arange(len(self._order)))

    def back(self, values: Array) -> Array:
        """From a value for each item of this rank's run, to one for each of its own items."""
        unsorted = np.empty_like(values)
        unsorted[self._order] = values
        return self._route.answer(unsorted)


def _corners(mesh: Mesh, dim: int, chosen: Array) -> Array:
    corners = mesh.entities[dim].corners[chosen]
    if dim == mesh.dim and mesh.simplicial:
        turned = mesh.orientation[chosen] < 0
        corners[turned, :2] = corners[turned, 1::-1]
    return corners


def _facet_grid(mesh: Mesh, corners: Array, keys: Array, labels: Array, types: Array | None = None) -> Grid | None:
    """The tagged facets with these global point numbers, keys to sort by and labels, if any. Collective."""
    fields, names = tag_fields(mesh.comm, mesh.facet_tags, labels, FACET_TAGS)
    if not fields:
        return None
    by_facet = _Sorting(mesh.comm, keys)
    fields = {name: by_facet(values) for name, values in fields.items()}
    names = {FACET_NAME + name: number for name, number in names.items()}
    types = None if types is None else by_facet(types)
    return Grid(mesh.comm, mesh.dim - 1, np.zeros((0, 3)), by_facet(corners), {}, fields, types=types, tag_names=names)


def entity_grid(
    mesh: Mesh, dim: int, chosen: Array, point_data: dict[str, Array], data: dict[str, Array], *, whole: bool = False
) -> Grid:
    """Some owned entities of a dimension, with `data` for each, and `point_data` for all local points. Collective.

    If they are the `whole` mesh, its tagged facets come with them.
    """
    vertices, corners = mesh.entities[0], _corners(mesh, dim, chosen)
    used = np.zeros(len(vertices), dtype=np.int32)
    used[corners[corners >= 0]] = 1
    kept = np.flatnonzero(vertices.halo.combine(used, MPI.MAX)[: vertices.owned])
    by_point, by_cell = _Sorting(mesh.comm, vertices.keys[kept]), _Sorting(mesh.comm, mesh.entities[dim].keys[chosen])
    numbers = np.full(len(vertices), -1, dtype=np.int64)
    numbers[kept] = by_point.places()
    numbers = vertices.halo.update(numbers)
    grid = Grid(
        mesh.comm,
        dim,
        in_space(by_point(mesh.points[kept])),
        by_cell(renumbered(corners, numbers)),
        {name: by_point(values[kept]) for name, values in point_data.items()},
        {name: by_cell(values) for name, values in data.items()},
    )
    if whole:
        facets = mesh.entities[-2]
        tagged = np.flatnonzero(mesh.facet_labels[: facets.owned])
        corners = renumbered(facets.corners[tagged], numbers)
        grid.facets = _facet_grid(mesh, corners, facets.keys[tagged], mesh.facet_labels[tagged])
    return grid


def nodal_grid(
    mesh: Mesh,
    order: int,
    types: Array,
    facets: Array,
    nodes: Array,
    node_data: dict[str, Array],
    data: dict[str, Array],
) -> Grid:
    """All cells, each with nodes of its own, so that a field can jump between cells. Collective.

    `nodes` and `node_data` have the shape (cells, nodes, ...), where a cell uses as many nodes as its type has.
    `facets` has each cell's local facets in the order of its shape, padded, and `data` has a row for each cell.
    """
    by_cell, shapes = _Sorting(mesh.comm, mesh.cell_ids), {code: SHAPES[code] for code in np.unique(types).tolist()}
    sizes, most = np.zeros(len(types), np.int64), (order + 1) ** (mesh.dim - 1)
    side_types, sides = (
        np.zeros((max(SHAPES) + 1, facets.shape[1]), np.uint8),
        np.full((max(SHAPES) + 1, facets.shape[1], most), -1),
    )
    for code, shape in shapes.items():
        sizes[types == code] = len(lagrange_nodes(shape, order))
        for side, (corners, own) in enumerate(zip(shape.entities[-2], side_nodes(shape, order), strict=True)):
            side_types[code, side], sides[code, side, : len(own)] = TYPES[shape_of(mesh.dim - 1, len(corners))], own

    sizes = by_cell(sizes)
    used = np.arange(nodes.shape[1]) < sizes[:, None]
    firsts = rank_offsets(mesh.comm, sizes.sum())[mesh.comm.rank] + offsets(sizes)[:-1]
    labels = np.where(facets < 0, 0, mesh.facet_labels[facets])  # a facet is listed for each of its cells
    cells, slots = np.nonzero(labels)
    own = sides[types[cells], slots]
    own = np.where(own < 0, -1, own + by_cell.back(firsts)[cells, None])
    keys = mesh.cell_ids[cells].astype(np.int64) * facets.shape[1] + slots
    return Grid(
        mesh.comm,
        mesh.dim,
        by_cell(nodes)[used],
        np.where(used, firsts[:, None] + np.arange(nodes.shape[1]), -1),
        {name: by_cell(values)[used] for name, values in node_data.items()},
        {name: by_cell(values) for name, values in data.items()},
        order,
        by_cell(types),
        facets=_facet_grid(mesh, own, keys, labels[cells, slots], side_types[types[cells], slots]),
    )
