"""Bounds on the dissipation of Darcy flow, from its flux and a continuous pressure."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...linalg.report import Report
from ...parallel.runtime import MPI
from ...solvers.bounds.complementary import PART_TOLERANCE, Bracket, Complementary, apart
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms
from ...spaces.misfit import misfit, source_misfit
from .conditions import Boundary

JUMP, LAST_DIGITS = 1e-9, 1e-13
"""Pressures that meet may differ by these fractions of their range and of their size."""


class FlowBounds:
    """The flow that pressures and gravity drive is orthogonal to the one that sources and given fluxes feed.

    The continuous pressure bounds the first from above, and the flux the second. All methods are collective.

    Args:
        free: the fluxes that vanish where they are given, with μ K⁻¹ as their coefficient.
        force: ρ g in each local cell.
        materials: by name, the given fields that were taken at the centres of the cells.
    """

    def __init__(
        self, free: Forms, force: Array | None, materials: Mapping[str, FieldLike | None], prefix: str
    ) -> None:
        self._free, self._force, self.comm = free, force, free.comm
        self._dual = Complementary(free, prefix, exact=True)
        self._misfits = {name: misfit(free.element, given, 0, by_cell=True) for name, given in materials.items()}

    def __call__(
        self,
        report: Report,
        flux: Array,
        boundary: Boundary,
        source: FieldLike | None,
        unfed: Callable[[Report], Array] | None,
    ) -> Array:
        """Add `bounds` to the report, and return each local cell's share of the gap.

        Args:
            flux: the local unknowns of v.
            unfed: solves for those of the flux without source and given fluxes. None says that there are no such data.
        """
        element = self._free.element
        total, drop = self._bracket(report, flux, boundary, unfed)
        misfits = self._misfits | {"source": source_misfit(element, source, element.order - 1)}
        for kind, tag, facets, _ in boundary.conditions:
            degree = element.order - (kind == "flux")
            misfits[f"{kind}.{tag}"] = misfit(element, boundary.given[kind][tag], degree, facets)
        misfits["the balance of the sources"] = report.details["source_imbalance"]
        total = total.widened(misfits)
        entries: dict[str, Any] = {"dissipation": total.ends(), "relative_gap": total.relative_gap}
        if drop:
            entries["flow"] = total.ends(1 / drop)
        report.details["bounds"] = entries | {"data_misfit": apart(self.comm, misfits)}
        return total.errors

    def _bracket(
        self, report: Report, flux: Array, boundary: Boundary, unfed: Callable[[Report], Array] | None
    ) -> tuple[Bracket, float | None]:
        """The bounds, and the drop between two constant pressures if nothing else drives or feeds the flow."""
        dual, force = self._dual, self._force
        pressure, levels = self._pressure(boundary)
        is_driven = force is not None or levels != 0
        driven = flux
        if is_driven and unfed:
            part = Report(max(report.tolerance, PART_TOLERANCE))
            with report.step("bounds", "flux", self._free.size(self._free.dim - 1)).recording() as step:
                driven = unfed(part)
            step.iterations += sum(each.iterations for each in part.steps)
        total = Bracket(0.0, 0.0, np.zeros(len(self._free.volumes)), 0.0)
        if is_driven:
            shift = None if force is None else lambda _, cells: force[cells].T[:, :, None]
            total += dual.bracket(
                report, driven, -(dual.element.differential(0) @ pressure), flux_is_upper=False, shift=shift
            )
        if unfed:
            total += dual.bracket(report, flux - driven if is_driven else flux, None, flux_is_upper=True)
        return total, levels if force is None and not unfed else None

    def _pressure(self, boundary: Boundary) -> tuple[Array, float | None]:
        """A continuous function with the given pressures, less a constant.

        If they are two constants, or one, it also gives their difference.
        """
        dual, (pressure, vertices, low, high) = self._dual, self._lifted(boundary)
        if low > high:
            return pressure, 0.0
        noise = LAST_DIGITS * max(abs(low), abs(high))
        if (gluing := dual.element.mesh.gluing) and gluing.twisted:  # a constant is not antiperiodic
            return pressure, None if dual.largest(pressure) else 0.0
        pressure[vertices] -= low
        slopes = dual.element.differential(0) @ pressure
        if dual.largest(slopes[dual.forms.layouts[1].numbers < 0]) > noise:
            return pressure, None
        between = np.minimum(pressure[vertices], high - low - pressure[vertices])
        return pressure, None if dual.largest(between) > noise else high - low

    def _lifted(self, boundary: Boundary) -> tuple[Array, Array, float, float]:
        """A continuous function with the given pressures, its unknowns at their vertices, and its range there."""
        dual, given = self._dual, [each for each in boundary.conditions if each.kind == "pressure"]
        pressure, jump = dual.lift(0, [(each.facets, each.field) for each in given])
        mesh = dual.element.mesh
        vertices = dual.element.whitney_unknowns(0)[mesh.closure(dual.forms.essential)[0]]
        high = self.comm.allreduce(float(pressure[vertices].max(initial=-np.inf)), op=MPI.MAX)
        low = self.comm.allreduce(float(pressure[vertices].min(initial=np.inf)), op=MPI.MIN)
        if low <= high and jump > JUMP * (high - low) + LAST_DIGITS * max(abs(low), abs(high)):
            raise InputError(
                "The given pressure jumps where two facets meet, so the exact dissipation is infinite and has no "
                "bounds. Leave closed boundary or a barrier between the two, or make the pressure continuous."
            )
        return pressure, vertices, low, high
