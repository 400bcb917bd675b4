"""The two-level cycle, and algebraic multigrid. Everything here is collective."""

from collections.abc import Sequence
from functools import partial

from ..base.arrays import Array
from ..parallel.collective import warn_once
from ..parallel.matrices import Action, matvec, transposed_matvec
from ..parallel.options import given
from ..parallel.runtime import PETSc, has_package
from .double_cover import double_cover, on_one_sheet
from .operators import SHIFT, shifted
from .preconditioners import Shell, applied, from_options, shell
from .smoothers import GaussSeidel

BOOMERAMG = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
    "no_CF": "",
}
GAMG = {"pc_type": "gamg", "mg_levels_ksp_type": "chebyshev", "mg_levels_pc_type": "jacobi"}


def two_level(matrix: PETSc.Mat, transfer: PETSc.Mat, coarse: Action, sweeps: int = 1) -> Action:
    """Forward sweeps, a correction in the range of `transfer`, and as many backward sweeps.

    It is symmetric and positive definite whenever `coarse` is symmetric and semidefinite. Both give new vectors.
    """
    return in_turn(matrix, [(transfer, coarse)], sweeps)


def in_turn(matrix: PETSc.Mat, corrections: Sequence[tuple[PETSc.Mat, Action]], sweeps: int) -> Action:
    """The same with several pairs of a transfer and its solver, which correct one after another and then in reverse."""
    smoother, residual = GaussSeidel(matrix), matrix.createVecLeft()

    def cycle(f: PETSc.Vec) -> PETSc.Vec:
        x = smoother.forward(f, sweeps)
        for transfer, coarse in [*corrections, *corrections[-2::-1]]:
            matrix.mult(x, residual)
            residual.aypx(-1, f)
            moments = transposed_matvec(transfer, residual)
            correction = coarse(moments)
            transfer.multAdd(correction, x, x)
            for vector in (moments, correction):
                vector.destroy()
        smoother.backward(f, x, sweeps)
        return x

    return cycle


def smoothed(matrix: PETSc.Mat, smoother: Action, cycle: Action) -> Action:
    """A symmetric smoother before and after a cycle."""

    def action(f: PETSc.Vec) -> PETSc.Vec:
        x = smoother(f)
        for correction in (cycle, smoother):
            residual = matvec(matrix, x)
            residual.aypx(-1, f)
            x.axpy(1, correction(residual))
        return x

    return action


class Multigrid(Shell):
    """The context of a V-cycle, which a factor may replace. Every cycle that uses it then gains.

    Attributes:
        matrix: the definite matrix that it is for.
        is_pinned: whether options have chosen it, so that it must stay.
    """

    def __init__(self, matrix: PETSc.Mat, action: Action, pc: PETSc.PC, is_pinned: bool) -> None:
        super().__init__(action, "one V-cycle", [pc])
        self.matrix, self.is_pinned, self.is_exact = matrix, is_pinned, False

    def replace(self, factor: PETSc.PC) -> None:
        super().__init__(partial(applied, factor), "a factor in place of the V-cycle", [factor])
        self.is_exact = True


def multigrid(
    laplacian: PETSc.Mat,
    prefix: str,
    *,
    definite: bool = False,
    seam: Array | None = None,
    shift: float = SHIFT,
    **tuning: object,
) -> PETSc.PC:
    """One V-cycle for a scalar Laplacian, singular unless `definite`. Its options prefix is `prefix` + "amg_".

    `seam` masks the owned unknowns at which the solution changes its sign, if there are any.
    """
    if not laplacian.size[0]:
        return shell(laplacian, PETSc.Vec.copy, "no unknowns")
    defaults: dict[str, object] = dict(GAMG)
    if has_package("hypre"):
        defaults = {
            "pc_type": "hypre",
            **{f"pc_hypre_boomeramg_{name}": value for name, value in (BOOMERAMG | tuning).items()},
        }
    else:
        warn_once(laplacian.comm.tompi4py(), "This PETSc has no hypre, so its own GAMG takes BoomerAMG's place.")
    sources = given([prefix], ("pc_hypre_boomeramg_",)) | given([prefix + "amg_"])
    matrix = laplacian if definite else shifted(laplacian, shift)
    # The constant on both sheets can make their matrix singular where that of one is not.
    cycle = from_options(
        matrix if seam is None else shifted(double_cover(laplacian, seam)), prefix + "amg_", sources, defaults
    )
    action = partial(applied if seam is None else on_one_sheet, cycle)
    return Multigrid(matrix, action, cycle, is_pinned=bool(sources)).pc(laplacian)
