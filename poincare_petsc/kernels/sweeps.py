"""Substitution in the matched block of a differential, for `decomposition/sweeps.py` and `lifting.py`.

Pair i is the row `targets[i]` of a CSR matrix with its column `pivots[i]`. A pair needs only pairs before it, and
those of other ranks. The *triangle* is the block in the order of the pairs, without its diagonal.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.prefetch import prefetch
from cython.cimports.poincare_petsc.kernels.types import (
    Int,
    Ints,
    Long,
    OutBytes,
    OutInts,
    OutLongs,
    OutLongTable,
    OutReals,
    Real,
    Reals,
    Size,
)

UNMATCHED, PENDING = -1, -2
"""The place of a column that is not in the triangle, and of one that is not there yet."""


def pack(
    starts: Ints,
    columns: Ints,
    values: Reals,
    takers: Ints,
    pending: OutInts,
    awaited: OutInts,
    places: OutInts,
    end: Size,
    pivots: OutInts,
    targets: OutInts,
    inverses: OutReals,
    triangle_starts: OutInts,
    triangle_columns: OutInts,
    triangle_values: OutReals,
) -> int:
    """Append, to the `end` pairs of the triangle, each pending column whose row has no other pending column.

    Args:
        takers: the row of each matched column.
        pending: those that still wait move to its start.
        awaited: for each of those, a column that it waited for the last time, or -1.
        places: where each column is in the triangle.
        inverses: of the diagonal.

    Returns how many columns still wait.
    """
    left: Size = 0
    waits: Int = PENDING
    q: Size
    p: Size
    for q in range(len(pending)):
        if q + 32 < len(pending) and awaited[q] < 0:  # each link of the chain from a column to its row's places
            prefetch(cython.address(takers[pending[q + 32]]))
            prefetch(cython.address(starts[takers[pending[q + 24]]]))
            prefetch(cython.address(columns[starts[takers[pending[q + 16]]]]))
            prefetch(cython.address(values[starts[takers[pending[q + 16]]]]))
            for p in range(starts[takers[pending[q + 8]]], starts[takers[pending[q + 8]] + 1]):
                prefetch(cython.address(places[columns[p]]))
        j: Int = pending[q]
        missing: Int = awaited[q]
        if missing < 0 or places[missing] != waits:
            i: Int = takers[j]
            used: Int = triangle_starts[end]
            diagonal: Size = 0
            missing = -1
            for p in range(starts[i], starts[i + 1]):  # without a branch, so that the loads of several rows overlap
                place: Int = places[columns[p]]
                is_pivot: Int = columns[p] == j
                triangle_columns[used], triangle_values[used] = place, values[p]
                used += place >= 0
                diagonal += is_pivot * p
                missing += ((place == waits) - is_pivot) * (columns[p] - missing)
            if missing < 0:
                places[j], pivots[end], targets[end], inverses[end] = end, j, i, 1 / values[diagonal]
                end += 1
                triangle_starts[end] = used
                continue
        pending[left], awaited[left] = j, missing
        left += 1
    return left


def forward(
    pivots: Ints,
    targets: Ints,
    inverses: Reals,
    starts: Ints,
    columns: Ints,
    values: Reals,
    first: Size,
    end: Size,
    work: OutReals,
    y: Reals,
    far_y: Reals,
    x: OutReals,
) -> None:
    """Solve d x = y on the pairs from `first` to `end`. `far_y` continues y, and `work` is x by pair."""
    owned: Size = len(y)
    i: Size
    p: Size
    total: Real
    for i in range(first, end):
        total = y[targets[i]] if targets[i] < owned else far_y[targets[i] - owned]
        for p in range(starts[i], starts[i + 1]):
            total -= values[p] * work[columns[p]]
        total *= inverses[i]
        work[i] = x[pivots[i]] = total


def backward(
    pivots: Ints,
    targets: Ints,
    inverses: Reals,
    starts: Ints,
    columns: Ints,
    values: Reals,
    first: Size,
    end: Size,
    work: OutReals,
    y: OutReals,
    far_y: OutReals,
    x: Reals,
) -> None:
    """Solve dᵀ y = x on these pairs, last to first. `work` sums what the later pairs add to x, and starts from 0."""
    owned: Size = len(y)
    i: Size
    p: Size
    total: Real
    for i in range(end - 1, first - 1, -1):
        total = (x[pivots[i]] + work[i]) * inverses[i]
        for p in range(starts[i], starts[i + 1]):
            work[columns[p]] -= values[p] * total
        if targets[i] < owned:
            y[targets[i]] = total
        else:
            far_y[targets[i] - owned] = total


def lift(
    starts: Ints,
    columns: Ints,
    values: Reals,
    pivots: Ints,
    targets: Ints,
    width: Size,
    largest: Long,
    begins: OutLongs,
    lengths: OutInts,
    table: np.ndarray,
    used: Size,
) -> tuple[np.ndarray, int]:
    """Give each pivot the values of `width` sparse integer forms for which the signs of its row sum to zero.

    The table has `used` entries: column, form and value. Column j has `lengths[j]` of them, from `begins[j]` on.
    Values are clipped to ±`largest`. Returns the table, which may have moved, and its new number of entries.
    """
    entries: OutLongTable = table
    sums: OutLongs = np.zeros(width, dtype=np.int64)
    is_met: OutBytes = np.zeros(width, dtype=np.uint8)
    met: OutInts = np.empty(width, dtype=np.int32)
    i: Size
    p: Size
    q: Size
    count: Size
    form: Size
    j: Int
    sign: Long
    own_sign: Long = 1
    for i in range(len(pivots)):
        count = 0
        for p in range(starts[targets[i]], starts[targets[i] + 1]):
            j, sign = columns[p], cython.cast(Long, values[p] > 0) - cython.cast(Long, values[p] < 0)
            if j == pivots[i]:
                own_sign = sign
            elif lengths[j]:
                for q in range(begins[j], begins[j] + lengths[j]):
                    form = entries[q, 1]
                    sums[form] += sign * entries[q, 2]
                    if not is_met[form]:
                        is_met[form], met[count] = 1, form
                        count += 1
        if count == 0:
            continue
        if used + count > len(entries):
            grown = np.empty((2 * (used + count), 3), dtype=np.int64)
            grown[:used] = table[:used]
            entries = table = grown
        j = pivots[i]
        begins[j] = used
        for q in range(count):
            form = met[q]
            if sums[form]:
                entries[used, 0], entries[used, 1] = j, form
                entries[used, 2] = max(-largest, min(largest, -own_sign * sums[form]))
                used += 1
            sums[form] = is_met[form] = 0
        lengths[j] = used - begins[j]
    return table, used
