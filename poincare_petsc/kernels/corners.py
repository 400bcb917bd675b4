"""Sort, turn, search and renumber rows of corners, which are padded at the end with -1."""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import (
    Bytes,
    Int,
    Ints,
    IntTable,
    Long,
    Longs,
    LongTable,
    OutInts,
    OutIntTable,
    OutLongs,
    OutLongTable,
    OutSigns,
    Size,
)


def sorted_simplices(cells: LongTable, ids: Longs) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle or tetrahedron with its corners in the order of their `ids`, and the sign of that permutation."""
    result = np.empty((len(cells), cells.shape[1]), dtype=np.int32), np.empty(len(cells), dtype=np.int8)
    corners: OutIntTable = result[0]
    signs: OutSigns = result[1]
    solid: cython.bint = cells.shape[1] == 4
    i: Size
    for i in range(len(cells)):
        a: Long = ids[cells[i, 0]]
        b: Long = ids[cells[i, 1]]
        c: Long = ids[cells[i, 2]]
        d: Long = ids[cells[i, 3]] if solid else max(a, b, c)
        ab: Size = a > b
        ac: Size = a > c
        ad: Size = a > d
        bc: Size = b > c
        bd: Size = b > d
        cd: Size = c > d
        corners[i, ab + ac + ad] = cells[i, 0]
        corners[i, 1 - ab + bc + bd] = cells[i, 1]
        corners[i, 2 - ac - bc + cd] = cells[i, 2]
        if solid:
            corners[i, 3 - ad - bd - cd] = cells[i, 3]
        signs[i] = 1 - 2 * (ab ^ ac ^ ad ^ bc ^ bd ^ cd)
    return result


def falling_rows(rows: LongTable) -> np.ndarray:
    """Rows of two to four entries, each in falling order."""
    width: Size = rows.shape[1]
    result = np.empty((len(rows), width), dtype=np.int32)
    falling: OutIntTable = result
    i: Size
    for i in range(len(rows)):
        a: Long = max(rows[i, 0], rows[i, 1])
        b: Long = min(rows[i, 0], rows[i, 1])
        c: Long = rows[i, 2] if width > 2 else -1
        d: Long = rows[i, 3] if width > 3 else -1
        c, d = max(c, d), min(c, d)
        a, b, c, d = max(a, c), max(b, d), min(a, c), min(b, d)
        falling[i, 0], falling[i, 1] = a, max(b, c)
        if width > 2:
            falling[i, 2] = min(b, c)
        if width > 3:
            falling[i, 3] = d
    return result


def tetrahedron_faces(cells: LongTable) -> tuple[np.ndarray, np.ndarray]:
    """The face opposite each corner, in falling order, and the sign with which it bounds its cell."""
    result = np.empty((4 * len(cells), 3), dtype=np.int32), np.empty(4 * len(cells), dtype=np.int8)
    faces: OutIntTable = result[0]
    signs: OutSigns = result[1]
    p: Size
    for p in range(len(faces)):
        a: Long = cells[p >> 2, (p + 1) & 3]
        b: Long = cells[p >> 2, (p + 2) & 3]
        c: Long = cells[p >> 2, (p + 3) & 3]
        high: Long = max(a, b, c)
        low: Long = min(a, b, c)
        faces[p, 0], faces[p, 1], faces[p, 2] = high, a + b + c - high - low, low
        signs[p] = 2 * ((a < b) ^ (b < c) ^ (a < c) ^ (p & 1)) - 1
    return result


def polygon_edges(polygons: LongTable, ids: Longs) -> tuple[np.ndarray, np.ndarray]:
    """The edge that starts at each corner, from its lower id to its higher, and 1 where the polygon runs that way."""
    width: Size = polygons.shape[1]
    result = np.full((len(polygons) * width, 2), -1, dtype=np.int32), np.zeros(len(polygons) * width, dtype=np.int8)
    edges: OutIntTable = result[0]
    signs: OutSigns = result[1]
    i: Size
    j: Size
    for i in range(len(polygons)):
        for j in range(width):
            tail: Long = polygons[i, j]
            if tail >= 0:
                head: Long = polygons[i, j + 1] if j + 1 < width and polygons[i, j + 1] >= 0 else polygons[i, 0]
                forward: Size = ids[tail] < ids[head]
                edges[i * width + j, 1 - forward], edges[i * width + j, forward] = tail, head
                signs[i * width + j] = 2 * forward - 1
    return result


def turned_polygons(polygons: LongTable, ids: Longs) -> tuple[np.ndarray, np.ndarray]:
    """Each polygon from its corner of lowest id toward the lower neighbour, and 1 where it ran that way, or else -1."""
    result = np.full((len(polygons), polygons.shape[1]), -1, dtype=np.int32), np.zeros(len(polygons), dtype=np.int8)
    turned: OutIntTable = result[0]
    signs: OutSigns = result[1]
    i: Size
    j: Size
    size: Size
    at: Size
    for i in range(len(polygons)):
        size = at = 0
        while size < polygons.shape[1] and polygons[i, size] >= 0:
            at = size if ids[polygons[i, size]] < ids[polygons[i, at]] else at
            size += 1
        if size:
            after: Long = polygons[i, at + 1 if at + 1 < size else 0]
            step: Size = 1 if ids[after] < ids[polygons[i, at - 1 if at else size - 1]] else -1
            signs[i] = step
            for j in range(size):
                turned[i, j] = polygons[i, at]
                at += step
                at = 0 if at == size else size - 1 if at < 0 else at
    return result


def first_repeat(rows: LongTable, count: Size) -> int:
    """The first row that has an entry twice, or -1."""
    seen_in: OutLongs = np.full(count, -1, dtype=np.int64)
    i: Size
    j: Size
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            if rows[i, j] >= 0:
                if seen_in[rows[i, j]] == i:
                    return i
                seen_in[rows[i, j]] = i
    return -1


def rows_within(rows: IntTable, marked: Bytes) -> np.ndarray:
    """The rows, other than empty ones, whose entries are all marked."""
    result = np.empty(len(rows), dtype=np.int64)
    chosen: OutLongs = result
    found: Size = 0
    i: Size
    j: Size
    for i in range(len(rows)):
        j = 0
        while j < rows.shape[1] and rows[i, j] >= 0 and marked[rows[i, j]]:
            j += 1
        if j == rows.shape[1] or (j > 0 and rows[i, j] < 0):
            chosen[found] = i
            found += 1
    result.resize(found, refcheck=False)
    return result


def highest_numbers(rows: LongTable, numbers: Ints) -> np.ndarray:
    """The maximum of `numbers[row]` for each row, as a column."""
    result = np.empty((len(rows), 1), dtype=np.int32)
    highest: OutIntTable = result
    i: Size
    j: Size
    for i in range(len(rows)):
        high: Int = 0
        for j in range(rows.shape[1]):
            if rows[i, j] >= 0:
                high = max(high, numbers[rows[i, j]])
        highest[i, 0] = high
    return result


def renumbered_rows(rows: LongTable, order: Ints, numbers: Ints) -> np.ndarray:
    """`numbers[rows[order]]`, with the padding kept."""
    result = np.empty((len(order), rows.shape[1]), dtype=np.int64)
    new: OutLongTable = result
    i: Size
    j: Size
    for i in range(len(order)):
        for j in range(rows.shape[1]):
            new[i, j] = numbers[rows[order[i], j]] if rows[order[i], j] >= 0 else -1
    return result


def split_rows(rows: LongTable, order: Ints, starts: Ints, count: Size) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut `rows[order]` into parts at `starts`, and let each part number its own entries from 0.

    Returns the new rows, the old entries of all parts in their new order, and how many each part has.
    """
    result = np.empty((len(order), rows.shape[1]), dtype=np.int32)
    listed, part_sizes = np.empty(result.size, dtype=np.int32), np.empty(len(starts) - 1, dtype=np.int64)
    new: OutIntTable = result
    entries: OutInts = listed
    sizes: OutLongs = part_sizes
    places: OutInts = np.full(count, -1, dtype=np.int32)
    found: Int = 0
    part: Size
    i: Size
    j: Size
    for part in range(len(sizes)):
        before: Int = found
        for i in range(starts[part], starts[part + 1]):
            for j in range(rows.shape[1]):
                old: Long = rows[order[i], j]
                if old >= 0 and places[old] < before:
                    places[old], entries[found] = found, old
                    found += 1
                new[i, j] = places[old] - before if old >= 0 else -1
        sizes[part] = found - before
    listed.resize(found, refcheck=False)
    return result, listed, part_sizes
