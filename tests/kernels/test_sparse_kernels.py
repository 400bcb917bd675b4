"""Products that are never stored, against those that are."""

import numpy as np
import pytest
import scipy.sparse as sp

from poincare_petsc.kernels.sparse import side_by_side, squared_row_norms


@pytest.mark.parametrize("rows, density", [(0, 0.5), (9, 0), (9, 0.2), (9, 0.9)])
def test_squared_row_norms_are_the_diagonal_of_the_product(rows, density):
    random = np.random.default_rng(0)
    a, b = (random.normal(size=shape) * (random.random(shape) < density) for shape in ((rows, 6), (6, 8)))
    weights = random.random(8)
    arrays = [part for x in map(sp.csr_matrix, (a, b)) for part in (x.indptr, x.indices, x.data)]
    assert np.allclose(squared_row_norms(*arrays, weights), (a @ b) ** 2 @ weights, rtol=1e-13, atol=0)


@pytest.mark.parametrize("rows, copies", [(0, 3), (7, 1), (7, 3)])
def test_scaled_copies_stand_side_by_side(rows, copies):
    random = np.random.default_rng(1)
    dense, factors = random.random((rows, 5)) * (random.random((rows, 5)) < 0.4), random.random((copies, rows))
    matrix = sp.csr_matrix(dense)
    found = sp.csr_matrix(
        side_by_side(matrix.indptr, matrix.indices, matrix.data, factors, 5)[::-1], (rows, 5 * copies)
    )
    assert found.has_sorted_indices and (found.toarray() == np.hstack([f[:, None] * dense for f in factors])).all()
