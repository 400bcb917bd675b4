"""A mesh from a user's arrays."""

import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, suggestion
from ..data import MeshData
from .pipeline import clean
from .raw import RawMesh
from .shapes import DIMENSIONS, polyhedra, runs


def from_arrays(
    points: Any,
    cells: Any,
    cell_tags: Mapping[Any, Any] | None = None,
    facet_tags: Mapping[Any, Any] | None = None,
    cell_data: Mapping[str, Any] | None = None,
    point_data: Mapping[str, Any] | None = None,
    merge_points: float | None = None,
    curved: bool = False,
) -> MeshData:
    """Check a mesh given as arrays, as a file would be checked.

    `cells` has rows of point indices: simplices, or polygons if the points have two coordinates. Or it is a
    mapping or list of (meshio cell type, rows), where a "polyhedron" is a list of faces. `cell_tags` maps a
    name or number to indices or a mask, and `facet_tags` to rows of point indices. Indices, masks and
    `cell_data` count the cells of the highest dimension, in the order given.
    """
    raw = RawMesh(_numbers(points, "points"))
    if raw.points.ndim != 2 or raw.points.shape[1] not in (2, 3):
        raise InputError(f"The points must have shape (n, 2) or (n, 3), not {raw.points.shape}.")
    blocks = [(kind, rows) for kind, rows in _blocks(cells, raw.points.shape[1]) if len(rows)]
    dim = max((DIMENSIONS[kind] for kind, _ in blocks), default=0)
    for kind, rows in blocks:
        if DIMENSIONS[kind] == dim:
            raw.add(kind, rows)
    count = raw.count
    if curved and any("bezier" in kind.lower() for kind, _ in _typed(cells)):
        raw.ordering = "bezier"
    for key, members in _mapping(cell_tags, "cell_tags").items():
        raw.tag(*_identity(key), _members(members, count, key))
    for key, given in _mapping(facet_tags, "facet_tags").items():
        rows = _rows(given, f"facets of tag '{key}'")
        if len(rows) and (rows.shape[1] != 2 if dim == 2 else rows.shape[1] < 3):
            raise InputError(f"The facets of tag '{key}' have {rows.shape[1]} points, in a mesh of dimension {dim}.")
        raw.tag(*_identity(key), raw.add("line" if dim == 2 else "polygon", rows))
    raw.element_data = _fields(_mapping(cell_data, "cell_data"), count, "cells")
    raw.point_data = _fields(_mapping(point_data, "point_data"), len(raw.points), "points")
    return clean(raw, merge_points, curved)


def block_of(cell_type: str, cells: Any) -> tuple[str, Array]:
    """The shape and the padded rows for cells of a meshio type, such as "tetra10"."""
    kind = re.sub(r"^vtk_(lagrange|bezier)_|\d+$", "", cell_type.lower())
    kind = {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line"}.get(kind, kind)
    if kind not in DIMENSIONS:
        raise InputError(f"The cell type '{cell_type}' is not supported. {suggestion(cell_type, DIMENSIONS)}")
    if kind != "polyhedron":
        return kind, _rows(cells, f"{cell_type} cells")
    try:
        counts = np.array([len(cell) for cell in cells], dtype=np.int64)
    except TypeError:
        raise InputError("Each polyhedron must be a list of faces.") from None
    faces = _rows([face for cell in cells for face in cell], "faces of the polyhedra")
    return kind, polyhedra(faces, runs(np.arange(len(faces)), counts))


def _typed(cells: Any) -> list[tuple[str, Any]]:
    """The cell types with their rows, if the cells come with types."""
    if isinstance(cells, Mapping):
        return [(str(kind), rows) for kind, rows in cells.items()]
    if isinstance(cells, list | tuple) and cells:
        if all(hasattr(block, "type") for block in cells):
            return [(block.type, block.data) for block in cells]
        if all(isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str) for pair in cells):
            return [(kind, rows) for kind, rows in cells]
    return []


def _blocks(cells: Any, coordinates: int) -> list[tuple[str, Array]]:
    if (typed := _typed(cells)) or isinstance(cells, Mapping):
        return [block_of(*pair) for pair in typed]
    rows = _rows(cells, "cells")
    if coordinates == 2 or len(rows) == 0:
        return [("polygon", rows)]
    if rows.shape[1] not in (3, 4):
        raise InputError(f"Name the type of cells with {rows.shape[1]} points, as in {{'hexahedron': cells}}.")
    return [("triangle" if rows.shape[1] == 3 else "tetra", rows)]


def _numbers(values: Any, what: str, kinds: str = "iuf") -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of the {what} differ in length.") from None
    if array.ndim == 0 or (array.size and array.dtype.kind not in kinds):
        raise InputError(f"The {what} must be an array of {'real numbers' if 'f' in kinds else 'integers'}.")
    if np.ma.is_masked(values):
        raise InputError(f"The {what} must have no masked entries.")
    native = np.dtype(array.dtype.char)  # MPI refuses a type that names its byte order, even if that is the machine's
    return array.astype(native, copy=False).view(native)


def _rows(rows: Any, what: str) -> Array:
    """Rows of indices, which may differ in length."""
    if isinstance(rows, list | tuple) and all(hasattr(row, "__len__") for row in rows):
        lengths = np.array([len(row) for row in rows], dtype=np.int64)
        if len(set(lengths)) != 1:
            values = _numbers([index for row in rows for index in row], what, "iu")
            return runs(values, lengths)
    array = _numbers(rows, what, "iu")
    if array.size and array.ndim != 2:
        raise InputError(f"The {what} must be rows of point indices, not an array of shape {array.shape}.")
    return array.astype(np.int64) if array.size else np.zeros((0, 3), dtype=np.int64)


def _mapping(given: Any, what: str) -> Mapping[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{what} must be a dictionary, not a {type(given).__name__}.")
    return given or {}


def _identity(key: Any) -> tuple[int | None, str | None]:
    if isinstance(key, Integral):
        return int(key), None
    if not isinstance(key, str) or not key.strip():
        raise InputError(f"A tag is a name or an integer, not {key!r}.")
    return None, key.strip()


def _members(given: Any, count: int, key: Any) -> Array:
    members = _numbers(given, f"cells of tag '{key}'", "iub")
    if members.dtype == bool:
        if members.shape != (count,):
            raise InputError(f"The mask of tag '{key}' has shape {members.shape}, but there are {count} cells.")
        return np.flatnonzero(members)
    if len(bad := members[(members < 0) | (members >= count)]):
        raise InputError(f"Tag '{key}' lists cell {bad[0]}, but there are {count} cells.")
    return members.astype(np.int64).ravel()


def _fields(given: Mapping[str, Any], count: int, items: str) -> dict[str, Array]:
    fields = {str(name): _numbers(values, f"field '{name}'", "iufb") for name, values in given.items()}
    for name, values in fields.items():
        if len(values) != count:
            raise InputError(f"The field '{name}' has {len(values)} values for {count} {items}.")
    return fields
