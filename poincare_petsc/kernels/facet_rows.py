"""A symmetric matrix between the facets of simplices, in rows of one width, and nodal functions as its coarse space.

Row i has the entry `diagonal[i]`, and the `values[i]` in the `columns[i]`: the other facets of its two cells. Such rows
need no branches, which makes a sweep three times as fast as on CSR. The coarse space is given by a table of `nodes`:
the transfer P adds up the values at the nodes of each facet.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import (
    Int,
    Ints,
    IntTable,
    Long,
    OutBytes,
    OutInts,
    OutIntTable,
    OutLongTable,
    OutReals,
    OutRealTable,
    Real,
    RealBlocks,
    Reals,
    RealTable,
    Size,
)

CLOSED, OPEN = -1, -2
"""In a table of each cell's rows: a facet with a given flux, and one with a given pressure."""
FIXED = 2**63 - 1
"""The label of a corner whose value is given."""


def empty_rows(count: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (diagonal, columns, values) of a zero matrix, for simplices of dimension n."""
    return np.zeros(count), np.zeros((count, 2 * n), np.int32), np.zeros((count, 2 * n))


def add_cells(
    cells: Ints,
    rows: IntTable,
    sides: RealTable,
    inverse: RealBlocks,
    step: Size,
    diagonal: OutReals,
    columns: OutIntTable,
    values: OutRealTable,
) -> None:
    """Enter every `step`-th unknown of these cells' inverses, times their `sides`. `rows` covers all cells."""
    n: Size = rows.shape[1] - 1
    c: Size
    i: Size
    j: Size
    for c in range(len(cells)):
        for i in range(n + 1):
            row: Int = rows[cells[c], i]
            if row >= 0:
                diagonal[row] += inverse[c, i * step, i * step]
                place: Size = n * (sides[c, i * step] < 0)
                for j in range(n + 1):
                    if j != i and rows[cells[c], j] >= 0:
                        columns[row, place] = rows[cells[c], j]
                        values[row, place] = sides[c, i * step] * sides[c, j * step] * inverse[c, i * step, j * step]
                        place += 1


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _beside(columns: IntTable, values: RealTable, x: OutReals, i: Size) -> Real:
    """Row i times x, without the diagonal."""
    total: Real = (values[i, 0] * x[columns[i, 0]] + values[i, 1] * x[columns[i, 1]]) + (
        values[i, 2] * x[columns[i, 2]] + values[i, 3] * x[columns[i, 3]]
    )
    if columns.shape[1] == 6:
        total += values[i, 4] * x[columns[i, 4]] + values[i, 5] * x[columns[i, 5]]
    return total


def multiply(diagonal: Reals, columns: IntTable, values: RealTable, x: OutReals, y: OutReals) -> None:
    """y = A x."""
    i: Size
    for i in range(len(diagonal)):
        y[i] = diagonal[i] * x[i] + _beside(columns, values, x, i)


def sweep(pivots: Reals, columns: IntTable, values: RealTable, f: Reals, x: OutReals, forward: cython.bint) -> None:
    """Gauss–Seidel. `pivots` is the inverse of the diagonal, or 0 in rows to leave alone."""
    i: Size = 0 if forward else len(pivots) - 1
    step: Size = 1 if forward else -1
    _: Size
    for _ in range(len(pivots)):
        if pivots[i] != 0:
            x[i] = pivots[i] * (f[i] - _beside(columns, values, x, i))
        i += step


def restrict_residual(
    diagonal: Reals, columns: IntTable, values: RealTable, nodes: IntTable, f: Reals, x: OutReals, coarse: OutReals
) -> None:
    """Add Pᵀ (f - A x) to `coarse`."""
    i: Size
    for i in range(len(diagonal)):
        residual: Real = f[i] - diagonal[i] * x[i] - _beside(columns, values, x, i)
        coarse[nodes[i, 0]] += residual
        coarse[nodes[i, 1]] += residual
        if nodes.shape[1] == 3:
            coarse[nodes[i, 2]] += residual


def prolong(nodes: IntTable, coarse: Reals, x: OutReals) -> None:
    """Add P `coarse` to x."""
    i: Size
    for i in range(nodes.shape[0]):
        x[i] += coarse[nodes[i, 0]] + coarse[nodes[i, 1]] + (coarse[nodes[i, 2]] if nodes.shape[1] == 3 else 0)


def galerkin(
    diagonal: Reals, columns: IntTable, values: RealTable, nodes: IntTable, count: Size
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unsorted CSR arrays of Pᵀ A P for the first `count` nodes. The table may hold one more, which is left out."""
    n: Size = nodes.shape[1]
    width: Size = columns.shape[1]
    i: Size
    j: Size
    k: Size
    p: Size
    node: Size
    ends: OutInts = np.zeros(count + 2, np.int32)
    for i in range(nodes.shape[0]):
        for k in range(n):
            ends[nodes[i, k] + 1] += 1
    for node in range(count):
        ends[node + 1] += ends[node]
    around: OutInts = np.empty(nodes.shape[0] * n, np.int32)
    for i in range(nodes.shape[0]):
        for k in range(n):
            around[ends[nodes[i, k]]] = i
            ends[nodes[i, k]] += 1

    starts: OutInts = np.zeros(count + 1, np.int32)
    found: OutInts = np.empty(20 * count, np.int32)
    entries: OutReals = np.empty(len(found))
    sums: OutReals = np.zeros(count + 1)
    seen: OutInts = np.full(count + 1, -1, np.int32)
    used: Size = 0
    first: Size = 0
    for node in range(count):
        most: Size = used + (ends[node] - first) * (width + 1) * n + 1
        if most > len(found):
            found, entries = np.resize(found, 2 * most), np.resize(entries, 2 * most)
        seen[count] = node
        for p in range(first, ends[node]):
            i = around[p]
            for k in range(n):
                sums[nodes[i, k]] += diagonal[i]
                found[used] = nodes[i, k]
                used += seen[nodes[i, k]] != node
                seen[nodes[i, k]] = node
            for j in range(width):
                value: Real = values[i, j]
                if value == 0:
                    continue
                other: Size = columns[i, j]
                for k in range(n):
                    near: Int = nodes[other, k]
                    sums[near] += value
                    found[used] = near
                    used += seen[near] != node
                    seen[near] = node
        for p in range(starts[node], used):
            entries[p], sums[found[p]] = sums[found[p]], 0
        starts[node + 1], first = used, ends[node]
    return np.asarray(entries)[:used], np.asarray(found)[:used], np.asarray(starts)


def highest_levels(count: Size, rows: IntTable, levels: Ints) -> np.ndarray:
    """For each row, the higher of the levels of its cells. Those are at least 0."""
    result = np.zeros(count, np.int32)
    highest: OutInts = result
    c: Size
    i: Size
    for c in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            if rows[c, i] >= 0:
                highest[rows[c, i]] = max(highest[rows[c, i]], levels[c])
    return result


def spread_labels(
    rows: IntTable, corners: IntTable, reach: Ints, row_levels: Ints, labels: OutLongTable, awake: OutBytes
) -> None:
    """Around each vertex that is `awake`, let the greatest label spread through the cells until nothing changes.

    `labels` has one for each corner of each row's facet. Facet i of a cell lies opposite its corner n - i. A cell
    passes labels on only to those rows whose level is at most its `reach`.
    """
    n: Size = rows.shape[1] - 1
    fixed: Long = FIXED
    is_open: Int = OPEN
    changed: OutBytes = np.zeros(len(awake), np.uint8)
    c: Size
    i: Size
    k: Size
    while np.any(awake):
        for c in range(rows.shape[0]):
            for k in range(n + 1):
                if not awake[corners[c, k]]:
                    continue
                best: Long = 0
                for i in range(n + 1):
                    if i != n - k and rows[c, i] >= 0:
                        best = max(best, labels[rows[c, i], k - (k > n - i)])
                    elif i != n - k and rows[c, i] == is_open:
                        best = fixed
                for i in range(n + 1):
                    if i != n - k and rows[c, i] >= 0 and row_levels[rows[c, i]] <= reach[c]:
                        changed[corners[c, k]] |= labels[rows[c, i], k - (k > n - i)] != best
                        labels[rows[c, i], k - (k > n - i)] = best
        awake, changed = changed, awake
        changed[:] = 0
