"""From each rank's slices of the arrays to its share of the mesh. All functions are collective."""

from dataclasses import dataclass, replace

import numpy as np

from ....base.arrays import Array, group
from ....parallel.collective import rank_offsets
from ....parallel.exchange import Route, fetch
from ....parallel.runtime import MPI
from ...data import MeshData
from ...shared_tags import Group, shared_labels
from ...validation.screening import everywhere, is_clean, set_keys, side_keys
from ..access import hdf_array, open_hdf
from .plan import ArrayLocation, Plan
from .tagging import Elements, tag_groups


class Unsuitable(Exception):
    """Raised on all ranks at once."""


@dataclass
class _Slices:
    comm: MPI.Comm

    def require(self, holds: bool | np.bool_) -> None:
        if not everywhere(self.comm, holds):
            raise Unsuitable

    def read(self, source: ArrayLocation) -> Array:
        first, last = (source.shape[0] * (self.comm.rank + step) // self.comm.size for step in (0, 1))
        try:
            with open_hdf(source.file) as file:
                values = hdf_array(file[source.name], slice(first, last))
        except Exception:  # this rank may not see the file; if it is damaged, the serial reader says so
            values = None
        self.require(values is not None)
        assert values is not None
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def rows(self, values: Array, numbers: Array) -> Array:
        """Any rows of an array that was read in slices."""
        return fetch(self.comm, rank_offsets(self.comm, len(values)), values, numbers)

    def find(self, listed: Array, wanted: Array) -> Array:
        """The number of each wanted key among the listed ones, or -1. Each must be listed once, and be wanted."""
        comm = self.comm
        by_listed, by_wanted = Route(comm, listed % comm.size), Route(comm, wanted % comm.size)
        numbers = by_listed.send(rank_offsets(comm, len(listed))[comm.rank] + np.arange(len(listed)))
        listed, wanted = by_listed.send(listed), by_wanted.send(wanted)
        order = np.argsort(listed)
        places = np.append(order, -1)[np.searchsorted(listed[order], wanted)]
        places[np.append(listed, 0)[places] != wanted] = -1
        self.require(len(np.unique(places[places >= 0])) == len(listed))
        return by_wanted.answer(np.append(numbers, -1)[places])


def read_share(comm: MPI.Comm, plan: Plan) -> MeshData:
    """This rank's share of the mesh. Raises `Unsuitable` if the serial reader must decide."""
    slices = _Slices(comm)
    dim, lists = plan.dim, _elements(slices, plan)
    cells = next(elements for elements in lists if elements.dim == dim)
    data = _geometry(slices, plan, cells.corners)

    # For each list, the cells or sides of this rank that it names, and their numbers in it.
    matches = []
    for elements in lists:
        if elements is cells:
            numbers = data.cell_ids
        else:
            wanted = set_keys(cells.corners) if elements.dim == dim else side_keys(data).ravel()
            numbers = slices.find(set_keys(elements.corners), wanted)
        matches.append((np.flatnonzero(numbers >= 0), numbers[numbers >= 0]))
    tagged = tag_groups(comm, lists, plan.tag_names)
    if tagged is None:
        raise Unsuitable
    slices.require(is_clean(comm, data))  # last, since the serial reader would repeat its warning

    groups: dict[int, list[Group]] = {dim: [], dim - 1: []}
    for elements, (items, numbers), (kinds, tags) in zip(lists, matches, tagged, strict=True):
        kinds = slices.rows(kinds, numbers)
        groups[elements.dim] += [(number, name, items[np.isin(kinds, members)]) for number, name, members in tags]
        for name, values in elements.fields.items() if elements.dim == dim else ():
            values = slices.rows(values.astype(np.float64), numbers)
            known = data.cell_data.setdefault(name, np.full((len(data.cells), values.shape[1]), np.nan))
            missing = np.isnan(known[items]).all(axis=1)
            known[items[missing]] = values[missing]
    data.cell_data = {
        name: _squeezed(values)
        for name, values in data.cell_data.items()
        if not everywhere(comm, np.isnan(values).all())
    }
    data.cell_labels, data.cell_tags = shared_labels(comm, len(data.cells), groups[dim])
    labels, facet_tags = shared_labels(comm, data.cells.size, groups[dim - 1])
    owners, opposite = np.divmod(np.flatnonzero(labels), dim + 1)
    facets = data.cells[owners[:, None], (opposite[:, None] + np.arange(1, dim + 1)) % (dim + 1)]
    return replace(data, facets=facets, facet_labels=labels[labels > 0], facet_tags=facet_tags)


def _field(slices: _Slices, source: ArrayLocation) -> Array:
    return slices.read(source).reshape(-1, int(np.prod(source.shape[1:])))


def _squeezed(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values


def _elements(slices: _Slices, plan: Plan) -> list[Elements]:
    """The lists of simplices. Grids that list the same ones in the same order add their fields to one list."""
    found: list[Elements] = []
    kinds: dict[str, tuple[int, bool]] = {}
    for listing in plan.listings:
        corners = slices.read(listing.corners).astype(np.int64)
        slices.require(((corners >= 0) & (corners < plan.points.shape[0])).all())
        same = [old for old in found if everywhere(slices.comm, np.array_equal(old.corners, corners))]
        if not same:
            found.append(Elements(corners, {}))
        for name, source in listing.fields.items():
            values = (same or found)[-1].fields[name] = _field(slices, source)
            kind = (values.shape[1], values.dtype.kind == "f")
            slices.require(kinds.setdefault(name, kind) == kind)
    return found


def _geometry(slices: _Slices, plan: Plan, corners: Array) -> MeshData:
    """The cells with their points, and without tags."""
    comm = slices.comm
    distinct, cells = group(corners.ravel())
    ids = corners.ravel()[distinct]
    points = slices.rows(slices.read(plan.points), ids).astype(np.float64)
    if points.shape[1] > plan.dim:
        heights = np.concatenate(comm.allgather(points[:1, 2]))
        slices.require(np.isfinite(heights[0]) and (points[:, 2] == heights[0]).all())
        points = points[:, :2].copy()
    return MeshData(
        dim=plan.dim,
        points=points,
        point_ids=ids,
        cells=cells.reshape(corners.shape),
        cell_ids=rank_offsets(comm, len(corners))[comm.rank] + np.arange(len(corners)),
        cell_labels=np.zeros(len(corners), dtype=np.int32),
        facets=np.zeros((0, plan.dim), dtype=np.int64),
        facet_labels=np.zeros(0, dtype=np.int32),
        point_data={
            name: _squeezed(slices.rows(_field(slices, source), ids).astype(np.float64))
            for name, source in plan.point_data.items()
        },
    )
