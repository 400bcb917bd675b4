"""Add cell matrices up to a sparse matrix, and renumber its rows and columns in place. Matrices are CSR arrays.

The sum is made row by row, from the cells around each unknown. So its pattern need not be known beforehand, and the
result is written once, from front to back.
"""

import cython
import numpy as np
from cython.cimports.libc.stdlib import qsort
from cython.cimports.poincare_petsc.kernels.prefetch import prefetch
from cython.cimports.poincare_petsc.kernels.types import (
    Int,
    Ints,
    IntTable,
    Long,
    OutBytes,
    OutInts,
    OutIntTable,
    OutLongs,
    OutReals,
    Real,
    RealBlocks,
    Reals,
    RealTable,
    Size,
)

LONG_ROW = cython.declare(cython.int, 400)  # from this length on, sorting a row beats comparing all of its pairs
AHEAD = cython.declare(cython.int, 24)  # cells lie anywhere in memory, so each is asked for this many turns early

# One row of the cell matrices of a batch: their unknowns, the first cell's data, and the step to the next cell's.
CellRow = cython.struct(
    unknowns=cython.pointer[cython.const[Int]],
    width=Size,
    data=cython.p_const_double,
    step=Size,
    reference=cython.p_const_double,
)


def summed_cells(size: Size, tables: list, data: list, reference: RealBlocks = None) -> tuple:
    """The sum of cell matrices, as (starts, columns, values) with sorted rows and no zeros.

    Batch i has the unknowns `tables[i]`, (m, w), and the matrices `data[i]`, (m, w²). With a `reference`,
    (w, w, terms), its data are (m, terms), and the matrix of a cell is `reference @ data[i][cell]`.
    """
    terms: Size = 0 if reference is None else reference.shape[2]
    room: OutBytes = np.empty((1 + sum([part.shape[1] for part in tables])) * cython.sizeof(CellRow), np.uint8)
    kinds = cython.cast(cython.pointer[CellRow], cython.address(room[0]))
    unknowns: IntTable
    numbers: RealTable
    kind: Size = 0
    a: Size
    for unknowns, numbers in zip(tables, data, strict=True):
        for a in range(unknowns.shape[1]):
            if unknowns.shape[0]:
                kinds[kind].unknowns, kinds[kind].width = cython.address(unknowns[0, 0]), unknowns.shape[1]
                kinds[kind].data = cython.address(numbers[0, 0 if terms else a * unknowns.shape[1]])
                kinds[kind].step = numbers.shape[1]
                kinds[kind].reference = cython.address(reference[a, 0, 0]) if terms else cython.NULL
            kind += 1
    # Only the pages that are written take memory, and the rest is given back.
    most = sum([part.size * part.shape[1] for part in tables])
    starts, columns, values = np.zeros(size + 1, np.int64), np.empty(most + 1, np.int32), np.empty(most + 1)
    around = _cells_around(tables, starts)
    _sum_rows(kinds, terms, around, starts, columns, values)
    columns.resize(starts[size], refcheck=False)
    values.resize(starts[size], refcheck=False)
    return starts, columns, values


@cython.cfunc
def _cells_around(tables: list, starts: OutLongs) -> OutIntTable:
    """The cell and the `CellRow` of each use of an unknown. Those of unknown i start at `starts[i]`."""
    unknowns: IntTable
    size: Size = len(starts) - 1
    cell: Size
    a: Size
    i: Size
    for unknowns in tables:
        for cell in range(unknowns.shape[0]):
            for a in range(unknowns.shape[1]):
                i = unknowns[cell, a]
                if i < 0 or i >= size:
                    raise IndexError(f"unknown {i} is not in 0 to {size - 1}")
                starts[i + 1] += 1
    total: Long = 0
    for i in range(size):
        starts[i + 1], total = total, total + starts[i + 1]
    around: OutIntTable = np.empty((total, 2), np.int32)
    kind: Size = 0
    for unknowns in tables:
        for cell in range(unknowns.shape[0]):
            for a in range(unknowns.shape[1]):
                i = unknowns[cell, a] + 1
                around[starts[i], 0], around[starts[i], 1] = cell, kind + a
                starts[i] += 1
        kind += unknowns.shape[1]
    return around


