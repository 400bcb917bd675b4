"""The mixed Laplacian in the highest degree, with exact mass balance and for any contrast of its coefficient."""

import math
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...decomposition.dual import DualTree
from ...decomposition.trees import decompose
from ...linalg.arguments import in_range
from ...linalg.option_scope import OF_PC, OptionScope
from ...linalg.refinement import Residual, most_refinements, refine
from ...linalg.report import Report
from ...parallel.collective import warn_once
from ...parallel.matrices import from_rows, matvec, new_vector, own_rows, transposed_matvec
from ...parallel.options import given
from ...parallel.runtime import PETSc
from ...parallel.timing import phase, progress
from ...spaces.complex import Complex
from ...spaces.forms import Forms
from ..hodge_laplace.solver import HodgeCorrection
from ..hodge_laplace.system import System
from .cell_masses import CellMasses
from .hybridisation import Hybridisation
from .multipliers import NAME, HybridSolver

ROUTES = ("hybrid", "gauged")
ROUNDING = 1e-14
"""A residual below this fraction of the scaled flux cannot be told from rounding."""
PRESSURE_MARGIN, FLUX_MARGIN = 30.0, 1000.0
"""Refinement goes on until the unscaled residuals are within these multiples of the tolerance."""
DRIVE = 10.0
"""The tolerance also holds against this multiple of the data that remain once the tree has carried the pressures."""
LAST_PLACES = 4
"""The units in its last place by which a stored pressure may be off."""
ABANDONED, BALANCING, MULTIPLIERS = 0, 1, 2
"""The numbers of the steps in a report."""


