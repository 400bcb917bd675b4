"""The mixed Laplacian in the highest degree, by CG on its hybridised system."""

import math
from functools import cached_property

from ...decomposition.dual import DualTree
from ...linalg.cycles import applied, from_options, multigrid, shell, shifted, two_level
from ...linalg.krylov import Goal, Krylov, inverse_roots
from ...linalg.subspace import OF_PC, OptionScope
from ...parallel.matrices import matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import event
from .hybridisation import Hybridisation

NAME = "hybrid_"
AGGRESSIVE = {"coarsen_type": "PMIS", "agg_nl": 1, "grid_sweeps_all": 2}
"""For tetrahedra, this halves BoomerAMG's set-up. It pays where at most `FEW_JUMPS` of the facets have a jump."""
FEW_JUMPS = 0.2


class HybridSolver:
    """Solves M v - dᵀ π = g, d v = s, up to a small imbalance that the tree then removes. All is collective."""

    def __init__(self, system: Hybridisation, tree: DualTree, scale_v: PETSc.Vec, scope: OptionScope) -> None:
        """`scale_v` weighs the rows of v in the residual."""
        self.system, self._tree, self._scale_v, self._scope = system, tree, scale_v, scope
        self.size, self._mass = system.layout.size, system.forms.mass[system.forms.dim - 1]

    @property
    def iterations(self) -> int:
        """Of all solves so far."""
        return self._krylov.iterations if "_krylov" in vars(self) else 0

    def solve(self, g: PETSc.Vec, s: PETSc.Vec, target: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π), whose scaled residual is about `target` once the tree has balanced v.

        At a contrast beyond 1e8, one call gains only four to six digits.
        """
        jumps = self.system.right_side(g, s)
        if jumps.norm() == 0:
            return self.system.recovered(g, s, jumps)
        scale = inverse_roots(self.system.matrix.getDiagonal())

        def measure(residual: PETSc.Vec) -> float:
            moved = matvec(self._mass, self._tree.sweeps.solve(self.system.surplus(residual)))
            return math.hypot((residual * scale).norm(), (moved * self._scale_v).norm())

        # A permeable island hardly touches its surroundings, and the rounding of H blurs that contact. Iterating
        # beyond this blur gains nothing, whereas a new residual of the mixed system does.
        blur = 1e-14 * (scale.max()[1] / scale.min()[1]) ** 2
        goal = Goal(relative=min(blur, 1e-4) if blur > 1e-6 else 0.0, absolute=target, measure=measure)
        return self.system.recovered(g, s, self._krylov.solve(jumps, goal))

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
        """The cheapest cycle that the coefficient allows."""
        system, forms = self.system, self.system.forms
        if forms.element.order > 1:
            return self._two_level(system.from_facets(), forms.element.order + 1, "the means on the facets")
        roughness = system.roughness()
        if forms.mesh.simplicial and roughness == 0:
            return self._two_level(system.from_vertices(), 2, "the values at the vertices")
        tuning = AGGRESSIVE if forms.mesh.simplicial and forms.dim == 3 and roughness < FEW_JUMPS else {}
        return multigrid(system.matrix, self._scope.prefix, definite=True, **tuning)

    def _two_level(self, transfer: PETSc.Mat, sweeps: int, coarse: str) -> PETSc.PC:
        matrix = self.system.matrix
        product = matrix.ptap(transfer)
        # The product is singular where a mesh is one cell thick. A larger shift would swamp a high contrast.
        amg = multigrid(shifted(product, 1e-13), self._scope.prefix, definite=True)
        product.destroy()  # it keeps its work space
        cycle = two_level(matrix, transfer, lambda f: applied(amg, f), sweeps)
        return shell(matrix, cycle, f"Gauss-Seidel around one V-cycle for {coarse}", [amg])
