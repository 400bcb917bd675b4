"""The projection problem: CG with the auxiliary space preconditioner, and a check of what it returns."""

import numpy as np

from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_problem, checked_tolerance, in_range
from ...linalg.krylov import REASONS, announce_iterations
from ...linalg.ladder import SLOW
from ...linalg.operators import factored_stiffness, inverse_roots
from ...linalg.python_pc import tagged
from ...linalg.refinement import Residual, refine
from ...linalg.report import Report, Solver
from ...parallel.collective import collective, unwrapped, warn_once
from ...parallel.matrices import from_rows, matvec, operator, own_rows, transposed_matvec
from ...parallel.options import configured, number
from ...parallel.runtime import PETSc
from ...parallel.tasks import task
from ...parallel.timing import phase, progress
from ...spaces.complex import Complex
from .asp import AuxiliarySpacePC, checked_alpha, projection_matrix

EPSILON = float(np.finfo(float).eps)
RESTARTS = 3
LOST = 0.3
"""At a residual above this, du has no correct digit."""
DEFAULTS = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_max_it": 20000, "ksp_divtol": 1e100}


class Projection(Solver):
    """Finds u in Vᵏ with α² (u, u′) + (du, du′) = f(u′), by CG with an `AuxiliarySpacePC`.

    All methods are collective. The first solve sets up the preconditioner, and later ones reuse it.

    For small α the closed part of u is so large that rounding u leaves a residual above the tolerance. A solve then
    warns, and succeeds if the Krylov method's own residual and that on the closed forms meet the tolerance, and the
    true one is down to that floor.

    Args:
        split: the result of `decompose`.
        k: the degree, from 0 to n.
        alpha: α > 0, in 1/length.
        tolerance: on ‖f - A u‖ / ‖f‖. The option `-ksp_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-ksp_monitor` or `-asp_composition`.

    Attributes:
        matrix: A, with the attributes that `AuxiliarySpacePC` reads.
        report: of the last solve, as `HodgeLaplace` has it. `residual` is the true one, and `krylov_residual` the
            method's own. If rounding keeps the first above the tolerance, `rounding_floor` and `note` say so.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:3"))
        >>> u = pp.Projection(pp.decompose(forms), 1, 0.1).solve(forms.load(1, ["y", "z", "x"]))
    """

    @collective
    def __init__(
        self, split: Decomposition, k: int, alpha: float, *, tolerance: float = 1e-8, prefix: str = ""
    ) -> None:
        check_problem(split, k, "Projection")
        self.split, self.k, self.alpha = split, k, checked_alpha(alpha)
        tolerance = number(prefix + "ksp_rtol", checked_tolerance(tolerance), 1e-300, 1 - EPSILON)
        super().__init__(split.comm, tolerance, f"Projection of degree {k}")
        self._prefix, self._ksp = prefix, None
        with phase("assemble"):
            matrix = projection_matrix(split.complex, k, self.alpha)
            self.matrix = tagged(matrix, decomposition=split, degree=k, alpha=self.alpha)

    @collective
    def solve(self, f: PETSc.Vec) -> PETSc.Vec:
        """u as a new vector. A miss raises `ConvergenceError`. Collective.

        Args:
            f: a functional on Vᵏ, as from `Forms.load`.
        """
        self.split.complex.check_vector(self.k, f, "f")
        u = self.split.complex.vector(self.k)
        unit, (f,) = in_range(f)
        size = f.norm()
        with self._reporting(krylov_residual=float(size != 0), rounding_floor=None, note=None) as report:
            rest = f

            def correct(aim: float) -> Residual:
                nonlocal rest
                # The first run aims at the tolerance itself, so that its count is that of CG.
                wanted = aim if report.refinements else self.tolerance
                ksp = self._run(report, rest, u, wanted * size)
                rest = f - matvec(ksp.getOperators()[0], u)
                report.residual, counts = rest.norm() / size, ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
                report.details["krylov_residual"] = ksp.norm / size if counts else None
                if ksp.reason < 0:
                    raise ConvergenceError(
                        f"The Krylov method did not converge: {REASONS.get(ksp.reason, ksp.reason)} after "
                        f"{report.steps[0].iterations} iterations, at a residual of {report.residual:.1e}."
                    )
                return self._judged(report, f, u, report.residual)

            refine(report, Residual(float(size != 0)), correct, RESTARTS)
        warn_once(self.comm, self.report["note"])
        u.scale(unit)
        return u

    def _run(self, report: Report, load: PETSc.Vec, u: PETSc.Vec, target: float) -> PETSc.KSP:
        """Add a solution for this load to u. If that is slow, adapt the preconditioner and start again."""
        progress.info(f"solving for {load.size:,} unknowns")
        with report.step(1, f"whole {self.k}", load.size).recording() as step, unwrapped(), task("solve"):
            ksp = self._ksp = self._ksp or self._new_ksp()
            context = ksp.pc.getPythonContext() if ksp.pc.getType() == "python" else None
            parts, limit = context.parts if isinstance(context, AuxiliarySpacePC) else None, ksp.max_it
            for most in [SLOW, limit] if parts and not parts.is_adapted and limit > SLOW else [limit]:
                x = load * 0
                ksp.setTolerances(rtol=min(target / load.norm(), 1 - EPSILON), max_it=most)
                ksp.solve(load, x)
                ksp.setTolerances(max_it=limit)
                step.iterations += ksp.its
                if ksp.reason > 0 or most == limit or not parts:
                    break
                parts.adapt()
            step.preconditioner = parts.method if parts else ksp.pc.getType()
        u.axpy(1, x)
        return ksp

    def _judged(self, report: Report, f: PETSc.Vec, u: PETSc.Vec, residual: float) -> Residual:
        """The residual, which is its own target if rounding alone keeps it above the tolerance."""
        own, tolerance, size = report.details["krylov_residual"], self.tolerance, f.norm()
        if residual <= tolerance or own is None or own > tolerance:
            return Residual(residual)
        floor = self._floor(u) / size
        may_fall = floor < tolerance / 2 or (not report.refinements and residual < 2 * tolerance)
        if (
            residual > floor + tolerance
            or may_fall
            or self._on_closed_forms(f, u) > size * max(tolerance, 100 * EPSILON)
        ):
            return Residual(residual)
        report.details["rounding_floor"] = floor
        report.details["note"] = (
            f"The true residual is {residual:.1e}, above the tolerance {tolerance:g}, while the Krylov method's own is "
            f"{own:.1e}. Rounding u to double precision alone causes up to {floor:.1e}, a floor that grows like "
            f"1/(alpha h)^2.{' It leaves no correct digit in du.' if residual > LOST else ''}"
        )
        return Residual(residual, target=residual)

    def _new_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self._operator(), self.matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(AuxiliarySpacePC())
        defaults = dict(DEFAULTS)
        if PETSc.Options().getString(self._prefix + "ksp_type", "") in ("preonly", "minres", "symmlq"):
            del defaults["ksp_norm_type"]
        with configured(self._prefix, {}, defaults), unwrapped():
            ksp.setFromOptions()
            ksp.setUp()
        announce_iterations(ksp)
        return ksp

    def _operator(self) -> PETSc.Mat:
        """The matrix, unless its sum loses digits of α² M that the tolerance needs. Then it is applied in factors."""
        complex, k, shift = self.split.complex, self.k, self.alpha**2
        if not complex.size(k):
            return self.matrix
        ratio = (self.matrix.getDiagonal() / complex.mass[k].getDiagonal()).max()[1] / shift
        if k == complex.dim or 3 * EPSILON * ratio < self.tolerance:
            return self.matrix
        mass, stiffness = complex.mass[k], factored_stiffness(complex, k)

        def product(u: PETSc.Vec) -> PETSc.Vec:
            result = matvec(stiffness, u)
            result.axpy(shift, matvec(mass, u))
            return result

        return operator(self.comm, complex.owned(k), complex.owned(k), product, product)

    def _floor(self, u: PETSc.Vec) -> float:
        """ε ‖ |A| |u| ‖, the most that the residual changes by if each entry of u is off by a rounding error."""
        magnitudes = from_rows(self.comm, abs(own_rows(self.matrix)), u.local_size)
        return EPSILON * matvec(magnitudes, abs(u)).norm()

    def _on_closed_forms(self, f: PETSc.Vec, u: PETSc.Vec) -> float:
        """The size of the residual on the closed forms. The stiffness drops out of it, and the floor with it."""
        complex, k = self.split.complex, self.k
        residual = f - matvec(complex.mass[k], u) * self.alpha**2
        spans = [self.split.trees.cocycles[k], *([complex.d[k - 1]] if k else [])]
        return max(_moments(complex, span, residual) for span in spans)


def _moments(complex: Complex, span: PETSc.Mat, residual: PETSc.Vec) -> float:
    """‖D Sᵀ r‖ for the diagonal D that makes this at most ‖r‖."""
    magnitudes = from_rows(complex.comm, abs(own_rows(span)), span.local_size[1])
    ones = magnitudes.createVecRight()
    ones.set(1)
    return (
        transposed_matvec(span, residual) * inverse_roots(transposed_matvec(magnitudes, matvec(magnitudes, ones)))
    ).norm()
