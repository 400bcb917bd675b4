"""Choose the trees: match the unknowns of each degree with those of the next."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..base.arrays import LARGEST, Array, offsets, scrambled
from ..parallel.collective import rank_offsets, reduced
from ..parallel.exchange import Route, owners_of
from ..parallel.matrices import own_rows
from ..parallel.runtime import MPI
from ..spaces.complex import ByDegree, Complex
from .clusters import Clusters
from .overlap import Overlap
from .peeling import COSTS, Pairs, Rows, peel

FREE, GAUGED, TARGET = 0, 1, 2
COST_STEP = 30.0
"""Facets whose weights differ by less than about this factor are equally good for a weighted tree."""
COST_SLACK = 1e-3
"""Keeps rounding from deciding the cost of a weight that is a whole number of steps above the least."""
EQUALLY_NEAR = 1 + 1e-6
"""Keeps rounding from choosing among vertices that are equally far from the centre."""


def _in_units(rows: sp.csr_matrix) -> tuple[Array, Array, Array]:
    """The arrays of an integer matrix with an entry ±2 listed as ±1 twice, so that it never becomes a pivot."""
    if max(rows.data.max(initial=0), -rows.data.min(initial=0)) < 1.5:
        return rows.indptr, rows.indices, rows.data
    times = np.rint(np.abs(rows.data)).astype(np.int64)
    return offsets(times)[rows.indptr], np.repeat(rows.indices, times), np.repeat(np.sign(rows.data), times)


class Matching:
    """A matching of a complex, built degree by degree. All methods are collective.

    Attributes:
        d: `d[k]` has the rows of that differential that this rank needs.
        pairs: `pairs[k]` are those of d[k], on the ranks of their columns and by round.
        roles: `roles[k]` says of each owned unknown whether it is `GAUGED`, a `TARGET` or still `FREE`.
    """

    def __init__(self, complex: Complex) -> None:
        comm, n = complex.comm, complex.dim
        starts = [rank_offsets(comm, complex.owned(k)) for k in range(n + 1)]

        def overlap(k: int) -> Overlap:
            rows = own_rows(complex.d[k])
            is_whole = complex.scaling(k) is None and complex.scaling(k + 1) is None
            firsts, columns, values = _in_units(rows) if is_whole else (rows.indptr, rows.indices, rows.data)
            return Overlap(comm, firsts, columns, values, (starts[k + 1], starts[k]))

        self.complex, self.comm, self.starts = complex, comm, starts
        self.d, self.keys = ByDegree(n, overlap, {}), ByDegree(n + 1, complex.keys, {})
        self.pairs: dict[int, Pairs] = {}
        self.roles = [np.full(complex.owned(k), FREE, dtype=np.int8) for k in range(complex.dim + 1)]
        self.costs = [np.zeros(len(roles), dtype=np.int8) for roles in self.roles]

    def weigh(self, k: int) -> None:
        """Let trees and critical unknowns of degree k avoid a large diagonal of the mass matrix."""
        scaling = self.complex.scaling(k)
        diagonal = self.complex.mass[k].getDiagonal()
        weights = np.log(diagonal.array_r / (1 if scaling is None else scaling**2)) / np.log(COST_STEP)
        least = self.comm.allreduce(weights.min(initial=np.inf), op=MPI.MIN)
        # The kernels index by cost, and `fmin` keeps even a diagonal that is not positive within bounds.
        self.costs[k] = np.fmin(weights - least + COST_SLACK, COSTS - 1).astype(np.int8)

    def upward(self, k: int) -> None:
        """Let unknowns of degree k + 1 take those of degree k. For k = 0 this grows a breadth-first tree."""
        centre = self._centre() if k == 0 else None

        def priority(places: Array) -> Array:
            ranking = self.priority(k, places)
            return ranking if centre is None else np.where(centre[places], -1, ranking)

        self._record(k, peel(self._rows(k + 1, self.d[k]), self.roles[k] == FREE, priority))

    def downward(self, k: int) -> None:
        """Let unknowns of degree k take those of degree k + 1. For k = n - 1 this grows the dual tree."""
        rows = self._rows(k, self.d[k].transposed())
        self._record_transposed(k, rows.matrix, peel(rows, self.roles[k + 1] == FREE, partial(self.priority, k + 1)))

    def spanning(self) -> Clusters:
        """Grow the dual tree as a minimum spanning tree of the costs, breadth first where they agree."""
        n = self.complex.dim
        facets, priority = self._rows(n - 1, self.d[n - 1].transposed()), partial(self.priority, n)
        clusters = Clusters(facets, priority)
        found = peel(facets, ~clusters.roots, priority, clusters.admitted, clusters.second_cost)
        self._record_transposed(n - 1, facets.matrix, found)
        return clusters

    def _rows(self, k: int, matrix: Overlap) -> Rows:
        keys = np.asarray(self.keys[k], dtype=np.int64)
        return Rows(matrix, *(matrix.on_rows(values) for values in (self.roles[k] == FREE, keys, self.costs[k])))

    def priority(self, k: int, places: Array) -> Array:
        """Distinct numbers for these owned unknowns, which are lowest for the cheapest."""
        return (self.costs[k][places].astype(np.int64) << 56) | (scrambled(self.keys[k][places]) >> 7)

    def _record_transposed(self, k: int, transpose: Overlap, found: Pairs) -> None:
        """The pairs of the transpose are those of d[k] in reverse, once each is on the rank of its row."""
        owned, rank = len(self.roles[k]), self.comm.rank
        rows, rounds = found.columns[::-1], -found.rounds[::-1]
        columns = found.takers[rows]
        is_far = columns >= owned
        numbers = transpose.far_rows[columns[is_far] - owned]
        sent = np.column_stack([numbers, rounds[is_far], rows[is_far].astype(np.int64) + self.starts[k + 1][rank]])
        arrived = Route(self.comm, owners_of(self.starts[k], numbers)).send(sent)
        if len(sent) or len(arrived):
            more = arrived[:, 0] - self.starts[k][rank], arrived[:, 1], self.d[k].row_places(arrived[:, 2])
            columns, rounds, rows = (
                np.concatenate([own[~is_far], other], dtype=np.int32)
                for own, other in zip((columns, rounds, rows), more, strict=True)
            )
            order = np.argsort(rounds, kind="stable")
            columns, rounds, rows = columns[order], rounds[order], rows[order]
        takers = np.full(owned, -1, dtype=np.int32)
        takers[columns] = rows
        self._record(k, Pairs(columns, rounds, takers))

    def _record(self, k: int, pairs: Pairs) -> None:
        self.pairs[k], halo = pairs, self.d[k].row_halo
        self.roles[k] += np.int8(GAUGED) * (pairs.takers >= 0)
        is_target = np.zeros(halo.size + 1, dtype=np.uint8)  # the last entry takes the -1
        is_target[pairs.takers] = 1
        self.roles[k + 1] += np.int8(TARGET) * halo.collect(is_target[:-1])[: halo.owned].view(bool)

    def _centre(self) -> Array:
        """Mask of the vertex nearest to the middle of the bounding box, where a tree is the shallowest."""
        keys, positions = self.keys[0], self.complex.positions()
        if positions is None:
            return np.zeros(len(keys), dtype=bool)
        axes = np.ascontiguousarray(positions.T)
        placed = np.isfinite(axes).all(axis=0)
        axes = axes.compress(placed, axis=1)
        low = reduced(self.comm, axes.min(axis=1, initial=np.inf), MPI.MIN)
        high = reduced(self.comm, axes.max(axis=1, initial=-np.inf), MPI.MAX)
        distances = np.full(len(keys), np.inf)
        if placed.any():
            distances[placed] = np.linalg.norm(axes - (low + high)[:, None] / 2, axis=0)
        least = self.comm.allreduce(distances.min(initial=np.inf), op=MPI.MIN)
        nearest = placed & (distances <= least * EQUALLY_NEAR)
        return nearest & (keys == self.comm.allreduce(int(keys[nearest].min(initial=LARGEST)), op=MPI.MIN))
