"""Match the rows of a sparse matrix with its columns, so that the matched block is triangular.

A row with one open column takes that column and closes it. All rows do so at once, in rounds, and ties go by keys.
The result therefore does not depend on how the matrix is spread over the ranks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.arrays import LARGEST, Array
from ..kernels import peeling as kernel
from ..parallel.collective import joined
from ..parallel.runtime import MPI
from .overlap import Overlap

COSTS = 128
"""Costs are whole numbers below this: a signed byte holds them, and the kernel has a queue for each."""
SHARE = 100
"""A stall gives up about one in so many candidates at most. More would leave a large surplus to cancel."""


class Pairs(NamedTuple):
    """The matched columns of one rank. A row's other matched columns belong to earlier rounds."""

    columns: Array
    """By round."""
    rounds: Array
    takers: Array
    """For each owned column, its row in the `Overlap`, or -1."""


class Rows(NamedTuple):
    """The rows that could take one of a rank's columns, with a value for each in the three arrays."""

    matrix: Overlap
    is_free: Array
    keys: Array
    costs: Array
    """A row waits as long as a cheaper one can take a column."""


def peel(
    rows: Rows,
    is_open: Array,
    priority: Callable[[Array], Array],
    admitted: Callable[[int, Array, Array], Array] | None = None,
    vetted: int = COSTS,
) -> Pairs:
    """The pairs of this rank's columns. Collective.

    Args:
        is_open: mask of the owned columns that may be matched.
        priority: from owned columns to distinct numbers. When no row can go on, the lowest are given up.
        admitted: from the cost, the columns and the rows' keys of a round to a mask of the pairs that stand.
            Cheaper rows must take the other columns later.
        vetted: the least cost at which `admitted` has a say.
    """
    comm, stalls = rows.matrix.comm, 0
    front = _Front(rows, is_open)
    unaided = vetted if comm.size == 1 else 0  # rounds that need no exchange follow each other within the kernel
    closing: Array | None = np.zeros(0, dtype=np.int32)
    cost = np.zeros(1, dtype=np.int32)
    while closing is not None:
        cost[0] = front.close(closing, unaided)
        comm.Allreduce(MPI.IN_PLACE, cost, op=MPI.MIN)
        if cost[0] < COSTS:
            closing = front.take(int(cost[0]), admitted if cost[0] >= vetted else None)
        else:
            closing, stalls = front.give_up(priority, stalls), stalls + 1
    return Pairs(front.taken[: front.end], front.rounds[: front.end], front.takers)


class _Front:
    """The state of the peeling on one rank. `kernels/peeling.py` explains the arrays."""

    def __init__(self, rows: Rows, is_open: Array) -> None:
        self.matrix, self.keys, self.halo = rows.matrix, rows.keys, rows.matrix.column_halo
        owned = len(is_open)
        self.is_open = np.zeros(self.halo.size, dtype=np.uint8)
        self.is_open[:owned] = is_open
        self.halo.update(self.is_open)
        pattern = self.matrix.starts, self.matrix.columns, rows.is_free.view(np.uint8), self.is_open
        self.by_column, self.state = kernel.transposed(*pattern), kernel.new_front(*pattern, rows.costs, owned)
        self.front = self.state[0]
        self.takers, self.stuck = np.full(owned, -1, dtype=np.int32), np.arange(len(self.keys), dtype=np.int32)
        self.taken, self.rounds = np.empty(owned + 1, dtype=np.int32), np.empty(owned, dtype=np.int32)
        self.end = self.last_round = 0

    def take(self, cost: int, admitted: Callable[[int, Array, Array], Array] | None) -> Array:
        """Let the rows of this cost take columns, and return those."""
        first = self.end
        columns = self.taken[first : kernel.take(cost, *self.state, self.keys, self.takers, self.taken, first)]
        if admitted:
            kept = admitted(cost, columns, self.keys[self.takers[columns]])
            self.takers[columns[~kept]] = -1
            columns = columns[kept]
        self.end, self.last_round = first + len(columns), self.last_round + 1
        self.taken[first : self.end], self.rounds[first : self.end] = columns, self.last_round
        return columns

    def give_up(self, priority: Callable[[Array], Array], stalls: int) -> Array | None:
        """This rank's part of some columns from the rows with the fewest open. None if all rows are done.

        Each stall restarts the front, so give up more and more, and let the remainder cancel the surplus.
        """
        matrix, comm = self.matrix, self.matrix.comm
        count, least = kernel.stuck_rows(self.front, self.stuck)
        self.stuck, least = self.stuck[:count], comm.allreduce(least, op=MPI.MIN)
        if least == LARGEST:
            return None
        offered = kernel.offered(self.front, self.stuck, least, matrix.starts, matrix.columns, self.is_open)
        columns = np.flatnonzero(offered[: self.halo.owned])
        count = max(1 + stalls // 2, min(2**stalls, comm.allreduce(len(columns)) // SHARE))
        ranking = priority(columns)
        best = np.sort(joined(comm, np.partition(ranking, count)[:count] if count < len(ranking) else ranking))[:count]
        return columns[ranking <= best[-1]]

    def close(self, columns: Array, unaided: int) -> int:
        """Close these owned columns and those that other ranks close. Returns the least cost of a ready row."""
        ghosts = self.is_open[self.halo.owned :]
        self.is_open[columns], before = 0, ghosts.copy()
        self.halo.update(self.is_open)
        columns = np.concatenate([columns, self.halo.owned + (before != ghosts).nonzero()[0]], dtype=np.int32)
        state = self.is_open, *self.state, self.keys, self.takers, self.taken, self.rounds
        cost, self.end, self.last_round = kernel.close(
            columns, *self.by_column, *state, self.end, self.last_round, unaided
        )
        return cost
