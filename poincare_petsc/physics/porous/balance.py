"""Whether the mesh resolves the sources of Darcy flow, and whether those of each closed part balance."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...decomposition.dual import DualTree
from ...elements.element import Field, Samples, Traces, accumulate
from ...parallel.collective import reduced, together, warn_once
from ...parallel.runtime import MPI
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms
from ...spaces.resolution import missed_source
from .conditions import Boundary

BALANCE = 1e-9
"""The sources of a closed part may miss its outflow by this fraction of all that enters and leaves it."""
EXCUSED = 0.25
"""Quadrature is never blamed for more than this fraction."""
CORRECTED, UNRESOLVED = 0.01, 0.1
"""These fractions draw a warning: of a closed part's data that is corrected, and of a field that quadrature misses."""
UNDERFLOW = 1e-290
"""An inflow this small has lost its digits, as in the tail of a pulse."""
FINER = 6
"""How much higher than that of the loads the degree of a checking quadrature is."""
ASKEW = np.array([0.31, 0.57, 0.76])


class _Inflow:
    """The source, or the given flux on some facets. Methods give a value for each local cell and never communicate."""

    def __init__(self, forms: Forms, name: str, field: Field, facets: Array | None = None) -> None:
        self._forms, self.name, self._field, self._facets = forms, name, field, facets

    def _batches(self, extra: int) -> Iterator[Samples | Traces]:
        element, mesh = self._forms.element, self._forms.mesh
        degree = 2 * element.order + 1 + extra
        if self._facets is None:
            return element.samples(mesh.dim, degree)
        return element.traces(mesh.dim - 1, np.flatnonzero(self._facets & mesh.exterior), degree)

    def integrals(self, extra: int) -> Array:
        """Rows with the inflow and with the integral of its size, by a quadrature `extra` degrees above the loads'."""
        net, gross = result = np.zeros((2, len(self._forms.mesh.cell_ids)))
        for at in self._batches(extra):
            values = self._field(at.points, at.cells)[0] * at.weights
            accumulate(net, at.cells, values.sum(axis=1) * (1 if self._facets is None else -1))
            accumulate(gross, at.cells, np.abs(values).sum(axis=1))
        return result

    def noise(self, spacing: float) -> Array:
        """How much inflow may come from rounding, if coordinates are known to this spacing.

        No size marks a value as noise, since true sources can be 1e-20. But noise, such as sin(πx) at x = 1, changes
        by its own size when a point moves in its last digits. Both probes lie inside, as a formula may jump at a wall.
        """
        result = np.zeros(len(self._forms.mesh.cell_ids))
        for at in self._batches(FINER):
            step = 8 * spacing * (-at.normals if isinstance(at, Traces) else ASKEW[: len(at.points), None, None])
            with suppress(InputError):  # a formula need not be finite off a surface
                near, far = (self._field(at.points + count * step, at.cells)[0] for count in (1, 2))
                accumulate(result, at.cells, 4 * (np.abs(far - near) * at.weights).sum(axis=1))
        return result


