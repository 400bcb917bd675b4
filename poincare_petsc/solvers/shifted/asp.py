"""The auxiliary space preconditioner for α² (u, u′) + (du, du′)."""

import numbers
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...base.errors import ConvergenceError, InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.cache import coarser
from ...linalg.factorisation import exact_factor
from ...linalg.hiptmair_xu import auxiliary_cycle
from ...linalg.krylov import CG, Goal, Krylov
from ...linalg.ladder import Ladder
from ...linalg.operators import noise, rough_load, shifted
from ...linalg.option_scope import OF_PC, OptionScope
from ...linalg.preconditioners import applied, from_options, shell
from ...linalg.python_pc import INNER, PythonPC, check_layout, view_nested
from ...linalg.smoothers import strong_fraction
from ...linalg.subspace import METHODS, NO_COORDINATES, SubspaceSolver
from ...parallel.collective import warn_once
from ...parallel.matrices import matvec, own_rows, transposed_matvec
from ...parallel.options import choice, given, number
from ...parallel.runtime import PETSc, has_package
from ...parallel.timing import event
from ...spaces.complex import Complex
from ..harmonic.space import HarmonicSpace

COMPOSITIONS = ("multiplicative", "additive")
COMPONENTS = ("shared", "separate")
SWEEPS, SWEEPS_IF_SEPARATE = 2, 4
"""Of Gauss–Seidel. More than one pay here, since each iteration also solves twice for the closed forms."""
AWKWARD = 0.3
"""With more strong couplings for each unknown, the set-up tries its cycles out. Round cells have about 0.05."""
TRIAL = Goal(relative=1e-6)
TREE_LIMIT = 12.0
"""The greatest (α ĉ)² at which the dual tree, which leaves the mass out, is the better solver in degree n - 1."""


def checked_alpha(alpha: float) -> float:
    if isinstance(alpha, bool) or not isinstance(alpha, numbers.Real) or not 1e-50 <= alpha <= 1e50:
        raise InputError(f"alpha must be a positive number from 1e-50 to 1e50, not {alpha!r}.")
    return float(alpha)


