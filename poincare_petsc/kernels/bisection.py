"""Bisection of marked triangles and tetrahedra (Arnold, Mukherjee and Pouly, SIAM J. Sci. Comput. 22, 2000).

A child is its parent with one end of the refinement edge moved to the middle. So it turns like its parent, and its
side opposite a corner is either new or a part of its parent's side opposite the same place.

The *marks* of a cell are five fields of two bits. The first two are the places i and j of the ends of its refinement
edge. In a tetrahedron, the next two are the places of the *peaks* of the faces opposite i and j: the corners across
from their marked edges. The last is the paper's flag.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import (
    Int,
    Ints,
    IntTable,
    Long,
    Longs,
    OutInts,
    OutIntTable,
    Size,
)

# The columns of a table of pieces, after four for the corners.
MARKS = cython.declare(Int, 4)
WANTED = cython.declare(Int, 5)  # how many more bisections are due
NEXT = cython.declare(Int, 6)  # the next piece of the same cell, or -1
NEW_SIDES = cython.declare(Int, 7)  # a bit for each side that lies inside the cell


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _packed(i: Int, j: Int, peak_i: Int, peak_j: Int, flag: Int) -> Int:
    return i | j << 2 | peak_i << 4 | peak_j << 6 | flag << 8


def first_marks(edges: IntTable, priorities: Ints) -> np.ndarray:
    """Mark the edge of the highest priority in each cell and face. `edges` lists a cell's in lexicographic order."""
    result = np.empty(len(edges), np.int32)
    marks: OutInts = result
    table: OutIntTable = np.full((4, 4), -1, np.int32)
    width: Int = 3 if edges.shape[1] == 3 else 4
    cell: Size
    a: Int
    b: Int
    i: Int
    j: Int
    slot: Int
    for cell in range(len(edges)):
        slot, i, j = 0, 0, 1
        for a in range(width):
            for b in range(a + 1, width):
                table[a, b] = table[b, a] = priorities[edges[cell, slot]]
                slot += 1
                if table[a, b] > table[i, j]:
                    i, j = a, b
        marks[cell] = _packed(i, j, _peak(table, i), _peak(table, j), 0)
    return result


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _peak(priorities: OutIntTable, opposite: Int) -> Int:
    a: Int = (opposite + 1) & 3
    b: Int = (opposite + 2) & 3
    c: Int = (opposite + 3) & 3
    if priorities[a, b] > max(priorities[a, c], priorities[b, c]):
        return c
    return b if priorities[a, c] > priorities[b, c] else a


def whole_cells(corners: IntTable, marks: Ints, wanted: Ints) -> np.ndarray:
    """The table of pieces in which no cell is cut yet."""
    pieces = np.zeros((len(corners), 8), np.int32)
    pieces[:, : corners.shape[1]], pieces[:, MARKS], pieces[:, WANTED], pieces[:, NEXT] = corners, marks, wanted, -1
    return pieces


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _child_marks(marks: Int, width: Int, kept: Int, moved: Int, peak: Int) -> Int:
    """`peak` is that of the face opposite the moved corner, which the child inherits whole."""
    i: Int = 0
    while i == moved or (width == 4 and i == peak):
        i += 1
    if width == 3:
        return _packed(i, 3 - i - moved, 0, 0, 0)
    j: Int = 6 - i - moved - peak
    planar: Int = (marks >> 4 & 3) == (marks >> 6 & 3)
    flagged: Int = marks >> 8
    inner: Int = peak if planar and flagged else moved
    return _packed(i, j, inner if i == kept else moved, inner if j == kept else moved, planar and not flagged)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _bucket(a: Int, b: Int, mask: Size) -> Size:
    low: Long = min(a, b)
    return (4 * low + (cython.cast(Long, max(a, b)) * 0x9E3779B1 >> 20 & 0xFFF)) & mask


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _find(buckets: OutInts, cuts: OutIntTable, a: Int, b: Int) -> Int:
    """The row of `cuts` with the edge from a to b, or -1. Its third column chains the rows of a bucket."""
    row: Int = buckets[_bucket(a, b, len(buckets) - 1)]
    while row >= 0 and (cuts[row, 0] != min(a, b) or cuts[row, 1] != max(a, b)):
        row = cuts[row, 2]
    return row


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _insert(buckets: OutInts, cuts: OutIntTable, row: Int, a: Int, b: Int) -> cython.void:
    place: Size = _bucket(a, b, len(buckets) - 1)
    cuts[row, 0], cuts[row, 1], cuts[row, 2] = min(a, b), max(a, b), buckets[place]
    buckets[place] = row


def _with_room(rows: np.ndarray) -> np.ndarray:
    result = np.empty((2 * len(rows) + 16, rows.shape[1]), np.int32)
    result[: len(rows)] = rows
    return result


