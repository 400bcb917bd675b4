"""A `KSP` that stops on the caller's own measure of the residual, and never fails in silence."""

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from ..base.errors import ConvergenceError
from ..parallel.collective import unwrapped
from ..parallel.garbage import Context, free_dropped
from ..parallel.matrices import Action, matvec
from ..parallel.options import configured
from ..parallel.runtime import PETSc
from ..parallel.tasks import advance, approach, task
from .ladder import DIGITS, Ladder, Rung, pace
from .operators import inverse_roots
from .refinement import STALL

Reason = PETSc.KSP.ConvergedReason
REASONS = {value: name for name, value in vars(Reason).items() if name.startswith("DIVERGED")}
BREAKDOWNS = (Reason.DIVERGED_INDEFINITE_MAT, Reason.DIVERGED_INDEFINITE_PC, Reason.DIVERGED_BREAKDOWN)
CG = {"ksp_type": "cg", "ksp_max_it": 20000}
"""The defaults of an iterative solve. Where no factor fits, very flat cells can take thousands of iterations."""
RESTART = 1e-11
"""The most that one run reduces the residual by. Beyond it, rounding leaves the range of a singular matrix."""
NEAR_ROUNDING, RELAPSE = 1e-6, 100
"""Once the residual has fallen by the first factor, a rise by the second is put down to rounding."""
PROGRESS, IDLE_RUNS = 0.1, 4
"""A run that lowers the residual by this factor may be followed by another, even if it broke down. So many may not."""
EPSILON = 1e-16
"""No goal lies further below the first residual."""
LOOSEST, NEARLY = 1e-8, 30
"""A binding goal that rounding puts out of reach counts as met at this fraction of the load, or multiple of itself."""
FIRST_LOOK, LOOK_EVERY = 10, 5
"""The iterations at which the rate of convergence is judged."""
FORESIGHT = 15
"""CG gains speed as it goes, so at most this multiple of the iterations so far is expected to remain."""
PETSC_TESTS = {"ksp_convergence_test", "ksp_converged_maxits", "ksp_converged_neg_curve", "ksp_min_it"}
"""Options that only PETSc's own test knows."""

Measure = Callable[[PETSc.Vec], float]


@dataclass
class Goal:
    """Stop when the residual is below `absolute`, or below `relative` times the first one.

    By default the residual r is measured as ‖diag(A)^(-1/2) r‖, which has the units of the energy norm.
    A caller that does not check the result makes its goal `binding`: runs that an option ends early are then repeated.
    """

    relative: float = 0.0
    absolute: float = 0.0
    measure: Measure | None = None
    binding: bool = False


