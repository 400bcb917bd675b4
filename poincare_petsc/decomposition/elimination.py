"""Exact column reduction of a small, sparse integer matrix."""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array

Column = dict[int, int | Fraction]


class Reduction(NamedTuple):
    pivot_rows: Array
    pivot_columns: Array
    """With `pivot_rows`, a largest invertible block."""
    kernel: sp.csr_matrix
    """A basis of the null space, which is the identity on the other columns."""


def reduce_columns(matrix: sp.csc_matrix) -> Reduction:
    """Eliminate in rational numbers. Pivots of ±1 go first, so that all stays whole where it can."""
    size = matrix.shape[1]
    rows, values = matrix.indices.tolist(), matrix.data.astype(np.int64).tolist()
    columns: list[Column] = [
        dict(zip(rows[first:end], values[first:end], strict=True)) for first, end in pairwise(matrix.indptr.tolist())
    ]
    origins: list[Column] = [{j: 1} for j in range(size)]
    users = defaultdict(set)
    for j, column in enumerate(columns):
        for i in column:
            users[i].add(j)
    pivots: dict[int, int] = {}

    def eliminate(i: int, j: int) -> None:
        pivots[j] = i
        for row in columns[j]:
            users[row].discard(j)
        for other in list(users[i]):
            factor = Fraction(columns[other][i], columns[j][i])
            _subtract(origins[other], origins[j], factor)
            _subtract(columns[other], columns[j], factor)
            for row in columns[j]:
                (users[row].add if row in columns[other] else users[row].discard)(other)

    while pending := sorted((len(column), j) for j, column in enumerate(columns) if column and j not in pivots):
        found = len(pivots)
        for _, j in pending:
            if units := [(len(users[i]), i) for i, value in columns[j].items() if abs(value) == 1]:
                eliminate(min(units)[1], j)
        if len(pivots) == found:
            eliminate(min(columns[pending[0][1]]), pending[0][1])

    free = [j for j in range(size) if j not in pivots]
    triplets = np.array([(i, h, value) for h, j in enumerate(free) for i, value in origins[j].items()], dtype=float)
    i, h, entries = triplets.reshape(-1, 3).T
    return Reduction(
        np.array(list(pivots.values()), dtype=np.int64),
        np.array(list(pivots), dtype=np.int64),
        kernel=sp.csr_matrix((entries, (i.astype(int), h.astype(int))), shape=(size, len(free))),
    )


def _subtract(target: Column, source: Column, factor: Fraction) -> None:
    multiple = factor.numerator if factor.denominator == 1 else factor
    for i, value in source.items():
        target[i] = target.get(i, 0) - multiple * value
        if not target[i]:
            del target[i]
