import numpy as np
import scipy.sparse as sp

from poincare_petsc.kernels import clusters


def test_strong_couplings_are_those_of_the_scaled_upper_triangle():
    matrix, scaling = sp.random(30, 30, 0.3, "csr", random_state=0) - sp.identity(30), np.linspace(0.5, 1.5, 30)
    matrix.data *= -1
    first, second, sizes = clusters.strong_couplings(matrix.indptr, matrix.indices, matrix.data, scaling, 0.4)
    scaled = np.triu(abs(matrix.toarray()) * np.outer(scaling, scaling), 1)
    assert np.allclose(sp.coo_matrix((sizes, (first, second)), (30, 30)).toarray(), scaled * (scaled > 0.4))


def test_clusters_stop_at_the_limit_of_each_pair():
    first, second, limits = np.array([[0, 1, 2], [2, 3, 2], [1, 2, 3], [4, 3, 3], [1, 0, 9]], np.int32).T.copy()
    labels = clusters.merged(6, first, second, limits)
    assert [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)] == [[0, 1], [2, 3, 4], [5]]
