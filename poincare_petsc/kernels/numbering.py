"""Number the edges and faces of cells by buckets, in linear time and without a sort.

Rows of corners are padded at the end with -1. A *slot* is one edge or face of one cell.
"""

import cython
import numpy as np
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.poincare_petsc.kernels.prefetch import prefetch
from cython.cimports.poincare_petsc.kernels.types import (
    Int,
    Ints,
    IntTable,
    Long,
    Longs,
    OutInts,
    OutIntTable,
    OutLongs,
    Signs,
    Size,
)

AHEAD = cython.declare(Size, 24)
"""Rows are asked for so many steps before they are used, which hides the wait for memory."""
GOLDEN = cython.declare(uint64_t, 0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio. Multiplying by it spreads any pattern over the high bits, and loses none."""


def _bucket_starts(table: IntTable, columns: Ints, count: Size) -> np.ndarray:
    """Entry v + 2 is where the bucket of the value v starts, and after it has been filled, where it ends."""
    result = np.zeros(count + 3, dtype=np.int32)
    starts: OutInts = result
    i: Size
    j: Size
    for i in range(len(table)):
        for j in range(len(columns)):
            starts[table[i, columns[j]] + 3] += 1
    for i in range(count + 2):
        starts[i + 1] += starts[i]
    return result


def bucket_order(table: IntTable, count: Size) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of the rows by their first entries, from -1 to count - 1, and where 0, ... count start in it."""
    bounds, result = _bucket_starts(table, np.zeros(1, dtype=np.int32), count), np.empty(len(table), dtype=np.int32)
    ends: OutInts = bounds
    order: OutInts = result
    i: Size
    for i in range(len(table)):
        order[ends[table[i, 0] + 2]] = i
        ends[table[i, 0] + 2] += 1
    return result, bounds[1 : count + 2]


def number_rows(rows: IntTable, count: Size) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row, the same for equal rows and -1 for empty ones, and the first row with each number.

    The entries are below `count`. The rows that start alike meet in a small hash table. Its code is the rest of the row
    itself if that fits in 64 bits, and otherwise rows with the same code are compared.
    """
    by_start, bounds = bucket_order(rows, count)
    order: Ints = by_start
    starts: Ints = bounds
    room = 8 * int(np.diff(bounds).max(initial=0)) + 512
    result, first_rows = np.full(len(rows), -1, dtype=np.int32), np.empty(len(rows) + 1, dtype=np.int32)
    numbers: OutInts = result
    firsts: OutInts = first_rows
    table: OutInts = np.full(room, -1, dtype=np.int32)
    codes: OutLongs = np.zeros(room, dtype=np.int64)
    width: Size = rows.shape[1]
    exact: cython.bint = (int(count) + 1) ** int(width - 1) <= 2**64
    radix: uint64_t = count + 1 if exact else GOLDEN
    last: Size = len(order) - 1
    found: Int = 0
    before: Int
    number: Int
    old: Int
    row: Size
    bucket: Size
    p: Size
    j: Size
    at: Size
    mask: Size
    code: uint64_t
    for bucket in range(count):
        before, mask = found, 511
        while mask < 4 * cython.cast(Size, starts[bucket + 1] - starts[bucket]):
            mask = 2 * mask + 1
        for p in range(starts[bucket], starts[bucket + 1]):
            row = order[min(p + AHEAD, last)]
            prefetch(cython.address(rows[row, 0]))
            prefetch(cython.address(numbers[row]))
            row, code = order[p], 0
            for j in range(1, width):
                code = code * radix + (rows[row, j] + 1)
            code *= GOLDEN
            at = (code >> 32) & mask
            while True:  # whether a row is new cannot be predicted, so nothing branches on it if the code is exact
                number = table[at]
                old = number >= before
                j = width - (old & (codes[at] != cython.cast(Long, code)))
                if not exact and old and j == width:
                    j = 1
                    while j < width and rows[firsts[number], j] == rows[row, j]:
                        j += 1
                if j == width:
                    break
                at = (at + 1) & mask
            numbers[row] = table[at] = found + old * (number - found)
            codes[at], firsts[found] = code, row
            found += 1 - old
    first_rows.resize(found, refcheck=False)
    return result, first_rows


def number_simplices(
    bases: IntTable, base_columns: Ints, base_count: Size, cells: IntTable, tip_columns: Ints, point_count: Size
) -> tuple[np.ndarray, np.ndarray]:
    """Number the k-simplices of cells, each of which is a numbered (k-1)-simplex, its base, and one more point.

    Slot j of cell i has the base `bases[i, base_columns[j]]` and the tip `cells[i, tip_columns[j]]`. Returns the number
    in each slot, and for each number one of its slots, as 8 i + j.
    """
    width: Size = len(base_columns)
    ends: OutInts = _bucket_starts(bases, base_columns, base_count)
    listed = np.empty(len(cells) * width, dtype=np.int32)
    slots: OutInts = listed
    i: Size
    j: Size
    base: Size
    for i in range(len(cells)):
        for j in range(width):
            base = bases[i, base_columns[j]]
            slots[ends[base + 2]] = 8 * i + j
            ends[base + 2] += 1

    result = np.empty((len(cells), width), dtype=np.int32)
    numbers: OutIntTable = result
    at_tip: OutInts = np.full(point_count, -1, dtype=np.int32)
    found: Int = 0
    before: Int
    number: Int
    new: Int
    tip: Int
    p: Size
    for base in range(base_count):
        before = found
        for p in range(ends[base + 1], ends[base + 2]):
            i, j = slots[p] >> 3, slots[p] & 7
            tip = cells[i, tip_columns[j]]
            new = at_tip[tip] < before
            number = at_tip[tip] + new * (found - at_tip[tip])
            numbers[i, j] = at_tip[tip] = number
            slots[found] = slots[p]  # found ≤ p, so this entry has been read
            found += new
    listed.resize(found, refcheck=False)
    return result, listed


def slot_entries(table: IntTable, columns: IntTable, slots: Ints) -> np.ndarray:
    """`table[i, columns[j]]` for each slot 8 i + j."""
    result = np.empty((len(slots), columns.shape[1]), dtype=np.int32)
    entries: OutIntTable = result
    p: Size
    q: Size
    for p in range(len(slots)):
        for q in range(columns.shape[1]):
            entries[p, q] = table[slots[p] >> 3, columns[slots[p] & 7, q]]
    return result


def least_keys(numbers: IntTable, keys: Longs, count: Size) -> np.ndarray:
    """For each number the least `keys[i] * width + j` over the slots (i, j) that hold it."""
    result = np.full(count, np.iinfo(np.int64).max)
    least: OutLongs = result
    i: Size
    j: Size
    for i in range(len(numbers)):
        for j in range(numbers.shape[1]):
            if numbers[i, j] >= 0:
                least[numbers[i, j]] = min(least[numbers[i, j]], keys[i] * numbers.shape[1] + j)
    return result


def tally(numbers: Ints, signs: Signs, count: Size) -> tuple[np.ndarray, np.ndarray]:
    """How often each number occurs, and the sum of its signs."""
    result = np.zeros(count, dtype=np.int32), np.zeros(count, dtype=np.int32)
    times: OutInts = result[0]
    sums: OutInts = result[1]
    p: Size
    for p in range(len(numbers)):
        if numbers[p] >= 0:
            times[numbers[p]] += 1
            sums[numbers[p]] += signs[p]
    return result
