"""The work within the rounds of `decomposition/peeling.py`, and the clusters of a graph.

The *front* has four numbers for each row: how many of its columns are open; the exclusive or of those, which names the
last one without a search; its cost; and the next row in its queue. There is a queue for each cost, of the rows that
are left with one open column, an owned one. `heads` has the first row of each queue, and -1 ends a queue.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import (
    Bytes,
    Int,
    Ints,
    IntTable,
    Long,
    Longs,
    OutBytes,
    OutInts,
    OutIntTable,
    Signs,
    Size,
)

OPEN = cython.declare(cython.const[cython.int], 0)
LAST = cython.declare(cython.const[cython.int], 1)
COST = cython.declare(cython.const[cython.int], 2)
NEXT = cython.declare(cython.const[cython.int], 3)


def transposed(starts: Ints, columns: Ints, has_row: Bytes, has_column: Bytes) -> tuple[np.ndarray, np.ndarray]:
    """The CSR pattern of the transpose, with the entries whose row and column are both in these masks."""
    counted = np.zeros(len(has_column) + 2, dtype=np.int32)
    ends: OutInts = counted
    i: Size
    p: Size
    j: Size
    for i in range(len(has_row)):
        if has_row[i]:
            for p in range(starts[i], starts[i + 1]):
                ends[columns[p] + 2] += has_column[columns[p]]
    for j in range(2, len(ends)):
        ends[j] += ends[j - 1]
    result = np.empty(ends[len(ends) - 1], dtype=np.int32)
    rows: OutInts = result
    for i in range(len(has_row)):
        if has_row[i]:
            for p in range(starts[i], starts[i + 1]):
                j = columns[p]
                if has_column[j]:
                    rows[ends[j + 1]] = i
                    ends[j + 1] += 1
    return counted[: len(ends) - 1], result


def new_front(
    starts: Ints, columns: Ints, is_free: Bytes, is_open: Bytes, costs: Signs, owned: Int, heads: OutInts
) -> np.ndarray:
    """The front of the free rows of a CSR pattern. It fills the queues, which must be empty."""
    result = np.empty((len(is_free), 4), dtype=np.int32)
    front: OutIntTable = result
    i: Size
    p: Size
    count: Int
    last: Int
    for i in range(len(is_free)):
        count = last = 0
        if is_free[i]:
            for p in range(starts[i], starts[i + 1]):
                count += is_open[columns[p]]
                last ^= columns[p] * is_open[columns[p]]
        front[i, OPEN], front[i, LAST], front[i, COST], front[i, NEXT] = count, last, costs[i], -1
        if count == 1 and last < owned:
            front[i, NEXT], heads[costs[i]] = heads[costs[i]], i
    return result


@cython.ccall
def take(cost: Int, front: IntTable, heads: OutInts, keys: Longs, takers: OutInts, taken: OutInts, end: Size) -> Size:
    """Empty the queue of this cost. Of the rows that want a column, that of the least key becomes its taker.

    `takers` is -1 for a column that has none. The columns are written to `taken` from `end` on. Returns the new end.
    """
    i: Int = heads[cost]
    j: Int
    heads[cost] = -1
    while i >= 0:
        if front[i, OPEN]:
            j = front[i, LAST]
            if takers[j] < 0:
                takers[j], taken[end] = i, j
                end += 1
            elif keys[i] < keys[takers[j]]:
                takers[j] = i
        i = front[i, NEXT]
    return end


def close(
    closing: Ints,
    column_starts: Ints,
    rows: Ints,
    is_open: OutBytes,
    front: OutIntTable,
    heads: OutInts,
    keys: Longs,
    takers: OutInts,
    taken: OutInts,
    rounds: OutInts,
    end: Size,
    last_round: Int,
    unaided: Int,
) -> tuple[int, int, int]:
    """Close some columns, whose rows `transposed` gave. Then play on, as long as a round costs less than `unaided`.

    `rounds` gets the round of each column in `taken`. Returns the cost of the next round, or the number of queues if
    all are empty, and the new `end` and `last_round`.
    """
    readable: IntTable = front
    first: Size = 0
    stop: Size = len(closing)
    owned: Size = len(takers)
    q: Size
    p: Size
    i: Int
    j: Int
    cost: Int
    while True:
        for q in range(first, stop):
            j = closing[q]
            is_open[j] = 0
            for p in range(column_starts[j], column_starts[j + 1]):
                i = rows[p]
                front[i, OPEN] -= 1
                front[i, LAST] ^= j
                if front[i, OPEN] == 1 and front[i, LAST] < owned:
                    front[i, NEXT], heads[front[i, COST]] = heads[front[i, COST]], i
        cost = 0
        while cost < len(heads) and (heads[cost] < 0 or front[heads[cost], OPEN] == 0):
            if heads[cost] < 0:
                cost += 1
            else:
                heads[cost] = front[heads[cost], NEXT]
        if cost >= unaided:
            return cost, end, last_round
        first, closing = end, taken
        stop = end = take(cost, readable, heads, keys, takers, taken, end)
        last_round += 1
        for q in range(first, stop):
            rounds[q] = last_round


def stuck_rows(front: IntTable, rows: OutInts) -> tuple[int, int]:
    """Move those of these rows that have several open columns to the start. Returns their number and least urgency."""
    count: Size = 0
    least: Long = np.iinfo(np.int64).max
    q: Size
    i: Int
    for q in range(len(rows)):
        i = rows[q]
        if front[i, OPEN] > 1:
            rows[count] = i
            count += 1
            least = min(least, _urgency(front[i, OPEN], front[i, COST]))
    return count, least


def offered(front: IntTable, rows: Ints, urgency: Long, starts: Ints, columns: Ints, is_open: Bytes) -> np.ndarray:
    """Mask of the open columns of those of these rows that have this urgency."""
    result = np.zeros(len(is_open), dtype=np.uint8)
    is_offered: OutBytes = result
    q: Size
    p: Size
    i: Int
    for q in range(len(rows)):
        i = rows[q]
        if _urgency(front[i, OPEN], front[i, COST]) == urgency:
            for p in range(starts[i], starts[i + 1]):
                is_offered[columns[p]] = is_open[columns[p]]
    return result.view(bool)


@cython.cfunc
@cython.exceptval(check=False)
def _urgency(count: Long, cost: Long) -> Long:
    """The fewest open columns go first, and then the least cost."""
    return (count << 16) + cost


def join(starts: Ints, columns: Ints, costs: Signs, cost: Int, pieces: OutInts, cheapest: OutInts) -> None:
    """Merge the pieces of a graph along its links of this cost, which are the rows that have two columns.

    `pieces` names the least node of each node's piece. `cheapest` is lowered to the cost at the ends of a link, and
    to -1 at the nodes of any other row.
    """
    i: Size
    p: Size
    a: Int
    b: Int
    for i in range(len(costs)):
        if costs[i] != cost:
            continue
        if starts[i + 1] - starts[i] != 2:
            for p in range(starts[i], starts[i + 1]):
                cheapest[columns[p]] = -1
            continue
        a, b = columns[starts[i]], columns[starts[i] + 1]
        cheapest[a], cheapest[b] = min(cheapest[a], cost), min(cheapest[b], cost)
        while pieces[a] != pieces[b]:  # Rem's algorithm: climb on the side of the larger parent, and splice
            if pieces[a] < pieces[b]:
                a, b = b, a
            p = pieces[a]
            pieces[a] = pieces[b]
            a = p
    for i in range(len(pieces)):
        pieces[i] = pieces[pieces[i]]