@cython.cfunc
def _sum_rows(
    kinds: cython.pointer[CellRow], terms: Size, around: IntTable, starts: OutLongs, columns: OutInts, values: OutReals
) -> cython.void:
    """Fill the rows, and turn the `starts` in `around` into those of the rows."""
    size: Size = len(starts) - 1
    seen: OutInts = np.full(size + 1, -1, np.int32)  # for each column, its place in the row, or -1
    found: OutInts = np.empty(size + 9, np.int32)
    pattern: OutInts = np.empty(size + 9, np.int32)
    sums: OutReals = np.zeros(size + 1)
    places: cython.pointer[Int] = cython.address(seen[0])
    unknowns: cython.pointer[cython.const[Int]]
    data: cython.p_const_double
    row: cython.pointer[CellRow]
    i: Size
    p: Size
    b: Size
    length: Size = 0
    before: Size = 0
    first: Size = 0
    last: Size = 0
    end: Size = 0
    for i in range(size):
        before, first, last = first, last, starts[i + 1]
        # The unknowns of one entity follow each other, and share their cells and so their pattern.
        p = first
        if last - first == first - before:
            while (
                p < last
                and around[p, 0] == around[p - first + before, 0]
                and kinds[around[p, 1]].unknowns == kinds[around[p - first + before, 1]].unknowns
                and kinds[around[p, 1]].width == kinds[around[p - first + before, 1]].width
            ):
                p += 1
        if p < last or first == last:
            for b in range(length):
                places[pattern[b]] = -1
            length = 0
            for p in range(first, last):
                row = kinds + around[p, 1]
                unknowns = row.unknowns + around[p, 0] * row.width
                for b in range(row.width):
                    found[length] = unknowns[b]
                    length -= places[unknowns[b]]
                    places[unknowns[b]] = 0
            _sort(cython.address(found[0]), length, cython.address(pattern[0]))
            for b in range(length):
                places[pattern[b]] = b
        for p in range(first, last):
            if p + AHEAD < around.shape[0]:
                row = kinds + around[p + AHEAD, 1]
                prefetch(row.unknowns + around[p + AHEAD, 0] * row.width)
                prefetch(row.data + around[p + AHEAD, 0] * row.step)
                prefetch(row.data + around[p + AHEAD, 0] * row.step + (terms or row.width) - 1)
            row = kinds + around[p, 1]
            unknowns, data = row.unknowns + around[p, 0] * row.width, row.data + around[p, 0] * row.step
            if terms == 0:
                for b in range(row.width):
                    sums[places[unknowns[b]]] += data[b]
            elif terms == 6:
                for b in range(row.width):
                    sums[places[unknowns[b]]] += _dot_of_six(data, row.reference + 6 * b)
            else:
                for b in range(row.width):
                    sums[places[unknowns[b]]] += _dot(data, row.reference + terms * b, terms)
        for b in range(length):
            columns[end], values[end] = pattern[b], sums[b]
            end += sums[b] != 0
            sums[b] = 0
        starts[i + 1] = end


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot(x: cython.p_const_double, y: cython.p_const_double, length: Size) -> Real:
    total: Real = x[0] * y[0]
    t: Size
    for t in range(1, length):
        total += x[t] * y[t]
    return total


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot_of_six(x: cython.p_const_double, y: cython.p_const_double) -> Real:
    """A symmetric 3 by 3 matrix has six entries, so vector fields in 3D spend their time here."""
    return (x[0] * y[0] + x[2] * y[2] + x[4] * y[4]) + (x[1] * y[1] + x[3] * y[3] + x[5] * y[5])


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _compare(x: cython.p_const_void, y: cython.p_const_void) -> cython.int:
    return cython.cast(cython.pointer[cython.const[Int]], x)[0] - cython.cast(cython.pointer[cython.const[Int]], y)[0]


@cython.cfunc
@cython.exceptval(check=False)
def _sort(given: cython.pointer[Int], length: Size, result: cython.pointer[Int]) -> cython.void:
    """Sort distinct numbers, after which `given` has 8 spare entries. Counting the smaller ones needs no branch."""
    smaller = cython.declare(cython.int[8])
    i: Size
    j: Size
    t: Size
    if length >= LONG_ROW:
        for i in range(length):
            result[i] = given[i]
        qsort(result, length, cython.sizeof(Int), _compare)
        return
    for i in range(0, length, 8):
        for t in range(8):
            smaller[t] = 0
        for j in range(length):
            for t in range(4):
                smaller[t] += given[j] < given[i + t]
            for t in range(4, 8):
                smaller[t] += given[j] < given[i + t]
        for t in range(min(8, length - i)):
            result[smaller[t]] = given[i + t]


def select_entries(
    starts: Ints, columns: Ints, values: Reals, rows: Ints, numbers: Ints, new_columns: OutInts, new_values: OutReals
) -> np.ndarray:
    """Copy these rising `rows`, with column j as `numbers[j]` unless that is negative. Returns their starts.

    The new arrays may be the old ones. The new rows are sorted, by insertion: long ones should be in order already.
    """
    result = np.zeros(len(rows) + 1, np.int32)
    new_starts: OutInts = result
    i: Size
    p: Size
    q: Size
    first: Size
    end: Size = 0
    column: Int
    value: Real
    for i in range(len(rows)):
        first = end
        for p in range(starts[rows[i]], starts[rows[i] + 1]):
            column = numbers[columns[p]]
            if column >= 0:
                q, value = end, values[p]
                while q > first and new_columns[q - 1] > column:
                    new_columns[q], new_values[q] = new_columns[q - 1], new_values[q - 1]
                    q -= 1
                new_columns[q], new_values[q] = column, value
                end += 1
        new_starts[i + 1] = end
    return result


def add_in_place(
    starts: OutInts, columns: OutInts, values: OutReals, more_starts: Ints, more_columns: Ints, more_values: Reals
) -> None:
    """Add a second matrix to one whose arrays have room for the entries of both. All rows are sorted."""
    i: Size
    p: Size
    q: Size
    end: Size = starts[len(starts) - 1] + more_starts[len(starts) - 1]
    for i in range(len(starts) - 1):
        p = starts[i]
        for q in range(more_starts[i], more_starts[i + 1]):
            while p < starts[i + 1] and columns[p] < more_columns[q]:
                p += 1
            end -= p < starts[i + 1] and columns[p] == more_columns[q]
    for i in range(len(starts) - 2, -1, -1):
        p, q = starts[i + 1] - 1, more_starts[i + 1] - 1
        starts[i + 1] = end
        while p >= starts[i] or q >= more_starts[i]:
            end -= 1
            if q < more_starts[i] or (p >= starts[i] and columns[p] > more_columns[q]):
                columns[end], values[end] = columns[p], values[p]
                p -= 1
            elif p >= starts[i] and columns[p] == more_columns[q]:
                columns[end], values[end] = columns[p], values[p] + more_values[q]
                p, q = p - 1, q - 1
            else:
                columns[end], values[end] = more_columns[q], more_values[q]
                q -= 1


def scatter_add(target: OutReals, places: Ints, values: Reals) -> None:
    """`np.add.at(target, places, values)`."""
    i: Size
    for i in range(len(places)):
        target[places[i]] += values[i]
