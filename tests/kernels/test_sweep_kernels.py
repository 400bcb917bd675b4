"""The compiled substitutions, against dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp

from poincare_petsc.base.errors import InputError
from poincare_petsc.decomposition.lifting import lifted
from poincare_petsc.decomposition.overlap import Overlap
from poincare_petsc.decomposition.peeling import Pairs
from poincare_petsc.decomposition.sweeps import Sweeps
from poincare_petsc.parallel.matrices import from_rows, new_vector
from poincare_petsc.parallel.runtime import MPI


def swept(matrix, rows, columns):
    csr, takers = sp.csr_matrix(matrix), np.full(matrix.shape[1], -1, dtype=np.int32)
    takers[columns] = rows
    overlap = Overlap(MPI.COMM_SELF, csr.indptr, csr.indices, csr.data, tuple(np.array([0, n]) for n in csr.shape))
    pairs = Pairs(columns.astype(np.int32), np.arange(len(columns)), takers)
    return overlap, Sweeps(from_rows(MPI.COMM_SELF, csr, csr.shape[1]), overlap, pairs)


@pytest.mark.parametrize("size", [0, 1, 25, 40])
def test_sweeps_invert_a_scattered_triangle(size):
    rng = np.random.default_rng(size)
    matrix = rng.choice([-2, 0, 0, 0, 0.5], (size + 4, size + 9))
    rows, (columns, seeds) = rng.permutation(size + 4)[:size], np.split(rng.permutation(size + 9), [size])
    block = np.ix_(rows, columns)
    matrix[block] = np.tril(matrix[block], -1) + np.diag(rng.choice([-4, 3], size))
    overlap, sweeps = swept(matrix, rows, columns)
    p, y, x = np.zeros(matrix.shape), rng.random(size + 4), rng.random(size + 9)
    p[block] = np.linalg.inv(matrix[block]).T
    for _ in range(2):
        assert sweeps.solve(new_vector(MPI.COMM_SELF, y)).array == pytest.approx(p.T @ y)
        assert sweeps.solve_transposed(new_vector(MPI.COMM_SELF, x)).array == pytest.approx(p @ x)
    labels = rng.permutation(9)
    forms = lifted(overlap, sweeps, seeds, labels, 9).toarray()
    assert (forms[seeds] == np.eye(9)[labels]).all()
    assert not (np.sign(matrix[rows]) @ forms).any()


def test_forms_that_outgrow_exact_arithmetic_are_refused():
    fibonacci = np.eye(120, 121, 1) - np.eye(120, 121) - np.eye(120, 121, -1)
    with pytest.raises(InputError, match="too tangled"):
        lifted(*swept(fibonacci, np.arange(120), np.arange(1, 121)), np.array([0]), np.array([0]), 1)
