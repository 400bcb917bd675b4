"""Parts of preconditioners: a smoother, a two-level cycle, and algebraic multigrid. Everything here is collective."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from ..parallel.collective import warn_once
from ..parallel.garbage import Context
from ..parallel.matrices import Action, from_rows, matvec, move, new_vector, operator, own_rows, transposed_matvec
from ..parallel.options import configured, given
from ..parallel.runtime import PETSc, has_package
from ..spaces.complex import Complex

SOR = PETSc.Mat.SORType
BOOMERAMG = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
    "no_CF": "",
}
GAMG = {"pc_type": "gamg", "mg_levels_ksp_type": "chebyshev", "mg_levels_pc_type": "jacobi"}


class _Shell(Context):
    """The context of a Python `PC` with a symmetric action."""

    def __init__(self, action: Action, description: str, inner: Sequence[PETSc.PC]) -> None:
        self._action, self._description, self._inner = action, description, inner

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        move(self._action(x), y)

    applyTranspose = apply

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"{self._description}\n")
            for pc in self._inner:
                pc.view(viewer)


def shell(matrix: PETSc.Mat, action: Action, description: str, inner: Sequence[PETSc.PC] = ()) -> PETSc.PC:
    """A `PC` from a symmetric action that gives a new vector. Its view shows the description and the inner ones."""
    pc = PETSc.PC().createPython(_Shell(action, description, inner), comm=matrix.comm)
    pc.setOperators(matrix)
    pc.setUp()
    return pc


def applied(pc: PETSc.PC, f: PETSc.Vec) -> PETSc.Vec:
    """One application of a preconditioner, as a new vector."""
    x = f.duplicate()
    pc.apply(f, x)
    return x


def factored_stiffness(complex: Complex, k: int) -> PETSc.Mat:
    """dᵀ M d as an operator that applies the three in turn."""
    d, mass = complex.d[k], complex.mass[k + 1]

    def product(u: PETSc.Vec) -> PETSc.Vec:
        return transposed_matvec(d, matvec(mass, matvec(d, u)))

    return operator(complex.comm, d.local_size[1], d.local_size[1], product, product)


def with_diagonal(matrix: PETSc.Mat, diagonal: PETSc.Vec) -> PETSc.Mat:
    """A copy of a square matrix with another diagonal."""
    present = matrix.getDiagonal()
    if present.min()[1] > 0:
        copy = matrix.copy()
        copy.setDiagonal(diagonal)
        return copy
    rows = own_rows(matrix)
    places = np.arange(rows.shape[0])
    change = sp.csr_matrix(((diagonal - present).array, (places, places + matrix.owner_range[0])), shape=rows.shape)
    return from_rows(matrix.comm.tompi4py(), rows + change, len(places))


def shifted(matrix: PETSc.Mat, shift: float) -> PETSc.Mat:
    """A definite copy of a semidefinite matrix: the diagonal grows by this fraction, and is 1 in empty rows."""
    diagonal = matrix.getDiagonal()
    diagonal.array[:] = np.where(diagonal.array_r > 0, diagonal.array_r * (1 + shift), 1)
    return with_diagonal(matrix, diagonal)


class Smoother:
    """Gauss–Seidel within each rank, for a semidefinite matrix.

    Rows that couple strongly to other ranks get a larger diagonal, so that it converges on any partition.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        comm, diagonal = matrix.comm.tompi4py(), matrix.getDiagonal()
        empty, (start, end) = diagonal.array_r <= 0, matrix.owner_range
        extra = empty.astype(float)
        roots = new_vector(comm, np.where(empty, 0, 1 / np.sqrt(diagonal.array_r + empty)))
        if comm.size > 1:
            far = own_rows(matrix)
            far.data = np.abs(far.data) * ((far.indices < start) | (far.indices >= end))
            far.eliminate_zeros()
            coupling = (matvec(from_rows(comm, far, end - start), roots) * roots).array
            extra += np.maximum(coupling / 2 - 1 / 3, 0) * diagonal.array_r
        self._extra = new_vector(comm, extra) if comm.allreduce(int(extra.any())) else None
        self._work = roots
        self._matrix = matrix if self._extra is None else with_diagonal(matrix, diagonal + self._extra)

    def forward(self, f: PETSc.Vec, sweeps: int = 1) -> PETSc.Vec:
        """Sweep from zero."""
        x = f.duplicate()
        self._matrix.SOR(f, x, sortype=SOR.LOCAL_FORWARD_SWEEP | SOR.ZERO_INITIAL_GUESS)
        for _ in range(sweeps - 1):
            self._sweep(f, x, SOR.LOCAL_FORWARD_SWEEP)
        return x

    def backward(self, f: PETSc.Vec, x: PETSc.Vec, sweeps: int = 1) -> None:
        """Improve x by the adjoint sweeps."""
        for _ in range(sweeps):
            self._sweep(f, x, SOR.LOCAL_BACKWARD_SWEEP)

    def _sweep(self, f: PETSc.Vec, x: PETSc.Vec, direction: int) -> None:
        if self._extra is not None:
            self._work.pointwiseMult(self._extra, x)
            self._work.axpy(1, f)
        self._matrix.SOR(f if self._extra is None else self._work, x, sortype=direction)


def two_level(matrix: PETSc.Mat, transfer: PETSc.Mat, coarse: Action, sweeps: int = 1) -> Action:
    """Forward sweeps, a correction in the range of `transfer`, and as many backward sweeps.

    It is symmetric and positive definite whenever `coarse` is symmetric and semidefinite. Both give new vectors.
    """
    smoother, (restricted, residual) = Smoother(matrix), transfer.createVecs()

    def cycle(f: PETSc.Vec) -> PETSc.Vec:
        x = smoother.forward(f, sweeps)
        matrix.mult(x, residual)
        residual.aypx(-1, f)
        transfer.multTranspose(residual, restricted)
        correction = coarse(restricted)
        transfer.multAdd(correction, x, x)
        correction.destroy()
        smoother.backward(f, x, sweeps)
        return x

    return cycle


def from_options(
    matrix: PETSc.Mat,
    prefix: str,
    sources: dict[str, str],
    defaults: dict[str, object],
    prepare: Callable[[PETSc.PC], None] | None = None,
) -> PETSc.PC:
    """A `PC` that is set up from options, as `configured` ranks them."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix(prefix)
    pc.setOperators(matrix)
    with configured(prefix, sources, defaults):
        if prepare:
            prepare(pc)
        pc.setFromOptions()
        pc.setUp()
    return pc


def multigrid(laplacian: PETSc.Mat, prefix: str, *, definite: bool = False, **tuning: object) -> PETSc.PC:
    """One V-cycle for a scalar Laplacian, singular unless `definite`. Its options prefix is `prefix` + "amg_"."""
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
    # Constants then have an energy far below that of any other function, yet far above rounding.
    shift = max(1e-4 / laplacian.size[0], 1e-13)
    return from_options(laplacian if definite else shifted(laplacian, shift), prefix + "amg_", sources, defaults)