def projection_matrix(complex: Complex, k: int, alpha: float) -> PETSc.Mat:
    """α² `mass[k]` + `stiffness[k]`, as a new matrix. A preconditioner that meets it needs no copy. Collective."""
    matrix = complex.mass[k].copy()
    matrix.scale(alpha**2)
    if k < complex.dim:
        matrix.axpy(1, complex.stiffness[k], PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
    matrix.setAttr("assembled_from", (complex, k, alpha))
    return matrix


class AuxiliarySpacePC(PythonPC):
    """A symmetric positive definite preconditioner for α² `mass[k]` + `stiffness[k]`, as the context of a Python `PC`.

    It treats d V̂ᵏ⁻¹, the harmonic forms and V̂ᵏ one by one. Without arguments, as from
    `-pc_type python -pc_python_type poincare_petsc.AuxiliarySpacePC`, it reads the operator's PETSc attributes
    "decomposition", "degree" and "alpha" whenever the operator changes. `Projection.matrix` has them.

    Its methods are collective.

    Args:
        split: the result of `decompose`.
        k: the degree, from 0 to n.
        alpha: α > 0, in 1/length.
        composition: "multiplicative", or the paper's "additive". The option `-asp_composition` overrides it.
        method: of the inner solves: "auxiliary", "ams", "gamg" or "direct". `-asp_subspace_method` overrides it.

    Example:
        >>> split = pp.decompose(pp.whitney(pp.read_mesh("cube:3")))
        >>> pc = PETSc.PC().createPython(pp.AuxiliarySpacePC(split, 1, 0.01))
    """

    def __init__(
        self,
        split: Decomposition | None = None,
        k: int | None = None,
        alpha: float | None = None,
        *,
        composition: str = "multiplicative",
        method: str = "auxiliary",
    ) -> None:
        super().__init__(decomposition=split, degree=k, alpha=alpha)
        self._composition, self._method = choice([], COMPOSITIONS, composition), choice([], METHODS, method)

    def _set_up(self, pc: PETSc.PC) -> None:
        (split, k), alpha = self._problem(pc), checked_alpha(self._find(pc, "alpha"))
        check_layout(pc, split, split.complex.owned(k), f"forms of degree {k}")
        prefix = (pc.getOptionsPrefix() or "") + "asp_"
        composition = choice([prefix + "composition"], COMPOSITIONS, self._composition)
        scope = OptionScope(prefix, method=self._method, defaults={"ksp_type": "preonly"})
        with event("ASPSetUp"):
            self.parts = _Parts(split, k, alpha, composition, scope, pc.getOperators()[1])

    def _apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with event("ASPApply"):
            self.parts.apply(x).copy(y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.apply(pc, x, y)

    def _view(self, viewer: PETSc.Viewer) -> None:
        self.parts.view(viewer)


def _is_intricate(split: Decomposition) -> bool:
    """Whether a solid has holes or essential conditions, where the components of a field differ. Collective."""
    if split.complex.dim < 3:
        return False
    lowest, _ = coarser(split) or (split.complex, None)
    lacks_ends = (np.diff(own_rows(lowest.d[0]).indptr) < 2).any()
    return bool(split.comm.allreduce(int(lacks_ends))) or any(split.betti[1:])


class _Parts:
    """The solvers on the three subspaces, and their composition. All methods are collective."""

    def __init__(
        self, split: Decomposition, k: int, alpha: float, composition: str, scope: OptionScope, matrix: PETSc.Mat
    ) -> None:
        self._split, self._k, self._alpha, self._composition = split, k, alpha, composition
        usual = "separate" if _is_intricate(split) else "shared"
        separate = choice([scope.prefix + "components"], COMPONENTS, usual) == "separate"
        kernel = (
            replace(scope, method="ams") if separate and scope.method == "auxiliary" and has_package("hypre") else scope
        )
        self._exact = SubspaceSolver(split.trees, k - 1, kernel, "exact_", "The preconditioner's solve for exact forms")
        gauge = split if composition == "additive" else split.trees  # the second solve for closed forms undoes it
        self._gauged = SubspaceSolver(gauge, k, scope, "gauged_", "The preconditioner's solve for gauged forms")
        self._harmonics = HarmonicSpace(split, k, kernel)
        self._harmonics.prepare()
        self._ladder: Ladder | None = None
        self._fields: PETSc.PC | None = None
        self._is_tree, self.is_adapted, self._prefix = False, False, scope.prefix
        if self._gauged.size and composition == "multiplicative" and self._takes_fields(scope):
            if matrix.getAttr("assembled_from") != (split.complex, k, alpha):
                matrix = projection_matrix(split.complex, k, alpha)
            self._fields = self._cycle(matrix, separate)
        self._inner = {"exact": self._exact} | ({} if self._fields else {"gauged": self._gauged})
        self._ksps = {name: solver.krylov.ksp for name, solver in self._inner.items() if solver.size}
        lowest = (coarser(split) or (split.complex,))[0]
        judged = [j for j in (k - 1, k) if 0 <= j < lowest.dim - 1][-1:]
        if scope.method == "auxiliary" and any(strong_fraction(lowest.stiffness[j]) > AWKWARD for j in judged):
            self.adapt()

    def _cycle(self, matrix: PETSc.Mat, separate: bool) -> PETSc.PC:
        """For all of α² M + A. It is weak on the closed forms."""
        split, k, prefix, squared = self._split, self._k, self._prefix, self._alpha**2
        if k and split.complex.positions() is None:
            warn_once(split.comm, NO_COORDINATES)
            return from_options(shifted(matrix), prefix + "whole_", given([prefix + "whole_"]), exact_factor())
        mass, sweeps = split.complex.mass[k], SWEEPS_IF_SEPARATE if separate else SWEEPS
        cycle = auxiliary_cycle(
            split, k, matrix, prefix, mass=lambda u: matvec(mass, u) * squared, sweeps=sweeps, separate=separate
        )
        self._ladder = Ladder(matrix, cycle, "Hiptmair-Xu", prefix)
        return self._ladder.pc(matrix)

    @property
    def method(self) -> str:
        """The preconditioners in use, for reports."""
        names = {name: solver.method for name, solver in self._inner.items() if solver.size}
        names |= {"all": self._ladder.name if self._ladder else "Cholesky"} if self._fields else {}
        return "; ".join(f"{name} forms: {method}" for name, method in names.items())

    def adapt(self) -> None:
        """Solve for rough loads once, so that slow cycles climb their ladders. An outer CG cannot have them change."""
        if self.is_adapted:
            return
        self.is_adapted = True
        for ladder in (solver.setup.ladder for solver in self._inner.values() if solver.size):
            if ladder:
                self._try_out(ladder.pc(ladder.matrix), ladder)
        if self._ladder:
            self._try_out(shell(self._ladder.matrix, self.apply, "the whole preconditioner"), self._ladder)

    def _try_out(self, pc: PETSc.PC, ladder: Ladder) -> None:
        if ladder.can_climb:
            trial = Krylov(pc, self._prefix + "trial_", {}, CG | {"ksp_max_it": 200}, "The trial", ladder=ladder)
            with suppress(ConvergenceError):  # its result is not needed
                trial.solve(rough_load(ladder.matrix), TRIAL)

    def apply(self, f: PETSc.Vec) -> PETSc.Vec:
        """The stiffness vanishes on closed forms, so no residual here needs it. That avoids all cancellation."""
        x = self._closed(f)
        if self._composition == "additive":
            return x + self._rest(f)
        x += self._rest(self._residual(f, x))
        x += self._closed(self._residual(f, x))
        return x

    def _residual(self, f: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        residual = matvec(self._split.complex.mass[self._k], x)
        residual.aypx(-(self._alpha**2), f)
        return residual

    def _closed(self, f: PETSc.Vec) -> PETSc.Vec:
        x = self._harmonics.project(f)
        if self._exact.size:
            d = self._split.complex.d[self._k - 1]
            moments = transposed_matvec(d, f)
            once = self._ksps["exact"].getType() == "preonly"
            d.multAdd(self._exact.cycle(moments) if once else self._exact.potential(moments, INNER), x, x)
        x.scale(self._alpha**-2)
        return x

    def _rest(self, f: PETSc.Vec) -> PETSc.Vec:
        if self._fields:
            return applied(self._fields, f)
        if not self._gauged.size:
            return f * 0
        if self._is_tree:
            return self._gauged.cycle(f)
        return self._gauged.solve(f, INNER)

    def _takes_fields(self, scope: OptionScope) -> bool:
        """Whether a cycle that knows α takes the place of the solver on V̂ᵏ. An option for that solver prevents it."""
        complex, k = self._split.complex, self._k
        prefixes = [scope.prefix + name for name in ("gauged_", f"subspace{k}_", "subspace_")]
        method = choice([prefix + "method" for prefix in prefixes], METHODS, scope.method)
        if method != "auxiliary" or given(prefixes, ("ksp_type", *OF_PC)):
            return False
        limit = number(scope.prefix + "tree_limit", TREE_LIMIT)
        self._is_tree = k == complex.dim - 1 and self._alpha**2 * self._squared_constant() <= limit
        return not self._is_tree

    def _squared_constant(self) -> float:
        """Roughly ĉ² of the dual tree, by power iteration from a start that does not depend on the partition."""
        complex, k = self._split.complex, self._k
        x = noise(complex.comm, complex.keys(k))
        for _ in range(4):
            x = self._gauged.cycle(matvec(complex.mass[k], x / complex.norm(k, x)))
        return complex.norm(k, x)

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            f"auxiliary space preconditioner, {self._composition}: degree {self._k}, alpha {self._alpha:g}, "
            f"{self._harmonics.size} harmonic forms\n"
        )
        for name, ksp in self._ksps.items():
            view_nested(viewer, f"{name} forms, {self._inner[name].size} unknowns", ksp)
        if self._fields:
            view_nested(viewer, "all forms", self._fields)
