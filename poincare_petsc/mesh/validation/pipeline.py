"""The steps from a `RawMesh` to `MeshData`."""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..data import MeshData
from ..matching import first_equal
from ..tags import Tag, label_groups
from ..topology import simplex_corners
from .curvature import curved_nodes
from .facets import Facets
from .flatness import ROUNDING, CellError, checked_thickness, place
from .gathering import doubles, gathered, used_points
from .merging import merge
from .orientation import orient_polyhedra, orient_surface
from .raw import RawMesh
from .seams import warn_of_folds, warn_of_seams
from .shapes import DIMENSIONS, without_repeats

PLANAR = 1e-12
"""A surface whose z varies by less than this share of its extent was meant to lie in the plane."""


def clean(raw: RawMesh, merge_points: float | None = None, curved: bool = False) -> MeshData:
    """Check a mesh, repair what has only one meaning, and warn of what may not be meant.

    `merge_points` joins the points within that fraction of the diagonal of the bounding box. `curved` keeps
    the nodes of second order.
    """
    try:
        return _cleaned(raw, merge_points, curved)
    except CellError as error:
        at = np.sort(raw.places(raw.dim))[error.cell]
        number = "" if raw.element_ids is None else f" In the file, that is element {raw.element_ids[at]}."
        raise InputError(f"{error}{number}") from None


def _cleaned(raw: RawMesh, merge_points: float | None, curved: bool) -> MeshData:
    mesh, cell_places, facet_places = gathered(raw)
    used = used_points(mesh)
    if not (kept := merge(raw, mesh, used, merge_points)).all():
        mesh, cell_places = _with_cells(mesh, kept), cell_places[kept]
    if not mesh.simplicial:
        mesh.cells = without_repeats(mesh.cells)
    if mesh.facets.shape[1] > 2:
        mesh.facets = without_repeats(mesh.facets)

    first = first_equal(mesh.cells, len(mesh.points))
    distinct = first == np.arange(len(first))
    numbers = first if distinct.all() else (np.cumsum(distinct) - 1)[first]
    cell_labels, mesh.cell_tags = _labels(raw, cell_places, numbers, int(distinct.sum()))
    mesh.cell_labels = cell_labels[numbers]
    mesh.cell_data = _cell_data(raw, cell_places, first)
    if not distinct.all():
        mesh = _with_cells(mesh, distinct)
    facets = Facets(mesh.cells, mesh.dim, len(mesh.points))
    _tag_facets(raw, mesh, facet_places, facets)

    _drop_constant_z(mesh, used)
    general = [block.places for block in raw.blocks if block.kind == "polyhedron"]
    if general:
        orient_polyhedra(mesh, np.isin(cell_places[distinct], np.concatenate(general)))
    thickness = checked_thickness(mesh)
    _refuse_crowding(mesh, facets)
    if mesh.dim < mesh.points.shape[1]:
        orient_surface(mesh)
    boundary = facets.boundary()
    if mesh.dim == mesh.points.shape[1]:
        warn_of_folds(mesh, facets, boundary, thickness > 0)
    warn_of_seams(mesh, facets, boundary, np.abs(thickness))
    if curved:
        mesh.nodes = curved_nodes(raw, mesh, cell_places[distinct])
    _warn_of_losses(raw, curved)
    mesh.partners = raw.partners
    if mesh.cells.shape[1:] == (4, 3):
        mesh.cells = simplex_corners(mesh.cells)
    used = np.append(np.zeros_like(used), True)  # the last entry answers for the padding
    used[mesh.cells] = True
    return mesh if used.all() else mesh.subset(np.arange(len(mesh.cells)))


def _with_cells(mesh: MeshData, chosen: Array) -> MeshData:
    """The mesh with only these cells, and all its points."""
    data = {name: values[chosen] for name, values in mesh.cell_data.items()}
    labels = mesh.cell_labels[chosen]
    return replace(mesh, cells=mesh.cells[chosen], cell_ids=mesh.cell_ids[chosen], cell_labels=labels, cell_data=data)


def _cell_data(raw: RawMesh, places: Array, first: Array) -> dict[str, Array]:
    """The fields that have values on cells. The first copy of a repeated cell gets what only later ones have."""
    fields = {}
    copies = np.flatnonzero(first != np.arange(len(first)))
    for name, given in raw.element_data.items():
        values = doubles(given[places])
        known = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
        donors = copies[known[copies] & ~known[first[copies]]][::-1]
        values[first[donors]] = values[donors]
        if known.any():
            fields[name] = values
    return fields


def _labels(raw: RawMesh, places: Array, numbers: Array, count: int) -> tuple[Array, list[Tag]]:
    """Labels and tags for `count` items, where the element at each place is the item of that number."""
    items = np.full(raw.count, -1)
    items[places] = numbers
    members: dict[tuple[int | None, str | None], list[Array]] = {}
    for group in raw.groups:
        found = items[group.places]
        if len(found := found[found >= 0]):
            members.setdefault((group.number, group.name), []).append(found)
    return label_groups(count, ((*key, np.concatenate(parts)) for key, parts in members.items()))


def _tag_facets(raw: RawMesh, mesh: MeshData, places: Array, facets: Facets) -> None:
    """Keep each tagged facet once, if it is a facet of a cell."""
    if len(places) == 0:
        return
    real = facets.has(mesh.facets)
    stray, tags = _labels(raw, places[~real], np.arange(np.count_nonzero(~real)), np.count_nonzero(~real))
    if tags:
        warn(
            f"Ignoring {np.count_nonzero(stray)} tagged facets that are not a facet of any cell, "
            f"in: {', '.join(map(str, tags[:10]))}."
        )
    first = first_equal(mesh.facets, len(mesh.points))
    labels, mesh.facet_tags = _labels(raw, places[real], first[real], len(first))
    kept = mesh.facets[labels > 0]
    width = max(mesh.dim, np.count_nonzero((kept >= 0).any(axis=0)))
    mesh.facets, mesh.facet_labels = np.ascontiguousarray(kept[:, :width]), labels[labels > 0]


def _drop_constant_z(mesh: MeshData, used: Array) -> None:
    if mesh.dim == 2 and mesh.points.shape[1] == 3:
        extent, z = np.ptp(mesh.points[used], axis=0), mesh.points[used, 2]
        if extent[2] <= PLANAR * extent.max() + ROUNDING * np.abs(z).max():
            mesh.points = mesh.points[:, :2].copy()


def _refuse_crowding(mesh: MeshData, facets: Facets) -> None:
    if len(sides := facets.crowded()):
        corners = facets.corners(sides[:1])[0]
        points = ", ".join(place(point) for point in mesh.points[corners[corners >= 0]])
        cells = ", ".join(map(str, mesh.cell_ids[sides[:10] // facets.width]))
        surface = mesh.dim < mesh.points.shape[1]
        cause = "The surface branches there: it is not a manifold." if surface else "Cells overlap there."
        raise InputError(
            f"Cells {cells} share the {'edge' if mesh.dim == 2 else 'face'} with corners {points}, "
            f"but at most two may. {cause}"
        )


def _warn_of_losses(raw: RawMesh, curved: bool) -> None:
    dim = raw.dim
    if not curved and any(block.curved and DIMENSIONS[block.kind] == dim for block in raw.blocks):
        warn(
            "Cells of second or higher order are straightened: only their corners are used. "
            "To keep their shape, set curved = true, or give --curved."
        )
    if raw.periodic:
        warn("The file declares periodicity, which is not read: only pairs of tags in `periodic` glue its sides.")
