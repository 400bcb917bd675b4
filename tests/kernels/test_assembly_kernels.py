"""Sums of cell matrices and renumbering in place, against dense arrays."""

import numpy as np
import pytest
import scipy.sparse as sp

from poincare_petsc.elements.element import CellMatrices, summed
from poincare_petsc.kernels.assembly import add_in_place, scatter_add, select_entries, summed_cells


def dense_sum(size, tables, matrices):
    total = np.zeros((size, size))
    for unknowns, blocks in zip(tables, matrices, strict=True):
        np.add.at(total, (unknowns[:, :, None], unknowns[:, None, :]), blocks)
    return total


def assert_tidy(matrix):
    assert sp.csr_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape).has_canonical_format
    assert matrix.data.all()


@pytest.mark.parametrize(
    "size, shapes",
    [(0, []), (5, [(0, 3)]), (9, [(1, 2), (1, 2)]), (40, [(9, 3), (0, 2), (6, 11), (7, 1)]), (700, [(3, 450)])],
)
def test_cells_of_any_widths_sum_to_sorted_rows_without_zeros(size, shapes):
    random = np.random.default_rng(0)
    tables = [random.integers(size, size=shape) for shape in shapes]  # unknowns may repeat within a cell
    matrices = [random.integers(-2, 3, (m, w, w)) for m, w in shapes]
    found = summed((CellMatrices(None, *batch) for batch in zip(tables, matrices, strict=True)), size)
    assert (found.toarray() == dense_sum(size, tables, matrices)).all()
    assert_tidy(found)


def test_equal_cell_numbers_in_two_batches_do_not_share_a_pattern():
    tables, matrices = [np.array([[0, 2]]), np.array([[1, 3]])], [np.ones((1, 2, 2))] * 2
    found = summed((CellMatrices(None, *batch) for batch in zip(tables, matrices, strict=True)), 4)
    assert (found.toarray() == dense_sum(4, tables, matrices)).all()


@pytest.mark.parametrize("terms", [1, 3, 6])
def test_cell_matrices_may_be_combinations_of_reference_matrices(terms):
    random = np.random.default_rng(1)
    unknowns = random.integers(12, size=(20, 5), dtype=np.int32)
    factors, reference = random.random((20, terms)), random.random((5, 5, terms))
    starts, columns, values = summed_cells(12, [unknowns], [factors], reference)
    expected = dense_sum(12, [unknowns], [np.einsum("abt,mt->mab", reference, factors)])
    assert np.allclose(sp.csr_matrix((values, columns, starts), (12, 12)).toarray(), expected, rtol=1e-14, atol=0)


@pytest.mark.parametrize("unknown", [-1, 3])
def test_an_unknown_out_of_range_is_refused(unknown):
    with pytest.raises(IndexError):
        summed([CellMatrices(None, np.array([[0, unknown]]), np.ones((1, 2, 2)))], 3)


def test_rows_and_columns_are_selected_in_place():
    matrix = sp.random(9, 8, 0.6, "csr", random_state=2)
    rows, chosen, numbers = np.array([0, 3, 4, 8], np.int32), [7, 1, 4, 2], np.full(8, -1, np.int32)
    numbers[chosen], expected = range(4), matrix.toarray()[rows][:, chosen]
    starts = select_entries(matrix.indptr, matrix.indices, matrix.data, rows, numbers, matrix.indices, matrix.data)
    found = sp.csr_matrix((matrix.data, matrix.indices, starts), (4, 4))
    assert (found.toarray() == expected).all()
    assert_tidy(found)


@pytest.mark.parametrize("densities", [(0.5, 0.3), (0, 0.5), (0.5, 0), (1, 1)])
def test_a_matrix_is_added_in_place(densities):
    first, second = (sp.random(9, 7, density, "csr", random_state=seed) for seed, density in enumerate(densities))
    starts, columns, values = first.indptr.copy(), *(np.pad(x, (0, second.nnz)) for x in (first.indices, first.data))
    add_in_place(starts, columns, values, second.indptr, second.indices, second.data)
    found = sp.csr_matrix((values, columns, starts), first.shape)
    assert (found.toarray() == (first + second).toarray()).all()
    assert_tidy(found)


def test_values_are_added_at_repeated_places():
    target = np.ones(3)
    scatter_add(target, np.array([2, 0, 2], np.int32), np.array([1.0, 2.0, 4.0]))
    assert target.tolist() == [3, 1, 6]
