"""Clusters of strongly coupled unknowns in a symmetric sparse matrix, given by its CSR arrays."""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import Int, Ints, OutInts, OutReals, Real, Reals, Size


def strong_couplings(
    starts: Ints, columns: Ints, values: Reals, scaling: Reals, least: Real
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and sizes of the entries above the diagonal of S A S that exceed `least`. S is `scaling`."""
    room = len(columns)  # what stays untouched takes no memory
    rows, others, sizes = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
    first: OutInts = rows
    second: OutInts = others
    strength: OutReals = sizes
    count: Size = 0
    i: Int
    p: Int
    size: Real
    for i in range(len(scaling)):
        for p in range(starts[i], starts[i + 1]):
            size = abs(values[p]) * scaling[i] * scaling[columns[p]]
            if size > least and columns[p] > i:
                first[count], second[count], strength[count] = i, columns[p], size
                count += 1
    return rows[:count], others[:count], sizes[:count]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _root(parents: OutInts, i: Int) -> Int:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


def merged(count: Size, first: Ints, second: Ints, limits: Ints) -> np.ndarray:
    """A label for each unknown. Each pair in turn joins its two clusters, unless they exceed the pair's size limit."""
    labels = np.arange(count, dtype=np.int32)
    parents: OutInts = labels
    sizes: OutInts = np.ones(count, np.int32)
    i: Size
    a: Int
    b: Int
    for i in range(len(first)):
        a, b = _root(parents, first[i]), _root(parents, second[i])
        if a != b and sizes[a] + sizes[b] <= limits[i]:
            if sizes[a] < sizes[b]:
                a, b = b, a
            parents[b] = a
            sizes[a] += sizes[b]
    for i in range(count):
        parents[i] = _root(parents, i)
    return labels
