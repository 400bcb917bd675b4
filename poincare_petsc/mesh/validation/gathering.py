"""Put the cells of a source in one array and its facets in another, with their indices and points checked."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..data import MeshData
from .flatness import CellError, place
from .raw import Block, Numbering, RawMesh
from .shapes import CORNERS, DIMENSIONS, as_faces, stacked

LARGEST_COORDINATE = 1e50
"""Beyond this, products of coordinates could overflow."""


def doubles(values: Array) -> Array:
    """A field as `float64`, with one axis for the components if there are several."""
    rows = np.array(values, dtype=np.float64).reshape(len(values), -1)
    return rows[:, 0] if rows.shape[1] == 1 else rows


def gathered(raw: RawMesh) -> tuple[MeshData, Array, Array]:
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
    if len(points) == 0:
        raise InputError("There are cells, but no points.")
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
        point_data={name: doubles(values) for name, values in raw.point_data.items() if values.size},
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
        number = int(np.count_nonzero(places < block.places[at[0]]))
        fault = f"{item} {number} refers to point {block.corners[at]}, which does not exist."
        raise CellError(fault, number) if item == "Cell" else InputError(fault)


def used_points(mesh: MeshData) -> Array:
    """Mask of the points of the cells. They must be finite; the others are moved out of harm's way."""
    used = np.zeros(len(mesh.points) + 1, dtype=bool)
    used[mesh.cells] = True
    used = used[:-1]
    if not used.any():
        raise InputError("The cells have no points.")
    mesh.points[~used] = mesh.points[used.argmax()]
    if not (sound := np.abs(mesh.points) < LARGEST_COORDINATE).all():
        bad = np.append(~sound.all(axis=1), False)
        cells = mesh.cells.reshape(len(mesh.cells), -1)
        cell, corner = np.argwhere(bad[cells])[0]
        raise CellError(
            f"Cell {cell} has a corner at {place(mesh.points[cells[cell, corner]])}. "
            f"Coordinates must be finite, and below {LARGEST_COORDINATE:g}.",
            cell,
        )
    return used
