"""Bisection of one rank's pieces, on cells whose children are known."""

import numpy as np

from poincare_petsc.kernels import bisection

NONE = np.zeros((0, 2), np.int32)


def table(rows):
    return np.array(rows, np.int32)


def two_triangles(wanted):
    """The first is cut at the common edge 1-2, and the second at 2-3."""
    marks = bisection.first_marks(table([[0, 1, 2], [2, 3, 4]]), table([0, 1, 3, 2, 4]))
    return bisection.whole_cells(table([[0, 1, 2], [1, 2, 3]]), marks, table(wanted))


def test_a_neighbour_is_cut_until_it_has_the_new_vertex():
    pieces, count, ends = bisection.close(two_triangles([1, 0]), 2, 3, NONE, 0, 4, 4)
    corners, parents, _, sides = bisection.children(pieces[:count], 2, 3, np.arange(6))
    assert ends.tolist() == [[1, 2], [2, 3]]
    assert corners.tolist() == [[0, 1, 4], [0, 4, 2], [1, 4, 5], [4, 2, 5], [1, 5, 3]]
    assert parents.tolist() == [0, 0, 1, 1, 1] and sides.tolist() == [2, 4, 3, 2, 4]


def test_cuts_from_elsewhere_count_once():
    _, count, ends = bisection.close(two_triangles([0, 0]), 2, 3, table([[3, 2], [2, 3]]), 0, 4, 4)
    assert count == 3 and ends.tolist() == [[2, 3]]


def test_a_tetrahedron_waits_for_the_numbers_of_new_vertices():
    marks = bisection.first_marks(table([range(6)]), table([5, 4, 0, 3, 1, 2]))
    pieces, count, ends, counts = bisection.whole_cells(table([range(4)]), marks, table([9])), 1, NONE, []
    for _ in range(6):
        usable = 4 + len(ends)
        pieces, count, ends = bisection.close(pieces, count, 4, ends, len(ends), 4, usable)
        assert ends.max() < usable
        counts.append(count)
    assert counts[0] == 8 and counts[-1] == 2**9 and len(ends) == 9 * 10 * 11 // 6 - 4