class _Test(Context):
    """The convergence test. It takes the caller's costlier measure only when that may be met.

    Attributes:
        met: whether the last run reached its target. Otherwise it ended for rounding, or for the `rung` of the ladder.
    """

    def __init__(self, scaling: PETSc.Vec, ladder: Ladder | None) -> None:
        self._scaling, self._ladder, self._work = scaling, ladder, [scaling.duplicate() for _ in range(2)]
        self.start(None, 0.0, 0.0)

    def start(self, measure: Measure | None, first: float, target: float | None) -> None:
        """Without a target, the tolerances of the `KSP` hold for its own norm, from this run on."""
        self.measure, self._value, self.target, self._on_own_norm = measure, first, target, target is None
        self._first, self._count = 0.0, 0
        self.restart(first)

    def restart(self, first: float) -> None:
        self._value, self._ratio, self.met = first, 0.0, False
        self.rung: Rung | None = None
        self._least: list[float] = []

    @property
    def gain(self) -> float:
        """By what the last run has multiplied the residual, at best."""
        return self._least[-1] / self._least[0] if self._least and self._least[0] else 1.0

    def __call__(self, ksp: PETSc.KSP, iteration: int, own_norm: float) -> int:
        residual, scaled = self._work
        ksp.buildResidual(residual)
        scaled.pointwiseMult(residual, self._scaling)
        norm = scaled.norm()
        free_dropped(ksp.comm)
        if not math.isfinite(norm):
            return Reason.DIVERGED_NANORINF
        self._least.append(min([norm, *self._least[-1:]]))
        if self.target is None:
            self.target = max(max(ksp.rtol, EPSILON) * own_norm, ksp.atol)
        if self._on_own_norm or not iteration:
            self._ratio = (own_norm if self._on_own_norm else self._value) / norm if norm else 0.0
        elif self.measure and (self._ratio * norm <= 2 * self.target or iteration % 8 == 3) and norm:
            self._ratio = self.measure(residual) / norm
        self.met = self._ratio * norm <= self.target
        self._announce(iteration, self._ratio * norm, self.target)
        relapsed = self.gain < NEAR_ROUNDING and norm > RELAPSE * self._least[-1]
        if self.met or self.gain <= RESTART or relapsed:
            return Reason.CONVERGED_RTOL
        if self._ladder and iteration >= FIRST_LOOK and iteration % LOOK_EVERY == 0:
            present = pace(iteration - iteration // 2, self._least[-1] / self._least[iteration // 2])
            digits = math.log10(self._ratio * norm / self.target) if self.target else DIGITS
            self.rung = self._ladder.best(present, min(present * digits / DIGITS, FORESIGHT * iteration))
        return Reason.CONVERGED_ITS if self.rung else Reason.ITERATING

    def _announce(self, iteration: int, size: float, target: float) -> None:
        self._first, self._count = self._first or size, self._count + (iteration > 0)
        if first := self._first:
            approach(f"iteration {self._count}, residual {size / first:.0e}, goal {target / first:.0e}", size, target)


def announce_iterations(ksp: PETSc.KSP) -> None:
    """Let a `KSP` with PETSc's own test advance the open task. `preonly` would compute a residual just for that."""
    if ksp.getType() != "preonly":
        ksp.setMonitor(lambda _, iteration, norm: advance(f"iteration {iteration}, residual norm {norm:.0e}"))


class Krylov:
    """A `KSP` on a preconditioner that others may share. All methods are collective.

    If an option sets a tolerance, that takes the place of the `Goal`.

    Args:
        sources, defaults: its options, as for `configured`. A tolerance among the defaults is left to PETSc's test.
        name: starts an error message.
        diagonal: of a matrix-free operator.
        ladder: the one behind `pc`, which is climbed if a solve is slow or breaks down.
    """

    def __init__(
        self,
        pc: PETSc.PC,
        prefix: str,
        sources: Mapping[str, str],
        defaults: Mapping[str, Any],
        name: str,
        diagonal: PETSc.Vec | None = None,
        *,
        ladder: Ladder | None = None,
    ) -> None:
        self.name, self.iterations, self.ladder, self._matrix = name, 0, ladder, pc.getOperators()[0]
        self.ksp = PETSc.KSP().create(pc.comm)
        self.ksp.setOptionsPrefix(prefix)
        # The shared preconditioner comes last, so that this prefix leaves it alone.
        with configured(prefix, sources, defaults):
            self.ksp.setFromOptions()
            if self.ksp.getType() == "cg" and "ksp_norm_type" not in sources:
                self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            self.ksp.setPC(pc)
            self.ksp.setUp()
        self._late = {name: full for name, full in sources.items() if name.startswith("ksp_converged")}
        self._has_tolerance = bool({"ksp_rtol", "ksp_atol"} & {*sources})
        self._has_limit, self._diagonal, self._test = "ksp_max_it" in sources, diagonal, None
        has_norm = self.ksp.getType() != "preonly" and self.ksp.getNormType() != PETSc.KSP.NormType.NONE
        if has_norm and not PETSC_TESTS & {*sources} and "ksp_rtol" not in defaults:
            self._test = _Test(self._scaling(), ladder)
            self.ksp.setConvergenceTest(self._test)
        else:
            announce_iterations(self.ksp)

    @property
    def method(self) -> str:
        """The preconditioner in use, for reports."""
        return self.ladder.name if self.ladder else self.ksp.pc.getType()

    def _scaling(self) -> PETSc.Vec:
        return inverse_roots(self._matrix.getDiagonal() if self._diagonal is None else self._diagonal)

    def solve(self, f: PETSc.Vec, goal: Goal, into_range: Action | None = None) -> PETSc.Vec:
        """A solution for f in the range of the matrix. `into_range` takes rounding errors out of a residual."""
        with task(self.name.removeprefix("The ").removeprefix("solve for the ").replace("Step", "step")):
            return self._solve(f, goal, into_range)

    def _solve(self, f: PETSc.Vec, goal: Goal, into_range: Action | None) -> PETSc.Vec:
        follows_goal = self._test is not None and not self._has_tolerance
        if self._test is None and not goal.binding:
            return self._run(f)
        scaling = None if goal.measure else self._scaling()
        measure = goal.measure or (lambda r: (r * scaling).norm())

        def residual(load: PETSc.Vec, x: PETSc.Vec) -> tuple[PETSc.Vec, float]:
            rest = load - matvec(self._matrix, x)
            rest = into_range(rest) if into_range else rest
            return rest, measure(rest)

        first = size = measure(f)
        target = max(goal.absolute, goal.relative * size, EPSILON * size)
        if follows_goal or not goal.binding:
            return self._restarted(f, size, goal.measure, target if follows_goal else None, residual)
        x, rest, before = f * 0, f, math.inf
        while target < size < STALL * before:
            x += self._restarted(rest, size, None, None, residual)
            before, (rest, size) = size, residual(f, x)
        if size > max(NEARLY * target, LOOSEST * first):
            raise ConvergenceError(
                f"{self.name} must be exact, but options leave {size / first:.1e} of its residual. "
                f"Its own have the prefix -{self.ksp.prefix}."
            )
        return x

    def _restarted(
        self,
        f: PETSc.Vec,
        size: float,
        measure: Measure | None,
        target: float | None,
        residual: Callable[[PETSc.Vec, PETSc.Vec], tuple[PETSc.Vec, float]],
    ) -> PETSc.Vec:
        """Run until the test is met, anew from the true residual when rounding or a new rung ends a run."""
        if (test := self._test) is None:
            return self._run(f)
        test.start(measure, size, target)
        try:
            x, idle = self._run(f), 0
            while not test.met:
                before, (rest, size) = size, residual(f, x)
                if self.ladder and test.rung:
                    self.ladder.climb(test.rung)
                elif not size < PROGRESS * before and (idle := idle + 1) > IDLE_RUNS:
                    raise ConvergenceError(f"{self.name} stalled at a residual of {size:.1e}.")
                test.restart(size)
                x += self._run(rest)
        finally:
            test.measure = test.rung = None  # they may refer to this solver, in a cycle that Python cannot see
        return x

    def _run(self, f: PETSc.Vec) -> PETSc.Vec:
        x, test = f.duplicate(), self._test
        x.zeroEntries()  # an option may make it the first guess
        # PETSc reads some options, such as -ksp_converged_reason, only during a solve.
        with configured(self.ksp.prefix, self._late, {}) if self._late else nullcontext(), unwrapped():
            self.ksp.solve(f, x)
        free_dropped(self.ksp.comm)
        self.iterations += self.ksp.its
        reason = self.ksp.reason
        if test and self.ladder and test.met:
            self.ladder.note(self.ksp.its, -math.log10(max(test.gain, EPSILON)))
        if reason > 0 or (test and reason in BREAKDOWNS and test.gain < PROGRESS):
            return x
        if test and self.ladder and not (reason == Reason.DIVERGED_MAX_IT and self._has_limit):
            test.rung = self.ladder.best(math.inf, math.inf)
            if test.rung:
                x.zeroEntries()
                return x
        raise ConvergenceError(
            f"{self.name} did not converge: {REASONS.get(reason, reason)} after {self.ksp.its} iterations. "
            f"Its options have the prefix -{self.ksp.prefix}."
        )
