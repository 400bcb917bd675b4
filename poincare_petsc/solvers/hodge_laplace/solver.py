"""The Hodge–Laplace solver: the seven steps, repeated on the true residual until that is small."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_problem, chosen_tolerance, in_range
from ...linalg.krylov import Goal
from ...linalg.subspace import OptionScope
from ...parallel.collective import collective
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.options import number
from ...parallel.runtime import PETSc
from ...parallel.timing import on_slowest_rank, phase, report_text
from .steps import SevenSteps
from .system import Data, Solution, System, checked_data

REFINEMENTS = 10


class HodgeLaplace:
    """Finds v in Vᵏ⁻¹, u in Vᵏ and a harmonic φ with

        (v, v′) - (u, dv′) = g(v′),    (dv, u′) + (du, du′) - (φ, u′) = f(u′),    (u, φ′) = e(φ′).

    All methods are collective. The first solve sets up what it needs, and later ones reuse that.

    Args:
        tolerance: on the scaled residual of this system. The option `-hodge_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-step1_ksp_type`.

    Attributes:
        report: of the last solve: `residual`, `tolerance`, `converged`, `refinements`, and for each of the `steps`
            its `size`, `iterations` and `seconds`.

    Example:
        >>> forms = whitney(read_mesh("cube-without-torus"))
        >>> v, u, phi = HodgeLaplace(decompose(forms), 2).solve(f=forms.load(2, ["y", "z", "x"]))
    """

    @collective
    def __init__(self, split: Decomposition, k: int, *, tolerance: float = 1e-8, prefix: str = "") -> None:
        check_problem(split, k, "HodgeLaplace")
        self.split, self.k, self.comm = split, k, split.comm
        self.tolerance = chosen_tolerance(prefix + "hodge_rtol", tolerance)
        self.report: dict[str, Any] = {}
        self._refinements = int(number(prefix + "hodge_max_refinements", REFINEMENTS, 0, 1e6))
        self.system = System(split.complex, k)
        self.steps = SevenSteps(split, k, OptionScope(prefix, takes_bare=True))

    @collective
    def solve(
        self, *, f: PETSc.Vec | None = None, g: PETSc.Vec | None = None, e: PETSc.Vec | None = None
    ) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        """(v, u, φ) as new vectors. Raises `ConvergenceError` if the residual misses the tolerance.

        The data are functionals, as from `Forms.load`, and zero by default: g on Vᵏ⁻¹, f and e on Vᵏ.
        """
        data = checked_data(self.split.complex, self.k, f, g, e)
        return tuple(self._refine(data, self.steps.solve, self._residual, 7))

    @collective
    def solve_v(self, *, f: PETSc.Vec | None = None, g: PETSc.Vec | None = None) -> PETSc.Vec:
        """v alone, by steps 1 to 3. The residual then covers the equations that do not involve u."""

        def steps(data: Data, goals: Callable[[int], Goal]) -> Solution:
            return Solution(self.steps.solve_v(data, goals), data.f * 0, data.f * 0)

        return self._refine(checked_data(self.split.complex, self.k, f, g, None), steps, self._residual_of_v, 3).v

    def __str__(self) -> str:
        """The steps and the residual of the last solve, as a table."""
        if not self.report:
            return f"Hodge-Laplace solver of degree {self.k}"
        return report_text(self.report)

    def _refine(
        self,
        data: Data,
        steps: Callable[[Data, Callable[[int], Goal]], Solution],
        residual: Callable[[Data, Solution], tuple[Data, float]],
        count: int,
    ) -> Solution:
        complex, k = self.split.complex, self.k
        x = Solution(complex.vector(k - 1), complex.vector(k), complex.vector(k))
        error, passes, failure = 1.0, 0, None
        unit, scaled = in_range(*data)
        data = Data(*scaled)
        self.steps.clear_records()
        with phase("solve"):
            try:
                # Only this part of e counts. The rounding of the rest could swamp it in the residual.
                harmonic = self.steps.harmonics.project(data.e)
                rest = data = data._replace(e=matvec(complex.mass[k], harmonic))
                size = self.system.norm(data.g, data.f)
                self._size = math.hypot(size, (harmonic / self.system.scale_u).norm())
                error = float(self._size != 0)
                while not error <= self.tolerance and passes <= self._refinements:
                    # Four steps leave errors, which are about orthogonal. A repeat aims lower, to be the last.
                    target = self.tolerance * (size or self._size) * (0.1 if passes else 0.45)
                    for total, part in zip(x, steps(rest, partial(self._goal, target)), strict=True):
                        total.axpy(1, part)
                    before, passes, (rest, error) = error, passes + 1, residual(data, x)
                    if passes > 2 and not error < 0.7 * before:
                        break
            except ConvergenceError as caught:
                failure = str(caught)
        self._report(error, max(passes - 1, 0), count, failure)
        for part in x:
            part.scale(unit)
        free_dropped(self.comm)
        return x

    def _goal(self, target: float, step: int) -> Goal:
        """Stop a step when its share in the residual of the whole system is below the target."""
        trees, k = self.split.trees, self.k - (step in (2, 3, 6))
        scale = self.system.scale_u if k == self.k else self.system.scale_v
        if step in (1, 2):  # the steps that follow move their residual onto the trees one degree up
            return Goal(absolute=target, measure=lambda r: (transposed_matvec(trees.p[k], r) * scale).norm())
        return Goal(absolute=target, measure=lambda r: (r * scale).norm())

    def _residual(self, data: Data, x: Solution) -> tuple[Data, float]:
        rest, complex = self.system.residual(data, x), self.split.complex
        error = self.system.norm(rest.g, rest.f) / self._size
        if self.steps.harmonics.size:
            # The last row has no diagonal to scale it by. It counts against the data or against u itself.
            wrong = self.steps.harmonics.project(rest.e)
            against_u = complex.norm(self.k, wrong) / (complex.norm(self.k, x.u) or math.inf)
            against_data = (wrong / self.system.scale_u).norm() / self._size
            error = math.hypot(error, min(against_u or against_data, against_data))
        return rest, error

    def _residual_of_v(self, data: Data, x: Solution) -> tuple[Data, float]:
        rest, trees, k = self.system.residual(data, x), self.split.trees, self.k
        if k == 0:
            return rest, 0.0
        on_exact = transposed_matvec(trees.p[k], transposed_matvec(trees.complex.d[k - 1], rest.f))
        on_closed = transposed_matvec(trees.rho[k - 1], rest.g)
        if k > 1:
            on_closed += transposed_matvec(trees.p[k - 1], transposed_matvec(trees.complex.d[k - 2], rest.g))
        return rest, self.system.norm(on_closed, on_exact) / self._size

    def _report(self, error: float, refinements: int, count: int, failure: str | None) -> None:
        steps = list(self.steps.records.values())[:count]
        self.report = {
            "residual": error,
            "tolerance": self.tolerance,
            "converged": failure is None and error <= self.tolerance,
            "refinements": refinements,
            "steps": on_slowest_rank(self.comm, steps),
        }
        if not self.report["converged"]:
            missed = f"The residual is {error:.1e}, above the tolerance {self.tolerance:g}."
            if 1 < refinements < self._refinements:
                missed += " Refinement no longer lowers it, as when rounding is the limit."
            raise ConvergenceError(failure or missed, self.report)
