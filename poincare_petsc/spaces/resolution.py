"""Warn of a source formula that slips between the quadrature points of its load, such as a narrow well or wire.

Interval arithmetic tells how much each cell could hide. The cells that could hide much are halved again and again, as
simplices, and only what quadrature then *finds* draws a warning. If there are too many, a sample stands for them all.
So the search takes bounded time. The sample follows the cells' numbers, and is the same on any number of ranks.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from ..base.arrays import Array, scrambled
from ..base.formula import Formula
from ..elements.element import Element, accumulate
from ..elements.quadrature import simplex_rule
from ..mesh.mesh import Mesh
from ..mesh.validation.flatness import place
from ..mesh.validation.shapes import fans
from ..parallel.collective import reduced, together
from ..parallel.runtime import MPI
from .fields import FieldLike, as_formula, sampler

LOST = 0.1
"""A warning is due if the integral of the source's size is wrong by this fraction."""
MISPLACED = 0.5
"""Or if the cells' errors add up to this fraction. A jump across coarse cells leaves smaller ones, which cancel."""
SETTLED = 0.5
"""The search ends when the bounds leave this fraction open. What is then still missed fills a small part of that."""
SAMPLE = 1024
"""About how many simplices are halved in one round, of the heavy ones and of the others."""
HEAVY = 1 / 128
"""Simplices that could hide this fraction are sampled apart, so that a singularity does not crowd out the rest."""
UNBOUNDED = 1e12
"""Where a formula has no bound, it is taken to vary by this multiple of its mean size."""
NOISE = 1e-9
"""Values below this fraction of the bounds' width come from rounding, in terms that cancel."""
HALVINGS = 24
"""The most for each axis: a feature of 1e-7 cell widths is still found."""
BATCH = 2**14
"""Cells that are bounded at once, so that the work stays in the cache."""


def missed_source(element: Element, given: FieldLike, name: str) -> str | None:
    """The warning that the load of a field deserves, if any. Only formulas that can peak or jump are examined.

    Collective. The field must have been loaded, so that its faults have been raised.
    """
    mesh = element.mesh
    sharp = list(_sharp_formulas(mesh, given, name, np.ones(len(mesh.cell_ids), dtype=bool)))
    for formula, mask in sharp[: min(mesh.comm.allgather(len(sharp)))]:
        if message := _Search(element, formula, np.flatnonzero(mask)).warning():
            return message
    return None


def _sharp_formulas(mesh: Mesh, given: FieldLike, name: str, mask: Array) -> Iterator[tuple[Formula, Array]]:
    if isinstance(given, Mapping):
        for tag, value in given.items():
            for formula, inner in _sharp_formulas(mesh, value, f"{name}.{tag}", mask):
                yield formula, inner & mesh.cells_in([tag])
    elif (found := as_formula(mesh, given, name)) and found.sharp:
        yield found, mask


@dataclass
class _Parts:
    """Cells, or simplices within them. The last axis of each array runs over the parts."""

    cells: Array
    keys: Array
    """Random-looking integers, which draw the sample."""
    weights: Array
    """The volume that each stands for. In a cell that is not convex, some are negative."""
    widths: Array
    """How far the bounds lie apart."""
    means: Array
    """(components + 1, parts): those of the values by quadrature, and that of their size."""
    corners: Array
    """(dim + 1, coordinates, parts), or empty for whole cells."""

    def __getitem__(self, chosen: Array) -> "_Parts":
        return _Parts(*(values[..., chosen] for values in vars(self).values()))


