"""The steps from a `RawMesh` to `MeshData`."""

from dataclasses import replace
from numbers import Real

import numpy as np

from ...base.arrays import Array, renumbered
from ...base.errors import InputError, warn
from ..data import MeshData
from ..tags import Tag, label_groups
from ..topology import simplex_corners
from .facets import Facets, first_equal, point_keys
from .flatness import ROUNDING, checked_thickness, place, refuse_cells
from .orientation import orient_polyhedra, orient_surface
from .raw import Block, Numbering, RawMesh
from .seams import representatives, warn_of_seams
from .shapes import CORNERS, DIMENSIONS, as_faces, stacked, without_repeats

LARGEST_COORDINATE = 1e50
"""Beyond this, products of coordinates could overflow."""


def clean(raw: RawMesh, merge_points: float | None = None) -> MeshData:
    """Check a mesh, repair what has only one meaning, and warn of what may not be meant.

    `merge_points` joins the points within that fraction of the diagonal of the bounding box.
    """
    mesh, cell_places, facet_places = _gathered(raw)
    used = _used_points(mesh)
    if merge_points is not None:
        _merge(mesh, used, merge_points)
    if not mesh.simplicial:
        mesh.cells = without_repeats(mesh.cells)
    if mesh.facets.shape[1] > 2:
        mesh.facets = without_repeats(mesh.facets)

    first = first_equal(mesh.cells, point_keys(len(mesh.points)))
    distinct = first == np.arange(len(first))
    numbers = (np.cumsum(distinct) - 1)[first]
    cell_labels, mesh.cell_tags = _labels(raw, cell_places, numbers, int(distinct.sum()))
    mesh.cell_labels = cell_labels[numbers]
    mesh.cell_data = {name: _doubles(values[cell_places]) for name, values in raw.element_data.items()}
    facets = Facets(mesh.cells[distinct], mesh.dim, len(mesh.points))
    _tag_facets(raw, mesh, facet_places, facets)
    mesh = replace(mesh, cells=mesh.cells[distinct], **_cell_arrays(mesh, distinct))

    _drop_constant_z(mesh, used)
    general = [block.places for block in raw.blocks if block.kind == "polyhedron"]
    if general:
        orient_polyhedra(mesh, np.isin(cell_places[distinct], np.concatenate(general)))
    thickness = checked_thickness(mesh)
    _refuse_crowding(mesh, facets)
    if mesh.dim < mesh.points.shape[1]:
        orient_surface(mesh)
    warn_of_seams(mesh, facets, thickness)
    _warn_of_losses(raw)
    if mesh.cells.shape[1:] == (4, 3):
        mesh.cells = simplex_corners(mesh.cells)
    return mesh if used.all() and merge_points is None else mesh.subset(np.arange(len(mesh.cells)))


def _cell_arrays(mesh: MeshData, chosen: Array) -> dict:
    return {
        "cell_ids": mesh.cell_ids[chosen],
        "cell_labels": mesh.cell_labels[chosen],
        "cell_data": {name: values[chosen] for name, values in mesh.cell_data.items()},
    }


def _doubles(values: Array) -> Array:
    """A field as `float64`, with one axis for the components if there are several."""
    rows = np.array(values, dtype=np.float64).reshape(len(values), -1)
    return rows[:, 0] if rows.shape[1] == 1 else rows


def _gathered(raw: RawMesh) -> tuple[MeshData, Array, Array]:
    """The cells and facets with checked indices, and their places in the source."""
    dim = raw.dim
    if dim < 2:
        raise InputError(
            "There are no cells of dimension 2 or 3. Generate the mesh before saving it; "
            "in Gmsh, put the surfaces or volumes in a physical group too."
        )
    points = np.array(raw.points, dtype=np.float64, order="C")
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise InputError(f"Points of shape {points.shape} do not suit cells of dimension {dim}.")
    ids = np.arange(len(points)) if raw.point_ids is None else raw.point_ids.astype(np.int64)
    for name, values in raw.point_data.items():
        if len(values) != len(points):
            raise InputError(f"The field '{name}' has {len(values)} values for {len(points)} points.")
    numbering = Numbering(ids, "point")
    cells, cell_places = _elements(raw, dim, numbering)
    facets, facet_places = _elements(raw, dim - 1, numbering)
    mesh = MeshData(
        dim=dim,
        points=points,
        point_ids=ids,
        cells=cells,
        cell_ids=np.arange(len(cells)),
        cell_labels=np.zeros(len(cells), dtype=np.int32),
        facets=facets,
        facet_labels=np.zeros(len(facets), dtype=np.int32),
        point_data={name: _doubles(values) for name, values in raw.point_data.items()},
    )
    return mesh, cell_places, facet_places


