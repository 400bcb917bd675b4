"""Several eigenpairs of a `CoexactPencil`, each as often as it occurs. Everything here is collective.

SLEPc sees the whole space, but starts outside the kernel, and gets corrections from which that is projected out.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError, InputError
from ...linalg.ladder import LIMITS
from ...linalg.refinement import Residual, refine
from ...linalg.report import Report
from ...parallel.collective import unwrapped
from ...parallel.limits import require_room
from ...parallel.matrices import Action, matvec
from ...parallel.options import choice, configured, given
from ...parallel.runtime import PETSc
from ...parallel.timing import event, progress
from .coexact_pencil import CoexactPencil, Eigenpairs
from .slepc import eigensolver, eigenvectors, set_inverse

NAME = "The search for modes"
METHODS = ("lobpcg", "krylovschur", "arnoldi", "lapack")
"""The values of `-eps_type` with which all copies of an eigenvalue are found."""
FIXED = ("eps_nev", "eps_target", "eps_interval", "eps_largest", "eps_smallest", "eps_all", "st_type", "st_shift")
"""Options that would change which eigenvalues are sought."""
LEAST_GUARDS, GUARD_SHARE = 3, 0.25
"""LOBPCG's block has so many vectors more than are wanted. The gap to the first one outside it sets the rate."""
ROOM = 6
"""LOBPCG needs a space several times as large as its block. A smaller one is solved as a dense problem."""
VECTORS_PER_MODE = 16
"""What SLEPc holds for each vector of that block."""
PROJECTION_MARGIN = 1e-2
"""The closed share of each correction, over the residual that is aimed at. LOBPCG seeks low λ, so it never takes
a closed part out again. Small corrections get no slack, since it scales them up for the other vectors."""
ASTRAY = 100
"""A residual so far above what SLEPc has reported is that of a vector which has changed after it was locked."""
KRYLOV_MARGIN, TIGHTEST = 1e-3, 1e-14
"""The residual of the inverted problem aims below that of the original by this factor, but not below rounding."""
OFFSET = 1 + math.pi * 1e-4
"""Moves the shift off an eigenvalue that an earlier run has printed, where the matrix would be singular."""
BEYOND = 10
"""No eigenvalue is resolved at this multiple of the largest diagonal entry."""


def eigenpairs(pencil: CoexactPencil, report: Report, count: int, target: float = 0.0) -> Eigenpairs:
    """The `count` pairs whose √λ is nearest to √`target`. Raises `ConvergenceError` if one misses the tolerance."""
    prefix, block = pencil.prefix, count + max(LEAST_GUARDS, int(GUARD_SHARE * count))
    for option in given([prefix], FIXED).values():
        raise InputError(f"The option -{option} does not apply, since `count` and `near` choose the modes.")
    if target > BEYOND * pencil.stiffness.getDiagonal().max()[1]:
        raise InputError("`near` lies far above all the frequencies that this mesh can have. Check it and length_unit.")
    method = choice([prefix + "eps_type"], METHODS, "krylovschur" if target else "lobpcg")
    if target and method == "lobpcg":
        raise InputError(f"-{prefix}eps_type lobpcg finds only the lowest modes. Leave it out, or `near`.")
    method = "lapack" if pencil.size < ROOM * block else method
    unknowns = pencil.mass.size[0]
    vectors = 5 * unknowns * pencil.comm.size if method == "lapack" else VECTORS_PER_MODE * block
    require_room(pencil.comm, f"A search for {count} modes", 8 * unknowns * vectors, 0, 0)
    found: Eigenpairs | None = None
    inverse: Action | None = None
    # Near 0 the shifted matrix is singular on the closed forms.
    shift = OFFSET * target if target > 1 else -1.0

    def search(aim: float) -> Residual:
        nonlocal found, inverse, method
        if method == "lobpcg":
            try:
                found = _lowest(pencil, count, block, aim)
            except ConvergenceError:
                if given([prefix], ("eps_type", "eps_max_it")) or not _may_factor(prefix):
                    raise
                progress.info("LOBPCG has not converged, so a factor is set up")
                method = "krylovschur"
        if method == "lapack":
            found = _all(pencil)
        elif method != "lobpcg":
            inverse = inverse or pencil.inverse(shift)
            found = _nearest(pencil, inverse, shift, count, target, aim)
        assert found is not None
        found = found.take(np.sort(np.argsort(_distances(found, target), kind="stable")[:count]))
        return Residual(float(found.residuals.max()))

    progress.info(f"{count} modes: {pencil.size:,} unknowns")
    with report.step("modes", f"coexact {pencil.k}", pencil.size).recording(pencil), event("Eigenmodes"):
        refine(report, Residual(1.0), search, limit=2)
    assert found is not None
    return found


