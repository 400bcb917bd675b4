"""Newton's method on PETSc's SNES, for the exact form b = du that minimises ½ (b, b) + excess(b) - f(u).

Everything here is collective.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.krylov import Goal
from ...linalg.operators import inverse_roots
from ...linalg.option_scope import OptionScope
from ...linalg.preconditioners import Shell
from ...linalg.refinement import Residual, refine
from ...linalg.report import Report
from ...linalg.subspace import SubspaceSolver
from ...parallel.collective import reduced, together, unwrapped
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, move, operator, transposed_matvec
from ...parallel.options import configured, given
from ...parallel.runtime import PETSc
from ...parallel.timing import phase, progress
from ...spaces.forms import Forms
from .excess import Excess, Law, blocks_of
from .tangent import Linearisation

Reason = PETSc.SNES.ConvergedReason
REASONS = {value: name for name, value in vars(Reason).items() if name.startswith("DIVERGED")}
SNES = {"snes_linesearch_type": "basic", "snes_max_it": 200, "snes_stol": 1e-13, "snes_divergence_tolerance": 1e300}
"""The energy falls in each step, but the residual may first rise by the ratio of the law's slopes. A step below `stol`
is lost in the rounding of u, so `refine` then starts anew from u = 0."""
LOOSEST, TIGHTEST = 0.1, 1e-3
"""The range of the factor by which a linear solve lowers its residual."""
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
        self._scaling = inverse_roots(forms.stiffness[k].getDiagonal())
        self.iterations = 0
        self.method: str | None = None
        self._move_to(forms.vector(k + 1))

    def linearised(self) -> SubspaceSolver:
        """A new solver for small changes about the last solution. Its complex has the Hessian as its mass matrix."""
        return SubspaceSolver(self._split.for_complex(self._linearisation.at(self.excess)), self._k, *self._settings)

    def solve(self, report: Report, load: PETSc.Vec, refinements: int) -> PETSc.Vec:
        """b, or a `ConvergenceError`. The report gets the residual and the `newton_steps`."""
        self._load = self._split.gauge_transposed(self._k, load)
        self._size = (self._load * self._scaling).norm()
        self._move_to(self._forms.vector(self._k + 1))
        report.details["newton_steps"] = 0
        refine(report, Residual(float(self._size != 0)), lambda aim: self._run(report, aim), refinements)
        self._b.setAttr("degree", self._k + 1)
        return self._b

    def _move_to(self, b: PETSc.Vec) -> None:
        self._b, self.excess = b, Excess(self._blocks, self._forms.layouts[self._k + 1].local(b))

    def _change(self, x: PETSc.Vec) -> PETSc.Vec:
        """du. The unknown x of the SNES is u, scaled so that its function has the relative residual as its norm."""
        return matvec(self._forms.d[self._k], x * self._scaling * self._size)

    def _residual(self) -> PETSc.Vec:
        """The derivative of the energy by x, over the square of the load's size."""
        forms, k = self._forms, self._k
        moments = forms.layouts[k + 1].summed_vector(self.excess.gradient())
        forms.mass[k + 1].multAdd(self._b, moments, moments)
        return (transposed_matvec(forms.d[k], moments) - self._load) * self._scaling / self._size

    def _run(self, report: Report, aim: float) -> Residual:
        """Go on from the present b until the SNES stops."""
        forms, k, start, outer = self._forms, self._k, self._b, self._settings[0].prefix
        norms: list[float] = []
        solver: SubspaceSolver | None = None

        def function(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
            self._move_to(start + self._change(x))
            move(self._residual(), f)

        def energy(_: PETSc.SNES, x: PETSc.Vec) -> float:
            b = start + self._change(x)
            excess = forms.comm.allreduce(Excess(self._blocks, forms.layouts[k + 1].local(b)).energy())
            work = self._load.dot(x * self._scaling) * self._size
            return float((forms.norm(k + 1, b) ** 2 / 2 + excess - work) / self._size**2)

        def linearise(*_: object) -> None:
            nonlocal solver
            solver = None  # its matrices make room for the next
            free_dropped(forms.comm, 4)
            solver = self.linearised()
            jacobian.assemble()

        def product(x: PETSc.Vec) -> PETSc.Vec:
            assert solver is not None
            return matvec(solver.split.complex.stiffness[k], x * self._scaling) * self._scaling

        def step(f: PETSc.Vec) -> PETSc.Vec:
            assert solver is not None
            norms.append(f.norm())
            progress.info(f"Newton step {report.details['newton_steps'] + 1}, from the residual {norms[-1]:.1e}")
            goal = Goal(relative=max(_forcing(norms), min(SAFETY * aim / norms[-1], SAFETY)))
            before = solver.iterations
            try:
                return _divided(solver.potential(_divided(f, self._scaling), goal), self._scaling)
            finally:
                self.iterations, self.method = self.iterations + solver.iterations - before, solver.method
                report.details["newton_steps"] += 1
                report.residual = norms[-1]

        def search(_: PETSc.Vec, y: PETSc.Vec) -> bool:
            y.scale(self._step_length(-y))
            return True

        x, prefix, sources = forms.vector(k), outer + "newton_", given([outer], ("snes_",))
        jacobian = operator(forms.comm, x.local_size, x.local_size, product, product)
        snes = PETSc.SNES().create(forms.comm)
        snes.setOptionsPrefix(prefix)
        snes.setFunction(function, x.duplicate())
        snes.setObjective(energy)
        snes.setJacobian(linearise, jacobian)
        snes.ksp.setType("preonly")
        snes.ksp.setPC(Shell(step, f"an inexact solve with the options -{outer}{self._settings[1]}…", []).pc(jacobian))
        if "snes_linesearch_type" not in sources | given([prefix]):
            snes.setLineSearchPreCheck(search)
        try:
            with configured(prefix, sources, SNES | {"snes_rtol": 0, "snes_atol": aim}), unwrapped():
                snes.setFromOptions()
                snes.solve(None, x)
            reason, steps = snes.reason, snes.its
        finally:
            snes.destroy()
        self._move_to(start + self._change(x))
        report.residual = self._residual().norm()
        if reason < 0 and not report.residual <= report.tolerance:
            raise ConvergenceError(
                f"Newton's method did not converge: {REASONS.get(reason, reason)} after {steps} steps, at a residual "
                f"of {report.residual:.1e}. Its options have the prefix -{outer}snes_."
            )
        return Residual(report.residual)

    def _step_length(self, direction: PETSc.Vec) -> float:
        """The multiple of a step from the present b at which the energy is least."""
        forms, k, change = self._forms, self._k, self._change(direction)
        moments, excess = matvec(forms.mass[k + 1], change), self.excess.along(forms.layouts[k + 1].local(change))
        first = moments.dot(self._b) - self._load.dot(direction * self._scaling) * self._size
        curvature = moments.dot(change)
        return _least(lambda t: reduced(forms.comm, excess(t)) + [first + t * curvature, curvature])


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
