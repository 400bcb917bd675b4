"""The mixed Laplacian in the highest degree, by CG on its hybridised system."""

import math
from functools import cached_property

from ..base.matrices import times
from ..base.runtime import PETSc
from ..base.timing import event
from ..decomposition.dual import DualTree
from ..spaces.hybridisation import Hybridisation
from .cycles import from_options, multigrid
from .krylov import Goal, Krylov, inverse_roots
from .subspace import OF_PC, Scope

NAME = "hybrid_"


class HybridSolver:
    """Solves M v - dᵀ π = g, d v = s, up to a small imbalance that the tree then removes. All is collective."""

    def __init__(self, system: Hybridisation, tree: DualTree, scope: Scope) -> None:
        self.system, self._tree, self._scope = system, tree, scope
        self.size, self._mass = system.layout.size, system.forms.mass[system.forms.dim - 1]

    @property
    def iterations(self) -> int:
        """Of all solves so far."""
        return self._krylov.iterations if "_krylov" in vars(self) else 0

    def solve(self, g: PETSc.Vec, s: PETSc.Vec, target: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π), whose scaled residual is about `target` once the tree has balanced v."""
        jumps = self.system.right_side(g, s)
        if jumps.norm() == 0:
            return self.system.recovered(g, s, jumps)
        scale, scale_v = inverse_roots(self.system.matrix.getDiagonal()), inverse_roots(self._mass.getDiagonal())

        def measure(residual: PETSc.Vec) -> float:
            moved = times(self._mass, self._tree.sweeps.solve(self.system.surplus(residual)))
            return math.hypot((residual * scale).norm(), (moved * scale_v).norm())

        return self.system.recovered(g, s, self._krylov.solve(jumps, Goal(absolute=target, measure=measure)))

    @cached_property
    def _krylov(self) -> Krylov:
        scope = self._scope
        with event("HybridSetUp"):
            sources = scope.options(NAME, None, OF_PC, exact=False)
            matrix, prefix = self.system.matrix, scope.prefix + NAME
            pc = from_options(matrix, prefix, sources, {}) if "pc_type" in sources else self._cycle()
        sources = scope.options(NAME, None, ("ksp_",), exact=False)
        return Krylov(pc, prefix, sources, {"ksp_type": "cg", "ksp_max_it": 2000}, "The solve for the multipliers")

    def _cycle(self) -> PETSc.PC:
        return multigrid(self.system.matrix, self._scope.prefix, definite=True)
