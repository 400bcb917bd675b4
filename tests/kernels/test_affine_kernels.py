"""The maps of straight cells, against dense linear algebra."""

import math

import numpy as np
import pytest

from poincare_petsc.elements.simplex.affine import AffineCells, applied

SHAPES = pytest.mark.parametrize("dim, coordinates", [(2, 2), (2, 3), (3, 3)])


def random_cells(dim, coordinates, count=7):
    """The cells, and their edges (cells, dim, coordinates) from corner 0."""
    random = np.random.default_rng(dim + coordinates)
    points = random.random((12, coordinates))
    corners = np.array([random.permutation(12)[: dim + 1] for _ in range(count)], int).reshape(count, dim + 1)
    edges = points[corners[:, 1:]] - points[corners[:, :1]]
    orientation = np.sign(np.linalg.det(edges)) if dim == coordinates else random.choice([-1, 1], count)
    return AffineCells(points, corners, orientation), edges, points[corners]


@SHAPES
def test_volumes_gradients_and_points(dim, coordinates):
    cells, edges, corners = random_cells(dim, coordinates)
    assert np.allclose(cells.volume, np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(dim))
    assert np.allclose(cells.gradients, np.linalg.pinv(edges).transpose(2, 1, 0))
    barycentric = np.random.default_rng(0).dirichlet(np.ones(dim + 1), 5)
    assert np.allclose(cells.at(barycentric), np.einsum("qs,msc->cmq", barycentric, corners))


@SHAPES
def test_the_coframe_is_dual_to_the_frame(dim, coordinates):
    cells = random_cells(dim, coordinates)[0]
    for k in range(dim + 1):
        assert np.allclose(np.einsum("rcm,scm->mrs", cells.coframe(k), cells.frame(k)), np.eye(math.comb(dim, k)))


@SHAPES
def test_products_are_those_of_the_frame(dim, coordinates):
    cells, random = random_cells(dim, coordinates)[0], np.random.default_rng(1)
    for k in range(dim + 1):
        frame = cells.frame(k)
        scalars, roots, unit = random.random(7), random.random((7, *frame.shape[1:2] * 2)), np.eye(frame.shape[1])
        tensors = roots @ roots.swapaxes(1, 2)
        for given, full in ((None, [unit] * 7), (scalars, scalars[:, None, None] * unit), (tensors, tensors)):
            expected = np.einsum("m,rcm,mcd,sdm->rsm", cells.volume, frame, full, frame)
            assert np.allclose(cells.products(k, given), expected[np.triu_indices(len(frame))].T)


@SHAPES
def test_a_rank_may_have_no_cells(dim, coordinates):
    cells = random_cells(dim, coordinates, 0)[0]
    assert cells.products(1, np.zeros(0)).shape == (0, dim * (dim + 1) // 2)
    assert cells.at(np.eye(dim + 1)).shape == (coordinates, 0, dim + 1)


@pytest.mark.parametrize("rows, columns", [(1, 1), (3, 2), (2, 3)])
def test_each_cell_has_its_own_matrix(rows, columns):
    random = np.random.default_rng(2)
    matrices, field = random.random((rows, columns, 5)), random.random((columns, 5, 4))
    assert np.allclose(applied(matrices, field), np.einsum("rcm,cmq->rmq", matrices, field))
    with pytest.raises(ValueError, match="do not act"):
        applied(matrices, field[:, :4])
