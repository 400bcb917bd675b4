"""What goes into a file, in an order that does not depend on the partition: that of the source."""

import re
from dataclasses import dataclass, field

import numpy as np

from ...base.arrays import Array, renumbered
from ...elements.simplex.reference import subsimplices
from ...mesh.mesh import Mesh
from ...mesh.readers.fields import FACET_NAME
from ...mesh.readers.own_output import CORNERS, FIELD
from ...parallel.collective import joined, rank_offsets
from ...parallel.exchange import Route
from ...parallel.runtime import MPI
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
    """Above 1, the cells are simplices with the nodes of `lagrange_nodes`."""
    tag_names: dict[str, int] = field(default_factory=dict)
    facets: "Grid | None" = None
    """The tagged facets, by their corners among the same points. Their cell data are their tags."""

    def facet_arrays(self) -> dict[str, Array]:
        """The arrays that stand beside the grid, so that viewers show the cells alone."""
        if self.facets is None:
            return {}
        return {CORNERS: self.facets.cells} | {FIELD + name: values for name, values in self.facets.cell_data.items()}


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
        places = np.empty_like(self._order)
        places[self._order] = self.start + np.arange(len(places))
        return self._route.answer(places)


def _corners(mesh: Mesh, dim: int, chosen: Array) -> Array:
    corners = mesh.entities[dim].corners[chosen]
    if dim == mesh.dim and mesh.simplicial:
        turned = mesh.orientation[chosen] < 0
        corners[turned, :2] = corners[turned, 1::-1]
    return corners


def _facet_grid(mesh: Mesh, corners: Array, keys: Array, labels: Array) -> Grid | None:
    """The tagged facets with these global point numbers, keys to sort by and labels, if any. Collective."""
    fields, names = tag_fields(mesh.comm, mesh.facet_tags, labels, FACET_TAGS)
    if not fields:
        return None
    by_facet = _Sorting(mesh.comm, keys)
    fields = {name: by_facet(values) for name, values in fields.items()}
    names = {FACET_NAME + name: number for name, number in names.items()}
    return Grid(mesh.comm, mesh.dim - 1, np.zeros((0, 3)), by_facet(corners), {}, fields, tag_names=names)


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


def nodal_grid(mesh: Mesh, order: int, nodes: Array, node_data: dict[str, Array], data: dict[str, Array]) -> Grid:
    """All cells, each with nodes of its own, so that a field can jump between cells. Collective.

    `nodes` and `node_data` have the shape (cells, nodes, ...), and `data` has a row for each cell.
    """
    by_cell = _Sorting(mesh.comm, mesh.cell_ids)

    def by_node(values: Array) -> Array:
        return by_cell(values).reshape(-1, *values.shape[2:])

    points, width = in_space(by_node(nodes)), nodes.shape[1]
    labels = mesh.facet_labels[mesh.cell_entities[mesh.dim - 1]]  # a facet is listed for each of its cells
    cells, sides = np.nonzero(labels)
    corners = np.array(subsimplices(mesh.dim, mesh.dim - 1))[sides]
    corners = np.where((mesh.orientation[cells, None] < 0) & (corners < 2), 1 - corners, corners)
    places = by_cell.places()[cells]
    facets = _facet_grid(mesh, width * places[:, None] + corners, places * (mesh.dim + 1) + sides, labels[cells, sides])
    return Grid(
        mesh.comm,
        mesh.dim,
        points,
        width * by_cell.start + np.arange(len(points)).reshape(-1, width),
        {name: by_node(values) for name, values in node_data.items()},
        {name: by_cell(values) for name, values in data.items()},
        order,
        facets=facets,
    )
