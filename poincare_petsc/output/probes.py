"""The values of fields at points and along lines."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array, offsets
from ..base.errors import InputError
from ..elements.element import Element, Field
from ..elements.families import element_on
from ..kernels.point_search import points_in_boxes
from ..mesh.mesh import Mesh
from ..mesh.validation.flatness import place
from ..parallel.collective import collective, reduced, together, warn_once
from ..parallel.runtime import MPI
from ..parallel.timing import phase
from ..spaces.forms import Forms
from .field_values import Form, Shown, check_forms, checked_fields

MOST_POINTS = 10**6
"""Every rank holds all points and their values."""
REACH, SURFACE_REACH = 1e-4, 0.1
"""A point this near to a cell, as a fraction of the cell's size, is not outside. Mesh files round their coordinates,
and the flat cells of a surface cut its bends short."""
TIE = 1e-9
"""Cells whose distances from a point differ by less than this fraction of their size share it."""
ROUNDING = 1e-14
"""The like, as a fraction of the point's coordinates."""
BATCH = 2**13
"""Pairs of a point and a cell that are handled at once, to bound the memory."""


class Probes:
    """Finds named points and lines in a mesh once, and then gives the values of any fields there. Collective.

    A point on a face, edge or vertex gets the mean of the values in the cells that touch it. A point outside the mesh
    is refused. A line may leave the mesh: that draws a warning, and its values there are NaN.

    Args:
        mesh: Where to look.
        probes: By name, a point; a list of points; or a line `{"from": point, "to": point, "count": n}`, which
            includes both ends. Points are in metres. All ranks give the same.

    Attributes:
        points: By name, the coordinates: (coordinates,) for a single point, and otherwise (points, coordinates).
        lines: The names of the lines.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("square:4"), order=2)
        >>> probes = pp.Probes(forms.mesh, {"diagonal": {"from": [0, 0], "to": [1, 1], "count": 3}})
        >>> probes.values(forms, u=forms.interpolate(0, "1 + x*y"))["diagonal"]["u"].round(9).tolist()
        [1.0, 1.25, 2.0]
    """

    @collective
    def __init__(self, mesh: Mesh, probes: Mapping[str, Any]) -> None:
        check_table(mesh, probes, "probes", "names to points or lines, as in {'well': [0.5, 0.5]}")
        self.mesh, self.comm, width = mesh, mesh.comm, mesh.points.shape[1]
        with together(self.comm):
            self.points = {name: _points(given, width, f"probes.{name}") for name, given in probes.items()}
        self.lines = [name for name, given in probes.items() if isinstance(given, Mapping)]
        rows = [points.reshape(-1, width) for points in self.points.values()]
        self._all = np.vstack([np.zeros((0, width)), *rows])
        self._starts = offsets(np.array([len(part) for part in rows], dtype=int))
        if self.comm.allreduce(not np.array_equal(self._all, self.comm.bcast(self._all))):
            raise InputError("All ranks must give the same probes.")
        if len(self._all) > MOST_POINTS:
            raise InputError(f"The probes have {len(self._all):,} points, and the limit is {MOST_POINTS:,}.")
        with phase("assemble"):
            with together(self.comm):
                element = element_on(mesh, 1)
            self._cells, self._found = _located(element, self._all)
        self._shares = reduced(self.comm, np.bincount(self._found, minlength=len(self._all)))
        self._check_inside()

    @collective
    def values(self, forms: Forms, /, **fields: Shown | Field) -> dict[str, dict[str, Any]]:
        """By the name of the probe and then of the field, its values, on every rank. Collective.

        Their shape is (points,) for a scalar and (points, components) otherwise. A single point has no first axis.

        Args:
            forms: The spaces of the fields, of any order, on the mesh of the probes.
            fields: As for `write`. An array with a row for each cell is constant in the cell.
        """
        check_forms(forms)
        if self.mesh not in (forms.mesh, forms.mesh.unopened):
            raise InputError("The forms are on another mesh than the probes.")
        stored = checked_fields(forms, {name: field for name, field in fields.items() if not callable(field)})
        found = {
            name: self._means(field if callable(field) else as_function(forms, stored[name]))
            for name, field in fields.items()
            if callable(field) or name in stored
        }
        return {
            probe: {name: rows[start] if points.ndim == 1 else rows[start:end] for name, rows in found.items()}
            for (probe, points), start, end in zip(self.points.items(), self._starts, self._starts[1:], strict=False)
        }

    def _means(self, field: Field) -> Array:
        with together(self.comm):
            batches = [slice(start, start + BATCH) for start in range(0, len(self._cells) or 1, BATCH)]
            values = np.hstack([field(self._all[self._found[i]].T[:, :, None], self._cells[i]) for i in batches])
        means = self._averaged(values[:, :, 0])
        return means[0] if len(means) == 1 else means.T

    def _averaged(self, values: Array) -> Array:
        """From a column for each pair of a point and a local cell, to one for each point."""
        sums = np.array([np.bincount(self._found, row, minlength=len(self._all)) for row in values], float)
        return reduced(self.comm, sums) / np.where(self._shares, self._shares, np.nan)

    def _check_inside(self) -> None:
        for name, start, end in zip(self.points, self._starts, self._starts[1:], strict=False):
            lost = self._all[start:end][self._shares[start:end] == 0]
            if len(lost) == 0:
                continue
            more = f", and so do {len(lost) - 1} more of its {end - start} points" if len(lost) > 1 else ""
            message = f"The point {place(lost[0])} of probes.{name} lies outside the mesh{more}."
            if name not in self.lines or len(lost) == end - start:
                low, high = self.mesh.extent()
                raise InputError(f"{message} Points are in metres, and the mesh spans {place(low)} to {place(high)}.")
            warn_once(self.comm, f"{message} It has no values there.")


