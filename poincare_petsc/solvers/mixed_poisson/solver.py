"""The mixed Laplacian in the highest degree, with exact mass balance and for any contrast of its coefficient."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...decomposition.dual import DualTree
from ...decomposition.trees import decompose
from ...linalg.arguments import in_range
from ...linalg.subspace import OF_PC, OptionScope
from ...parallel.collective import warn_once
from ...parallel.garbage import free_dropped
from ...parallel.matrices import from_rows, matvec, new_vector, own_rows, transposed_matvec
from ...parallel.options import given, number
from ...parallel.runtime import PETSc
from ...parallel.timing import on_slowest_rank, phase, progress
from ...spaces.forms import Forms
from ..hodge_laplace.solver import REFINEMENTS, HodgeLaplace
from ..hodge_laplace.system import System
from .cell_masses import CellMasses
from .hybridisation import Hybridisation
from .multipliers import NAME, HybridSolver

ROUTES = ("hybrid", "gauged")
ROUNDING = 1e-14
"""A residual below this fraction of the scaled flux cannot be told from rounding."""
PRESSURE_MARGIN, FLUX_MARGIN = 30.0, 1000.0
"""Refinement goes on until the unscaled residuals are within these multiples of the tolerance."""
TIGHTEST_PASS, LOOSEST_PASS = 1e-10, 0.5
"""The range of tolerances for one correction on the gauged route."""


class FlowSolver:
    """Solves M v - dᵀ π = g, d v = s for a flux v in Vⁿ⁻¹ and pressure moments π = mass[n] u. All is collective.

    A route finds corrections, and after each the dual tree restores d v = s. Every pressure that is found moves into
    g at once. What is left there are the small differences that drive the flow, free of the rounding of π.

    The hybrid route can fail on very flat cells. The gauged one then takes over, unless options chose or tuned it.

    Attributes:
        report: of the last solve, as `HodgeLaplace` has it, and with the `route` and all its `iterations`.
    """

    def __init__(self, forms: Forms, route: str, tolerance: float, prefix: str) -> None:
        n = forms.dim
        self.comm, self.route, self.tolerance = forms.comm, route, tolerance
        self.report: dict[str, Any] = {}
        self._forms, self.masses = forms, CellMasses(forms)
        forms = self.masses.within(forms)
        self._d, self._mass, self.cell_mass = forms.d[n - 1], forms.mass[n - 1], forms.mass[n]
        self._refinements = int(number(prefix + "darcy_max_refinements", REFINEMENTS, 0, 1e6))
        system = System(forms, n)
        with phase("assemble"):
            self._scale_v, self._scale_s = system.scale_v, system.scale_u * forms.mass[n].getDiagonal()
        self.tree = DualTree(forms)
        self.solver: HybridSolver | HodgeLaplace
        self._prefix, scope = prefix, OptionScope(prefix, takes_bare=True)
        if route == "hybrid":
            self.solver = HybridSolver(
                Hybridisation(forms, self.tree.roots, self.masses), self.tree, self._scale_v, scope
            )
        else:
            self.solver = self._gauged_solver()
        self._pinned = bool(
            given([prefix + "darcy_"], ("route", "max_refinements"))
            or scope.options(NAME, None, ("ksp_max_it", "ksp_type", "ksp_rtol", "ksp_atol", *OF_PC), exact=False)
        )
        self._steps: dict[int, dict[str, Any]] = {}

    def solve(self, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π) for an s with zero sum over each closed part. There π is determined up to a constant.

        Raises `ConvergenceError` if the residual misses the tolerance.
        """
        self._steps = {}
        try:
            return self._refined(g, s)
        except ConvergenceError as error:
            if self.route != "hybrid" or self._pinned:
                raise
            failure, hybrid = str(error), self.solver
        self._steps = {0: self._steps[2] | {"step": 0}} if 2 in self._steps else {}
        self.solver, self.route = self._gauged_solver(), "gauged"
        try:
            result = self._refined(g, s)
        except ConvergenceError:
            self.solver, self.route = hybrid, "hybrid"
            raise
        warn_once(
            self.comm,
            f"The hybrid route failed, as it can on very flat cells. {failure} The gauged route took over and met the "
            'tolerance. Set route = "gauged" to start with it.',
        )
        return result

    def residual(self, g: PETSc.Vec, s: PETSc.Vec, v: PETSc.Vec, pressure: PETSc.Vec) -> float:
        """‖S (b - A x)‖ / ‖S b‖."""
        g, s, v, pressure = in_range(g, s, v, pressure)[1]
        return self._norm(*self._residual(g + transposed_matvec(self._d, pressure), s, v)) / (self._norm(g, s) or 1)

    def rounding(self, g: PETSc.Vec, s: PETSc.Vec, pressure: PETSc.Vec) -> float:
        """The `residual` that an error of a few units in the last place of each pressure can cause."""
        g, s, pressure = in_range(g, s, pressure)[1]
        sides = from_rows(self.comm, abs(own_rows(self._d)), g.local_size)
        errors = transposed_matvec(sides, new_vector(self.comm, 4 * np.spacing(np.abs(pressure.array_r))))
        return (errors * self._scale_v).norm() / (self._norm(g, s) or 1)

    def _gauged_solver(self) -> HodgeLaplace:
        return HodgeLaplace(decompose(self._forms, trees="weighted"), self._forms.dim, prefix=self._prefix)

    def _refined(self, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        passes, failure = 0, None
        with phase("solve"):
            unit, (g, s) = in_range(g, s)
            size, v = self._norm(g, s), g * 0
            pressure = -self.tree.sweeps.solve_transposed(g)
            g = g + transposed_matvec(self._d, pressure)
            rest, drive = (g, s), g.norm()
            error = self._norm(*rest)
            # Against the data alone, an offset or a tight layer would hide the whole flow below the tolerance.
            target = aim = self.tolerance * min(size, 10 * error)
            try:
                while error and (not passes or not error <= aim) and passes <= self._refinements:
                    step, rise = self._correction(*rest, aim * (0.3 if passes else 0.9))
                    v, g = self._balanced(v + step, s), g + transposed_matvec(self._d, rise)
                    pressure += rise
                    rest = self._residual(g, s, v)
                    before, error, passes = error, self._norm(*rest), passes + 1
                    floor = min(ROUNDING * (v / self._scale_v).norm(), self.tolerance * size)
                    target = max(target, floor)
                    aim = min(target, max(floor, error * self._slack(rest[0], v, drive)))
                    if passes > 2 and not error < 0.7 * before:
                        break
            except ConvergenceError as caught:
                failure = str(caught)
        if failure is None and not error <= target:
            failure = (
                f"The residual is {error / size:.1e} after {passes - 1} refinements, where the tolerance "
                f"{self.tolerance:g} needs {target / size:.1e}."
            )
        self._report(error / (size or 1), max(passes - 1, 0), failure)
        free_dropped(self.comm)
        return v * unit, pressure * unit

    def _slack(self, rest: PETSc.Vec, v: PETSc.Vec, drive: float) -> float:
        """By what factor the residual of the rows of v may grow, as a pressure and as a flux.

        The scaled norm lies between the two. At a contrast of 1e10 it hides five digits of the pressure in tight rock,
        and five of the flux in a permeable layer behind it.
        """
        as_pressure = rest.norm() / (max(drive, matvec(self._mass, v).norm()) or math.inf)
        as_flux = (rest * self._scale_v * self._scale_v).norm() / (v.norm() or math.inf)
        worst = max(as_pressure / PRESSURE_MARGIN, as_flux / FLUX_MARGIN)
        return self.tolerance / worst if worst else math.inf

    def _norm(self, g: PETSc.Vec, s: PETSc.Vec) -> float:
        return math.hypot((g * self._scale_v).norm(), (s * self._scale_s).norm())

    def _residual(self, g: PETSc.Vec, s: PETSc.Vec, v: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        return g - matvec(self._mass, v), s - matvec(self._d, v)

    def _balanced(self, v: PETSc.Vec, s: PETSc.Vec) -> PETSc.Vec:
        """Set the flux on the tree so that d v = s."""
        with self._step(1, f"gauged {self._forms.dim - 1}", self.comm.allreduce(int(self.tree.facets.sum()))):
            v.array[self.tree.facets] = 0
            v += self.tree.sweeps.solve(s - matvec(self._d, v))
            if self.tree.closed_parts:  # the rounding of all cells has gathered at the roots
                v += self.tree.sweeps.solve(self._solvable(s - matvec(self._d, v)))
        return v

    def _solvable(self, s: PETSc.Vec) -> PETSc.Vec:
        """Take the sum over each closed part out of s, mostly in the cells that conduct best."""
        if not self.tree.closed_parts:
            return s
        weights: Array = np.zeros(s.local_size)
        cells = self._forms.element.whitney_unknowns(self._forms.dim)
        weights[cells] = self._scale_s.array_r[cells] ** -2
        return new_vector(self.comm, s.array_r - weights * self.tree.means(s.array_r, weights))

    def _correction(self, g: PETSc.Vec, s: PETSc.Vec, target: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        solver, s = self.solver, self._solvable(s)
        if isinstance(solver, HybridSolver):
            progress.info(f"solving for {solver.size:,} multipliers")
            with self._step(2, "multipliers", solver.size) as record:
                before = solver.iterations
                try:
                    return solver.solve(g, s, target)
                finally:
                    record["iterations"] += solver.iterations - before
        return self._gauged_correction(solver, g, s, target)

    def _gauged_correction(
        self, solver: HodgeLaplace, g: PETSc.Vec, s: PETSc.Vec, target: float
    ) -> tuple[PETSc.Vec, PETSc.Vec]:
        """At a high contrast, rounding bounds what one call can reach. Then it settles for less."""
        cell_mass = self.cell_mass
        solver.tolerance = min(max(target / (self._norm(g, s) or 1), TIGHTEST_PASS), LOOSEST_PASS)
        while True:
            try:
                v, u, _ = solver.solve(f=matvec(cell_mass, s), g=g)
                return v, matvec(cell_mass, u)
            except ConvergenceError:
                if solver.tolerance >= LOOSEST_PASS:
                    raise
                reached = solver.report["residual"]
                looser = 10 * reached if solver.tolerance < reached < 1 else 1e3 * solver.tolerance
                solver.tolerance = min(looser, LOOSEST_PASS)
            finally:
                for step in solver.report.get("steps", ()):
                    record = self._record(step["step"], step["space"], step["size"])
                    for key in ("iterations", "seconds"):
                        record[key] += step[key]

    def _record(self, step: int, space: str, size: int) -> dict[str, Any]:
        blank = {"step": step, "space": space, "size": size, "iterations": 0, "seconds": 0.0}
        return self._steps.setdefault(step, blank)

    @contextmanager
    def _step(self, step: int, space: str, size: int) -> Iterator[dict[str, Any]]:
        record, start = self._record(step, space, size), time.perf_counter()
        try:
            yield record
        finally:
            record["seconds"] += time.perf_counter() - start

    def _report(self, error: float, refinements: int, failure: str | None) -> None:
        steps = [self._steps[step] for step in sorted(self._steps)]
        self.report = {
            "route": self.route,
            "residual": error,
            "tolerance": self.tolerance,
            "converged": failure is None,
            "iterations": sum(step["iterations"] for step in steps if step["step"] in (0, 2, 3)),
            "refinements": refinements,
            "steps": on_slowest_rank(self.comm, steps),
        }
        if failure:
            raise ConvergenceError(failure, self.report)