def close(
    table: np.ndarray, count: Int, width: Int, ends: IntTable, known: Int, vertices: Int, usable: Int
) -> tuple[np.ndarray, int, np.ndarray]:
    """Bisect the pieces that are due or have a cut edge, until only those are left that must wait.

    Args:
        table, count: the pieces, and how many rows they fill. The table is overwritten.
        width: the number of corners of a cell.
        ends: the edges that are cut. The middle of row i is vertex `vertices + i`.
        known: how many of them an earlier call has seen. The others may hold repeats, which are dropped.
        usable: an edge can be cut only if both its ends are below this number.

    Returns:
        The new `table`, `count` and `ends`.
    """
    pieces: OutIntTable = table
    found = np.empty((2 * len(ends) + 16, 3), np.int32)
    cuts: OutIntTable = found
    buckets: OutInts = np.full(4 << int(usable).bit_length(), -1, np.int32)
    touched: OutInts = np.full(usable, -1, np.int32)  # the last sweep that has cut an edge at each vertex
    total: Int = 0
    sweep: Int = 0
    row: Int
    piece: Int
    old: Int
    before: Int = -1
    since: Int
    i: Int
    j: Int
    a: Int
    b: Int
    marks: Int
    for row in range(len(ends)):
        a, b = ends[row, 0], ends[row, 1]
        if row < known or _find(buckets, cuts, a, b) < 0:
            _insert(buckets, cuts, total, a, b)
            total += 1
            if row >= known:
                touched[a] = touched[b] = 0

    while total > before:
        before, old, piece, since = total, count, 0, sweep
        sweep += 1
        while piece < count:
            if not pieces[piece, WANTED]:
                for i in range(1, width):
                    a = pieces[piece, i]
                    if a < usable and touched[a] >= since:
                        for j in range(i):
                            b = pieces[piece, j]
                            if b < usable and touched[b] >= since and _find(buckets, cuts, a, b) >= 0:
                                pieces[piece, WANTED] = 1
            marks = pieces[piece, MARKS]
            i, j = marks & 3, marks >> 2 & 3
            a, b = pieces[piece, i], pieces[piece, j]
            if not pieces[piece, WANTED] or max(a, b) >= usable:
                piece += 1
                since = sweep - 1 if piece < old else -1  # a child may have an edge that was cut long ago
                continue

            row = _find(buckets, cuts, a, b)
            if row < 0:
                if total == len(cuts):
                    found = _with_room(found)
                    cuts = found
                _insert(buckets, cuts, total, a, b)
                touched[a] = touched[b] = sweep
                row, total = total, total + 1
            if count == len(pieces):
                table = _with_room(table)
                pieces = table
            pieces[piece, WANTED] -= 1
            for a in range(8):
                pieces[count, a] = pieces[piece, a]
            pieces[piece, j] = pieces[count, i] = vertices + row
            pieces[piece, MARKS] = _child_marks(marks, width, i, j, marks >> 6 & 3)
            pieces[count, MARKS] = _child_marks(marks, width, j, i, marks >> 4 & 3)
            pieces[piece, NEW_SIDES] |= 1 << i
            pieces[count, NEW_SIDES] |= 1 << j
            pieces[piece, NEXT] = count
            count, since = count + 1, -1
    return table, count, found[:total, :2].copy()


def children(pieces: IntTable, cells: Int, width: Int, ids: Longs) -> tuple[np.ndarray, ...]:
    """The pieces of each cell in turn: their corners, parents, marks, and masks of new sides.

    The marks are for the corners in the order of their `ids`, which is how a mesh lists them.
    """
    result = (np.empty((len(pieces), width), np.int32), *(np.empty(len(pieces), np.int32) for _ in range(3)))
    corners: OutIntTable = result[0]
    parents: OutInts = result[1]
    marks: OutInts = result[2]
    sides: OutInts = result[3]
    places: OutInts = np.zeros(4, np.int32)
    child: Int = 0
    cell: Int
    piece: Int
    old: Int
    i: Int
    j: Int
    for cell in range(cells):
        piece = cell
        while piece >= 0:
            for i in range(width):
                corners[child, i], places[i] = pieces[piece, i], 0
                for j in range(i):
                    places[i if ids[pieces[piece, i]] > ids[pieces[piece, j]] else j] += 1
            old = pieces[piece, MARKS]
            i, j = places[old & 3], places[old >> 2 & 3]
            marks[child] = _packed(i, j, places[old >> 4 & 3], places[old >> 6 & 3], old >> 8)
            parents[child], sides[child] = cell, pieces[piece, NEW_SIDES]
            child, piece = child + 1, pieces[piece, NEXT]
    return result
