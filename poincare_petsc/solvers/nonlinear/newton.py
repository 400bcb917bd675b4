"""Newton's method on PETSc's SNES, for the exact form b = du that minimises ½ (b, b) + excess(b) - f(u).

Everything here is collective.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import in_range
from ...linalg.krylov import NEAR_ROUNDING, Goal
from ...linalg.operators import factored_stiffness, inverse_roots
from ...linalg.option_scope import OptionScope
from ...linalg.preconditioners import Shell
from ...linalg.refinement import STALL, Residual, refine
from ...linalg.report import Report
from ...linalg.subspace import SubspaceSolver
from ...parallel.collective import reduced, together, unwrapped
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, move, operator, transposed_matvec
from ...parallel.options import configured, given
from ...parallel.runtime import MPI, PETSc
from ...parallel.tasks import approach, task
from ...parallel.timing import phase, progress
from ...spaces.forms import Forms
from .excess import Excess, Law, blocks_of
from .tangent import Linearisation

Reason = PETSc.SNES.ConvergedReason
REASONS = {value: name for name, value in vars(Reason).items() if name.startswith("DIVERGED")}
SNES = {"snes_linesearch_type": "basic", "snes_max_it": 200, "snes_stol": 1e-13, "snes_divergence_tolerance": 1e300}
"""The energy falls in each step, but the residual may first rise by the ratio of the law's slopes."""
PATIENCE = 3
"""So many steps that gain nothing near rounding end the SNES, by `stol`. `refine` may then start anew from u = 0."""
LOOSEST, TIGHTEST = 0.1, 1e-3
"""The range of the factor by which a linear solve lowers its residual."""
DRIFT = 5.0
"""A cycle is set up anew once the slope in some cell has changed by this factor. That costs about nine iterations."""
NESTED = 4
"""How deep the preconditioners of a solver lie within each other."""
SAFETY = 0.3
"""The last solve aims at this fraction of the target, since it scales the residual by another diagonal."""
FLAT, SEARCHES = 0.05, 40
"""The line search ends where the slope of the energy is this fraction of its first, or after so many trials."""