class Budget:
    """The source and the given flux of one solve. All methods are collective, and arrays are by local cell."""

    def __init__(self, forms: Forms, boundary: Boundary, source: FieldLike | None) -> None:
        self._forms, self.comm, self._given = forms, forms.comm, source
        self._fluxes = [
            _Inflow(forms, f"flux.{tag}", field, facets)
            for kind, tag, facets, field in boundary.conditions
            if kind == "flux"
        ]
        with together(self.comm):
            self._source = None if source is None else as_field(forms.mesh, source, 1, "source")
        self._sources = [] if self._source is None else [_Inflow(forms, "source", self._source)]

    def warn_if_unresolved(self, supply: Array) -> None:
        """Warn of data, such as a narrow well, that slip between quadrature points. `supply` is the source's load."""
        for inflow in self._fluxes + (self._sources if self._is_rough(supply) else []):
            with together(self.comm):
                (loaded, _), (net, gross) = inflow.integrals(0), inflow.integrals(FINER)
            missed, whole = self._sums(np.abs(net - loaded), np.maximum(gross, np.abs(loaded)))
            if missed > UNRESOLVED * whole + UNDERFLOW and missed > self._sums(self._rounding(inflow, gross))[0]:
                if inflow in self._sources and missed_source(self._forms.element, self._given, inflow.name):
                    continue  # its load has given that warning
                warn_once(
                    self.comm,
                    f"The mesh does not resolve {inflow.name}: a finer quadrature changes it by {missed / whole:.0%}. "
                    "Refine the mesh there, or give it by tag.",
                )

    def correction(self, tree: DualTree, net: Array, gross: Array, exact: Array | float = 0.0) -> tuple[Array, float]:
        """What to take from each cell's source so that closed parts balance, and the largest fraction that this is.

        `net` is the loaded inflow and `gross` its size. Refuses an imbalance beyond rounding and quadrature.
        `exact` is a further inflow, which needs no quadrature.
        """
        if not tree.closed_parts:
            return np.zeros(len(net)), 0.0
        gross = gross + np.abs(exact)
        excess, whole = self._totals(tree, net + exact), self._totals(tree, gross)
        fractions = excess / np.where(whole > 0, whole, np.inf)
        sizes = np.abs(fractions)
        if self._largest(sizes) > BALANCE:
            sizes[np.abs(excess) <= self._checked(tree, excess, sizes > BALANCE, exact)] = 0
        if (largest := self._largest(sizes)) > CORRECTED:
            warn_once(
                self.comm,
                f"Source and flux were changed by {largest:.0%} to balance a part that has no given pressure. The mesh "
                "is too coarse for their formulas to tell whether they balance by themselves.",
            )
        return gross * fractions, largest

    def _checked(self, tree: DualTree, loaded: Array, suspect: Array, exact: Array | float) -> Array:
        """Refuse a suspect part that finer quadratures find unbalanced too. Returns what rounding explains in each."""
        better, whole, doubt, rounding = np.zeros((4, len(loaded)))
        better += exact
        for inflow in self._fluxes + self._sources:
            with together(self.comm):
                (net, gross), (other, _) = inflow.integrals(FINER), inflow.integrals(FINER + 2)
            better += net
            whole += gross
            doubt += 3 * np.abs(other - net)  # only a formula that jumps or peaks within cells leaves any
            rounding += self._rounding(inflow, gross)
        better, whole, doubt, rounding = (self._totals(tree, part) for part in (better, whole, doubt, rounding))
        allowed = np.minimum(np.abs(better - loaded) + doubt, EXCUSED * whole) + rounding
        with together(self.comm):
            for cell in np.flatnonzero(suspect & (np.abs(better) > allowed))[:1]:
                raise InputError(
                    f"The sources do not balance: source minus given outflow is {better[cell]:.6g} in the part of the "
                    f"mesh around cell {self._forms.mesh.cell_ids[cell]}, which has no given pressure. "
                    "Balance source and flux, or give a pressure on that part."
                )
        return rounding

    def _is_rough(self, supply: Array) -> bool:
        """Whether the source is far from its values at the centres. That is cheaper to see than a finer quadrature."""
        if self._source is None:
            return False
        centres, volumes = self._forms.centres, self._forms.volumes
        central = np.zeros(len(supply))
        with together(self.comm), suppress(InputError):  # a singularity may lie at a centre
            if len(supply):
                central = self._source(centres[:, :, None], np.arange(len(supply)))[0, :, 0] * volumes
        change, whole = self._sums(np.abs(central - supply), np.abs(supply))
        return bool(change >= UNRESOLVED * whole)

    def _rounding(self, inflow: _Inflow, gross: Array) -> Array:
        """The inflow that the rounding of coordinates leaves open, in the values and in the areas and volumes."""
        forms = self._forms
        spacing, widths = np.spacing(self._largest(np.abs(forms.mesh.points))), forms.volumes ** (1 / forms.dim)
        with together(self.comm):
            return inflow.noise(spacing) + 4 * gross * spacing / widths

    def _totals(self, tree: DualTree, values: Array) -> Array:
        """The sum over each cell's closed part, or 0."""
        element, n = self._forms.element, self._forms.dim
        cells, spread = element.whitney_unknowns(n), np.zeros(element.size(n))
        spread[cells] = values
        return tree.totals(spread)[cells]

    def _sums(self, *values: Array) -> Array:
        return reduced(self.comm, np.array([part.sum() for part in values]))

    def _largest(self, values: Array) -> float:
        return self.comm.allreduce(float(values.max(initial=0)), op=MPI.MAX)
