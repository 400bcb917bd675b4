"""Turn what users give as a field or a coefficient into arrays."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.formula import Formula
from ..elements.element import Field
from ..mesh.mesh import Mesh

FieldLike: TypeAlias = Any
"""A number, a formula, a list of those for a vector, or a function of x with shape (coordinates, points) that
returns (points,) or (components, points). Or the name of cell or point data of the mesh, or an array with one value
or row per local cell. A formula can use such data by name too. Or a mapping from cell tags to any of these, which is 0
elsewhere."""


def cell_values(mesh: Mesh, given: FieldLike) -> Array | None:
    """The values per cell that `given` names or is, if any. NumPy arrays always count as such."""
    if isinstance(given, str):
        return mesh.cell_data.get(given)
    if isinstance(given, np.ndarray) and given.ndim:
        if len(given) != len(mesh.cell_ids):
            raise InputError(
                f"An array needs one entry for each of this rank's {len(mesh.cell_ids)} cells, not {len(given)}. "
                "Give a constant vector or tensor as a list."
            )
        if given.dtype.kind not in "biuf":
            raise InputError(f"An array of values per cell must consist of real numbers, not of {given.dtype}.")
        return given.astype(float, copy=False)
    return None


def _from_points(mesh: Mesh, data: Array) -> Field:
    """In each cell, the linear function that fits the values at its corners best. On a simplex it interpolates."""
    rows = data.reshape(len(data), int(np.prod(data.shape[1:]))).astype(float, copy=False)

    def sample(points: Array, cells: Array) -> Array:
        table = mesh.entities[-1].corners[cells]
        table = table.reshape(len(cells), int(np.prod(table.shape[1:])))
        corners = np.where(table < 0, table[:, :1], table)
        shares = (table >= 0) / (table >= 0).sum(axis=1, keepdims=True)
        origin = mesh.points[corners[:, 0]]
        offsets = mesh.points[corners] - origin[:, None]
        centre = np.einsum("ms,msx->mx", shares, offsets)
        left, widths, axes = np.linalg.svd((offsets - centre[:, None]) * (table >= 0)[:, :, None], full_matrices=False)
        along = axes[:, : mesh.dim] @ (points.swapaxes(0, 1) - origin[:, :, None] - centre[:, :, None])
        weights = shares[:, :, None] + left[:, :, : mesh.dim] / widths[:, None, : mesh.dim] @ along
        return np.einsum("msc,msq->cmq", rows[corners], weights)

    return sample


def as_formula(mesh: Mesh, given: FieldLike, name: str) -> Formula | None:
    """The formula that `given` is. None for a function, an array, or the name of data."""
    is_data = isinstance(given, str) and (given in mesh.cell_data or given in mesh.point_data)
    if is_data or callable(given) or (isinstance(given, np.ndarray) and given.ndim):
        return given if isinstance(given, Formula) else None
    if isinstance(given, list | tuple) and all(isinstance(row, list | tuple) for row in given):
        given = [entry for row in given for entry in row]
    return Formula(given, name, [*mesh.cell_data, *mesh.point_data])


def sampler(mesh: Mesh, given: FieldLike, name: str) -> Field:
    """A field with as many components as `given` has."""
    if (values := cell_values(mesh, given)) is not None:
        rows = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        return lambda points, cells: np.repeat(rows[:, cells, None], points.shape[2], axis=2)
    if isinstance(given, str) and given in mesh.point_data:
        return _from_points(mesh, mesh.point_data[given])
    if formula := as_formula(mesh, given, name):
        data, width = {used: sampler(mesh, used, name) for used in formula.variables}, formula.components or 1
        return lambda x, cells: formula(x, {used: data[used](x, cells) for used in data}).reshape(width, *x.shape[1:])

    def sample(points: Array, _: Array) -> Array:
        x = points.reshape(len(points), -1)
        result = given(x)
        is_vector = isinstance(result, list | tuple) or np.ndim(result) > 1
        try:
            parts = [np.broadcast_to(part, x.shape[1]) for part in (result if is_vector else [result])]
            values = np.array(parts).astype(float, casting="same_kind", copy=False)
            return values.reshape(len(parts), *points.shape[1:])
        except (TypeError, ValueError):
            raise InputError(
                f"The function {name} must take x of shape (coordinates, points) to real values of shape "
                "(points,) or (components, points)."
            ) from None

    return sample


def as_field(mesh: Mesh, given: FieldLike, components: int, name: str) -> Field:
    """A field whose values are checked to be finite and to have this many components."""
    if isinstance(given, Mapping):
        return _piecewise(mesh, given, components, name)
    sample = sampler(mesh, given, name)

    def checked(points: Array, cells: Array) -> Array:
        values = sample(points, cells)
        if isinstance(given, str) and (len(values), components) == (3, 2) and not values[2].any():
            values = values[:2]  # files give plane vectors a third component
        if len(values) != components:
            want = "a scalar" if components == 1 else f"a vector of {components} components"
            raise InputError(f"{name} must be {want} here, but it has {len(values)}.")
        if not np.isfinite(values).all():
            cell = cells[np.argmin(np.isfinite(values).all(axis=(0, 2)))]
            raise InputError(f"{name} is not finite in cell {mesh.cell_ids[cell]}.")
        return values

    return checked


def tagged_cells(mesh: Mesh, given: Mapping[Any, FieldLike], name: str) -> list[tuple[Array, FieldLike, str]]:
    """The mask, value and name of each entry. No cell may have two."""
    entries = [(mesh.cells_in([tag]), value, f"{name}.{tag}") for tag, value in given.items()]
    taken = np.full(len(mesh.cell_ids), -1)
    for index, (mask, _, label) in enumerate(entries):
        for cell in np.flatnonzero(mask & (taken >= 0))[:1]:
            raise InputError(f"Cell {mesh.cell_ids[cell]} gets two values: {entries[taken[cell]][2]} and {label}.")
        taken[mask] = index
    return entries


def _piecewise(mesh: Mesh, given: Mapping[Any, FieldLike], components: int, name: str) -> Field:
    pieces = [
        (mask, as_field(mesh, value, components, label)) for mask, value, label in tagged_cells(mesh, given, name)
    ]

    def sample(points: Array, cells: Array) -> Array:
        values = np.zeros((components, *points.shape[1:]))
        for mask, field in pieces:
            if (inside := mask[cells]).any():
                values[:, inside] = field(points[:, inside], cells[inside])
        return values

    return sample


def as_coefficient(
    mesh: Mesh, given: FieldLike, components: int, centres: Array, name: str, rest: float | None = None
) -> Array:
    """A positive scalar or a symmetric positive definite tensor for each cell, taken at its centre.

    A tensor is given as its diagonal or as its rows. A mapping must cover all cells, unless there is a `rest`.
    """
    count = len(mesh.cell_ids)
    pieces = tagged_cells(mesh, given, name) if isinstance(given, Mapping) else [(np.ones(count, bool), given, name)]
    covered, found = np.zeros(count, dtype=bool), []
    for mask, value, label in pieces:
        sample, cells = sampler(mesh, value, label), np.flatnonzero(mask)
        covered |= mask
        if len(cells):
            values = sample(centres[:, cells, None], cells)[:, :, 0].T
            found.append((cells, _positive(values, components, mesh.cell_ids[cells], label)))
    if rest is not None:
        found.append((np.flatnonzero(~covered), np.full((~covered).sum(), rest)))
    for cell in np.flatnonzero(~covered)[:1] if rest is None else ():
        tags = [f"'{tag}'" for tag in mesh.cell_tags if mesh.cell_labels[cell] in tag.labels]
        where = f"in the region {' or '.join(tags)}" if tags else "which has no tag"
        raise InputError(f"No {name} is given for cell {mesh.cell_ids[cell]}, {where}.")
    scalar = all(values.ndim == 1 for _, values in found)
    result = np.empty(count if scalar else (count, components, components))
    for cells, values in found:
        result[cells] = values if scalar or values.ndim > 1 else values[:, None, None] * np.eye(components)
    return result


def _positive(values: Array, components: int, ids: Array, name: str) -> Array:
    size = values.shape[1]
    if size not in (1, components, components**2):
        shapes = f"a scalar, a diagonal of {components} or a {components} by {components} tensor"
        raise InputError(f"{name} must be {shapes if components > 1 else 'a scalar'}, but it has {size} entries.")
    good = np.isfinite(values).all(axis=1)
    if size <= components:
        good &= (values > 0).all(axis=1)
        result = values[:, 0] if size == 1 else values[:, :, None] * np.eye(components)
    else:
        tensors = np.where(good[:, None], values, 0).reshape(-1, components, components)
        result = (tensors + tensors.swapaxes(1, 2)) / 2
        good &= np.abs(tensors - result).max(axis=(1, 2)) <= 1e-6 * np.abs(tensors).max(axis=(1, 2))
        good &= np.linalg.eigvalsh(result)[:, 0] > 0
    for bad in np.flatnonzero(~good)[:1]:
        need = "positive" if size <= components else "symmetric and positive definite"
        shown = values[bad, 0] if size == 1 else values[bad].tolist()
        raise InputError(f"{name} must be finite and {need}, but it is {shown} in cell {ids[bad]}.")
    return result