class _Search:
    def __init__(self, element: Element, formula: Formula, cells: Array) -> None:
        self.element, self.mesh, self.comm = element, element.mesh, element.mesh.comm
        self.formula, self.cells, self.peak = formula, cells, 0.0
        self.data: dict[str, Array] = {}
        """The formula's data of the mesh, at the centre of each local cell."""

    def warning(self) -> str | None:
        with together(self.comm):
            volumes = self.element.measures[0][self.cells]
            for name in self.formula.variables:
                centres = self.element.measures[1][:, :, None]
                self.data[name] = sampler(self.mesh, name, name)(centres, np.arange(centres.shape[1]))[0, :, 0]
            widths, least = self._cell_bounds()
        room, surely, volume = self._sums(volumes * widths, volumes * least, volumes)
        if room <= SETTLED * surely:
            return None
        with together(self.comm):
            means = self._loaded()[:, self.cells] / volumes
            keys, changes = scrambled(self.mesh.cell_ids[self.cells]), np.zeros((len(means), len(self.mesh.cell_ids)))
            parts = _Parts(self.cells, keys, volumes, widths, means, np.zeros((0, len(volumes))))
        whole = loaded = self._sums(volumes * means[-1])[0]
        for _ in range(HALVINGS * self.mesh.dim):
            if (chances := self._chances(parts, max(whole, 0), volume)) is None:
                break
            with together(self.comm):
                drawn = (parts.keys & 0xFFFFFF) < chances * 0x1000000
                parts = parts[drawn]
                parts.weights /= chances[drawn]
                parts = _halves(parts) if len(parts.corners) else self._simplices(parts)
                gain = self._measure(parts, changes)
            whole += self._sums(gain)[0]
        errors = np.abs(changes[:-1]).sum(axis=0)
        size, misplaced = max(whole, loaded), self._sums(errors)[0]
        peak, width = np.max(self.comm.allgather((self.peak, widths[np.isfinite(widths)].max(initial=0))), axis=0)
        if peak <= NOISE * width or (abs(whole - loaded) <= LOST * size and misplaced <= MISPLACED * size):
            return None
        return (
            f"The mesh does not resolve {self.formula.name} near {self._worst(errors)}: it is too narrow for the cells "
            f"there, and their quadrature gets about {misplaced / max(size, misplaced):.0%} of it wrong. "
            "Refine the mesh there, or give it by tag."
        )

    def _worst(self, errors: Array) -> str:
        """The centre of the cell with the largest error. Single precision lets the cells' numbers break ties."""
        rounded, ids = (
            (errors / reduced(self.comm, errors.max(initial=0), MPI.MAX)).astype(np.float32),
            self.mesh.cell_ids,
        )
        mine = [(rounded[i], ids[i], place(self.element.measures[1][:, i])) for i in np.lexsort([ids, rounded])[-1:]]
        return max(entry for entries in self.comm.allgather(mine) for entry in entries)[2]

    def _chances(self, parts: _Parts, whole: float, volume: float) -> Array | None:
        """The probability with which each part is examined further. None if too little is left open."""
        guess = UNBOUNDED * whole / volume or 1
        room = np.abs(parts.weights) * np.where(np.isfinite(parts.widths), parts.widths, guess)
        heavy = room > HEAVY * whole
        total, light, count = self._sums(room, room[~heavy], heavy)
        if total <= SETTLED * whole:
            return None
        return np.minimum(SAMPLE * np.where(heavy, 1 / max(count, 1), np.where(heavy, 0, room) / (light or 1)), 1)

    def _cell_bounds(self) -> Array:
        table, xyz = self.mesh.entities[-1].corners, np.ascontiguousarray(self.mesh.points.T)
        result = np.empty((2, len(self.cells)))
        for start in range(0, len(self.cells), BATCH):
            rows = table.take(cells := self.cells[start : start + BATCH], axis=0)
            rows = rows.reshape(len(rows), -1).T
            corners = [xyz.take(i, 1) for i in np.where(rows < 0, rows[0], rows)]
            result[:, start : start + BATCH] = self._bounds(corners, cells)
        return result

    def _bounds(self, corners: Array | list[Array], cells: Array) -> tuple[Array, Array]:
        """How much the values can vary in the box around some corners, and the least size that they have."""
        data = {name: values[cells] for name, values in self.data.items()}
        low, high = self.formula.bounds(reduce(np.minimum, corners), reduce(np.maximum, corners), data)
        with np.errstate(all="ignore"):
            widths, least = (high - low).sum(axis=0), np.maximum(np.maximum(low, -high), 0).sum(axis=0)
        return np.where(np.isnan(widths), np.inf, widths), np.where(np.isfinite(least), least, 0)

    def _values(self, points: Array, cells: Array) -> Array:
        """With their size as a further component. A singularity counts as 0."""
        values = self.formula.unchecked(points, {name: data[cells, None] for name, data in self.data.items()})
        values[~np.isfinite(values)] = 0
        size = np.abs(values).sum(axis=0, keepdims=True)
        self.peak = max(self.peak, size.max(initial=0))
        return np.concatenate([values, size])

    def _loaded(self) -> Array:
        """The integrals over all local cells, by the quadrature of loads."""
        order, rows = self.element.order, (self.formula.components or 1) + 1
        return self.element.integrals(self.mesh.dim, 2 * order + 1, lambda at: self._values(at.points, at.cells), rows)

    def _simplices(self, parts: _Parts) -> _Parts:
        """Cut whole cells into simplices: fans of triangles, and in 3D the cones from a corner to those."""
        table, points = self.mesh.entities[-1].corners[parts.cells], self.mesh.points
        if not self.mesh.simplicial and len(table):
            polygons = table.reshape(-1, table.shape[-1])
            present = np.flatnonzero(polygons[:, 0] >= 0)
            triangles, owners = fans(polygons[present])
            owners = present[owners] // (len(polygons) // len(table))
            table = triangles if self.mesh.dim == 2 else np.column_stack([table[owners, 0, 0], triangles])
            edges = np.pad(points[table[:, 1:]] - points[table[:, :1]], ((0, 0), (0, 0), (0, 3 - points.shape[1])))
            sizes = np.cross(edges[:, 0], edges[:, 1]).T if self.mesh.dim == 2 else np.linalg.det(edges)[None]
            totals = np.array([np.bincount(owners, part) for part in sizes])[:, owners]
            parts = parts[owners]
            parts.weights *= (sizes * totals).sum(axis=0) / (totals * totals).sum(axis=0)
            parts.keys = parts.keys + np.arange(len(owners)) - np.searchsorted(owners, owners)
        parts.corners = points[table.reshape(len(table), self.mesh.dim + 1)].transpose(1, 2, 0)
        return parts

    def _measure(self, parts: _Parts, changes: Array) -> float:
        """Replace what new parts have inherited. Adds what that changes to their cells, and returns it for the size."""
        points, weights = simplex_rule(self.mesh.dim, 3)
        means = self._values(np.einsum("sxm,qs->xmq", parts.corners, points, order="C"), parts.cells) @ weights
        gains = parts.weights * (means - parts.means)
        for row, gain in zip(changes, gains, strict=True):
            accumulate(row, parts.cells, gain)
        parts.keys, parts.means, parts.widths = (
            scrambled(parts.keys),
            means,
            self._bounds(parts.corners, parts.cells)[0],
        )
        return gains[-1].sum()

    def _sums(self, *values: Array | float) -> Array:
        return reduced(self.comm, np.array([np.sum(part) for part in values], dtype=float))


def _halves(parts: _Parts) -> _Parts:
    """Cut each simplex at the middle of its longest edge."""
    corners, each = parts.corners, np.arange(len(parts.cells))
    edges = np.array(list(combinations(range(len(corners)), 2)))
    a, b = edges[((corners[edges[:, 0]] - corners[edges[:, 1]]) ** 2).sum(axis=1).argmax(axis=0)].T
    halves = parts[np.tile(each, 2)]
    halves.corners[a, :, each] = halves.corners[b, :, each + len(each)] = (
        corners[a, :, each] + corners[b, :, each]
    ) / 2
    halves.weights /= 2
    halves.keys[len(each) :] += 1
    return halves