class _LocalProbes(Probes):
    """One probe, named "", of this rank's own points, whose cells are known. It skips the fields not in `names`."""

    def __init__(self, mesh: Mesh, points: Array, cells: Array, names: Collection[str]) -> None:
        self.mesh, self.comm, self.points, self.lines, self._names = mesh, mesh.comm, {"": points}, [], names
        self._all, self._cells, self._found = points, cells, np.arange(len(cells))
        self._starts = np.array([0, len(cells)])

    def values(self, forms: Forms, /, **fields: Shown | Field) -> dict[str, dict[str, Any]]:
        return super().values(forms, **{name: field for name, field in fields.items() if name in self._names})

    def _averaged(self, values: Array) -> Array:
        return values


def values_in_cells(
    mesh: Mesh, probe: Callable[[Probes], Mapping[str, Any]], names: Collection[str], points: Array, cells: Array
) -> dict[str, Array]:
    """(m, components) for the named fields of `probe`, at local points (m, coordinates) in their cells. Collective."""
    found = probe(_LocalProbes(mesh, points, cells, names))[""]
    return {name: (found[name] if found[name].ndim > 1 else found[name][:, None]).astype(float) for name in names}


def as_function(forms: Forms, field: Form | Array) -> Field:
    """A form, or values by cell, as a function of points and of the local cells that they lie in. Collective."""
    if not isinstance(field, Form):
        rows = field.T if field.ndim > 1 else field[None]
        return lambda points, cells: rows[:, cells, None]
    local = forms.local(*field)
    return lambda points, cells: forms.element.values_at(field.degree, local, points[:, :, 0], cells)[:, :, None]


def _located(element: Element, points: Array) -> tuple[Array, Array]:
    """Pairs of a local cell and a point, such that no cell of any rank is nearer to the point. Collective."""
    mesh, rounding = element.mesh, ROUNDING * np.abs(points).max(axis=1)
    reach, nearest = SURFACE_REACH if points.shape[1] > mesh.dim else REACH, np.full(len(points), np.inf)
    with together(mesh.comm):
        nodes, table = element.hulls()
        arrays = np.ascontiguousarray(nodes, float), np.ascontiguousarray(table, np.int32)
        slack = mesh.dim * ROUNDING * np.abs(nodes).max(initial=0)
        pairs, sizes = points_in_boxes(*arrays, reach, slack, np.ascontiguousarray(points))
        cells, found, distances = pairs[:, 0], pairs[:, 1], np.empty(len(pairs))
        for batch in (slice(start, start + BATCH) for start in range(0, len(pairs), BATCH)):
            distances[batch] = element.distances(points[found[batch]].T, cells[batch])
        near = distances <= reach * sizes + rounding[found]
        np.minimum.at(nearest, found[near], distances[near])
    near &= distances <= (reduced(mesh.comm, nearest, MPI.MIN) + rounding)[found] + TIE * sizes
    return cells[near], found[near]


def _points(given: Any, width: int, name: str) -> Array:
    if not isinstance(given, Mapping):
        return coordinates(given, width, name, several=True)
    if set(given) != {"from", "to", "count"}:
        raise InputError(f"The line {name} needs from, to and count, and it has {', '.join(map(str, given))}.")
    count = given["count"]
    if not isinstance(count, int | np.integer) or not 2 <= count <= MOST_POINTS:
        raise InputError(f"{name}.count must be a whole number from 2 to {MOST_POINTS}, not {count!r}.")
    first, last = (coordinates(given[end], width, f"{name}.{end}") for end in ("from", "to"))
    return np.linspace(first, last, count)


def coordinates(given: Any, width: int, name: str, several: bool = False) -> Array:
    """A checked point or vector, or also a list of them if there may be `several`."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape[-1:] != (width,) or values.ndim > 1 + several or not values.size or not np.isfinite(values).all():
        also = ", or a list of such points" * several
        raise InputError(f"{name} must be {width} finite numbers, one for each coordinate of the mesh{also}.")
    return values


def check_table(mesh: Mesh, table: Any, name: str, meaning: str) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"{name.capitalize()} takes a mesh, from `read_mesh`, not a {type(mesh).__name__}.")
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must map {meaning}.")
