"""Products that are never stored, against those that are."""

import numpy as np
import pytest
import scipy.sparse as sp

from poincare_petsc.kernels.sparse import squared_row_norms


@pytest.mark.parametrize("rows, density", [(0, 0.5), (9, 0), (9, 0.2), (9, 0.9)])
def test_squared_row_norms_are_the_diagonal_of_the_product(rows, density):
    random = np.random.default_rng(0)
    a, b = (random.normal(size=shape) * (random.random(shape) < density) for shape in ((rows, 6), (6, 8)))
    weights = random.random(8)
    arrays = [part for x in map(sp.csr_matrix, (a, b)) for part in (x.indptr, x.indices, x.data)]
    assert np.allclose(squared_row_norms(*arrays, weights), (a @ b) ** 2 @ weights, rtol=1e-13, atol=0)
