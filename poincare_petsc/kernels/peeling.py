"""The work within the rounds of `decomposition/peeling.py`, and the clusters of a graph.

The *front* has two numbers for each row. Its *urgency* is its cost plus `COSTS` times the number of its open columns.
The other is the exclusive or of those columns, which names the last one without a search. A row that is left with one
open column, an owned one, enters the *queue* of its cost: `queue[spans[cost, 0] : spans[cost, 1]]`.

The inner loops choose by arithmetic. A branch would depend on a load from far away, and keep the next from starting.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.prefetch import prefetch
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

URGENCY = cython.declare(cython.const[cython.int], 0)
LAST = cython.declare(cython.const[cython.int], 1)
COSTS = cython.declare(cython.const[cython.int], 128)


def transposed(starts: Ints, columns: Ints, has_row: Bytes, has_column: Bytes) -> tuple[np.ndarray, np.ndarray]:
    """The CSR pattern of the transpose, with the entries whose row and column are both in these masks.

    One spare entry follows the last row, so that each row has an address.
    """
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
    result = np.empty(ends[len(ends) - 1] + 1, dtype=np.int32)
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
    starts: Ints, columns: Ints, is_free: Bytes, is_open: Bytes, costs: Signs, owned: Int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The front of the free rows of a CSR pattern, the queue and its spans."""
    size: Size = len(is_free)
    result = np.empty((size, 2), np.int32), np.empty(size + COSTS, np.int32), np.zeros((COSTS, 2), np.int32)
    front: OutIntTable = result[0]
    queue: OutInts = result[1]
    spans: OutIntTable = result[2]
    i: Size
    p: Size
    count: Int
    last: Int
    for i in range(size):
        spans[costs[i], 1] += 1
    count = 0
    for i in range(COSTS):  # each queue has room for all rows of its cost, and for one that is written in vain
        spans[i, 0], spans[i, 1], count = count, count, count + spans[i, 1] + 1
    for i in range(size):
        count = last = 0
        if is_free[i]:
            for p in range(starts[i], starts[i + 1]):
                count += is_open[columns[p]]
                last ^= columns[p] * is_open[columns[p]]
        front[i, URGENCY], front[i, LAST] = count * COSTS + costs[i], last
        queue[spans[costs[i], 1]] = i
        spans[costs[i], 1] += (count == 1) & (last < owned)
    return result


@cython.ccall
def take(
    cost: Int, front: IntTable, queue: Ints, spans: OutIntTable, keys: Longs, takers: OutInts, taken: OutInts, end: Size
) -> Size:
    """Empty the queue of this cost. Of the rows that want a column, that of the least key becomes its taker.

    `takers` is -1 for a column that has none. The columns are written to `taken`, which has one entry to spare, from
    `end` on. Returns the new end.
    """
    q: Size
    for q in range(spans[cost, 0], spans[cost, 1]):
        if q + 16 < spans[cost, 1]:
            prefetch(cython.address(front[queue[q + 16], 0]))
            prefetch(cython.address(takers[front[queue[q + 8], LAST]]))
            prefetch(cython.address(keys[queue[q + 8]]))
        i: Int = queue[q]
        j: Int = front[i, LAST]
        rival: Int = takers[j]
        wants: Int = front[i, URGENCY] >= COSTS
        is_first: Int = rival < 0
        wins: Int = wants & (is_first | (keys[i] < keys[rival + is_first]))
        takers[j], taken[end] = rival + wins * (i - rival), j
        end += wants & is_first
    spans[cost, 0] = spans[cost, 1]
    return end


def close(
    closing: Ints,
    column_starts: Ints,
    rows: Ints,
    is_open: OutBytes,
    front: OutIntTable,
    queue: OutInts,
    spans: OutIntTable,
    keys: Longs,
    takers: OutInts,
    taken: OutInts,
    rounds: OutInts,
    end: Size,
    last_round: Int,
    unaided: Int,
) -> tuple[int, int, int]:
    """Close some columns, whose rows `transposed` gave. Then play on, as long as a round costs less than `unaided`.

    `rounds` gets the round of each column in `taken`. Returns the cost of the next round, or `COSTS` if no row can go
    on, and the new `end` and `last_round`.
    """
    readable: IntTable = front
    waiting: Ints = queue
    first: Size = 0
    stop: Size = len(closing)
    owned: Size = len(takers)
    q: Size
    p: Size
    cost: Int
    while True:
        for q in range(first, stop):
            if q + 16 < stop:  # each link of the chain from a column to its rows, a few steps before the next
                prefetch(cython.address(column_starts[closing[q + 16]]))
                prefetch(cython.address(rows[column_starts[closing[q + 8]]]))
                for p in range(column_starts[closing[q + 4]], column_starts[closing[q + 4] + 1]):
                    prefetch(cython.address(front[rows[p], 0]))
            j: Int = closing[q]
            is_open[j] = 0
            for p in range(column_starts[j], column_starts[j + 1]):
                i: Int = rows[p]
                urgency: Int = front[i, URGENCY] - COSTS
                last: Int = front[i, LAST] ^ j
                front[i, URGENCY], front[i, LAST], cost = urgency, last, urgency & (COSTS - 1)
                queue[spans[cost, 1]] = i
                spans[cost, 1] += (urgency - cost == COSTS) & (last < owned)
        cost = 0
        while cost < COSTS:
            if spans[cost, 0] == spans[cost, 1]:
                cost += 1
            elif front[queue[spans[cost, 0]], URGENCY] < COSTS:
                spans[cost, 0] += 1
            else:
                break
        if cost >= unaided:
            return cost, end, last_round
        first, closing = end, taken
        stop = end = take(cost, readable, waiting, spans, keys, takers, taken, end)
        last_round += 1
        for q in range(first, stop):
            rounds[q] = last_round


def stuck_rows(front: IntTable, rows: OutInts) -> tuple[int, int]:
    """Move those of these rows that have several open columns to the start. Returns their number and least urgency."""
    count: Size = 0
    least: Long = np.iinfo(np.int64).max
    q: Size
    for q in range(len(rows)):
        urgency: Long = front[rows[q], URGENCY]
        if urgency >= 2 * COSTS:
            rows[count], least = rows[q], min(least, urgency)
            count += 1
    return count, least


def offered(front: IntTable, rows: Ints, urgency: Long, starts: Ints, columns: Ints, is_open: Bytes) -> np.ndarray:
    """Mask of the open columns of those of these rows that have this urgency."""
    result = np.zeros(len(is_open), dtype=np.uint8)
    is_offered: OutBytes = result
    q: Size
    p: Size
    for q in range(len(rows)):
        i: Int = rows[q]
        if front[i, URGENCY] == urgency:
            for p in range(starts[i], starts[i + 1]):
                is_offered[columns[p]] = is_open[columns[p]]
    return result.view(bool)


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


def first_in_pieces(pieces: Ints, cells: Ints, keys: Longs, places: OutInts) -> np.ndarray:
    """For each piece that has some of these cells, the place of the one with the least key. `places` is scratch."""
    result = np.empty(len(cells), dtype=np.int32)
    first: OutInts = result
    count: Size = 0
    q: Size
    for q in range(len(cells)):
        piece: Int = pieces[cells[q]]
        place: Int = places[piece]
        if place >= count or pieces[cells[first[place]]] != piece:
            places[piece], first[count] = count, q
            count += 1
        elif keys[q] < keys[first[place]]:
            first[place] = q
    return result[:count]