def _may_factor(prefix: str) -> bool:
    return choice([prefix + "escalation", "escalation"], LIMITS, "factor") == "factor"


def _distances(pairs: Eigenpairs, target: float) -> Array:
    return np.abs(np.sqrt(np.abs(pairs.values)) - math.sqrt(target))


def _configure(eps: Any, method: str, count: int, aim: float, defaults: Mapping[str, Any]) -> None:
    with configured(eps.getOptionsPrefix() or "", {}, {"eps_type": method, "eps_nev": count, **defaults}), unwrapped():
        eps.setFromOptions()
        eps.setTolerances(aim, eps.getTolerances()[1])


def _solved(eps: Any, count: int) -> list[PETSc.Vec]:
    try:
        with configured(eps.getOptionsPrefix() or "", {}, {}), unwrapped():
            eps.setUp()
        try:
            return eigenvectors(eps, count, NAME)
        except PETSc.Error as error:  # from LAPACK, when rounding makes a basis dependent
            raise ConvergenceError(f"{NAME} broke down, as when the tolerance is below rounding.") from error
    finally:
        eps.destroy()


def _all(pencil: CoexactPencil) -> Eigenpairs:
    """The whole spectrum, less as many values as there are closed forms."""
    eps, unknowns = eigensolver(pencil.stiffness, pencil.mass, pencil.prefix), pencil.mass.size[0]
    _configure(eps, "lapack", unknowns, TIGHTEST, {"eps_smallest_real": ""})
    eps.setType("lapack")
    return pencil.best_in(_solved(eps, unknowns)[unknowns - pencil.size :])


def _lowest(pencil: CoexactPencil, count: int, block: int, aim: float) -> Eigenpairs:
    """LOBPCG (Knyazev, SIAM J. Sci. Comput. 23, 2001). A block of noise has a part in every copy of an eigenvalue."""
    error = max(PROJECTION_MARGIN * aim, TIGHTEST)

    def correction(f: PETSc.Vec) -> PETSc.Vec:
        return pencil.projected(pencil.cycle(f), error)

    pencil.strengthen(block)
    eps = eigensolver(pencil.stiffness, pencil.mass, pencil.prefix)
    eps.setWhichEigenpairs(eps.Which.SMALLEST_REAL)
    eps.getST().setType("precond")
    set_inverse(eps, correction, "a cycle, and a projection")
    eps.getST().setPreconditionerMat(pencil.mass)
    defaults = {"eps_lobpcg_blocksize": block, "eps_lobpcg_restart": 1.0, "bv_orthog_block": "chol", "eps_max_it": 300}
    _configure(eps, "lobpcg", count, aim, defaults)
    # A block that an option has made smaller is filled up as its vectors converge, and SLEPc's noise is unprojected.
    size, spare = eps.getLOBPCGBlockSize(), round((1 - eps.getLOBPCGRestart()) * eps.getLOBPCGBlockSize())
    eps.setInitialSpace([correction(pencil.noise()) for _ in range(size + (count + size) * (size - spare < count))])
    found = pencil.best_in(_solved(eps, count)[:count])
    if not found.residuals.max() < ASTRAY * aim:
        raise ConvergenceError(f"{NAME} has strayed among the closed forms.", {"residual": found.residuals.max()})
    return found


def _nearest(pencil: CoexactPencil, inverse: Action, shift: float, count: int, target: float, aim: float) -> Eigenpairs:
    """Krylov–Schur on the shifted inverse.

    One Krylov space holds one copy of each eigenvalue. So the search is repeated with fresh noise and without what has
    been found, until the nearest value that is left cannot be among the `count` best.
    """
    aim = max(KRYLOV_MARGIN * aim, TIGHTEST)

    def action(f: PETSc.Vec) -> PETSc.Vec:
        return pencil.projected(inverse(f), aim)

    vectors: list[PETSc.Vec] = []
    reach = math.inf
    while True:
        eps, wanted = eigensolver(pencil.stiffness, pencil.mass, pencil.prefix), 1 if vectors else count
        eps.setTarget(shift)
        eps.setWhichEigenpairs(eps.Which.TARGET_MAGNITUDE)
        eps.getST().setType("sinvert")
        set_inverse(eps, action, "a factor, and a projection")
        eps.setDeflationSpace(vectors)
        eps.setInitialSpace(action(matvec(pencil.mass, pencil.noise())))
        _configure(eps, "krylovschur", wanted, aim, {"eps_max_it": 300})
        new = _solved(eps, wanted)
        left, vectors = np.abs(pencil.best_in(new).values - shift).min(), vectors + new
        found = pencil.best_in(vectors)
        if left > reach or len(vectors) >= pencil.size:
            return found
        root, distance = math.sqrt(target), np.sort(_distances(found, target))[count - 1]
        reach = max((root + distance) ** 2 - shift, shift - max(root - distance, 0) ** 2)
