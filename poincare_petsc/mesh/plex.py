"""The cells and labels of a `DMPlex`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, offsets, padded, renumbered
from ..base.errors import InputError
from ..parallel.collective import together, warn_once
from ..parallel.native import has_cell_coordinates
from ..parallel.runtime import MPI, PETSc
from .data import MeshData
from .partition import from_root, migrated
from .plex_periodic import Sides, cut_open
from .shared_tags import Group, shared_labels
from .topology import rotated
from .validation import RawMesh, clean
from .validation.screening import is_clean
from .validation.shapes import polyhedra, ragged_rows

_INTERNAL_LABELS = ("depth", "celltype", "ghost", "vtk")
_NUMBERED_LABELS = ("Cell Sets", "Face Sets")


def plex_share(dm: PETSc.DM, merge_points: float | None) -> MeshData:
    """This rank's share of the checked mesh. The DM stays as it is. Collective on its communicator.

    Simplices that need no repair stay distributed. Any other mesh, or a periodic one, is checked on rank 0.
    """
    comm = dm.comm.tompi4py()
    if dm.getType() != PETSc.DM.Type.PLEX:
        raise InputError(f"A DM must be of type plex to serve as a mesh, not {dm.getType()}. Convert it first.")
    if dm.getDimension() not in (2, 3):
        raise InputError(f"The DMPlex has dimension {dm.getDimension()}. It must be 2 or 3.")
    if comm.allreduce(dm.getChart()[1]) == 0:
        raise InputError("The mesh has no cells.")
    plex = dm.convert(PETSc.DM.Type.PLEX).clone()
    try:
        if comm.allreduce(plex.getDepth(), op=MPI.MAX) < plex.getDimension():
            plex.interpolate()
        plex.localizeCoordinates()
        data = _unchecked(comm, plex)
    finally:
        plex.destroy()
    if merge_points is None and not data.partners and is_clean(comm, data):
        return data
    whole = migrated(comm, data, np.zeros(len(data.cells), dtype=np.int64))
    return from_root(comm, lambda: replace(clean(_as_raw(whole), merge_points), partners=data.partners))


def _unchecked(comm: MPI.Comm, plex: PETSc.DMPlex) -> MeshData:
    """The owned cells, or on rank 0 all those of a periodic mesh. The faces of a polyhedron may turn either way."""
    dim, numbers = plex.getDimension(), plex.createPointNumbering().getIndices().astype(np.int64)
    strata = [range(*plex.getDepthStratum(k)) if len(numbers) else range(0) for k in range(dim + 1)]
    numbers, owned = np.where(numbers < 0, -numbers - 1, numbers), numbers[strata[dim]] >= 0
    points = _coordinates(comm, plex, strata[0])
    corners = _cones(comm, plex, strata[1], strata[0].start)
    sides = _cones(comm, plex, strata[2], strata[1].start)
    facets, cells = corners, _polygons(corners, sides)
    if dim == 3:
        sides = _cones(comm, plex, strata[3], strata[2].start)
        facets, cells = cells, polyhedra(cells, sides)
        if cells.shape[1:] == (4, 3):
            apex = np.where((cells[:, 1, :, None] == cells[:, 0, None]).any(axis=2), -1, cells[:, 1]).max(axis=1)
            cells = np.column_stack([cells[:, 0], apex])

    def from_zero(k: int) -> Array:
        return numbers[strata[k]] - comm.allreduce(numbers[strata[k]].min(initial=2**62), op=MPI.MIN)

    cell_labels, cell_tags = shared_labels(comm, len(cells), _groups(plex, strata[dim]))
    facet_labels, facet_tags = shared_labels(comm, len(facets), _groups(plex, strata[dim - 1]))
    tagged = facet_labels > 0
    data = MeshData(
        dim, points, from_zero(0), cells, from_zero(dim), cell_labels, facets[tagged], facet_labels[tagged],
        cell_tags, facet_tags,
    )  # fmt: skip
    if comm.allreduce(has_cell_coordinates(plex.handle), op=MPI.LOR):
        return cut_open(comm, plex, data, Sides(sides, facets, from_zero(dim - 1), facet_labels), owned)
    return data.subset(owned)


def _cones(comm: MPI.Comm, plex: PETSc.DMPlex, stratum: range, first: int) -> Array:
    """The cones as padded rows, counted from `first`. petsc4py hands them out only one at a time."""
    sizes = np.fromiter(map(plex.getConeSize, stratum), np.int64, len(stratum))
    entries = np.concatenate([np.zeros(0, dtype=np.int64), *map(plex.getCone, stratum)])
    least, most = comm.allreduce(sizes.min(initial=2), op=MPI.MIN), comm.allreduce(sizes.max(initial=0), op=MPI.MAX)
    if least < 2:
        raise InputError("The DMPlex has the ghost cells of a finite volume method. Pass it before adding them.")
    return padded(ragged_rows(entries - first, offsets(sizes)[:-1], sizes), (most,))


def _polygons(edges: Array, cones: Array) -> Array:
    """The corners of each polygon in cyclic order: where each of its edges meets the next."""

    def meeting(first: Array, second: Array) -> Array:
        a, b = edges[first], edges[second]
        return np.where((a[..., None] == b[..., None, :]).any(axis=-1), a, -1).max(axis=-1)

    if cones.shape[1] >= 4:  # a tensor product of two edges lists its opposite sides together
        tensor = meeting(cones[:, 0], cones[:, 1]) < 0
        cones[tensor, 1:3] = cones[tensor, 2:0:-1]
    return np.where(cones >= 0, meeting(rotated(cones, -1), cones), -1)


def _coordinates(comm: MPI.Comm, plex: PETSc.DMPlex, vertices: range) -> Array:
    width, vector, section = plex.getCoordinateDim(), plex.getCoordinatesLocal(), plex.getCoordinateSection()
    with together(comm):
        if vertices and not (vector and section.getDof(vertices[0]) == width):
            raise InputError("The DMPlex has no coordinates at its vertices. If it is curved, read its file instead.")
    values = vector.array_r if vertices else np.zeros(0)
    curved = len(values) > width * len(vertices)
    warn_once(comm, "Cells of second or higher order are straightened: only their corners are used." * curved)
    return values[np.fromiter(map(section.getOffset, vertices), np.int64)[:, None] + np.arange(width)]


def _groups(plex: PETSc.DMPlex, stratum: range) -> Iterator[Group]:
    """Cell and face sets give numbers. Another label gives its name, and "name:value" for each of its values."""
    for name in map(plex.getLabelName, range(plex.getNumLabels())):
        for value in plex.getLabelIdIS(name).getIndices().tolist() if name not in _INTERNAL_LABELS else ():
            if plex.getStratumSize(name, value):
                members = plex.getStratumIS(name, value).getIndices()
                members = members[(members >= stratum.start) & (members < stratum.stop)] - stratum.start
                if name in _NUMBERED_LABELS:
                    yield value, None, members
                else:
                    yield from ((None, name, members), (None, f"{name}:{value}", members))


def _as_raw(data: MeshData) -> RawMesh:
    raw, order = RawMesh(data.points, data.point_ids), np.argsort(data.cell_ids)
    kind = "polygon" if data.dim == 2 else "tetra" if data.simplicial else "polyhedron"
    cells = raw.add(kind, renumbered(data.cells[order], data.point_ids))
    facets = raw.add("line" if data.dim == 2 else "polygon", renumbered(data.facets, data.point_ids))
    for tags, labels, places in (
        (data.cell_tags, data.cell_labels[order], cells),
        (data.facet_tags, data.facet_labels, facets),
    ):
        for tag in tags:
            raw.tag(tag.number, tag.name, places[np.isin(labels, tag.labels)])
    return raw
