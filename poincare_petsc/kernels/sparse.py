"""Products of sparse matrices that are never stored. A matrix is given by its CSR arrays."""

import numpy as np
from cython.cimports.poincare_petsc.kernels.types import Int, Ints, OutReals, Real, Reals, Size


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
