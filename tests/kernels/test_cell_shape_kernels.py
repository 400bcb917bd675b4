"""Orientation, thickness and crossing of cells whose answers are known."""

import numpy as np
import pytest

from poincare_petsc.kernels import cell_shapes
from poincare_petsc.mesh.validation import as_faces

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=float)
BOX = np.array([[x, y, z] for z in (0, 1) for x, y in SQUARE])
TURN = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3


@pytest.mark.parametrize("dim", [2, 3])
def test_simplices_have_the_sign_of_their_determinant(dim):
    points = np.random.default_rng(0).normal(size=(60 * (dim + 1), dim))
    cells = np.arange(len(points), dtype=np.int32).reshape(60, -1)
    expected = np.sign(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    assert np.array_equal(cell_shapes.simplex_signs(points, cells), expected)


def test_a_corner_of_a_box_and_its_mirror_image():
    thickness = cell_shapes.tetrahedron_thickness(BOX * [2, 3, 5] @ TURN + 7, np.array([[0, 1, 3, 4], [0, 3, 1, 4]]))
    assert np.allclose(thickness, np.array([30, -30]) / (6 + 15 + 10))


def test_polygons_by_area_or_by_their_shortest_edge():
    points = np.vstack([SQUARE * [4, 3], [4, 2.99]])
    cells = np.array([[0, 1, 2, 3, -1], [0, 2, 1, -1, -1], [0, 1, 4, 2, 3]])
    assert np.allclose(cell_shapes.polygon_thickness(points, cells), [24 / 14, -1, 0.01])
    assert cell_shapes.polytope_signs(points, cells, 1).tolist() == [1, -1, 1]


def test_polyhedra_by_volume_or_by_their_narrowest_face():
    faces = np.vstack([as_faces(np.arange(8)[None])[0], [[-1] * 4]])
    both, points = np.vstack([faces, faces[:, ::-1]]), BOX * [2, 3, 5] @ TURN + 7
    assert np.allclose(cell_shapes.polyhedron_thickness(points, both, 7), np.array([90, -90]) / 62)
    assert cell_shapes.polytope_signs(points, both, 7).tolist() == [1, -1]
    ridge = BOX.copy()
    ridge[6:, 1] = 1e-3
    assert np.allclose(cell_shapes.polyhedron_thickness(ridge, faces, 7), 2e-3)


def test_bow_ties_and_stars_cross_and_darts_do_not():
    angles = 2 * np.pi * np.arange(5) / 5
    points = np.vstack([SQUARE, [[0.3, 0.3]], np.column_stack([np.cos(angles), np.sin(angles)])])
    simple = [[0, 1, 2, 3, -1], [3, 2, 1, 0, -1], [0, 1, 4, 3, -1], [5, 6, 7, 8, 9], [0, 1, 2, -1, -1]]
    crossed = [[0, 1, 3, 2, -1], [5, 6, 8, 7, -1], [5, 7, 9, 6, 8]]
    for placed in (points, points @ TURN[:2]):
        assert cell_shapes.crossed_polygons(placed, np.array(simple + crossed)).tolist() == [False] * 5 + [True] * 3
