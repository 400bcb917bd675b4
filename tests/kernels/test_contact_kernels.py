"""The tree of boxes finds what a comparison of all pairs finds."""

import numpy as np
import pytest

from poincare_petsc.kernels.contacts import Boundary, least_at_corners, sheets


def boundary_of(corners):
    """Pieces with the given (pieces, 2 or 3, 2 or 3) coordinates, each with its own points and cell."""
    count, width, dim = corners.shape
    points = np.pad(corners.reshape(-1, dim), ((0, 0), (0, 3 - dim)))
    numbers = np.arange(len(points), dtype=np.int32).reshape(count, width)
    return Boundary(points, numbers, np.arange(count), np.full(count, 1e-12))


@pytest.mark.parametrize("dim", [2, 3])
def test_pieces_touch_where_an_edge_pierces_another_piece(dim):
    rng = np.random.default_rng(0)
    corners = rng.random((80, 1, dim)) + 0.05 * dim**2 / 2 * rng.random((80, dim, dim))
    pierced = np.zeros((80, 80), dtype=bool)
    for a, b in zip(*np.nonzero(~np.eye(80, dtype=bool)), strict=True):
        for tail, head in zip(corners[a], np.roll(corners[a], 1, axis=0), strict=True):
            matrix = np.column_stack([tail - head, *(corners[b, 1:] - corners[b, 0])])
            along, *within = np.linalg.solve(matrix, tail - corners[b, 0])
            pierced[a, b] |= 0 < along < 1 and min(*within, 1 - sum(within)) > 0
    twins, touches, _, _ = boundary_of(corners).contacts(np.zeros(80))
    assert (touches == (pierced | pierced.T).any(axis=1)).all() and 0 < touches.sum() < 80 and not twins.any()


@pytest.mark.parametrize("dim", [2, 3])
def test_coverings_count_the_simplices_around_a_point(dim):
    simplices = np.random.default_rng(1).random((40, dim + 1, dim))
    inward = np.linalg.det(simplices[:, 1:] - simplices[:, :1]) < 0
    simplices[inward, :2] = simplices[inward, 1::-1]
    sides = [[0, 1], [1, 2], [2, 0]] if dim == 2 else [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]]
    corners = simplices[:, sides].reshape(-1, dim, dim)
    spokes = corners.mean(axis=1)[None] - simplices[:, :1]
    weights = spokes @ np.linalg.inv(simplices[:, 1:] - simplices[:, :1])
    expected = ((weights.min(axis=2) > -1e-9) & (weights.sum(axis=2) < 1 + 1e-9)).sum(axis=0)
    found = boundary_of(corners).coverings(np.arange(len(corners), dtype=np.int32), np.array([-0.7, 0.3, 1][-dim:]))
    assert (found == expected).all() and expected.max() > 2


def test_sheets_end_at_pieces_that_are_not_sound():
    chain = np.array([[-1, 1], [0, 2], [1, 3], [2, 4], [3, -2]], dtype=np.int32)
    assert sheets(chain, np.array([1, 1, 0, 1, 1], dtype=np.uint8)).tolist() == [0, 0, 2, 3, 3]


def test_least_at_corners():
    corners = np.array([[0, 1], [1, 3]], dtype=np.int32)
    assert least_at_corners(corners, np.array([2.0, 5.0]), 4).tolist() == [2, 2, np.inf, 5]