def _elements(raw: RawMesh, dim: int, numbering: Numbering) -> tuple[Array, Array]:
    """The elements of one dimension in one array, in the source's order, and their places."""
    blocks = [block for block in raw.blocks if DIMENSIONS[block.kind] == dim]
    if not blocks:
        return np.zeros((0, dim + 1), dtype=np.int64), np.zeros(0, dtype=np.int64)
    places = np.concatenate([block.places for block in blocks])
    rows = [numbering.find(block.corners) for block in blocks]
    for block, found in zip(blocks, rows, strict=True):
        if found.min() < 0:
            _refuse_missing(block, found, places, "Cell" if dim == raw.dim else "Facet")
    if dim == 3 and any(block.kind != "tetra" for block in blocks):
        rows = [found if found.ndim == 3 else as_faces(found) for found in rows]
    if np.all(places[1:] > places[:-1]):
        return stacked(rows), places
    order = np.argsort(places, kind="stable")
    return stacked(rows)[order], places[order]


def _refuse_missing(block: Block, found: Array, places: Array, item: str) -> None:
    """Raise if a point was not found, other than in the padding of a polygon or polyhedron."""
    missing = found < 0
    if block.kind not in CORNERS:
        padding = np.logical_and.accumulate(block.corners[..., ::-1] == -1, axis=-1)[..., ::-1]
        missing &= ~padding
        missing[..., 2] |= padding[..., 2] & (~padding[..., 0] if found.ndim == 3 else True)
    if missing.any():
        at = tuple(np.argwhere(missing)[0])
        number = np.count_nonzero(places < block.places[at[0]])
        raise InputError(f"{item} {number} refers to point {block.corners[at]}, which does not exist.")


def _used_points(mesh: MeshData) -> Array:
    """Mask of the points of the cells. They must be finite; the others are moved out of harm's way."""
    used = np.zeros(len(mesh.points) + 1, dtype=bool)
    used[mesh.cells] = True
    used = used[:-1]
    if not used.any():
        raise InputError("The cells have no points.")
    mesh.points[~used] = mesh.points[used.argmax()]
    bad = np.append(~(np.abs(mesh.points) < LARGEST_COORDINATE).all(axis=1), False)
    if bad.any():
        cells = mesh.cells.reshape(len(mesh.cells), -1)
        cell, corner = np.argwhere(bad[cells])[0]
        raise InputError(
            f"Cell {cell} has a corner at {place(mesh.points[cells[cell, corner]])}. "
            f"Coordinates must be finite, and below {LARGEST_COORDINATE:g}."
        )
    return used


def _merge(mesh: MeshData, used: Array, tolerance: float) -> None:
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 0 <= tolerance < 1:
        raise InputError(
            f"The tolerance for merging points is a fraction of the mesh's size, such as 1e-8, not {tolerance}."
        )
    numbers = np.arange(len(used))
    numbers[used] = numbers[used][representatives(mesh.points[used], tolerance)]
    before = np.sort(mesh.cells.reshape(len(mesh.cells), -1), axis=1)
    after = np.sort(renumbered(before, numbers), axis=1)
    lost = np.count_nonzero(np.diff(after), axis=1) < np.count_nonzero(np.diff(before), axis=1)
    refuse_cells(mesh, lost, f"has corners that merge at a tolerance of {tolerance:g}. Choose a smaller one.")
    mesh.cells, mesh.facets = renumbered(mesh.cells, numbers), renumbered(mesh.facets, numbers)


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
    first = first_equal(mesh.facets, point_keys(len(mesh.points)))
    labels, mesh.facet_tags = _labels(raw, places[real], first[real], len(first))
    kept = mesh.facets[labels > 0]
    width = max(mesh.dim, np.count_nonzero((kept >= 0).any(axis=0)))
    mesh.facets, mesh.facet_labels = np.ascontiguousarray(kept[:, :width]), labels[labels > 0]


def _drop_constant_z(mesh: MeshData, used: Array) -> None:
    if mesh.dim == 2 and mesh.points.shape[1] == 3:
        extent, z = np.ptp(mesh.points[used], axis=0), mesh.points[used, 2]
        if extent[2] <= 1e-12 * extent.max() + ROUNDING * np.abs(z).max():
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


def _warn_of_losses(raw: RawMesh) -> None:
    dim = raw.dim
    if any(block.curved and DIMENSIONS[block.kind] == dim for block in raw.blocks):
        warn("Cells of second or higher order are straightened: only their corners are used.")
    if raw.periodic:
        warn("The file declares periodicity, which is not applied: the paired boundaries stay apart.")
