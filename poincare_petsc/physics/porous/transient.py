"""Flow with storage: storage · ∂p/∂t + div v = source.

In a stage of a time step, what the rock stores is a leakage towards the pressure that is known so far. So each stage is
a steady solve, with its exact balance.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError, InputError
from ...linalg.arguments import chosen_tolerance
from ...linalg.report import Report, added_up
from ...parallel.collective import reduced, together
from ...parallel.garbage import free_dropped
from ...parallel.matrices import new_vector
from ...parallel.options import number
from ...parallel.runtime import MPI, PETSc
from ...parallel.tasks import task
from ...solvers.mixed_poisson.cell_masses import CellMasses
from ...solvers.mixed_poisson.stepping import Rates, Stepper
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms
from ...spaces.links import cell_links
from .clock import at_time, switches, varies
from .conditions import Loads
from .leakage import at_centres
from .linked_flow import LinkedFlow

MOST_STEPS = 100_000
FEWEST_STEPS = 8
"""From one of the `times` to the next, if the data change. Longer steps could pass over a flood."""
ROUNDED = 1e-12
"""One of the `times` that follows a jump of the data by less than this fraction is meant to be at it."""
BETWEEN = 1e-2
"""The stages that are no result are solved to this fraction of the tolerance in time."""

State: TypeAlias = tuple[PETSc.Vec, PETSc.Vec, dict[str, Any]]
"""v, p and their report."""


def checked_times(times: Any) -> list[float]:
    try:
        values = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise InputError("times must be a list of finite numbers, in seconds.")
    for i in np.flatnonzero(np.diff(values, prepend=0) <= 0)[:1]:
        raise InputError(f"times must rise, and come after the start at 0, but number {i + 1} is {values[i]:g}.")
    return list(values.tolist())


class TransientFlow(LinkedFlow):
    """A `LinkedFlow` whose `solve` steps on to the time of its loads. All methods are collective.

    Args:
        rest: the other arguments of `LinkedFlow`.
    """

    def __init__(
        self,
        forms: Forms,
        *rest: Any,
        storage: FieldLike | None,
        initial_pressure: FieldLike | None,
        times: Any,
        tolerance: float,
    ) -> None:
        if storage is None or times is None:
            missing = "storage" if storage is None else "times"
            raise InputError(f"Flow in time needs both storage and times, and {missing} is missing.")
        self.times, mesh = checked_times(times), forms.mesh
        with together(forms.comm):
            self._storing = cell_links(forms, at_centres(forms, storage, np.arange(len(mesh.cell_ids)), "storage"))
        if not forms.comm.allreduce(len(self._storing)):
            raise InputError("storage is 0 everywhere. For steady flow, leave out storage and times.")
        start = at_time(mesh, 0 if initial_pressure is None else initial_pressure, 0.0)
        self._initial = forms.load(forms.dim, start, name="initial_pressure").array
        self._means = np.flatnonzero(
            self._storing.drains == forms.element.whitney_unknowns(forms.dim)[self._storing.cells]
        )
        super().__init__(forms, *rest)
        self._tolerance = chosen_tolerance(self._prefix + "darcy_time_rtol", tolerance)
        self._most = int(number(self._prefix + "darcy_max_time_steps", MOST_STEPS, 1))

    def _begin(self) -> None:
        self._bare, self._shift, self._set_ups = CellMasses(self._forms), math.nan, 0
        self._outward = self._forms.mesh.incidence[-1].T @ np.ones(len(self._forms.volumes))
        self._shifted(self.times[0])

    def _shifted(self, shift: float) -> None:
        """Set up for a stage that has this length."""
        if shift != self._shift:
            for name in ("_solver", "masses", "tree"):  # so that two set-ups never share the memory
                vars(self).pop(name, None)
            free_dropped(self.comm)
            self._set_up(
                self._bare, [*self._parts, replace(self._storing, resistance=shift * self._storing.resistance)]
            )
            self._shift, self._set_ups = shift, self._set_ups + 1

    def states(
        self, loads: Callable[[float], Loads], data: list[Any], state: Callable[[float], State]
    ) -> Iterator[tuple[float, State]]:
        """Run from t = 0. Each report has the `history` so far, and the work of all steps.

        Args:
            loads: gives those of the rock at a time.
            data: the fields and tables that they come from.
            state: calls `load` and `solve` for a time.
        """
        mesh, history = self._forms.mesh, list[dict[str, Any]]()
        self._rock_varies, data = varies(mesh, data), [*data, *(leak.pressure for leak in self.leaks)]
        values = [well.value for well in self.wells.wells.values()] if self.wells else []
        self._loads_at, self._varies = loads, varies(mesh, data + values) or any(map(callable, values))
        jumps, fewest = switches(mesh, data + values), FEWEST_STEPS if self._varies else 1
        y = self._initial[self._storing.drains]
        self._stepper = Stepper(self.comm, y, self._means, self._tolerance, jumps, fewest, self._most)
        self._v, self._set_ups = self._solver.complex.vector(self._forms.dim - 1), 0
        self._pressure = self._solver.complex.vector(self._forms.dim)
        self._pressure.array[: self._cells], self._strongest = self._initial, 0.0
        reached = 0.0
        for time in self.times:
            # 0.1 * 3 lies past a jump at 0.3, where the flux would be that of the shock.
            self._goal = min((jump for jump in jumps if max(reached, time * (1 - ROUNDED)) < jump < time), default=time)
            try:
                v, p, report = state(_just_before(reached := self._goal))
            except ConvergenceError as error:
                error.report = self._summed([*history, error.report]) | {"history": history}
                raise
            history = [*history, {"time": time} | report]
            yield time, (v, p, self._summed(history) | {"history": history})

    def _summed(self, reports: list[dict[str, Any]]) -> dict[str, Any]:
        """The last report, with the work of all."""
        counts = {"time_steps": self._stepper.steps, "rejected_steps": self._stepper.rejected, "set_ups": self._set_ups}
        return added_up(reports) | counts

    def solve(self, report: Report, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        with task("time"):
            self._stepper.run(self._goal, partial(self._stage, report), self.times[-1])
        return self._in_rock()

    def _stage(self, report: Report, time: float, shift: float, known: Array, is_result: bool) -> Rates:
        """It solves for the change from the stage before, so the level of the pressure costs no iterations."""
        self._shifted(shift)
        if self._varies and (time := _just_before(time)) != self._loads.time:
            is_new = self._rock_varies or self.tree.closed_parts  # those must balance the wells
            self.load(self._loads_at(time) if is_new else self._loads._replace(time=time))
        self._drive[len(self._drive) - len(known) :] = -known
        tolerance = report.tolerance if is_result else max(report.tolerance, BETWEEN * self._tolerance)
        part = replace(report, tolerance=tolerance)
        try:
            rest = self._solver.remainder(*self._data(self._loads.g, self._loads.s), self._v, self._pressure)
            step, rise = self._solver.solve(part, *rest)
        finally:
            report.residual, report.refinements = part.residual, part.refinements
        self._v, self._pressure = self._v + step, self._pressure + rise
        stored = self.link_fluxes()[-1]
        self._strongest = max(self._strongest, np.abs(stored[self._means]).max(initial=0))
        further = [stored[self._means].sum(), self._supplied()], self._through_boundary(), self._flows()
        return Rates(self._storing.resistance @ stored, np.concatenate(further))

    def _supplied(self) -> float:
        return float(self._loads.supply.array_r[self._forms.element.whitney_unknowns(self._forms.dim)].sum())

    def _through_boundary(self) -> Array:
        """This rank's share of the outflow under each condition."""
        forms, loads = self._forms, self._loads
        local = forms.layouts[-2].local(new_vector(self.comm, self._v.array_r[: self._fluxes])) + loads.given
        outward = self._outward * local[forms.element.whitney_unknowns(forms.dim - 1)] * forms.mesh.exterior
        outward += self._through_ends()
        return np.array([outward[each.facets].sum() for each in loads.boundary.conditions])

    def account(self, report: Report, most: float) -> None:
        """A flow that has died away leaves the rounding of what it was, so the imbalance counts against that."""
        super().account(report, max(most, self.comm.allreduce(float(self._strongest), op=MPI.MAX)))
        stored, supplied, *volumes = reduced(self.comm, self._stepper.integrals).tolist()
        tags = [each.tag for each in self._loads.boundary.conditions] + [leak.tag for leak in self.leaks]
        report.details |= {
            "storage_rate": self.comm.allreduce(float(self.link_fluxes()[-1][self._means].sum())),
            "stored": stored,
            "source_volume": supplied,
            "boundary_volume": dict(zip(tags, volumes, strict=False)),
        }
        for entry, volume in zip(report.details.get("wells", {}).values(), volumes[len(tags) :], strict=True):
            entry["volume"] = volume


def _just_before(time: float) -> float:
    """Data that jump at the end of a step must not yet have done so."""
    return math.nextafter(time, 0)
