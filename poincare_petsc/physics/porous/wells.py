"""Wells that are far narrower than the cells, as links from the cells that they pass."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, group, row_codes
from ...base.errors import InputError
from ...base.formula import Formula
from ...mesh.mesh import Mesh
from ...mesh.validation.flatness import place
from ...output.probes import coordinates
from ...parallel.collective import joined, reduced, together, warn_once
from ...spaces.forms import Forms
from .clock import at_time
from .leakage import entries
from .well_index import Patch, logarithms, well_links
from .well_paths import Crossing, Frame, Segment, cell_boxes

GRAZING = 1e-9
"""A well that passes a cell for less than this fraction of the cell's size has missed it."""
THINNEST = 1e-13
"""The least radius, as a fraction of the coordinates."""
LIKENESS = 0.2
"""Cells share a patch if the logarithms of their permeabilities differ by about this much, apart from a factor."""
LEAST_LOGARITHM, NOTICED, REFUSED = 0.02, 0.05, 0.5
"""The least ln(equivalent radius / radius) + skin. Raising a well's mean by the others draws a warning, or an error."""


@dataclass
class Well:
    """One entry of the table `wells`, the same on all ranks.

    Attributes:
        path: (points, coordinates), in metres. In 2D it is one point. A vertical well runs from its top to its bottom.
        control: "rate" or "pressure", whose `value` is a number, a formula in t or a function of t.
    """

    name: Any
    path: Array
    radius: float
    skin: float
    control: str
    value: Any
    is_vertical: bool

    def at(self, mesh: Mesh, time: float | None) -> float:
        name = f"wells.{self.name}.{self.control}"
        return _number(
            self.value(time) if callable(self.value) and time is not None else at_time(mesh, self.value, time), name
        )

    def segments(self) -> list[Segment]:
        if len(self.path) == 1:
            return [Segment(self.path[0], np.array([0.0, 0, 1]), 1.0, self.radius)]
        steps = np.diff(self.path, axis=0)
        parts = zip(self.path, steps, np.linalg.norm(steps, axis=1), strict=False)
        return [Segment(start, step / length, float(length), self.radius) for start, step, length in parts if length]


class _Pieces(NamedTuple):
    """The parts of one well that lie in one cell and on one segment, by rows."""

    ids: Array
    segments: Array
    lengths: Array
    middles: Array
    shares: Array
    """Of the well's wall."""
    permeabilities: Array
    """K / μ, as (pieces, 3, 3)."""
    forces: Array
    low: Array
    high: Array
    is_glued: Array