class FlowSolver:
    """Solves M v - dᵀ π = g, d v = s for a flux v in Vⁿ⁻¹ and pressure moments π = mass[n] u. All is collective.

    A route finds corrections, and after each the dual tree restores d v = s. Every pressure that is found moves into
    g at once. What is left there are the small differences that drive the flow, free of the rounding of π.

    Rounding can stop the hybrid route on very flat cells. The gauged one then takes over, unless options chose or
    tuned the first.
    """

    def __init__(self, forms: Forms, route: str, prefix: str) -> None:
        self._forms, self.masses = forms, CellMasses(forms)
        self._set_up(self.masses.within(forms), route, prefix)

    def _set_up(self, forms: Complex, route: str, prefix: str) -> None:
        n = forms.dim
        self.comm, self.route = forms.comm, route
        self._d, self._mass, self.cell_mass = forms.d[n - 1], forms.mass[n - 1], forms.mass[n]
        self._refinements = most_refinements(prefix + "darcy_max_refinements")
        system = System(forms, n)
        with phase("assemble"):
            self._scale_v, self._scale_s = system.scale_v, system.scale_u * forms.mass[n].getDiagonal()
        self.tree = DualTree(forms)
        self.solver: HybridSolver | HodgeCorrection
        self._prefix, scope = prefix, OptionScope(prefix, takes_bare=True)
        self.solver = self._hybrid_solver(forms, scope) if route == "hybrid" else self._gauged_solver()
        self._pinned = bool(
            given([prefix + "darcy_"], ("route", "max_refinements"))
            or scope.options(NAME, None, ("ksp_max_it", "ksp_type", "ksp_rtol", "ksp_atol", *OF_PC), exact=False)
        )

    def solve(self, report: Report, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π) for an s with zero sum over each closed part. There π is determined up to a constant.

        The `report` gives the tolerance, and takes the work and the `route`. Raises `ConvergenceError` on a miss.
        """
        try:
            return self._refined(report, g, s)
        except ConvergenceError as error:
            if self.route != "hybrid" or self._pinned:
                raise
            failure, hybrid = str(error), self.solver
        for step in report.steps:
            step.step = ABANDONED if step.step == MULTIPLIERS else step.step
        self.solver, self.route, report.refinements = self._gauged_solver(), "gauged", 0
        try:
            result = self._refined(report, g, s)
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
        return self._norm(*self.remainder(g, s, v, pressure)) / (self._norm(g, s) or 1)

    def remainder(self, g: PETSc.Vec, s: PETSc.Vec, v: PETSc.Vec, pressure: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """b - A x."""
        return g + transposed_matvec(self._d, pressure) - matvec(self._mass, v), s - matvec(self._d, v)

    def rounding(self, g: PETSc.Vec, s: PETSc.Vec, pressure: PETSc.Vec) -> float:
        """The `residual` that an error of a few units in the last place of each pressure can cause."""
        g, s, pressure = in_range(g, s, pressure)[1]
        sides = from_rows(self.comm, abs(own_rows(self._d)), g.local_size)
        errors = transposed_matvec(sides, new_vector(self.comm, LAST_PLACES * np.spacing(np.abs(pressure.array_r))))
        return (errors * self._scale_v).norm() / (self._norm(g, s) or 1)

    def _hybrid_solver(self, forms: Any, scope: OptionScope) -> HybridSolver:
        return HybridSolver(Hybridisation(forms, self.tree.roots, self.masses), self.tree, self._scale_v, scope)

    def _gauged_solver(self) -> HodgeCorrection:
        return HodgeCorrection(decompose(self._forms, trees="weighted"), self._forms.dim, prefix=self._prefix)

    def _refined(self, report: Report, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        report.details["route"], tolerance = self.route, report.tolerance
        unit, (g, s) = in_range(g, s)
        size, v = self._norm(g, s) or 1, g * 0
        pressure = -self.tree.sweeps.solve_transposed(g)
        g = g + transposed_matvec(self._d, pressure)
        rest, drive, first = (g, s), g.norm(), self._norm(g, s) / size
        # Against the data alone, an offset or a tight layer would hide the whole flow below the tolerance.
        target = tolerance * min(1, DRIVE * first)

        def correct(aim: float) -> Residual:
            nonlocal g, rest, target
            step, rise = self._correction(report, *rest, aim * size)
            v.axpy(1, step)
            pressure.axpy(1, rise)
            self._balance(report, v, s)
            g = g + transposed_matvec(self._d, rise)
            drag = matvec(self._mass, v)
            rest = g - drag, s - matvec(self._d, v)
            error, floor = self._norm(*rest) / size, min(ROUNDING * (v / self._scale_v).norm() / size, tolerance)
            target, slack = max(target, floor), self._slack(rest[0], v, max(drive, drag.norm()))
            return Residual(error, target, max(floor, error and error * tolerance * slack))

        try:
            # Only a correction balances the mass, so the wish asks for one at any tolerance.
            refine(report, Residual(first, target, first / 2), correct, self._refinements)
        finally:
            report.steps.sort(key=lambda step: step.step)
        return v * unit, pressure * unit

    def _slack(self, rest: PETSc.Vec, v: PETSc.Vec, drive: float) -> float:
        """By what factor the residual of the rows of v may grow at a tolerance of 1, as a pressure and as a flux.

        The scaled norm lies between the two. At a contrast of 1e10 it hides five digits of the pressure in tight rock,
        and five of the flux in a permeable layer behind it.
        """
        as_pressure = rest.norm() / (drive or math.inf)
        as_flux = (rest * self._scale_v * self._scale_v).norm() / (v.norm() or math.inf)
        worst = max(as_pressure / PRESSURE_MARGIN, as_flux / FLUX_MARGIN)
        return 1 / worst if worst else math.inf

    def _norm(self, g: PETSc.Vec, s: PETSc.Vec) -> float:
        return math.hypot((g * self._scale_v).norm(), (s * self._scale_s).norm())

    def _balance(self, report: Report, v: PETSc.Vec, s: PETSc.Vec) -> None:
        """Set the flux on the tree so that d v = s."""
        size = self.comm.allreduce(np.count_nonzero(self.tree.facets))
        with report.step(BALANCING, f"gauged {self._forms.dim - 1}", size).recording():
            v.array[self.tree.facets] = 0
            v += self.tree.sweeps.solve(s - matvec(self._d, v))
            if self.tree.closed_parts:  # the rounding of all cells has gathered at the roots
                v += self.tree.sweeps.solve(self._solvable(s - matvec(self._d, v)))

    def _solvable(self, s: PETSc.Vec) -> PETSc.Vec:
        """Take the sum over each closed part out of s, mostly in the cells that conduct best."""
        if not self.tree.closed_parts:
            return s
        weights: Array = np.zeros(s.local_size)
        cells = self._forms.element.whitney_unknowns(self._forms.dim)
        weights[cells] = self._scale_s.array_r[cells] ** -2
        return new_vector(self.comm, s.array_r - weights * self.tree.means(s.array_r, weights))

    def _correction(self, report: Report, g: PETSc.Vec, s: PETSc.Vec, target: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        solver, s = self.solver, self._solvable(s)
        if isinstance(solver, HybridSolver):
            progress.info(f"solving for {solver.size:,} multipliers")
            with report.step(MULTIPLIERS, "multipliers", solver.size).recording(solver):
                return solver.solve(g, s, target)
        v, u, _ = solver.correction(report, target / (self._norm(g, s) or 1), matvec(self.cell_mass, s), g)
        return v, matvec(self.cell_mass, u)
