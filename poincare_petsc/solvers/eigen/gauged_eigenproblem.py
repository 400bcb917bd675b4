"""The form in V̂ᵏ that is largest against its differential, by SLEPc."""

import math
from typing import Any, NamedTuple

from ...base.errors import ConvergenceError, InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.krylov import Goal
from ...linalg.operators import inverse_roots, noise
from ...linalg.option_scope import OptionScope
from ...linalg.preconditioners import extended, restricted
from ...linalg.subspace import SubspaceSolver, gauged_places
from ...parallel.collective import unwrapped
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, new_vector, operator, transposed_matvec
from ...parallel.options import configured
from ...parallel.runtime import PETSc
from ...parallel.timing import event
from ..hodge_laplace.system import stiffness_diagonal
from .slepc import eigensolver, eigenvectors, set_inverse

TOLERANCE = 1e-6
"""On the recomputed residual, which bounds the relative error of the eigenvalue. SLEPc aims lower."""
DEFAULTS = {"eps_tol": 1e-8, "eps_max_it": 1000}
INNER_MARGIN, TIGHTEST = 1e-3, 1e-14
"""The inner solves aim below SLEPc by this factor, so that it sees a linear operator, but not below rounding."""


class Eigenpair(NamedTuple):
    """The supremum of ‖û‖ / ‖dû‖, a form of norm 1 that attains it, and how well the eigenproblem was solved."""

    constant: float
    field: PETSc.Vec
    iterations: int = 0
    residual: float = 0.0
    tolerance: float = TOLERANCE


class Pencil:
    """(û, û′) = λ (dû, dû′) on V̂ᵏ, without matrices. All methods are collective.

    The unknowns are those of the trees, which `gauge` maps one to one onto the V̂ᵏ of any decomposition. So both
    sides are definite, and no eigensolver meets the kernel of d.
    """

    def __init__(self, split: Decomposition, k: int, prefix: str) -> None:
        self.split, self.complex, self.k = split, split.complex, k
        self._places = gauged_places(split, k)
        scope = OptionScope(prefix, takes_bare=True)
        self._solver = SubspaceSolver(split.trees, k, scope, "constants_", f"The solve for the constant of degree {k}")
        self.solves, self.accuracy = 0, 0.0

    def field(self, x: PETSc.Vec) -> PETSc.Vec:
        """The form in V̂ᵏ that these unknowns stand for."""
        u = self._extended(x)
        return u if self.split is self.split.trees else self.split.gauge(self.k, u)

    def mass(self, x: PETSc.Vec) -> PETSc.Vec:
        f = matvec(self.complex.mass[self.k], self.field(x))
        return self._restricted(f if self.split is self.split.trees else self.split.gauge_transposed(self.k, f))

    def stiffness(self, x: PETSc.Vec) -> PETSc.Vec:
        d, mass = self.complex.d[self.k], self.complex.mass[self.k + 1]
        return self._restricted(transposed_matvec(d, matvec(mass, matvec(d, self._extended(x)))))

    def solve(self, f: PETSc.Vec) -> PETSc.Vec:
        """The inverse of `stiffness`."""
        self.solves += 1
        free_dropped(self.complex.comm)
        return self._restricted(self._solver.solve(self._extended(f), Goal(relative=self.accuracy)))

    def start(self) -> PETSc.Vec:
        """Noise with about the same energy in each unknown, and the same on any number of ranks."""
        scale = inverse_roots(new_vector(self.complex.comm, stiffness_diagonal(self.complex, self.k)))
        return self._restricted(scale * noise(self.complex.comm, self.complex.keys(self.k) + 1))

    def check(self, x: PETSc.Vec) -> tuple[float, PETSc.Vec, float]:
        """‖û‖ / ‖dû‖ for these unknowns, û with norm 1, and its relative residual in the energy norm.

        The residual includes the distance of û from V̂ᵏ. A loose inner solve hides neither.
        """
        complex, k, u = self.complex, self.k, self.field(x)
        size, energy = complex.norm(k, u), complex.norm(k + 1, matvec(complex.d[k], self._extended(x)))
        if not (0 < size < math.inf and 0 < energy < math.inf):
            return math.nan, u, math.inf
        rest = self.mass(x) * (energy / size) ** 2 - self.stiffness(x)
        outside = complex.norm(k, u - self.split.gauge(k, u))
        residual = math.hypot(math.sqrt(abs(rest.dot(self.solve(rest)))) / energy, outside / size)
        field = complex.vector(k)
        field.axpy(1 / size, u)
        return size / energy, field, residual

    def _extended(self, x: PETSc.Vec) -> PETSc.Vec:
        return extended(x, self._places, self.complex.vector(self.k))

    def _restricted(self, u: PETSc.Vec) -> PETSc.Vec:
        return restricted(u, self._places)


def largest_eigenpair(split: Decomposition, k: int, prefix: str, name: str) -> Eigenpair:
    """Solve the eigenproblem on V̂ᵏ, and check the result. `name` starts an error message. Collective."""
    if not split.gauged_size(k):
        return Eigenpair(0.0, split.complex.vector(k))
    pencil = Pencil(split, k, prefix)
    start = pencil.start()
    pencil.mass(start)  # an error in setting up the inner solvers must not pass through SLEPc
    with event("PoincareConstant"), unwrapped():
        eps = _eigensolver(pencil, start, prefix)
        aim = eps.getTolerances()[0]
        tolerance, pencil.accuracy = max(TOLERANCE, 2 * aim), max(INNER_MARGIN * min(aim, INNER_MARGIN), TIGHTEST)
        x = eigenvectors(eps, 1, name)[0]
        eps.destroy()
        iterations = pencil.solves
        constant, field, residual = pencil.check(x * math.copysign(1, x.dot(pencil.stiffness(start))))
    if not residual <= tolerance:
        raise ConvergenceError(
            f"{name} has a residual of {residual:.1e}, above the tolerance {tolerance:g}. Either an option has "
            f"loosened a solve, or rounding allows no better. -{prefix}eps_tol sets the tolerance.",
            {"residual": residual, "tolerance": tolerance},
        )
    return Eigenpair(constant, field, iterations, residual, tolerance)


def _eigensolver(pencil: Pencil, start: PETSc.Vec, prefix: str) -> Any:
    """An `EPS` that is set up for the largest eigenvalue."""
    comm, size = pencil.complex.comm, start.local_size
    mass, stiffness = (operator(comm, size, size, action, action) for action in (pencil.mass, pencil.stiffness))
    eps = eigensolver(mass, stiffness, prefix)
    which = eps.Which
    eps.setWhichEigenpairs(which.LARGEST_REAL)
    eps.setPurify(False)
    eps.setInitialSpace(start)
    set_inverse(eps, pencil.solve, "a solve on the gauged subspace")
    with configured(prefix, {}, DEFAULTS), unwrapped():
        eps.setFromOptions()
        if eps.getWhichEigenpairs() not in (which.LARGEST_REAL, which.LARGEST_MAGNITUDE):
            raise InputError("A Poincaré constant is the root of the largest eigenvalue. An option asks for another.")
        if eps.getType() in ("power", "subspace"):
            eps.setWhichEigenpairs(which.LARGEST_MAGNITUDE)
        eps.setUp()
    return eps
