"""Number the edges and faces of cells by buckets, in linear time and without a sort.

Rows of corners are padded at the end with -1. A *slot* is one edge or face of one cell.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import (
    Int,
    Ints,
    IntTable,
    Longs,
    OutInts,
    OutIntTable,
    OutLongs,
    Signs,
    Size,
)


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

    The entries are below `count`. The rows that start alike meet in a small hash table.
    """
    by_start, bounds = bucket_order(rows, count)
    order: Ints = by_start
    starts: Ints = bounds
    largest = int(np.diff(bounds).max(initial=0))
    result, first_rows = np.full(len(rows), -1, dtype=np.int32), np.empty(len(rows), dtype=np.int32)
    numbers: OutInts = result
    firsts: OutInts = first_rows
    table: OutInts = np.full(8 * largest + 64, -1, dtype=np.int32)
    hashes: OutLongs = np.empty(largest, dtype=np.int64)
    width: Size = rows.shape[1]
    found: Int = 0
    before: Int
    number: Int
    row: Size
    bucket: Size
    p: Size
    j: Size
    at: Size
    mask: Size
    code: cython.ulonglong
    for bucket in range(count):
        before, mask = found, 63
        while mask < 4 * cython.cast(Size, starts[bucket + 1] - starts[bucket]):
            mask = 2 * mask + 1
        for p in range(starts[bucket], starts[bucket + 1]):  # a loop without branches, so that its loads overlap
            code = 0
            for j in range(1, width):
                code = (code + rows[order[p], j]) * cython.cast(cython.ulonglong, 0x9E3779B97F4A7C15)
            hashes[p - starts[bucket]] = code >> 32
        for p in range(starts[bucket], starts[bucket + 1]):
            row, at = order[p], hashes[p - starts[bucket]] & mask
            while table[at] >= before:
                number, j = table[at], 1
                while j < width and rows[firsts[number], j] == rows[row, j]:
                    j += 1
                if j == width:
                    break
                at = (at + 1) & mask
            else:
                number = table[at] = found
                firsts[found] = row
                found += 1
            numbers[row] = number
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
