"""Choose the trees: match the unknowns of each degree with those of the next."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..base.arrays import LARGEST, Array, scrambled, sort_order
from ..parallel.collective import reduced
from ..parallel.exchange import Route, owners_of
from ..parallel.matrices import own_rows
from ..parallel.runtime import MPI, PETSc
from ..spaces.complex import Complex
from .clusters import COSTS, Clusters
from .peeling import Pairs, Rows, peel

FREE, GAUGED, TARGET = 0, 1, 2
COST_STEP = 30.0
"""Facets whose weights differ by less than about this factor are equally good for a weighted tree."""


class Matching:
    """A matching of a complex, built degree by degree. All methods are collective.

    Attributes:
        pairs: `pairs[k]` are those of d[k], on the ranks of their columns and by round.
        roles: `roles[k]` says of each owned unknown whether it is `GAUGED`, a `TARGET` or still `FREE`.
    """

    def __init__(self, complex: Complex, d: Sequence[sp.csr_matrix], starts: Sequence[Array]) -> None:
        self.complex, self.comm, self.d, self.starts = complex, complex.comm, d, starts
        self.pairs: dict[int, Pairs] = {}
        self.roles = [np.full(complex.owned(k), FREE, dtype=np.int8) for k in range(complex.dim + 1)]
        self.costs = [np.zeros(len(roles), dtype=np.int8) for roles in self.roles]

    def weigh(self, k: int) -> None:
        """Let trees and critical unknowns of degree k avoid a large diagonal of the mass matrix."""
        scaling = self.complex.scaling(k)
        diagonal = self.complex.mass[k].getDiagonal()
        weights = np.log(diagonal.array_r / (1 if scaling is None else scaling**2)) / np.log(COST_STEP)
        least = self.comm.allreduce(weights.min(initial=np.inf), op=MPI.MIN)
        self.costs[k] = np.minimum(weights - least + 1e-3, COSTS - 1).astype(np.int8)

    def upward(self, k: int) -> None:
        """Let unknowns of degree k + 1 take those of degree k. For k = 0 this grows a breadth-first tree."""
        priority = self._priority(k)
        if k == 0:
            priority[self._centre()] = -1
        self._record(k, peel(self.comm, self._rows(k + 1, self.d[k]), self.starts[k], self.roles[k] == FREE, priority))

    def downward(self, k: int) -> None:
        """Let unknowns of degree k take those of degree k + 1. For k = n - 1 this grows the dual tree."""
        is_open = self.roles[k + 1] == FREE
        self._record_transposed(
            k, peel(self.comm, self._columns(k), self.starts[k + 1], is_open, self._priority(k + 1))
        )

    def spanning(self) -> Clusters:
        """Grow the dual tree as a minimum spanning tree of the costs, breadth first where they agree."""
        n = self.complex.dim
        facets, priority = self._columns(n - 1), self._priority(n)
        clusters = Clusters(self.comm, facets, self.starts[n], priority)
        self._record_transposed(
            n - 1, peel(self.comm, facets, self.starts[n], ~clusters.roots, priority, clusters.admitted)
        )
        return clusters

    def _columns(self, k: int) -> Rows:
        return self._rows(k, own_rows(self.complex.d[k].transpose(PETSc.Mat())))

    def _record_transposed(self, k: int, found: Pairs) -> None:
        last = self.comm.allreduce(int(found.rounds.max(initial=0)), op=MPI.MAX)
        route = Route(self.comm, owners_of(self.starts[k], found.rows))
        moved = [route.send(values) for values in (found.columns, found.rows, last + 1 - found.rounds)]
        order = sort_order(moved[2])
        self._record(k, Pairs(*(values[order] for values in moved)))

    def _rows(self, k: int, pattern: sp.csr_matrix) -> Rows:
        free = np.flatnonzero(self.roles[k] == FREE)
        pattern = pattern if len(free) == pattern.shape[0] else pattern[free]
        return Rows(pattern, free + self.starts[k][self.comm.rank], self.complex.keys(k)[free], self.costs[k][free])

    def _priority(self, k: int) -> Array:
        return (self.costs[k].astype(np.int64) << 56) | (scrambled(self.complex.keys(k)) >> 7)

    def _record(self, k: int, pairs: Pairs) -> None:
        self.pairs[k], rank = pairs, self.comm.rank
        self.roles[k][pairs.columns - self.starts[k][rank]] = GAUGED
        starts = self.starts[k + 1]
        is_own = (pairs.rows >= starts[rank]) & (pairs.rows < starts[rank + 1])
        far = pairs.rows[~is_own]
        arrived = Route(self.comm, owners_of(starts, far)).send(far)
        self.roles[k + 1][np.concatenate([pairs.rows[is_own], arrived]) - starts[rank]] = TARGET

    def _centre(self) -> Array:
        """Mask of the vertex nearest to the middle of the bounding box, where a tree is the shallowest."""
        keys, positions = self.complex.keys(0), self.complex.positions()
        if positions is None:
            return np.zeros(len(keys), dtype=bool)
        placed = np.isfinite(positions).all(axis=1)
        low = reduced(self.comm, positions[placed].min(axis=0, initial=np.inf), MPI.MIN)
        high = reduced(self.comm, positions[placed].max(axis=0, initial=-np.inf), MPI.MAX)
        distances = np.full(len(keys), np.inf)
        if placed.any():
            distances[placed] = np.linalg.norm(positions[placed] - (low + high) / 2, axis=1)
        nearest = placed & (distances <= self.comm.allreduce(distances.min(initial=np.inf), op=MPI.MIN) * (1 + 1e-6))
        return nearest & (keys == self.comm.allreduce(int(keys[nearest].min(initial=LARGEST)), op=MPI.MIN))
