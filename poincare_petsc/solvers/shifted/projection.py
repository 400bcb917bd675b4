"""The projection problem: CG with the auxiliary space preconditioner, and a check of what it returns."""

import math
from typing import Any

import numpy as np

from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_problem, checked_tolerance
from ...linalg.cycles import factored_stiffness
from ...linalg.krylov import REASONS, inverse_roots
from ...linalg.python_pc import tagged
from ...parallel.collective import collective, unwrapped, warn_once
from ...parallel.garbage import free_dropped
from ...parallel.matrices import from_rows, matvec, operator, own_rows, transposed_matvec
from ...parallel.options import configured, number
from ...parallel.runtime import PETSc
from ...parallel.timing import phase, progress
from ...spaces.complex import Complex
from .asp import AuxiliarySpacePC, checked_alpha, projection_matrix

EPSILON = float(np.finfo(float).eps)
RUNS = 4
DEFAULTS = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_max_it": 2000, "ksp_divtol": 1e100}


class Projection:
    """Finds u in Vᵏ with α² (u, u′) + (du, du′) = f(u′), by CG with an `AuxiliarySpacePC`.

    All methods are collective. The first solve sets up the preconditioner, and later ones reuse it.

    For small α the closed part of u is so large that rounding u leaves a residual above the tolerance. A solve then
    warns, and succeeds if the Krylov method's own residual and that on the closed forms meet the tolerance, and the
    true one is down to that floor.

    Args:
        tolerance: on ‖f - A u‖ / ‖f‖. The option `-ksp_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-ksp_monitor` or `-asp_composition`.

    Attributes:
        matrix: A, with the attributes that `AuxiliarySpacePC` reads.
        report: of the last solve: `iterations`, the true `residual`, the method's own `krylov_residual`, `tolerance`
            and `converged`. If rounding keeps the residual above the tolerance, `rounding_floor` and `note` say so.

    Example:
        >>> forms = whitney(read_mesh("cube-without-torus"))
        >>> u = Projection(decompose(forms), 1, 0.1).solve(forms.load(1, ["y", "z", "x"]))
    """

    @collective
    def __init__(
        self, split: Decomposition, k: int, alpha: float, *, tolerance: float = 1e-8, prefix: str = ""
    ) -> None:
        check_problem(split, k, "Projection")
        self.split, self.k, self.alpha, self.comm = split, k, checked_alpha(alpha), split.comm
        self.tolerance = number(prefix + "ksp_rtol", checked_tolerance(tolerance), 1e-300, 1 - EPSILON)
        self.report: dict[str, Any] = {}
        self._prefix, self._ksp = prefix, None
        with phase("assemble"):
            matrix = projection_matrix(split.complex, k, self.alpha)
            self.matrix = tagged(matrix, decomposition=split, degree=k, alpha=self.alpha)

    @collective
    def solve(self, f: PETSc.Vec) -> PETSc.Vec:
        """u as a new vector, for a functional as from `Forms.load`. A miss raises `ConvergenceError`."""
        self.split.complex.check_vector(self.k, f, "f")
        u = self.split.complex.vector(self.k)
        self.report = {"iterations": 0, "residual": 0.0, "krylov_residual": 0.0, "tolerance": self.tolerance}
        self.report |= {"rounding_floor": None, "note": None}
        failure, largest = None, f.norm(PETSc.NormType.INFINITY)
        if largest:
            self.report |= {"residual": 1.0, "krylov_residual": 1.0}
            scale = 2.0 ** round(math.log2(largest))  # squares then stay within the range of numbers
            with phase("solve"):
                try:
                    self._iterate(f / scale, u)
                except ConvergenceError as error:
                    failure = str(error)
            u.scale(scale)
        self.report["converged"] = failure is None
        free_dropped(self.comm)
        if failure:
            raise ConvergenceError(failure, self.report)
        warn_once(self.comm, self.report["note"])
        return u

    def _iterate(self, f: PETSc.Vec, u: PETSc.Vec) -> None:
        """Restart from the true residual for as long as that helps. A restart aims lower, to be the last."""
        ksp = self._ksp = self._ksp or self._new_ksp()
        report, size, rest = self.report, f.norm(), f
        for run in range(RUNS):
            progress.info(f"solving for {f.size:,} unknowns")
            ksp.setTolerances(rtol=self.tolerance / report["residual"] * (0.1 if run else 1))
            step = f * 0
            with unwrapped():
                ksp.solve(rest, step)
            u.axpy(1, step)
            rest = f - matvec(ksp.getOperators()[0], u)
            before, residual = report["residual"], rest.norm() / size
            report |= {"iterations": report["iterations"] + ksp.its, "residual": residual}
            counts = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
            report["krylov_residual"] = ksp.norm / size if counts else None
            if ksp.reason < 0:
                raise ConvergenceError(
                    f"The Krylov method did not converge: {REASONS.get(ksp.reason, ksp.reason)} after "
                    f"{report['iterations']} iterations, at a residual of {residual:.1e}."
                )
            if residual <= self.tolerance:
                return
            met = counts and report["krylov_residual"] <= self.tolerance
            if met and residual <= (floor := self._floor(u) / size) + self.tolerance:
                if floor < self.tolerance / 2 or (run == 0 and residual < 2 * self.tolerance):
                    continue
                if self._on_closed_forms(f, u) <= size * max(self.tolerance, 100 * EPSILON):
                    report |= {"rounding_floor": floor, "note": self._note(floor)}
                    return
            if ksp.getType() == "preonly" or (run > 0 and not residual < before):
                break
        raise ConvergenceError(f"The residual is {report['residual']:.1e}, above the tolerance {self.tolerance:g}.")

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

    def _note(self, floor: float) -> str:
        lost = " It leaves no correct digit in du." if self.report["residual"] > 0.3 else ""
        return (
            f"The true residual is {self.report['residual']:.1e}, above the tolerance {self.tolerance:g}, while the "
            f"Krylov method's own is {self.report['krylov_residual']:.1e}. Rounding u to double precision alone causes "
            f"up to {floor:.1e}, a floor that grows like 1/(alpha h)^2.{lost}"
        )


def _moments(complex: Complex, span: PETSc.Mat, residual: PETSc.Vec) -> float:
    """‖D Sᵀ r‖ for the diagonal D that makes this at most ‖r‖."""
    magnitudes = from_rows(complex.comm, abs(own_rows(span)), span.local_size[1])
    ones = magnitudes.createVecRight()
    ones.set(1)
    return (
        transposed_matvec(span, residual) * inverse_roots(transposed_matvec(magnitudes, matvec(magnitudes, ones)))
    ).norm()
