"""The search for points in boxes finds what a scan finds."""

import numpy as np
import pytest

from poincare_petsc.kernels.point_search import cell_boxes, points_in_boxes


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("count", [0, 1, 8, 9, 17, 129, 1000])
def test_against_a_scan(width, count):
    random = np.random.default_rng(count)
    nodes, points = random.random((40, width)), random.random((count, width)).round(1)  # many coincide
    cells = random.integers(0, 40, (60, 4), dtype=np.int32)
    cells[::3, 2] = -1
    pairs, sizes = points_in_boxes(nodes, cells, 0.1, 0.01, points)

    corners = nodes[np.where(cells < 0, cells[:, :1], cells)]
    low, high = corners.min(axis=1, keepdims=True), corners.max(axis=1, keepdims=True)
    size = (high - low).max(axis=2, keepdims=True)
    inside = ((low - (0.1 * size + 0.01) <= points) & (points <= high + (0.1 * size + 0.01))).all(axis=2)
    assert sorted(pairs.tolist()) == np.argwhere(inside).tolist()
    assert np.array_equal(sizes, size.ravel()[pairs[:, 0]])


def test_the_boxes_of_padded_cells():
    nodes = np.random.default_rng(0).normal(size=(6, 3))
    low, high = cell_boxes(nodes, np.array([[0, 1, -1, 2], [5, 3, 4, -1]], np.int32))
    assert np.array_equal([low, high], [nodes.reshape(2, 3, 3).min(axis=1), nodes.reshape(2, 3, 3).max(axis=1)])