class Wells:
    """All wells of a problem. A well by rate is a node, and one by pressure lies outside. All methods are collective.

    Args:
        forms: with μ K⁻¹ as the coefficient of the fluxes.
        force: ρ g in each local cell.

    Attributes:
        wells: by name.
        links: one for each well and each cell that it passes.
        nodes: the wells by rate.
    """

    def __init__(self, forms: Forms, wells: Any, force: Array | None, prefix: str) -> None:
        self._forms, self.comm, mesh = forms, forms.comm, forms.mesh
        if not isinstance(wells, Mapping):
            raise InputError("wells must map names to tables, as in {'w': {'at': [0, 0], 'radius': 0.1, 'rate': 1}}.")
        if mesh.axisymmetric or mesh.points.shape[1] != mesh.dim:
            remedy = "Leave the well out of the mesh, and give its wall a pressure or a flux."
            raise InputError(
                f"There are no wells on {'an axisymmetric mesh' if mesh.axisymmetric else 'a surface'}. {remedy}"
            )
        extent = mesh.extent()
        with together(self.comm):
            self.wells = {name: _checked(name, given, extent) for name, given in wells.items()}
            self._boxes = cell_boxes(mesh)
        self._force = np.broadcast_to(0.0, self._boxes[0].shape) if force is None else force
        self.nodes = [well for well in self.wells.values() if well.control == "rate"]
        found = [self._pieces(well, extent) for well in self.wells.values()]
        plans = [_patches(well, pieces) for well, pieces in zip(self.wells.values(), found, strict=True)]
        patches = [patch for plan in plans for patch in plan]
        logs = iter(logarithms(forms, patches, [cells for plan in plans for cells in self._around(plan)], prefix))
        columns = []
        for number, (well, pieces, plan) in enumerate(zip(self.wells.values(), found, plans, strict=True)):
            order = np.argsort(np.concatenate([patch.ids for patch in plan]))
            columns.append(self._connected(well, pieces, np.concatenate([next(logs) for _ in plan])[order]))
            columns[-1] += (np.full(len(columns[-1][0]), number),)
        cells, offsets, resistances, self._gravity, self._numbers = map(np.concatenate, zip(*columns, strict=True))
        self._by_rate = np.array([well.control == "rate" for well in self.wells.values()])
        nodes = np.where(self._by_rate, np.cumsum(self._by_rate) - 1, -1)[self._numbers]
        self.links = well_links(forms, cells, offsets, resistances, nodes)
        del self._boxes

    def cells(self) -> dict[Any, Array]:
        """The local cells that each well passes. Not collective."""
        return {name: self.links.cells[self._numbers == number] for number, name in enumerate(self.wells)}

    def values(self, time: float | None) -> Array:
        """The given rate or pressure of each well."""
        with together(self.comm):
            return np.array([well.at(self._forms.mesh, time) for well in self.wells.values()])

    def load(self, values: Array) -> tuple[Array, Array]:
        """For these `values`, the right-hand sides in the rows of the links and of the owned nodes. Not collective."""
        pressures, rates = np.where(self._by_rate, 0, values), values[self._by_rate]
        return self._gravity - pressures[self._numbers], rates[: 0 if self.comm.rank else None]

    def inflows(self, values: Array) -> Array:
        """The given rates among these `values`, shared out among the local cells of their wells."""
        rates = np.where(self._by_rate, values, 0) / reduced(self.comm, self._by_well(np.ones(len(self.links))))
        return np.bincount(self.links.cells, rates[self._numbers], len(self._forms.volumes))

    def rates(self, q: Array) -> Array:
        """This rank's share of what each well injects, from the fluxes of the links. Not collective."""
        return self._by_well(-q)

    def pressures(self, values: Array, of_nodes: Array) -> Array:
        """That of each well, from the `values` and the pressures of the owned nodes."""
        result = values.copy()
        result[self._by_rate] = self.comm.bcast(of_nodes)
        return result

    def _by_well(self, values: Array) -> Array:
        return np.bincount(self._numbers, values, len(self.wells)).astype(float)

    def _pieces(self, well: Well, extent: Array) -> _Pieces:
        """Those of all ranks, ordered by cell. They are as many as the cells along one line."""
        mesh, (low, high), rows = self._forms.mesh, self._boxes, []
        with together(self.comm):
            near = _within(low, high, well.path.min(axis=0) - well.radius, well.path.max(axis=0) + well.radius)
            for number, segment in enumerate(well.segments()):
                cells = near[segment.near(low[near], high[near])]
                lengths, *rest = Crossing(mesh, cells, segment, Frame(segment, np.eye(3))).pieces(0, segment.length)
                met = lengths > (GRAZING * (high[cells] - low[cells]).min(axis=1) if mesh.dim == 3 else 0)
                rows.append([part[met] for part in (cells, np.full(len(cells), number), lengths, *rest)])
            cells, *rest = map(np.concatenate, zip(*rows, strict=True))
            resistance, n = self._forms.coefficients[mesh.dim - 1][cells], mesh.dim
            tensors = np.tile(np.eye(3), (len(cells), 1, 1))
            tensors[:, :n, :n] = (
                np.eye(n) / resistance[:, None, None] if resistance.ndim == 1 else np.linalg.inv(resistance)
            )
            glued = abs(mesh.incidence[-1][cells]) @ (mesh.outline & ~mesh.exterior) > 0
        own = mesh.cell_ids[cells], *rest, tensors, self._force[cells], low[cells], high[cells], glued
        whole = [joined(self.comm, part) for part in own]
        if not len(whole[0]):
            raise InputError(
                f"The well {well.name} misses the mesh. Points are in metres, and the mesh spans {place(extent[0])} to "
                f"{place(extent[1])}."
            )
        order = np.lexsort((whole[1], -whole[2], whole[0]))
        pieces = _Pieces(*(part[order] for part in whole))
        if pieces.is_glued.any() and _touches(well, pieces, mesh):
            raise InputError(f"The well {well.name} lies on a periodic side. Move the mesh's sides away from it.")
        return pieces

    def _around(self, patches: list[Patch]) -> list[Array]:
        """The local cells of each patch of one well."""
        (low, high), reaches = self._boxes, [patch.reach() for patch in patches]
        starts, ends = (np.vstack(part) for part in zip(*reaches, strict=True))
        near = _within(low, high, starts.min(axis=0), ends.max(axis=0))
        found = []
        for starts, ends in reaches:
            cells = near[_within(low[near], high[near], starts.min(axis=0), ends.max(axis=0))]
            boxes = low[cells], high[cells]
            found.append(
                cells[np.unique(np.concatenate([_within(*boxes, *x) for x in zip(starts, ends, strict=True)]))]
            )
        return found

    def _connected(self, well: Well, pieces: _Pieces, indices: Array) -> tuple[Array, ...]:
        """The cell, the offset in it, the resistance and the load of gravity of each local link of a well.

        Args:
            indices: the rows of `logarithms`, for each of its cells in the order of their numbers.
        """
        forms, segments, (firsts, slots) = self._forms, well.segments(), group(pieces.ids)
        sections = np.array([segment.across for segment in segments])[pieces.segments]
        strengths = 2 * np.pi * pieces.lengths
        strengths *= np.sqrt(np.linalg.det(sections @ pieces.permeabilities @ sections.swapaxes(1, 2)))
        totals, (logs, arms) = np.bincount(slots, strengths), indices.T
        places = np.column_stack([np.bincount(slots, strengths / totals[slots] * x) for x in pieces.middles.T])
        lacks = np.maximum(LEAST_LOGARITHM - logs - well.skin, 0)
        self._check_radius(well, float(lacks @ totals / totals.sum()), pieces.ids[firsts[np.argmax(lacks)]])

        along = np.array([segment.along for segment in segments])[pieces.segments, : forms.dim]
        halves = along * (pieces.lengths / pieces.shares / 2)[:, None]
        ends = np.vstack([pieces.middles - halves, pieces.middles + halves])
        weight = pieces.lengths @ pieces.forces / pieces.lengths.sum()
        top = well.path[0] @ weight if forms.dim == 2 else _on_axis(ends, pieces, segments).dot(weight).min()
        if well.is_vertical and forms.dim == 3:
            well.path[:, 2] = ends[:, 2].max(), ends[:, 2].min()

        cells = np.flatnonzero(np.isin(forms.mesh.cell_ids, pieces.ids))
        own = np.searchsorted(pieces.ids[firsts], forms.mesh.cell_ids[cells])
        centres = forms.element.measures[1][:, cells].T
        offsets = arms[own, None] * (places[own] - centres)
        gravity = (offsets * (self._force[cells] - weight)).sum(axis=1) - (centres @ weight - top)
        return cells, offsets, ((logs + well.skin + lacks) / totals)[own], gravity

    def _check_radius(self, well: Well, lack: float, cell: int) -> None:
        fault = f"The well {well.name} is too wide for its cells, such as cell {cell}"
        fault += ", with its negative skin." if well.skin < 0 else "."
        remedy = "Use larger cells there, or leave the well out of the mesh and give its wall a pressure or a flux."
        if lack > REFUSED:
            raise InputError(f"{fault} {remedy}")
        doubt = f"{fault} It acts as if its skin were larger by {lack:.2f}. {remedy}"
        warn_once(self.comm, doubt if lack > NOTICED else None)


