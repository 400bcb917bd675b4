"""The problems (dû, dû′) = f(û′) on the gauged subspaces V̂ᵏ."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..base.arrays import Array
from ..base.errors import InputError
from ..decomposition.decomposition import Decomposition
from ..decomposition.trees import TreeDecomposition
from ..parallel.collective import warn_once
from ..parallel.garbage import free_dropped
from ..parallel.options import choice, given, values
from ..parallel.runtime import PETSc, has_package
from ..parallel.timing import event
from .cache import cache_of
from .cycles import GAMG
from .factorisation import MUMPS, REDUNDANT
from .hiptmair_xu import auxiliary_cycle
from .krylov import CG, Goal, Krylov
from .ladder import Ladder
from .operators import factored_stiffness
from .option_scope import OF_PC, OptionScope
from .preconditioners import applied, extended, from_options, restricted
from .top_degree import tree_inverse

METHODS = ("auxiliary", "ams", "gamg", "direct")
NO_COORDINATES = "The complex has no coordinates, so a direct solver takes the place of multigrid."
EXACT_RTOL = 1e-12
"""Where a Krylov method stops that an option has put around an exact solver."""


@dataclass
class SetUp:
    """A preconditioner for the whole singular matrix, or for its block on the `gauged` ones of the owned unknowns."""

    pc: PETSc.PC
    name: str
    exact: bool = False
    gauged: Array | None = None
    ladder: Ladder | None = None

    def restricted(self, f: PETSc.Vec) -> PETSc.Vec:
        return f if self.gauged is None else restricted(f, self.gauged)

    def extended(self, part: PETSc.Vec, like: PETSc.Vec) -> PETSc.Vec:
        return part if self.gauged is None else extended(part, self.gauged, like)


def gauged_places(split: Decomposition, k: int) -> Array:
    """The owned unknowns that span the V̂ᵏ of the trees."""
    return split.trees.gauged[k].indices - split.complex.d[k].getOwnershipRangeColumn()[0]


class SubspaceSolver:
    """A `KSP` for V̂ᵏ, with the options prefix `name`. All methods are collective, and return new vectors.

    It is set up on first use. Solvers on one decomposition share a preconditioner if their options for it agree.
    `mild` promises a coefficient of low contrast, which spares the mass matrix of the next degree.

    Attributes:
        size: the dimension of V̂ᵏ.
    """

    def __init__(
        self, split: Decomposition, k: int, scope: OptionScope, name: str, title: str, *, mild: bool = False
    ) -> None:
        self.split, self.k, self.size = split, k, split.gauged_size(k)
        self._scope, self._name, self._title = scope, name, title
        self._mild = mild

    @property
    def iterations(self) -> int:
        """Of all solves so far."""
        return self.krylov.iterations if "krylov" in vars(self) else 0

    @property
    def method(self) -> str | None:
        """The preconditioner in use, once there is one."""
        if "setup" not in vars(self):
            return None
        return self.setup.ladder.name if self.setup.ladder else self.setup.name

    def solve(self, f: PETSc.Vec, goal: Goal) -> PETSc.Vec:
        """The û in V̂ᵏ with (dû, dû′) = f(û′) for all û′ there."""
        return self.split.gauge(self.k, self.potential(f, goal))

    def potential(self, f: PETSc.Vec, goal: Goal) -> PETSc.Vec:
        """The same, up to a closed form. That saves a sweep, and keeps the entries small."""
        if not self.size:
            return f * 0
        f = self.split.gauge_transposed(self.k, f)
        if (goal.measure(f) <= goal.absolute) if goal.measure else (f.norm() == 0):
            return f * 0
        free_dropped(self.split.comm)
        setup, trees, k = self.setup, self.split.trees, self.k
        if setup.exact:
            goal = replace(goal, binding=False)
        if setup.gauged is None:
            return self.krylov.solve(f, goal, lambda r: trees.gauge_transposed(k, r))
        if measure := goal.measure:
            goal = replace(goal, measure=lambda r: measure(trees.gauge_transposed(k, setup.extended(r, f))))
        return setup.extended(self.krylov.solve(setup.restricted(f), goal), f)

    def cycle(self, f: PETSc.Vec) -> PETSc.Vec:
        """One symmetric application of the preconditioner, to an f that vanishes on closed forms. It is not gauged."""
        if not self.size:
            return f * 0
        return self.setup.extended(applied(self.setup.pc, self.setup.restricted(f)), f)

    @cached_property
    def krylov(self) -> Krylov:
        setup, scope, complex = self.setup, self._scope, self.split.complex
        sources = scope.options(self._name, self.k, ("ksp_",), setup.exact and setup.gauged is None)
        defaults: dict[str, object] = {"ksp_type": "preonly"} if setup.exact else CG | dict(scope.defaults)
        if setup.exact and values(sources).get("ksp_type", "preonly") != "preonly":
            defaults["ksp_rtol"] = EXACT_RTOL
        pc, diagonal = setup.pc, None
        if setup.ladder and complex.is_weighted(self.k + 1) and not self._mild:
            # At high contrast the solution is large and almost closed. The rounding errors of the assembled matrix
            # would then leave its range, and stop CG.
            pc, diagonal = setup.ladder.pc(factored_stiffness(complex, self.k)), setup.ladder.matrix.getDiagonal()
        return Krylov(pc, scope.prefix + self._name, sources, defaults, self._title, diagonal, ladder=setup.ladder)

    @cached_property
    def setup(self) -> SetUp:
        trees, k, scope = self.split.trees, self.k, self._scope
        on_top = k == trees.complex.dim - 1
        sources = scope.options(self._name, k, OF_PC, on_top)
        prefixes = [scope.prefix + name for name in (self._name, f"subspace{k}_", "subspace_")]
        method = choice([prefix + "method" for prefix in prefixes], METHODS, scope.method)
        if (on_top and not given(prefixes[:2], ("method",))) or (method == "ams" and (k == 0 or on_top)):
            method = "auxiliary"
        is_pinned = bool(sources or given(prefixes, ("method",)))
        settings = values(sources | given([scope.prefix], ("amg_", "escalation"))) | {"pinned": str(is_pinned)}
        key, made = (k, method, tuple(sorted(settings.items()))), cache_of(trees).subspaces
        if key not in made:
            with event(f"Subspace{k}SetUp"):
                made[key] = _set_up(trees, k, method, scope.prefix, sources, is_pinned)
        return made[key]


def _set_up(
    trees: TreeDecomposition, k: int, method: str, prefix: str, sources: dict[str, str], is_pinned: bool
) -> SetUp:
    complex = trees.complex
    if "pc_type" not in sources and method in ("auxiliary", "ams"):
        if k == complex.dim - 1:
            return SetUp(tree_inverse(trees), "dual tree", exact=True)
        if k == 0 or complex.positions() is not None:
            return _on_whole_space(trees, k, method, prefix, sources, is_pinned)
        warn_once(trees.comm, NO_COORDINATES)
        method = "direct"
    kind = values(sources).get("pc_type", "cholesky" if method == "direct" else "gamg")
    exact, defaults = kind in ("cholesky", "lu"), dict[str, object](GAMG if kind == "gamg" else {"pc_type": kind})
    if exact and has_package("mumps"):
        defaults |= MUMPS
    elif exact and "pc_type" not in sources:
        defaults = dict(REDUNDANT)
    block = complex.stiffness[k].createSubMatrix(trees.gauged[k], trees.gauged[k])
    block.setOption(PETSc.Mat.Option.SPD, True)
    return SetUp(from_options(block, f"{prefix}subspace{k}_", sources, defaults), kind, exact, gauged_places(trees, k))


def _on_whole_space(
    trees: TreeDecomposition, k: int, method: str, prefix: str, sources: dict[str, str], is_pinned: bool
) -> SetUp:
    if method == "ams" and not has_package("hypre"):
        raise InputError("The method 'ams' needs a PETSc with hypre. The default, 'auxiliary', does not.")
    matrix, name = trees.complex.stiffness[k], "AMS" if method == "ams" else "Hiptmair-Xu" if k else "multigrid"
    cycle = auxiliary_cycle(trees, k, matrix, prefix, ams=sources if method == "ams" else None)
    ladder = Ladder(matrix, cycle, name, prefix, unknowns=gauged_places(trees, k), is_pinned=is_pinned)
    return SetUp(ladder.pc(matrix), name, ladder=ladder)
