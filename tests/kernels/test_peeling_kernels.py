"""The compiled rounds of the peeling, against its definition."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from poincare_petsc.decomposition.overlap import Overlap
from poincare_petsc.decomposition.peeling import COSTS, Rows, peel
from poincare_petsc.kernels.peeling import first_in_pieces, join, transposed
from poincare_petsc.parallel.runtime import MPI


def random_pattern(rng, rows, columns, lengths):
    pattern = np.zeros((rows, columns), dtype=bool)
    for row in pattern:
        row[rng.permutation(columns)[: rng.choice(lengths)]] = True
    return pattern


def peeled_by_definition(pattern, is_free, is_open, keys, costs, priority):
    """The row and the round of each matched column. With so few candidates, stall s gives up 1 + s // 2 columns."""
    pairs, is_open, rounds, stalls = {}, is_open.copy(), 0, 0
    while (left := (pattern & is_open).sum(axis=1) * is_free).any():
        urgency = np.where(left, left * COSTS + costs, np.inf)
        rows = np.flatnonzero(urgency == urgency.min())
        columns = np.flatnonzero(pattern[rows].any(axis=0) & is_open)
        if left[rows[0]] == 1:
            rounds += 1
            pairs |= {j: (min(rows[pattern[rows, j]], key=keys.__getitem__), rounds) for j in columns}
        else:
            columns, stalls = sorted(columns, key=priority.__getitem__)[: 1 + stalls // 2], stalls + 1
        is_open[columns] = False
    return pairs


@pytest.mark.parametrize("vetted", [0, COSTS])
@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (40, 60), (90, 60), (150, 70)])
def test_rounds_ties_and_stalls_follow_the_definition(shape, vetted):
    rng, (m, n) = np.random.default_rng(shape), shape
    pattern, is_free, is_open = random_pattern(rng, m, n, [2, 3, 3, 4]), rng.random(m) < 0.9, rng.random(n) < 0.9
    keys, costs, priority = rng.permutation(m) << 33, rng.choice([0, 1, COSTS - 1], m), rng.permutation(n)
    csr = sp.csr_matrix(pattern)
    matrix = Overlap(MPI.COMM_SELF, csr.indptr, csr.indices, None, (np.array([0, m]), np.array([0, n])))
    pairs = peel(Rows(matrix, is_free, keys, costs.astype(np.int8)), is_open, priority.__getitem__, vetted=vetted)
    found = {j: (pairs.takers[j], step) for j, step in zip(pairs.columns, pairs.rounds, strict=True)}
    assert found == peeled_by_definition(pattern, is_free, is_open, keys, costs, priority)
    assert (pairs.takers >= 0).sum() == len(found)


def test_the_transpose_keeps_the_chosen_rows_and_columns():
    rng = np.random.default_rng(0)
    pattern, rows, columns = random_pattern(rng, 30, 20, [0, 1, 5]), rng.random(30) < 0.7, rng.random(20) < 0.7
    csr, expected = sp.csr_matrix(pattern), sp.csc_matrix(pattern & rows[:, None] & columns)
    starts, entries = transposed(csr.indptr, csr.indices, rows.view(np.uint8), columns.view(np.uint8))
    assert (starts.tolist(), entries[:-1].tolist()) == (expected.indptr.tolist(), expected.indices.tolist())


def test_pieces_grow_cost_by_cost():
    rng = np.random.default_rng(0)
    pattern, costs = random_pattern(rng, 100, 80, [1, *[2] * 8, 3]), rng.integers(3, size=100, dtype=np.int8)
    csr, is_link = sp.csr_matrix(pattern), pattern.sum(axis=1) == 2
    pieces, cheapest = np.arange(80, dtype=np.int32), np.full(80, 9, dtype=np.int32)
    for cost in range(3):
        join(csr.indptr, csr.indices, costs, cost, pieces, cheapest)
        links = csr[is_link & (costs <= cost)]
        labels = connected_components(links.T @ links)[1]
        assert (pieces == np.unique(labels, return_index=True)[1][labels]).all()
    assert (cheapest == np.where(pattern, np.where(is_link, costs, -1)[:, None], 9).min(axis=0)).all()


def test_each_piece_admits_its_least_key_whatever_the_scratch_holds():
    rng = np.random.default_rng(0)
    pieces, scratch = rng.integers(12, size=(2, 50), dtype=np.int32)
    for _ in range(3):
        cells, keys = rng.permutation(50)[:30].astype(np.int32), rng.permutation(30)
        expected = {keys[pieces[cells] == piece].min() for piece in pieces[cells]}
        assert sorted(keys[first_in_pieces(pieces, cells, keys, scratch)]) == sorted(expected)