def _within(low: Array, high: Array, start: Array, end: Array) -> Array:
    """Which of the boxes meet the one between these two corners."""
    near = np.flatnonzero((high[:, 0] >= start[0]) & (low[:, 0] <= end[0]))
    return near[((high[near] >= start) & (low[near] <= end)).all(axis=1)]


def _on_axis(ends: Array, pieces: _Pieces, segments: list[Segment]) -> Array:
    """The points of the well's axis that are nearest to the two ends of each piece."""
    starts, along = (np.array(part)[np.tile(pieces.segments, 2)] for part in list(zip(*segments, strict=True))[:2])
    return starts + along * ((ends - starts) * along).sum(axis=1, keepdims=True)


def _touches(well: Well, pieces: _Pieces, mesh: Mesh) -> bool:
    """Whether a side of the mesh cuts the well lengthwise, so that the middle of what is left lies off its axis."""
    axis = well.path[:1] if mesh.dim == 2 else _on_axis(np.vstack([pieces.middles] * 2), pieces, well.segments())
    offset = pieces.lengths @ (pieces.middles - axis[: len(pieces.ids)]) / pieces.lengths.sum()
    return bool(np.linalg.norm(offset) > well.radius / 20)


def _patches(well: Well, pieces: _Pieces) -> list[Patch]:
    """Each cell is in one, with the segment that passes it for the longest."""
    firsts, segments, n = group(pieces.ids)[0], well.segments(), pieces.low.shape[1]
    values, axes = np.linalg.eigh(pieces.permeabilities[firsts, :n, :n])
    logs = np.log(values / values.max(axis=1, keepdims=True))
    shapes = np.rint((axes * logs[:, None] @ axes.swapaxes(1, 2)).reshape(len(firsts), -1) / LIKENESS).astype(np.int64)
    leaders, numbers = group(row_codes(np.column_stack([pieces.segments[firsts], shapes - shapes.min()])))
    return [
        Patch(
            segments[pieces.segments[leader]],
            pieces.permeabilities[leader],
            LEAST_LOGARITHM - well.skin,
            *(x[firsts[numbers == i]] for x in (pieces.ids, pieces.low, pieces.high)),
        )
        for i, leader in enumerate(firsts[leaders])
    ]


