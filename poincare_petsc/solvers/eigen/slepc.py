"""What all uses of SLEPc share. It is imported on first use, since nothing else needs it."""

from typing import Any

from ...base.errors import ConvergenceError
from ...linalg.preconditioners import shell
from ...parallel.collective import unwrapped
from ...parallel.matrices import Action
from ...parallel.runtime import PETSc
from ...parallel.tasks import advance, task


def slepc() -> Any:
    """The module `SLEPc`, or an `ImportError` that says what to install."""
    try:
        from slepc4py import SLEPc
    except (ImportError, ValueError) as error:  # the second comes from a SLEPc that was built for another PETSc
        raise ImportError(
            f"Eigenproblems need slepc4py, and this Python cannot import it ({error}). On Debian, install "
            "python3-slepc4py-real, python3-slepc4py and libslepc-real-dev. If PETSC_DIR is set, SLEPC_DIR must "
            "name the SLEPc that was built for it."
        ) from error
    return SLEPc


def eigensolver(left: PETSc.Mat, right: PETSc.Mat, prefix: str) -> Any:
    """An `EPS` for `left` x = λ `right` x, where both are symmetric and `right` is definite. Collective."""
    eps = slepc().EPS().create(left.comm)
    eps.setOptionsPrefix(prefix or None)
    eps.setOperators(left, right)
    eps.setProblemType(eps.ProblemType.GHEP)
    return eps


def set_inverse(eps: Any, action: Action, description: str) -> None:
    """Let this action stand for whatever SLEPc would invert or precondition, so that it forms no matrix. Collective."""
    transform = eps.getST()
    transform.setMatMode(transform.MatMode.SHELL)
    ksp = transform.getKSP()
    ksp.setType("preonly")
    ksp.setPC(shell(eps.getOperators()[1], action, description))
    ksp.pc.setOptionsPrefix(ksp.prefix)  # a bare -pc_type is meant for the solves inside it


def eigenvectors(eps: Any, least: int, name: str) -> list[PETSc.Vec]:
    """Solve, and give all vectors that have converged, best first. `name` starts an error message. Collective."""

    def announce(_: Any, iteration: int, found: int, *__: Any) -> None:
        advance(f"iteration {iteration}, {min(found, least)} of {least} found", min(found / max(least, 1), 1))

    eps.setMonitor(announce)
    with unwrapped(), task("eigenvalues"):
        eps.solve()
    if eps.getConvergedReason() <= 0 or eps.getConverged() < least:
        prefix = eps.getOptionsPrefix() or ""
        raise ConvergenceError(
            f"{name} did not converge: SLEPc stopped after {eps.getIterationNumber()} iterations. "
            f"Raise -{prefix}eps_ncv, -{prefix}eps_max_it or -{prefix}eps_tol."
        )
    vectors = [eps.getOperators()[0].createVecRight() for _ in range(eps.getConverged())]
    for i, vector in enumerate(vectors):
        eps.getEigenvector(i, vector)
    return vectors
