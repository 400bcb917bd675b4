"""The Hodge–Laplace solver: the seven steps, repeated on the true residual until that is small."""

import math
from functools import partial

from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_problem, chosen_tolerance, in_range
from ...linalg.krylov import Goal
from ...linalg.option_scope import OptionScope
from ...linalg.refinement import Residual, most_refinements, refine
from ...linalg.report import Report, Solver
from ...parallel.collective import collective
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.options import number
from ...parallel.runtime import PETSc
from .steps import SevenSteps
from .system import Data, Solution, System, checked_data

SHARE = 0.55
"""Of the residual, for one step. Up to four steps leave errors, which are about orthogonal."""
TIGHTEST, USEFUL = 1e-10, 0.5
"""The fractions of its load that a correction may leave: rounding allows no less, and more is not worth keeping."""


class HodgeLaplace(Solver):
    """Finds v in Vᵏ⁻¹, u in Vᵏ and a harmonic φ with

        (v, v′) - (u, dv′) = g(v′),    (dv, u′) + (du, du′) - (φ, u′) = f(u′),    (u, φ′) = e(φ′).

    All methods are collective. The first solve sets up what it needs, and later ones reuse that.

    Args:
        split: the result of `decompose` or `hodge_decomposition`.
        k: the degree, from 0 to n.
        tolerance: on the scaled residual of this system. The option `-hodge_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-step1_ksp_type`.

    Attributes:
        report: of the last solve: `residual`, `tolerance`, `converged`, `refinements`, `iterations`, and for each of
            the `steps` its `size`, `iterations`, `seconds` and `preconditioner`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:3"))
        >>> solver = pp.HodgeLaplace(pp.decompose(forms), 2)
        >>> v, u, phi = solver.solve(f=forms.load(2, ["y", "z", "x"]))
        >>> solver.report["residual"] < 1e-8
        True
    """

    @collective
    def __init__(self, split: Decomposition, k: int, *, tolerance: float = 1e-8, prefix: str = "") -> None:
        check_problem(split, k, "HodgeLaplace")
        tolerance = chosen_tolerance(prefix + "hodge_rtol", tolerance)
        super().__init__(split.comm, tolerance, f"Hodge-Laplace solver of degree {k}")
        self.split, self.k, self._refinements = split, k, most_refinements(prefix + "hodge_max_refinements")
        self._wish = number(prefix + "ksp_rtol", math.inf)  # who asks for exact steps wants an exact result
        self.system = System(split.complex, k)
        self.steps = SevenSteps(split, k, OptionScope(prefix, takes_bare=True))

    @collective
    def solve(
        self, *, f: PETSc.Vec | None = None, g: PETSc.Vec | None = None, e: PETSc.Vec | None = None
    ) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        """(v, u, φ) as new vectors. Raises `ConvergenceError` if the residual misses the tolerance. Collective.

        The data are functionals, as from `Forms.load`, and zero by default.

        Args:
            f: on Vᵏ.
            g: on Vᵏ⁻¹.
            e: on Vᵏ. Only its values on harmonic forms count.
        """
        data, x = checked_data(self.split.complex, self.k, f, g, e), self._zero()
        with self._reporting() as report:
            self._refine(report, data, x)
        return x.v, x.u, x.phi

    @collective
    def solve_v(self, *, f: PETSc.Vec | None = None, g: PETSc.Vec | None = None) -> PETSc.Vec:
        """v alone, by steps 1 to 3. The residual then covers the equations that do not involve u. Collective.

        Args:
            f, g: as for `solve`.
        """
        data, x = checked_data(self.split.complex, self.k, f, g, None), self._zero()
        with self._reporting() as report:
            self._refine(report, data, x, v_alone=True)
        return x.v

    def _zero(self) -> Solution:
        return Solution(*(self.split.complex.vector(k) for k in (self.k - 1, self.k, self.k)))

    def _refine(self, report: Report, given: Data, x: Solution, v_alone: bool = False) -> None:
        """Turn x from zero into the solution."""
        for step in range(1, 4 if v_alone else 8):
            self.steps.record(step, report)
        unit, (g, f, e) = in_range(*given)
        # Only this part of e counts. The rounding of the rest could swamp it in the residual.
        harmonic = self.steps.harmonics.project(e)
        rest = data = Data(g, f, matvec(self.split.complex.mass[self.k], harmonic))
        size = self.system.norm(g, f)
        self._size = math.hypot(size, (harmonic / self.system.scale_u).norm())

        def correct(aim: float) -> Residual:
            nonlocal rest
            goals = partial(self._goal, SHARE * aim * (size or self._size))
            parts = [self.steps.solve_v(rest, goals, report)] if v_alone else self.steps.solve(rest, goals, report)
            for total, part in zip(x, parts, strict=False):
                total.axpy(1, part)
                part.destroy()
            rest, error = (self._residual_of_v if v_alone else self._residual)(data, x)
            return Residual(error, wish=self._wish)

        try:
            refine(report, Residual(float(self._size != 0)), correct, self._refinements)
        finally:
            for part in x:
                part.scale(unit)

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
            # Projected as a whole, rest.e would add the same rounding errors, of the size of u, in every pass.
            rest = Data(rest.g, rest.f, matvec(complex.mass[self.k], wrong))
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


class HodgeCorrection(HodgeLaplace):
    """The seven steps within a solver that refines by itself."""

    def correction(self, outer: Report, tolerance: float, f: PETSc.Vec, g: PETSc.Vec | None = None) -> Solution:
        """Solve to about this tolerance, or as far as rounding allows. The steps go into `outer`. Collective."""
        report, x = Report(min(max(tolerance, TIGHTEST), USEFUL), steps=outer.steps), self._zero()
        try:
            self._refine(report, checked_data(self.split.complex, self.k, f, g, None), x)
        except ConvergenceError:
            if not report.residual < USEFUL:
                raise
        return x
