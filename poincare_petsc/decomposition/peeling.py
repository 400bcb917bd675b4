"""Match the rows of a sparse matrix with its columns, so that the matched block is triangular.

A row with one open column takes that column and closes it. All rows do so at once, in rounds, and ties go by keys.
The result therefore does not depend on how the matrix is spread over the ranks.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import LARGEST, Array, group, ranges, run_starts
from ..parallel.collective import joined
from ..parallel.exchange import Halo, owners_of
from ..parallel.matrices import localized, send_rows
from ..parallel.runtime import MPI

SHARE = 100


class Pairs(NamedTuple):
    """Matched rows and columns, by global number. A row's other matched columns belong to earlier rounds."""

    rows: Array
    columns: Array
    rounds: Array


class Rows(NamedTuple):
    """One rank's rows that may be matched."""

    pattern: sp.csr_matrix
    numbers: Array
    keys: Array
    costs: Array
    """Small whole numbers. A row waits as long as a cheaper one can take a column."""


def peel(
    comm: MPI.Comm,
    rows: Rows,
    starts: Array,
    is_open: Array,
    priority: Array,
    admitted: Callable[[int, Array, Array], Array] | None = None,
) -> Pairs:
    """The pairs of this rank's columns, by round. Collective.

    Args:
        starts: where each rank's share of the columns starts.
        is_open: mask of the owned columns that may be matched.
        priority: distinct numbers for the owned columns. When no row can go on, the lowest are given up.
        admitted: from the cost, the columns and the rows' keys of a round to a mask of the pairs that stand.
            Cheaper rows must take the other columns later.
    """
    front = _Front(comm, _with_neighbours(comm, rows, starts), starts, is_open)
    nothing = np.zeros(0, dtype=np.int64)
    winners, columns, stalls = [nothing], [nothing], 0
    while True:
        cost = comm.allreduce(front.lowest_cost(), op=MPI.MIN)
        if cost < LARGEST:
            takers, closing = front.take(cost)
            if admitted:
                kept = admitted(cost, closing, front.rows.keys[takers])
                takers, closing = takers[kept], closing[kept]
            winners.append(takers)
            columns.append(closing)
        else:
            given_up = front.give_up(priority, stalls)
            if given_up is None:
                break
            closing, stalls = given_up, stalls + 1
        front.close(closing)
    rounds = np.repeat(np.arange(len(columns)), [len(part) for part in columns])
    return Pairs(front.rows.numbers[np.concatenate(winners)], np.concatenate(columns) + starts[comm.rank], rounds)


def _with_neighbours(comm: MPI.Comm, rows: Rows, starts: Array) -> Rows:
    """This rank's rows, and those of other ranks that touch its columns."""
    indices = rows.pattern.indices
    far = np.flatnonzero((indices < starts[comm.rank]) | (indices >= starts[comm.rank + 1]))
    codes = (np.searchsorted(rows.pattern.indptr, far, side="right") - 1) * comm.size + owners_of(starts, indices[far])
    sent, destinations = np.divmod(np.unique(codes), comm.size)
    pattern, route = send_rows(comm, rows.pattern[sent], destinations)
    return Rows(
        sp.vstack([rows.pattern, pattern], format="csr") if pattern.shape[0] else rows.pattern,
        *(np.concatenate([values, route.send(values[sent])]) for values in rows[1:]),
    )


class _Front:
    """The state of the peeling on one rank, which sees every row that could take one of its columns."""

    def __init__(self, comm: MPI.Comm, rows: Rows, starts: Array, is_open: Array) -> None:
        self.comm, self.rows, self.owned = comm, rows, len(is_open)
        pattern, ghosts = localized(rows.pattern, starts[comm.rank], self.owned)
        owners = owners_of(starts, ghosts)
        self.halo = Halo(comm, self.owned, owners, ghosts - starts[owners])
        self.is_open = self.halo.update(np.concatenate([is_open, np.zeros(len(ghosts), bool)]).astype(np.int32))
        self.pattern = sp.csr_matrix((np.ones(pattern.nnz, np.int8), pattern.indices, pattern.indptr), pattern.shape)
        self.by_column = self.pattern.tocsc()
        # Per row, the count of its open columns in the low bits, and the sum of their numbers above. The sum
        # names the last one without a search.
        self.shift = int(np.diff(pattern.indptr).max(initial=0)).bit_length()
        self.mask = (1 << self.shift) - 1
        self.state = self.pattern @ (self._weights(np.arange(pattern.shape[1])) * self.is_open)
        self.waiting: defaultdict[int, list[Array]] = defaultdict(list)
        self._enlist(np.flatnonzero(self.state & self.mask == 1))

    def _weights(self, columns: Array) -> Array:
        return (columns.astype(np.int64) << self.shift) + 1

    def _enlist(self, ready: Array) -> None:
        ready = ready[self.state[ready] >> self.shift < self.owned]
        costs = self.rows.costs[ready]
        for cost in np.flatnonzero(np.bincount(costs)):
            self.waiting[int(cost)].append(ready[costs == cost])

    def lowest_cost(self) -> int:
        """The cost of the cheapest row that can take one of this rank's columns."""
        for cost in sorted(self.waiting):
            ready = np.concatenate(self.waiting.pop(cost))
            ready = ready[self.state[ready] != 0]
            if len(ready):
                self.waiting[cost] = [ready]
                return cost
        return LARGEST

    def take(self, cost: int) -> tuple[Array, Array]:
        """The rows of this cost that win a column, and those columns. `lowest_cost` comes first."""
        ready = self.waiting.pop(cost, [np.zeros(0, dtype=np.int64)])[0]
        ready = ready[np.argsort(self.rows.keys[ready])]
        columns = self.state[ready] >> self.shift
        first = group(columns)[0]
        return ready[first], columns[first]

    def give_up(self, priority: Array, stalls: int) -> Array | None:
        """This rank's part of some columns from the rows with the fewest open. None if all rows are done.

        Each stall restarts the front, so give up more and more, and let the remainder cancel the surplus. Taking
        only a small share of the candidates keeps that surplus small.
        """
        left = self.state & self.mask
        urgency = np.where(left > 1, (left << 16) + self.rows.costs, LARGEST)
        least = self.comm.allreduce(int(urgency.min(initial=LARGEST)), op=MPI.MIN)
        if least == LARGEST:
            return None
        offered = np.zeros(len(self.is_open), dtype=bool)
        offered[self.pattern[np.flatnonzero(urgency == least)].indices] = True
        columns = np.flatnonzero(offered[: self.owned] & (self.is_open[: self.owned] > 0))
        count = max(1 + stalls // 2, min(2**stalls, self.comm.allreduce(len(columns)) // SHARE))
        best = np.sort(joined(self.comm, np.sort(priority[columns])[:count]))[:count]
        return columns[priority[columns] <= best[-1]]

    def close(self, columns: Array) -> None:
        """Close these owned columns, and those that the other ranks close."""
        self.is_open[columns] = 0
        before = self.is_open[self.owned :].copy()
        self.halo.update(self.is_open)
        columns = np.concatenate([columns, self.owned + np.flatnonzero(before != self.is_open[self.owned :])])
        begins = self.by_column.indptr[columns]
        lengths = self.by_column.indptr[columns + 1] - begins
        touched = self.by_column.indices[ranges(begins, lengths)]
        np.subtract.at(self.state, touched, np.repeat(self._weights(columns), lengths))
        ready = np.sort(touched[self.state[touched] & self.mask == 1])
        self._enlist(ready[run_starts(ready)])
