"""The seven steps."""

from collections.abc import Callable
from functools import cached_property

from ...decomposition.decomposition import Decomposition
from ...linalg.krylov import Goal, Krylov
from ...linalg.option_scope import OptionScope
from ...linalg.preconditioners import shell
from ...linalg.report import Report, Step
from ...linalg.subspace import EXACT_RTOL, SubspaceSolver
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import event, progress
from ..harmonic.space import HarmonicSpace
from .system import Data, Solution

Goals = Callable[[int], Goal]
"""When each step is to stop."""


class HarmonicStep:
    """The projection onto the harmonic forms, as a `KSP`."""

    def __init__(self, space: HarmonicSpace, scope: OptionScope, name: str, title: str) -> None:
        self.space, self.k, self.size = space, space.k, space.size
        self._scope, self._name, self._title = scope, name, title

    @property
    def iterations(self) -> int:
        return self.space.iterations

    @property
    def method(self) -> str | None:
        return self.space.method

    @cached_property
    def krylov(self) -> Krylov:
        space, scope = self.space, self._scope
        pc = shell(space.complex.mass[space.k], space.project, f"projection onto {space.size} harmonic forms")
        sources = scope.options(self._name, None, ("ksp_",), exact=True)
        return Krylov(
            pc, scope.prefix + self._name, sources, {"ksp_type": "preonly", "ksp_rtol": EXACT_RTOL}, self._title
        )

    def potential(self, f: PETSc.Vec, goal: Goal) -> PETSc.Vec:
        self.space.prepare()  # an error in there must not pass through PETSc
        return self.krylov.solve(f, goal) if self.space.is_explicit else self.space.project(f)


class SevenSteps:
    """One pass through the steps for degree k. All methods are collective.

    A step may return its solution plus a closed form, since the steps after it settle the closed part anyway.

    Attributes:
        solvers: by the number of the step.
        harmonics: the harmonic k-forms.
    """

    def __init__(self, split: Decomposition, k: int, scope: OptionScope) -> None:
        self.complex, self.k = split.complex, k
        self.harmonics, below = HarmonicSpace(split, k, scope), HarmonicSpace(split, k - 1, scope)
        self.solvers: dict[int, SubspaceSolver | HarmonicStep] = {}
        spaces: list[int | HarmonicSpace] = [k - 1, k - 2, below, self.harmonics, k, k - 1, self.harmonics]
        for step, space in enumerate(spaces, start=1):
            names = (f"step{step}_", f"Step {step}")
            if isinstance(space, HarmonicSpace):
                self.solvers[step] = HarmonicStep(space, scope, *names)
            else:
                self.solvers[step] = SubspaceSolver(split, space, scope, *names)

    def record(self, step: int, report: Report) -> Step:
        """The entry of one step in a report."""
        solver = self.solvers[step]
        kind = "harmonic" if isinstance(solver, HarmonicStep) else "gauged"
        return report.step(step, f"{kind} {solver.k}" if solver.k >= 0 else "none", solver.size)

    def _solve(self, step: int, rhs: PETSc.Vec, goals: Goals, report: Report) -> PETSc.Vec:
        solver = self.solvers[step]
        progress.info(f"step {step}, of size {solver.size:,}")
        free_dropped(self.complex.comm)
        with self.record(step, report).recording(solver), event(f"Step{step}"):
            return solver.potential(rhs, goals(step))

    def solve_v(self, data: Data, goals: Goals, report: Report) -> PETSc.Vec:
        """Steps 1 to 3."""
        d, mass, k, (g, f, _) = self.complex.d, self.complex.mass, self.k, data
        v = self.complex.vector(k - 1)
        if self.solvers[1].size:  # the part of v that f determines
            v += self._solve(1, transposed_matvec(d[k - 1], f), goals, report)
        if self.solvers[2].size:  # its exact part
            v += matvec(
                d[k - 2], self._solve(2, transposed_matvec(d[k - 2], g - matvec(mass[k - 1], v)), goals, report)
            )
        if self.solvers[3].size:  # its harmonic part
            v += self._solve(3, g - matvec(mass[k - 1], v), goals, report)
        return v

    def solve(self, data: Data, goals: Goals, report: Report) -> Solution:
        """All steps. Their work is added to the report."""
        d, mass, k, (g, f, e) = self.complex.d, self.complex.mass, self.k, data
        v, u, phi = self.solve_v(data, goals, report), self.complex.vector(k), self.complex.vector(k)
        if self.solvers[4].size:  # the harmonic part of f, which nothing else can balance
            phi -= self._solve(4, f, goals, report)
        if self.solvers[5].size:  # the part of u that the rest of f determines
            u += self._solve(5, f + matvec(mass[k], phi - matvec(d[k - 1], v) if k else phi), goals, report)
        if self.solvers[6].size:  # its exact part
            rhs = matvec(mass[k - 1], v) - transposed_matvec(d[k - 1], matvec(mass[k], u)) - g
            u += matvec(d[k - 1], self._solve(6, rhs, goals, report))
        if self.solvers[7].size:  # its harmonic part
            u += self._solve(7, e - matvec(mass[k], u), goals, report)
        return Solution(v, u, phi)