def _checked(name: Any, entry: Any, extent: Array) -> Well:
    label, n = f"wells.{name}", extent.shape[1]
    given = entries(entry, label, ("radius",), ("at", "path", "rate", "pressure", "skin"))
    for first, second in (("at", "path"), ("rate", "pressure")):
        if (first in given) == (second in given):
            raise InputError(
                f"{label} needs either {first} or {second}, and it has {'both' if first in given else 'neither'}."
            )
    radius, skin = _number(given["radius"], f"{label}.radius"), _number(given.get("skin", 0), f"{label}.skin")
    if radius <= THINNEST * np.abs(extent).max():
        raise InputError(
            f"{label}.radius must be positive, and above the rounding of the coordinates. It is {radius:g}."
        )
    if "at" in given:
        try:
            path = coordinates(given["at"], 2, label)[None]
        except InputError:
            raise InputError(f"{label}.at must be two finite numbers, [x, y].{' Or give a path.' * (n == 3)}") from None
        if n == 3:
            path = np.column_stack([path.repeat(2, axis=0), extent[::-1, 2] + [radius, -radius]])
    elif n == 2:
        raise InputError(f"{label} has a path, but in 2D a well is a point. Give at = [x, y].")
    else:
        path = np.atleast_2d(coordinates(given["path"], 3, f"{label}.path", several=True))
        if not np.diff(path, axis=0).any():
            raise InputError(f"{label}.path needs at least two different points.")
    control = "rate" if "rate" in given else "pressure"
    return Well(name, path, radius, skin, control, given[control], "at" in given)


def _number(given: Any, name: str) -> float:
    value = Formula(given, name).constant() if isinstance(given, str) else given
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number that does not depend on x, y or z, not {given!r}.")
    return float(value)
