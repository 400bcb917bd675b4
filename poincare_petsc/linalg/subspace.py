"""The problems (dû, dû′) = f(û′) on the gauged subspaces V̂ᵏ."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from ..base.errors import InputError
from ..decomposition.decomposition import Decomposition
from ..decomposition.trees import TreeDecomposition
from ..parallel.collective import warn_once
from ..parallel.garbage import free_dropped
from ..parallel.options import choice, given, values
from ..parallel.runtime import PETSc, has_package
from ..parallel.timing import event
from ..spaces.complex import Complex
from .cycles import GAMG, applied, factored_stiffness, from_options, shell
from .hiptmair_xu import ams_cycle, edge_cycle, lifted_cycle, nodal_cycle
from .krylov import Goal, Krylov
from .top_degree import tree_inverse

METHODS = ("auxiliary", "ams", "gamg", "direct")
REPORTING = ("ksp_view", "ksp_monitor", "ksp_converged_reason")
OF_PC = ("pc_", "mat_", "sub_", "mg_", "redundant_")
NO_COORDINATES = "The complex has no coordinates, so a direct solver takes the place of multigrid."
MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
REDUNDANT = {"pc_type": "redundant", "redundant_pc_type": "lu"}


def exact_factor() -> dict[str, object]:
    """The options of a direct solver for a definite matrix, on any number of ranks."""
    return {"pc_type": "cholesky", **MUMPS} if has_package("mumps") else dict(REDUNDANT)


@dataclass(frozen=True)
class OptionScope:
    """Where the solvers of one owner find their options.

    Attributes:
        prefix: the owner's options prefix.
        takes_bare: whether `-ksp_…` and `-pc_…` right after the prefix count too. They do not if they belong to a
            solver around the owner.
        method: the default of `-subspace_method`.
        defaults: of the `KSP` options of the iterative solvers.
    """

    prefix: str = ""
    takes_bare: bool = False
    method: str = "auxiliary"
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def options(self, name: str, k: int | None, stems: tuple[str, ...], exact: bool) -> dict[str, str]:
        """The options of one solver. An `exact` one takes from the general prefixes only those that print."""
        own = [self.prefix + name] + ([] if k is None else [f"{self.prefix}subspace{k}_"])
        general = given([self.prefix + "subspace_"], stems)
        bare = given([self.prefix], stems) if self.takes_bare else {}
        if values(bare).get("pc_type") == "python":  # it is meant for a KSP of the user's
            bare = {}
        inherited = {key: full for key, full in (bare | general).items() if not exact or key.startswith(REPORTING)}
        return inherited | given(own, stems)


@dataclass
class _SetUp:
    """A preconditioner with its matrix. That is the whole singular one, or its block on `gauged`."""

    pc: PETSc.PC
    exact: bool = False
    gauged: PETSc.IS | None = None

    def restricted(self, f: PETSc.Vec) -> PETSc.Vec:
        if self.gauged is None:
            return f
        part = self.pc.getOperators()[0].createVecLeft()
        part.array[:] = f.array_r[self.gauged.indices - f.owner_range[0]]
        return part

    def extended(self, part: PETSc.Vec, like: PETSc.Vec) -> PETSc.Vec:
        if self.gauged is None:
            return part
        x = like.duplicate()
        x.zeroEntries()
        x.array[self.gauged.indices - x.owner_range[0]] = part.array_r
        return x


class SubspaceSolver:
    """A `KSP` for V̂ᵏ, with the options prefix `name`. All methods are collective, and return new vectors.

    It is set up on first use. Solvers on one decomposition share a preconditioner if their options for it agree.

    Attributes:
        size: the dimension of V̂ᵏ.
    """

    def __init__(self, split: Decomposition, k: int, scope: OptionScope, name: str, title: str) -> None:
        self.split, self.k, self.size = split, k, split.gauged_size(k)
        self._scope, self._name, self._title = scope, name, title

    @property
    def iterations(self) -> int:
        """Of all solves so far."""
        return self.krylov.iterations if "krylov" in vars(self) else 0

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
        setup, trees, k = self._setup, self.split.trees, self.k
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
        return self._setup.extended(applied(self._setup.pc, self._setup.restricted(f)), f)

    @cached_property
    def krylov(self) -> Krylov:
        setup, scope = self._setup, self._scope
        sources = scope.options(self._name, self.k, ("ksp_",), setup.exact and setup.gauged is None)
        limit = 2000 if setup.gauged is None else 20000
        defaults = {"ksp_type": "preonly"} if setup.exact else {"ksp_type": "cg", "ksp_max_it": limit, **scope.defaults}
        if setup.exact and values(sources).get("ksp_type", "preonly") != "preonly":
            defaults["ksp_rtol"] = "1e-12"
        pc, diagonal = setup.pc, None
        if self.split.complex.is_weighted(self.k + 1) and not setup.exact and setup.gauged is None:
            # At high contrast the solution is large and almost closed. The rounding errors of the assembled matrix
            # would then leave its range, and stop CG.
            matrix, diagonal = factored_stiffness(self.split.complex, self.k), pc.getOperators()[0].getDiagonal()
            pc = shell(matrix, partial(applied, pc), "the cycle of the assembled matrix", [pc])
        return Krylov(pc, scope.prefix + self._name, sources, defaults, self._title, diagonal)

    @cached_property
    def _setup(self) -> _SetUp:
        trees, k, scope = self.split.trees, self.k, self._scope
        on_top = k == trees.complex.dim - 1
        sources = scope.options(self._name, k, OF_PC, on_top)
        names = [self._name, f"subspace{k}_", "subspace_"]
        method = choice([f"{scope.prefix}{name}method" for name in names], METHODS, scope.method)
        if on_top and not given([scope.prefix + name for name in names[:2]], ("method",)):
            method = "auxiliary"
        if method == "ams" and (k == 0 or on_top):
            method = "auxiliary"
        settings = values(sources) | values(given([scope.prefix], ("amg_",)))
        key = ("subspace", k, method, *sorted(settings.items()))
        if key not in trees.shared:
            with event(f"Subspace{k}SetUp"):
                trees.shared[key] = _set_up(trees, k, method, scope.prefix, sources)
        return trees.shared[key]


def _set_up(trees: TreeDecomposition, k: int, method: str, prefix: str, sources: dict[str, str]) -> _SetUp:
    complex = trees.complex
    if "pc_type" not in sources and method in ("auxiliary", "ams"):
        if k == complex.dim - 1:
            return _SetUp(tree_inverse(trees), exact=True)
        if k == 0 or complex.positions() is not None:
            return _SetUp(_cycle(complex, k, method, prefix, sources, trees.shared))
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
    return _SetUp(from_options(block, f"{prefix}subspace{k}_", sources, defaults), exact, trees.gauged[k])


def _cycle(
    complex: Complex, k: int, method: str, prefix: str, sources: dict[str, str], shared: dict[Any, Any]
) -> PETSc.PC:
    """The default cycle, or AMS, on the whole space. At higher order it wraps that of the lowest."""
    if "coarser" not in shared:
        shared["coarser"] = complex.coarser()
    if shared["coarser"] is None:
        return _lowest_cycle(complex, k, method, prefix, sources, shared)
    lowest, places = shared["coarser"]
    return lifted_cycle(complex, k, places[k], _lowest_cycle(lowest, k, method, prefix, sources, shared))


def _lowest_cycle(
    complex: Complex, k: int, method: str, prefix: str, sources: dict[str, str], shared: dict[Any, Any]
) -> PETSc.PC:
    if not complex.size(k):
        return shell(complex.stiffness[k], PETSc.Vec.copy, "no unknowns")
    if k == 0:
        return nodal_cycle(complex, prefix, shared)
    skeleton = complex.skeleton()
    assert skeleton is not None
    if method == "auxiliary":
        return edge_cycle(complex, skeleton, prefix, shared)
    if not has_package("hypre"):
        raise InputError("The method 'ams' needs a PETSc with hypre. The default, 'auxiliary', does not.")
    return ams_cycle(complex, skeleton, f"{prefix}subspace1_", sources)
