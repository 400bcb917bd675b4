"""Solve with a mass matrix."""

from ..base.errors import ConvergenceError
from ..parallel.collective import warn_once
from ..parallel.options import given
from ..parallel.runtime import PETSc
from .cycles import from_options
from .krylov import Goal, Krylov
from .subspace import OF_PC, exact_factor

INCOMPLETE: dict[str, object] = {"pc_type": "asm", "pc_asm_type": "basic", "sub_pc_type": "icc"}
"""On the flat cells of a boundary layer, Jacobi takes thousands of iterations."""
PATIENCE = 1000
"""Round cells of order 3 take several hundred iterations."""


class MassSolver:
    """CG with an incomplete factor. On flat cells that can fail, and an exact one then takes over for good.

    An option that sets the preconditioner or the number of iterations prevents the change. All methods are collective.
    """

    def __init__(self, mass: PETSc.Mat, prefix: str, name: str) -> None:
        """`name` starts a warning or an error message."""
        self._mass, self._prefix, self._name, self.iterations = mass, prefix, name, 0
        self._may_change = not given([prefix], ("ksp_max_it", *OF_PC))
        self._krylov = self._with(INCOMPLETE)

    def solve(self, f: PETSc.Vec, goal: Goal) -> PETSc.Vec:
        """The solution as a new vector. `iterations` then has those of this call."""
        self._krylov.iterations = self.iterations = 0
        try:
            u = self._krylov.solve(f, goal)
        except ConvergenceError:
            if not self._may_change:
                raise
            warn_once(
                self._mass.comm.tompi4py(),
                f"{self._name} is slow to converge, as on very flat cells. A direct solver takes over, which needs "
                "more memory.",
            )
            self.iterations, self._may_change = self._krylov.iterations, False
            self._krylov = self._with(exact_factor())
            u = self._krylov.solve(f, goal)
        self.iterations += self._krylov.iterations
        return u

    def _with(self, preconditioner: dict[str, object]) -> Krylov:
        prefix = self._prefix
        pc = from_options(self._mass, prefix, given([prefix], OF_PC), preconditioner)
        defaults = {"ksp_type": "cg", "ksp_max_it": PATIENCE if self._may_change else 20000}
        return Krylov(pc, prefix, given([prefix], ("ksp_",)), defaults, self._name)
