"""The mixed Laplacian in the highest degree, by CG on its hybridised system."""

import math
from functools import cached_property, partial
from typing import Any

from ...decomposition.dual import DualTree
from ...linalg.cycles import multigrid, two_level
from ...linalg.krylov import CG, Goal, Krylov
from ...linalg.ladder import Ladder
from ...linalg.operators import galerkin, inverse_roots
from ...linalg.option_scope import OF_PC, OptionScope
from ...linalg.preconditioners import applied, from_options, shell
from ...parallel.matrices import matvec, new_vector, transposed_matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import event
from .facet_matrix import FacetMatrix
from .hybridisation import Hybridisation
from .nodal_cycle import NodalCycle, Nodes

NAME = "hybrid_"
AGGRESSIVE: dict[str, Any] = {"agg_nl": 1, "agg_num_paths": 2}
"""For BoomerAMG on the nodes, where the sweeps on the facets take the rough part of the error. And on the facets of
polyhedra, whose coarse matrices are otherwise so dense that they cost more than the iterations that they save."""
JUMPS, ROUGH = 1.02, 2.5
"""Nodes per vertex. Above the first, aggressive coarsening no longer pays, and above the second the nodes do not."""
BLUR = 1e-14
"""The rounding of H, as a fraction of its largest diagonal entry. Against the least one, it limits a solve."""
SHARP, LEAST_GAIN = 1e-6, 1e-4
"""A blur below the first is ignored. However large it is, a solve lowers its residual by the second."""


class HybridSolver:
    """Solves M v - dᵀ π = g, d v = s, up to a small imbalance that the tree then removes. All is collective."""

    def __init__(self, system: Any, tree: DualTree, scale_v: PETSc.Vec, scope: OptionScope) -> None:
        """The `system` is a `Hybridisation`, or has its methods. `scale_v` weighs the rows of v in the residual."""
        self.system, self._tree, self._scale_v, self._scope = system, tree, scale_v, scope
        self.size, self._mass = system.size, system.forms.mass[system.forms.dim - 1]

    @property
    def iterations(self) -> int:
        """Of all solves so far."""
        return self._krylov.iterations if "_krylov" in vars(self) else 0

    @property
    def method(self) -> str | None:
        """The preconditioner in use, once there is one."""
        return self._krylov.method if "_krylov" in vars(self) else None

    def solve(self, g: PETSc.Vec, s: PETSc.Vec, target: float) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π), whose scaled residual is about `target` once the tree has balanced v.

        At a contrast beyond 1e8, one call gains only four to six digits.
        """
        jumps = self.system.right_side(g, s)
        if jumps.norm() == 0:
            return self.system.recovered(g, s, jumps)
        scale = inverse_roots(self._krylov.ksp.getOperators()[0].getDiagonal())

        def measure(residual: PETSc.Vec) -> float:
            moved = matvec(self._mass, self._tree.sweeps.solve(self.system.surplus(residual)))
            return math.hypot((residual * scale).norm(), (moved * self._scale_v).norm())

        # A permeable island hardly touches its surroundings, and the rounding of H blurs that contact. Iterating
        # beyond this blur gains nothing, whereas a new residual of the mixed system does.
        blur = BLUR * (scale.max()[1] / scale.min()[1]) ** 2
        goal = Goal(relative=min(blur, LEAST_GAIN) if blur > SHARP else 0.0, absolute=target, measure=measure)
        return self.system.recovered(g, s, self._krylov.solve(jumps, goal))

    def _cycle(self) -> tuple[PETSc.PC, str]:
        return cheapest_cycle(self.system, self._scope.prefix)

    @cached_property
    def _krylov(self) -> Krylov:
        scope, system, prefix, ladder = self._scope, self.system, self._scope.prefix + NAME, None
        with event("HybridSetUp"):
            sources = scope.options(NAME, None, OF_PC, exact=False)
            if "pc_type" in sources:
                pc = from_options(system.matrix, prefix, sources, {})
            else:
                cycle, name = self._cycle()
                ladder = Ladder(lambda: system.matrix, cycle, name, scope.prefix, is_pinned=bool(sources))
                pc = ladder.pc(cycle.getOperators()[0])
        sources = scope.options(NAME, None, ("ksp_",), exact=False)
        return Krylov(pc, prefix, sources, CG, "The solve for the multipliers", ladder=ladder)


def algebraic_cycle(system: Hybridisation, prefix: str) -> PETSc.PC:
    """A V-cycle for the means on the facets, with sweeps around it at higher order."""
    order, seam = system.forms.element.order, system.layout.seam()
    if order == 1:
        has_polyhedra = system.forms.dim == 3 and not system.forms.mesh.simplicial
        return multigrid(system.matrix, prefix, definite=True, seam=seam, **(AGGRESSIVE if has_polyhedra else {}))
    means = system.from_facets()
    seam = None if seam is None else transposed_matvec(means, new_vector(system.forms.comm, 1.0 * seam)).array > 0
    amg = multigrid(galerkin(system.matrix, means), prefix, definite=True, seam=seam)
    cycle = two_level(system.matrix, means, partial(applied, amg), sweeps=order)
    return shell(system.matrix, cycle, "Gauss-Seidel around one V-cycle for the means on the facets", [amg])


def cheapest_cycle(system: Hybridisation, prefix: str) -> tuple[PETSc.PC, str]:
    """The cheapest cycle that the cells allow, and its name. Collective."""
    forms = system.forms
    if not forms.mesh.simplicial or system.layout.signs is not None:  # nodes know no change of sign
        return algebraic_cycle(system, prefix), "multigrid"
    matrix = FacetMatrix(system)
    nodes = Nodes(forms, matrix)
    per_vertex = nodes.starts[-1] / forms.mesh.counts[0]
    if per_vertex > ROUGH and forms.element.order == 1:
        return multigrid(system.matrix, prefix, definite=True), "multigrid"
    amg = multigrid(nodes.galerkin(matrix), prefix, definite=True, **({} if per_vertex > JUMPS else AGGRESSIVE))
    cycle, description = NodalCycle(matrix, nodes, amg), "Gauss-Seidel around one V-cycle for the nodes"
    if forms.element.order == 1:
        return shell(matrix.shell(), cycle, description, [amg]), "nodal multigrid"
    lifted = two_level(system.matrix, system.from_facets(), cycle, sweeps=forms.element.order)
    description = f"Gauss-Seidel around, for the means on the facets: {description}"
    return shell(system.matrix, lifted, description, [amg]), "nodal multigrid"
