"""The decomposition by spanning trees."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..base.errors import InputError
from ..parallel.collective import collective, joined, reduced
from ..parallel.garbage import free_dropped
from ..parallel.matrices import from_rows, index_set, matvec, new_vector, operator, transposed_matvec
from ..parallel.options import choice
from ..parallel.runtime import PETSc
from ..parallel.timing import event, phase
from ..spaces.complex import ByDegree, Complex
from .decomposition import Decomposition
from .matching import GAUGED, TARGET, Matching
from .remainder import Critical, PartialInverse

TREES = ("primal", "dual", "weighted", "breadth-first")


@collective
def decompose(complex: Complex, *, trees: str = "primal") -> "TreeDecomposition":
    """Split every space of a complex by spanning trees, in time linear in its size. Collective.

    The result does not depend on the number of ranks.

    Args:
        complex: the spaces to split, as from `whitney`.
        trees: "primal" grows a breadth-first tree of edges and matches upward from it. "dual" starts from a tree of
            cells, and "weighted" lets that one avoid large coefficients in degree n - 1. "breadth-first" fixes both
            trees first, as the paper does. The option `-decompose_trees` overrides this.

    Example:
        >>> pp.decompose(pp.whitney(pp.read_mesh("square-with-hole"))).betti
        [1, 1, 0]
    """
    if not isinstance(complex, Complex):
        raise InputError(f"decompose takes a complex, as from whitney(mesh), not {type(complex).__name__}.")
    free_dropped(complex.comm, depth=5)
    with phase("decompose", "growing the trees"), event("Decompose"):
        split = TreeDecomposition(complex, choice(["decompose_trees"], TREES, trees))
        free_dropped(complex.comm)
        return split


class TreeDecomposition(Decomposition):
    """A decomposition whose subspaces are spanned by basis functions. Making one is collective.

    Args:
        complex: the spaces to split.
        trees: the kind of trees, as for `decompose`, which is the usual way to make one.

    Attributes:
        gauged: `gauged[k]` lists the owned unknowns that span V̂ᵏ, on which d is injective. For edges in 3D they are
            the cotree, and for facets the dual tree.
        targets: those that span V̆ᵏ, where d V̂ᵏ⁻¹ can take any values. For edges they are the primal tree.
        critical: those that span V̊ᵏ, one for each Betti number.
        sweeps: for each d[k], how many stages p takes, with an exchange between one and the next.

    Example:
        >>> split = pp.decompose(pp.whitney(pp.read_mesh("square:2")))
        >>> split.targets[1].size  # a tree on nine vertices
        8
    """

    def __init__(self, complex: Complex, trees: str) -> None:
        comm, n = complex.comm, complex.dim
        matching = Matching(complex)
        starts = matching.starts
        _match(matching, trees)
        inverses = [PartialInverse(matching, k) for k in range(n)]
        critical = [Critical(matching, k) for k in range(n + 1)]
        super().__init__(complex, [part.count for part in critical])

        self.sweeps = [inverse.sweeps.count for inverse in inverses]

        def index_sets(places: Callable[[int], Array]) -> list[PETSc.IS]:
            return [index_set(comm, starts[k][comm.rank] + places(k)) for k in range(n + 1)]

        self.gauged = index_sets(lambda k: np.flatnonzero(matching.roles[k] == GAUGED))
        self.targets = index_sets(lambda k: np.flatnonzero(matching.roles[k] == TARGET))
        self.critical = index_sets(lambda k: critical[k].places)
        self.p = [from_rows(comm, sp.csr_matrix((0, starts[0][-1])), complex.owned(0))] + [
            operator(comm, complex.owned(k), complex.owned(k + 1), inverse.apply, inverse.apply_transposed)
            for k, inverse in enumerate(inverses)
        ]
        # The small side of these matrices lies on rank 0.
        widths = [count * (comm.rank == 0) for count in self.betti]
        forms = [inverse.cocycles for inverse in inverses] + [_columns(complex, n, critical[n], -1)]
        self.cocycles = ByDegree(n + 1, lambda k: from_rows(comm, forms[k].tocsr(), widths[k]), {})
        self.periods, self.rho = [], []
        for k in range(n + 1):
            maps = _Periods(complex, k, _columns(complex, k, critical[k], 1), forms[k], self.p[k])
            self.periods.append(operator(comm, widths[k], complex.owned(k), maps.periods, maps.cycles))
            self.rho.append(operator(comm, complex.owned(k), complex.owned(k), maps.rho, maps.rho_transposed))

    @property
    def trees(self) -> "TreeDecomposition":
        return self

    def primal_tree(self) -> Any:
        """The forest of vertices and edges, as a `networkx.Graph` on rank 0. The other ranks get None. Collective.

        Nodes, and the attribute "key" of the edges, are `complex.keys` of lowest order. The node "boundary" stands
        for all vertices under essential conditions.
        """
        from .graphs import forest

        return forest(self.complex, 0, 1, self.targets[1])

    def dual_tree(self) -> Any:
        """The same for cells and facets. The node "boundary" stands for the outside. Collective."""
        from .graphs import forest

        return forest(self.complex, self.complex.dim, self.complex.dim - 1, self.gauged[-2])


def _match(matching: Matching, trees: str) -> None:
    n = matching.complex.dim
    if trees == "weighted":
        matching.weigh(n - 1)
        matching.spanning()
    elif trees != "primal":
        matching.downward(n - 1)
    rest = [k for k in range(n) if k not in matching.pairs]
    if trees in ("dual", "weighted"):
        for k in reversed(rest):
            matching.downward(k)
    else:
        for k in rest:
            matching.upward(k)


def _columns(complex: Complex, k: int, critical: Critical, power: int) -> sp.csc_matrix:
    """One column for each critical unknown, with this power of its scaling."""
    scaling = complex.scaling(k)
    values: Array = np.ones(len(critical.places)) if scaling is None else scaling[critical.places] ** power
    return sp.csc_matrix((values, (critical.places, critical.labels)), shape=(complex.owned(k), critical.count))


class _Periods:
    """γ̊ = π̊ (I - d p) in one degree, and ρ₀, which is the cocycles times γ̊."""

    def __init__(self, complex: Complex, k: int, picks: sp.csc_matrix, cocycles: sp.csc_matrix, p: PETSc.Mat) -> None:
        self._comm, self._picks, self._cocycles, self._p = complex.comm, picks, cocycles, p
        self._d = complex.d[k - 1] if k and picks.shape[1] else None  # without cohomology, no sweep is needed

    def _amounts(self, u: PETSc.Vec) -> Array:
        rest = u if self._d is None else u - matvec(self._d, matvec(self._p, u))
        return reduced(self._comm, self._picks.T @ rest.array_r)

    def _functional(self, amounts: Array) -> PETSc.Vec:
        f = new_vector(self._comm, self._picks @ amounts)
        return f if self._d is None else f - transposed_matvec(self._p, transposed_matvec(self._d, f))

    def periods(self, u: PETSc.Vec) -> PETSc.Vec:
        return new_vector(self._comm, self._amounts(u)[: 0 if self._comm.rank else None])

    def cycles(self, amounts: PETSc.Vec) -> PETSc.Vec:
        return self._functional(joined(self._comm, amounts.array_r))

    def rho(self, u: PETSc.Vec) -> PETSc.Vec:
        return new_vector(self._comm, self._cocycles @ self._amounts(u))

    def rho_transposed(self, f: PETSc.Vec) -> PETSc.Vec:
        return self._functional(reduced(self._comm, self._cocycles.T @ f.array_r))
