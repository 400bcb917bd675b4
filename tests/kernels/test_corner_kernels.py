"""Rows of corners: every order of a few points, and small cases with padding."""

from itertools import permutations, product

import numpy as np
import pytest

from poincare_petsc.kernels import corners

IDS = np.array([50, 2**40, 10, 30, 20])


def parity(rows):
    return np.rint(np.linalg.det(np.eye(rows.shape[1])[np.argsort(rows)]))


@pytest.mark.parametrize("width", [3, 4])
def test_simplices_are_sorted_by_their_ids(width):
    cells = np.array(list(permutations(range(5), width)))
    ordered, signs = corners.sorted_simplices(cells, IDS)
    assert np.array_equal(IDS[ordered], np.sort(IDS[cells])) and np.array_equal(signs, parity(IDS[cells]))


@pytest.mark.parametrize("width", [2, 3, 4])
def test_short_rows_fall(width):
    rows = np.array(list(product(range(-1, 4), repeat=width)))
    assert np.array_equal(corners.falling_rows(rows), -np.sort(-rows))


def test_the_faces_of_a_tetrahedron_have_the_signs_of_its_boundary():
    cells = np.array(list(permutations(range(4))))
    faces, signs = corners.tetrahedron_faces(cells)
    sides = np.stack([np.delete(cells, i, axis=1) for i in range(4)], axis=1).reshape(-1, 3)
    assert np.array_equal(faces, -np.sort(-sides))
    assert np.array_equal(signs, parity(sides) * np.tile([1, -1], 48))


def test_polygons_are_read_from_their_lowest_id():
    polygons = np.array([[0, 1, 2, 3], [0, 2, 4, -1], [-1, -1, -1, -1], [1, 3, 0, 2]])
    turned, signs = corners.turned_polygons(polygons, IDS)
    assert turned.tolist() == [[2, 3, 0, 1], [2, 4, 0, -1], [-1] * 4, [2, 0, 3, 1]] and signs.tolist() == [1, 1, 0, -1]
    edges, signs = corners.polygon_edges(polygons[1:2], IDS)
    assert edges.tolist() == [[2, 0], [2, 4], [4, 0], [-1, -1]] and signs.tolist() == [-1, 1, 1, 0]


def test_searches_skip_the_padding():
    rows = np.array([[0, -1, -1], [0, 1, 2], [-1, -1, -1], [2, 0, 2], [1, 1, -1]])
    assert (corners.first_repeat(rows, 3), corners.first_repeat(rows[:3], 3)) == (3, -1)
    assert corners.rows_within(rows.astype(np.int32), np.array([1, 0, 1], dtype=np.uint8)).tolist() == [0, 3]


def test_rows_are_renumbered_and_split():
    rows, order = np.array([[0, 1, -1], [3, 2, 1], [3, 0, -1]]), np.array([2, 0, 1], dtype=np.int32)
    numbers = np.array([1, 3, 0, 2], dtype=np.int32)
    assert corners.highest_numbers(rows, numbers).tolist() == [[3], [3], [2]]
    assert corners.renumbered_rows(rows, order, numbers).tolist() == [[2, 1, -1], [1, 3, -1], [2, 0, 3]]
    new, entries, sizes = corners.split_rows(rows, order, np.array([0, 2, 2, 3], dtype=np.int32), 4)
    assert new.tolist() == [[0, 1, -1], [1, 2, -1], [0, 1, 2]]
    assert entries.tolist() == [3, 0, 1, 3, 2, 1] and sizes.tolist() == [3, 0, 3]
