"""The decomposition by spanning trees."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..base.collective import collective, rank_offsets
from ..base.errors import InputError
from ..base.garbage import tidy
from ..base.matrices import from_rows, index_set, operator, own_rows, product, times, transposed_times
from ..base.options import choice
from ..base.runtime import PETSc
from ..base.timing import event, phase
from ..spaces.complex import Complex
from .decomposition import Decomposition
from .matching import FREE, GAUGED, TARGET, Matching
from .remainder import Critical, PartialInverse

TREES = ("primal", "dual", "weighted", "breadth-first")


@collective
def decompose(complex: Complex, *, trees: str = "primal") -> "TreeDecomposition":
    """Split every space of a complex by spanning trees, in time linear in its size. Collective.

    The result does not depend on the number of ranks.

    Args:
        trees: "primal" grows a breadth-first tree of edges and matches upward from it. "dual" starts from a tree of
            cells, and "weighted" lets that one avoid large coefficients in degree n - 1. "breadth-first" fixes both
            trees first, as the paper does. The option `-decompose_trees` overrides this.

    Example:
        >>> decompose(whitney(read_mesh("square-with-hole"))).betti
        [1, 1, 0]
    """
    if not isinstance(complex, Complex):
        raise InputError(f"decompose takes a complex, as from whitney(mesh), not {type(complex).__name__}.")
    tidy(complex.comm, depth=5)
    with phase("decompose", "growing the trees"), event("Decompose"):
        split = TreeDecomposition(complex, choice(["decompose_trees"], TREES, trees))
        tidy(complex.comm)
        return split


class TreeDecomposition(Decomposition):
    """A decomposition whose subspaces are spanned by basis functions.

    Attributes:
        gauged: `gauged[k]` lists the owned unknowns that span V̂ᵏ, on which d is injective. For edges in 3D they are
            the cotree, and for facets the dual tree.
        targets: those that span V̆ᵏ, where d V̂ᵏ⁻¹ can take any values. For edges they are the primal tree.
        critical: those that span V̊ᵏ, one for each Betti number.
        sweeps: for each d[k], how many sweeps over the ranks one application of p takes.
    """

    def __init__(self, complex: Complex, trees: str) -> None:
        comm, n = complex.comm, complex.dim
        starts = [rank_offsets(comm, complex.owned(k)) for k in range(n + 1)]
        matching = Matching(complex, [own_rows(d) for d in complex.d], starts)
        _match(matching, trees)
        inverses = [PartialInverse(matching, k) for k in range(n)]
        critical = [Critical(matching, k) for k in range(n + 1)]
        super().__init__(complex, [part.count for part in critical])

        self.sweeps = [inverse.sweeps.count for inverse in inverses]
        self.gauged, self.targets, self.critical = (
            [index_set(comm, starts[k][comm.rank] + np.flatnonzero(matching.roles[k] == role)) for k in range(n + 1)]
            for role in (GAUGED, TARGET, FREE)
        )
        self.p = [from_rows(comm, sp.csr_matrix((0, starts[0][-1])), complex.owned(0))] + [
            operator(comm, complex.owned(k), complex.owned(k + 1), inverse.apply, inverse.apply_transposed)
            for k, inverse in enumerate(inverses)
        ]
        # The small side of these matrices lies on rank 0.
        widths = [count * (comm.rank == 0) for count in self.betti]
        forms = [inverse.cocycles for inverse in inverses] + [_columns(complex, n, critical[n], -1)]
        self.cocycles = [from_rows(comm, forms[k], widths[k]) for k in range(n + 1)]
        self.periods, self.rho = [], []
        for k in range(n + 1):
            picks = from_rows(comm, _columns(complex, k, critical[k], 1), widths[k])
            parts = (picks, complex.d[k - 1] if k else None, self.p[k])
            periods = operator(comm, widths[k], complex.owned(k), partial(_periods, *parts), partial(_cycles, *parts))
            self.periods.append(periods)
            self.rho.append(product(self.cocycles[k], periods))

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


def _columns(complex: Complex, k: int, critical: Critical, power: int) -> sp.csr_matrix:
    """One column for each critical unknown, with this power of its scaling."""
    scaling = complex.scaling(k)
    values: Array = np.ones(len(critical.places)) if scaling is None else scaling[critical.places] ** power
    return sp.csr_matrix((values, (critical.places, critical.labels)), shape=(complex.owned(k), critical.count))


def _periods(picks: PETSc.Mat, d: PETSc.Mat | None, p: PETSc.Mat, u: PETSc.Vec) -> PETSc.Vec:
    """γ̊ u = π̊ (I - d p) u."""
    return transposed_times(picks, u if d is None else u - times(d, times(p, u)))


def _cycles(picks: PETSc.Mat, d: PETSc.Mat | None, p: PETSc.Mat, amounts: PETSc.Vec) -> PETSc.Vec:
    f = times(picks, amounts)
    return f if d is None else f - transposed_times(p, transposed_times(d, f))
