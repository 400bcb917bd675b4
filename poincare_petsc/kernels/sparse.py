"""Products of sparse matrices, without the intermediate ones. A matrix is given by its CSR arrays."""

import numpy as np
from cython.cimports.poincare_petsc.kernels.types import Int, Ints, OutInts, OutReals, Real, Reals, RealTable, Size


def squared_row_norms(
    starts: Ints, columns: Ints, values: Reals, b_starts: Ints, b_columns: Ints, b_values: Reals, weights: Reals
) -> np.ndarray:
    """The diagonal of (A B) diag(weights) (A B)ᵀ."""
    result = np.zeros(len(starts) - 1)
    norms: OutReals = result
    row: OutReals = np.zeros(len(weights))
    i: Size
    p: Int
    q: Int
    total: Real
    for i in range(len(norms)):
        for p in range(starts[i], starts[i + 1]):
            for q in range(b_starts[columns[p]], b_starts[columns[p] + 1]):
                row[b_columns[q]] += values[p] * b_values[q]
        total = 0
        for p in range(starts[i], starts[i + 1]):
            for q in range(b_starts[columns[p]], b_starts[columns[p] + 1]):
                total += weights[b_columns[q]] * row[b_columns[q]] * row[b_columns[q]]
                row[b_columns[q]] = 0
        norms[i] = total
    return result


def side_by_side(starts: Ints, columns: Ints, values: Reals, factors: RealTable, width: Size) -> tuple:
    """[diag(factors[0]) A, diag(factors[1]) A, …] for an A of this width. Sorted rows stay sorted."""
    count: Size = factors.shape[0]
    result = count * np.asarray(starts), np.empty(count * len(columns), np.int32), np.empty(count * len(columns))
    new_columns: OutInts = result[1]
    new_values: OutReals = result[2]
    end: Size = 0
    i: Size
    copy: Size
    p: Size
    for i in range(len(starts) - 1):
        for copy in range(count):
            for p in range(starts[i], starts[i + 1]):
                new_columns[end], new_values[end] = copy * width + columns[p], factors[copy, i] * values[p]
                end += 1
    return result