class Newton:
    """Solves for loads f in degree k. The forms have each law's `least_slope` as their coefficient on its cells.

    Args:
        laws: masks of local cells, each with its law.
        scope, name, title: of the linear solves, as for `SubspaceSolver`. Its prefix also goes before `-snes_…`.

    Attributes:
        excess: at the last solution.
    """

    def __init__(
        self,
        forms: Forms,
        split: Decomposition,
        k: int,
        laws: Sequence[tuple[Array, Law]],
        scope: OptionScope,
        name: str,
        title: str,
    ) -> None:
        self._forms, self._split, self._k, self._settings = forms, split, k, (scope, name, title)
        with phase("assemble"), together(forms.comm):
            self._blocks = blocks_of(forms.element, k + 1, laws)
        self._linearisation = Linearisation(forms, k)
        self.iterations = 0
        self.method: str | None = None
        self._move_to(forms.vector(k + 1))

    def linearised(self) -> SubspaceSolver:
        """A new solver for small changes about the last solution. Its complex has the Hessian as its mass matrix."""
        vars(self).pop("_solver", None)  # its matrices make room for the next
        free_dropped(self._forms.comm, NESTED)
        tangent, self._scalars = self._linearisation.at(self.excess), self._linearisation.scalars(self.excess)
        self._solver = SubspaceSolver(self._split.for_complex(tangent), self._k, *self._settings)
        return self._solver

    def solve(self, report: Report, load: PETSc.Vec, refinements: int) -> PETSc.Vec:
        """b, or a `ConvergenceError`. The report gets the residual and the `newton_steps`."""
        forms, k = self._forms, self._k
        self._move_to(forms.vector(k + 1))
        self._scaling = inverse_roots(self.linearised().split.complex.stiffness[k].getDiagonal())
        self._load = self._split.gauge_transposed(k, load)
        unit, (scaled,) = in_range(self._load * self._scaling)
        self._size = unit * scaled.norm()
        report.details["newton_steps"] = 0
        with task("Newton"):
            refine(report, Residual(float(self._size != 0)), partial(self._run, report), refinements)
        self._b.setAttr("degree", k + 1)
        return self._b

    def _run(self, report: Report, aim: float) -> Residual:
        """Go on from the present b until the SNES stops."""
        outer, x, start = self._settings[0].prefix, self._forms.vector(self._k), self._b
        prefix, sources = outer + "newton_", given([outer], ("snes_",))
        jacobian = operator(self._forms.comm, x.local_size, x.local_size, self._product, self._product)
        inverse = Shell(partial(self._step, report, aim, []), "an inexact solve in the tree gauge", [])
        snes = PETSc.SNES().create(self._forms.comm)
        snes.setOptionsPrefix(prefix)
        snes.setFunction(lambda _, x, f: move(self._residual(start + self._change(x)), f), x.duplicate())
        snes.setObjective(lambda _, x: self._energy(start + self._change(x), x))
        snes.setJacobian(lambda *_: self._linearise(), jacobian)
        snes.ksp.setType("preonly")
        snes.ksp.setPC(inverse.pc(jacobian))
        if "snes_linesearch_type" not in sources | given([prefix]):
            snes.setLineSearchPreCheck(self._search)
        try:
            with configured(prefix, sources, SNES | {"snes_rtol": 0, "snes_atol": aim}), unwrapped():
                snes.setFromOptions()
                snes.solve(None, x)
            reason, steps = snes.reason, snes.its
        finally:
            snes.destroy()
        report.residual = self._residual(start + self._change(x)).norm()
        if reason < 0 and not report.residual <= report.tolerance:
            raise ConvergenceError(
                f"Newton's method did not converge: {REASONS.get(reason, reason)} after {steps} steps, at a residual "
                f"of {report.residual:.1e}. Its options have the prefix -{outer}snes_."
            )
        return Residual(report.residual)

    def _move_to(self, b: PETSc.Vec) -> None:
        self._b, self.excess = b, self._excess_at(b)

    def _excess_at(self, b: PETSc.Vec) -> Excess:
        return Excess(self._forms.element, self._blocks, self._forms.layouts[self._k + 1].local(b))

    def _change(self, x: PETSc.Vec) -> PETSc.Vec:
        """du. The unknown x of the SNES is u, scaled so that its function has the relative residual as its norm."""
        return matvec(self._forms.d[self._k], x * self._scaling * self._size)

    def _work(self, x: PETSc.Vec) -> float:
        """f(u)."""
        return float(self._load.dot(x * self._scaling) * self._size)

    def _energy(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """The objective of the SNES, for PETSc's own line searches."""
        stored = self._forms.norm(self._k + 1, b) ** 2 / 2 + self._forms.comm.allreduce(self._excess_at(b).energy())
        return float((stored - self._work(x)) / self._size**2)

    def _residual(self, b: PETSc.Vec) -> PETSc.Vec:
        """Move to b, and give the gradient of the objective there."""
        forms, k = self._forms, self._k
        self._move_to(b)
        moments = forms.layouts[k + 1].summed_vector(self.excess.gradient())
        forms.mass[k + 1].multAdd(b, moments, moments)
        return (transposed_matvec(forms.d[k], moments) - self._load) * self._scaling / self._size

    def _linearise(self) -> None:
        """Move the solver to the present b. It keeps its cycle if that is still good."""
        drift = np.abs(np.log(self._linearisation.scalars(self.excess) / self._scalars)).max(initial=0)
        has_cycle = self._solver.size and self._solver.setup.ladder
        if has_cycle and self._forms.comm.allreduce(drift, op=MPI.MAX) <= math.log(DRIFT):
            self._linearisation.move_to(self.excess)
        else:
            self.linearised()

    def _product(self, x: PETSc.Vec) -> PETSc.Vec:
        return matvec(factored_stiffness(self._solver.split.complex, self._k), x * self._scaling) * self._scaling

    def _step(self, report: Report, aim: float, norms: list[float], f: PETSc.Vec) -> PETSc.Vec:
        """About the inverse of the Jacobian, applied to the residual f. `norms` gathers those of the residuals."""
        norms.append(f.norm())
        if STALL * min(norms[:-PATIENCE], default=math.inf) < min(norms[-PATIENCE:]) < NEAR_ROUNDING:
            return f * 0
        report.residual, report.details["newton_steps"] = norms[-1], report.details["newton_steps"] + 1
        progress.info(f"Newton step {report.details['newton_steps']}, from a residual of {norms[-1]:.1e}")
        approach(f"step {report.details['newton_steps']}, residual {norms[-1]:.0e}, goal {aim:.0e}", norms[-1], aim)
        solver, goal = self._solver, Goal(relative=max(_forcing(norms), SAFETY * min(aim / norms[-1], 1)))
        before = solver.iterations
        try:
            return _divided(solver.potential(_divided(f, self._scaling), goal), self._scaling)
        finally:
            self.iterations, self.method = self.iterations + solver.iterations - before, solver.method

    def _search(self, _: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Scale the step -y from the present b, so that the energy is least at its end."""
        forms, k, change = self._forms, self._k, self._change(-y)
        moments, excess = matvec(forms.mass[k + 1], change), self.excess.along(forms.layouts[k + 1].local(change))
        slope, curvature = moments.dot(self._b) + self._work(y), moments.dot(change)
        y.scale(_least(lambda t: reduced(forms.comm, excess(t)) + [slope + t * curvature, curvature]))
        return True


def _divided(vector: PETSc.Vec, scaling: PETSc.Vec) -> PETSc.Vec:
    """0 where the scaling is, which is on closed basis forms."""
    result = vector.duplicate()
    result.array[:] = vector.array_r / np.where(scaling.array_r > 0, scaling.array_r, np.inf)
    return result


def _forcing(norms: list[float]) -> float:
    """Choice 2 of Eisenstat and Walker (SIAM J. Sci. Comput. 17, 1996): solve only as well as Newton's model holds."""
    return LOOSEST if len(norms) < 2 else min(LOOSEST, max(TIGHTEST, (norms[-1] / norms[-2]) ** 2))


def _least(derivatives: Callable[[float], Array]) -> float:
    """Where a convex function of t > 0 is least, from its first two derivatives, by Newton's method within a bracket.

    Its values would not do: at a residual of 1e-8, they change by less than their rounding errors.
    """
    first, low, high, t = derivatives(0.0)[0], 0.0, math.inf, 1.0
    for _ in range(SEARCHES if first < 0 else 0):
        slope, curvature = derivatives(t)
        if abs(slope) <= FLAT * -first:
            break
        low, high = (t, high) if slope < 0 else (low, t)
        t -= slope / curvature
        if not low < t < high:
            t = (low + high) / 2
    return t
