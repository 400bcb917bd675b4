"""A `KSP` that stops on the caller's own measure of the residual, and never fails in silence."""

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import ConvergenceError
from ..parallel.collective import unwrapped
from ..parallel.garbage import Context, free_dropped
from ..parallel.matrices import Action, matvec, new_vector
from ..parallel.options import configured
from ..parallel.runtime import PETSc

Reason = PETSc.KSP.ConvergedReason
REASONS = {value: name for name, value in vars(Reason).items() if name.startswith("DIVERGED")}
RESTART = 1e-11
"""The most that one run reduces the residual by. Beyond it, rounding leaves the range of a singular matrix."""
RUNS = 5
LOOSEST = 1e-8
"""A binding goal that rounding puts out of reach counts as met at this fraction of the first residual."""


@dataclass
class Goal:
    """Stop when the residual is below `absolute`, or below `relative` times the first one.

    By default the residual r is measured as ‖diag(A)^(-1/2) r‖, which has the units of the energy norm.
    A caller that does not check the result makes its goal `binding`: runs that an option ends early are then repeated.
    """

    relative: float = 0.0
    absolute: float = 0.0
    measure: Callable[[PETSc.Vec], float] | None = None
    binding: bool = False


def inverse_roots(diagonal: PETSc.Vec) -> PETSc.Vec:
    """1/√x for each positive entry, and 0 for the others."""
    positive = diagonal.array_r > 0
    return new_vector(diagonal.comm.tompi4py(), positive / np.sqrt(np.where(positive, diagonal.array_r, 1)))


class _Test(Context):
    """The convergence test of one run. It takes the caller's costlier measure only when that may be met."""

    def __init__(self, scaling: PETSc.Vec) -> None:
        self._scaling = scaling
        self.start(None, 0.0, 0.0)

    def start(self, measure: Callable[[PETSc.Vec], float] | None, first: float, target: float) -> None:
        self.measure, self._value, self._target = measure, first, target
        self._first = self._best = self._ratio = math.inf
        self.met = False

    @property
    def near_rounding(self) -> bool:
        return self._best < 1e-6 * self._first

    def __call__(self, ksp: PETSc.KSP, iteration: int, _: float) -> int:
        residual = ksp.buildResidual(self._scaling.duplicate())
        scaled = residual * self._scaling
        norm = scaled.norm()
        scaled.destroy()
        if iteration % 4 == 0:
            free_dropped(ksp.comm)
        if not math.isfinite(norm):
            return Reason.DIVERGED_NANORINF
        if iteration == 0:
            self._first, self._ratio = norm, self._value / norm if norm else 0.0
        elif self.measure and (self._ratio * norm <= 3 * self._target or iteration % 8 == 3) and norm:
            self._ratio = self.measure(residual) / norm
            free_dropped(ksp.comm)
        residual.destroy()
        self._best, self.met = min(self._best, norm), self._ratio * norm <= self._target
        if self.met or norm <= RESTART * self._first or (self.near_rounding and norm > 100 * self._best):
            return Reason.CONVERGED_RTOL
        return Reason.ITERATING


class Krylov:
    """A `KSP` on a preconditioner that others may share. All methods are collective.

    If an option sets a tolerance, or the type "preonly", PETSc's own test takes the place of the `Goal`.
    """

    def __init__(
        self,
        pc: PETSc.PC,
        prefix: str,
        sources: Mapping[str, str],
        defaults: Mapping[str, Any],
        name: str,
        diagonal: PETSc.Vec | None = None,
    ) -> None:
        """`name` starts an error message. A matrix-free operator needs its `diagonal`."""
        self.name, self.iterations, self._matrix = name, 0, pc.getOperators()[0]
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
        self._test, self._diagonal = None, diagonal
        if self.ksp.getType() != "preonly" and not {"ksp_rtol", "ksp_atol"} & {*sources, *defaults}:
            self._test = _Test(self._scaling)
            self.ksp.setConvergenceTest(self._test)

    @cached_property
    def _scaling(self) -> PETSc.Vec:
        return inverse_roots(self._matrix.getDiagonal() if self._diagonal is None else self._diagonal)

    def solve(self, f: PETSc.Vec, goal: Goal, into_range: Action | None = None) -> PETSc.Vec:
        """A solution for f in the range of the matrix. `into_range` takes rounding errors out of a residual."""
        x, test = f.duplicate(), self._test
        if test is None and not goal.binding:
            self._run(f, x)
            return x
        measure = goal.measure or (lambda r: (r * self._scaling).norm())
        residual, size, step = f, measure(f), f.duplicate()
        target = max(goal.absolute, goal.relative * size, 1e-16 * size)
        x.zeroEntries()

        def remainder() -> PETSc.Vec:
            rest = f - matvec(self._matrix, x)
            return into_range(rest) if into_range else rest

        if test is None:
            first, before = size, math.inf
            while target < size < 0.7 * before:
                self._run(residual, step)
                x.axpy(1, step)
                residual = remainder()
                before, size = size, measure(residual)
            if size <= max(30 * target, LOOSEST * first):
                return x
            raise ConvergenceError(
                f"{self.name} must be exact, but options leave {size / first:.1e} of its residual. "
                f"Its own have the prefix -{self.ksp.prefix}."
            )
        for _ in range(RUNS):
            test.start(goal.measure, size, target)
            try:
                self._run(residual, step)
            finally:
                test.measure = None  # it may refer to this solver, in a cycle that Python cannot see
            x.axpy(1, step)
            if test.met:
                return x
            residual = remainder()
            size = measure(residual)
        raise ConvergenceError(f"{self.name} stalled at a residual of {size:.1e}, where {target:.1e} was needed.")

    def _run(self, f: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()  # an option may make it the first guess
        # PETSc reads some options, such as -ksp_converged_reason, only during a solve.
        with configured(self.ksp.prefix, self._late, {}) if self._late else nullcontext(), unwrapped():
            self.ksp.solve(f, x)
        free_dropped(self.ksp.comm)
        self.iterations += self.ksp.its
        reason = self.ksp.reason
        broke_down = reason in (
            Reason.DIVERGED_INDEFINITE_MAT,
            Reason.DIVERGED_INDEFINITE_PC,
            Reason.DIVERGED_BREAKDOWN,
        )
        if reason < 0 and not (broke_down and self._test and self._test.near_rounding):
            raise ConvergenceError(
                f"{self.name} did not converge: {REASONS.get(reason, reason)} after {self.ksp.its} iterations. "
                f"Its options have the prefix -{self.ksp.prefix}."
            )
