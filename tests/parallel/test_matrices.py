"""Between SciPy and PETSc."""

import numpy as np
import pytest
import scipy.sparse as sp

import poincare_petsc as pp
from poincare_petsc.elements import element
from poincare_petsc.elements.simplex import element as simplices
from poincare_petsc.parallel.matrices import (
    far_rows,
    fetch_rows,
    from_rows,
    localized,
    own_rows,
    scaled_copies,
    scaled_rows,
    split_rows,
    summed_rows,
    with_columns,
)
from poincare_petsc.parallel.runtime import PETSc


@pytest.mark.parallel
def test_renumbering_and_handing_over_leave_the_source_alone(comm):
    width = 4 * comm.size
    dense = np.arange(1.0, 1 + 3 * width).reshape(3, width)[: 3 * (comm.rank != 1)]
    rows = sp.csr_matrix(dense)
    matrix = from_rows(comm, with_columns(rows, np.arange(width)[::-1], width), 4)
    from_rows(comm, rows, 4).scale(2)
    assert (rows.toarray() == dense).all()
    assert (own_rows(matrix).toarray() == dense[:, ::-1]).all()


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["aij", "mpiaij", "dense"])
@pytest.mark.parametrize("density", [0, 0.4, 1])
def test_own_rows_are_a_copy_of_the_present_entries(comm, kind, density):
    random, count = np.random.default_rng(comm.rank), 5 * (comm.rank != 1)
    dense = random.random((count, 4 * comm.size)) * (random.random((count, 4 * comm.size)) < density)
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((count, None), (4, None)))
    matrix.setType(kind)
    matrix.setUp()
    for i, j in zip(*dense.nonzero(), strict=True):
        matrix.setValue(matrix.owner_range[0] + i, j, dense[i, j])
    matrix.assemble()
    own_rows(matrix).data[:] = 0
    matrix.scale(2)
    rows = own_rows(matrix)
    assert rows.shape == dense.shape and (rows.toarray() == 2 * dense).all() and rows.has_sorted_indices


@pytest.mark.parallel
def test_fetched_rows_and_local_columns(comm):
    size, starts = 3 * comm.size, 3 * np.arange(comm.size + 1)
    whole, own = np.arange(size**2.0).reshape(size, size) % 5, np.arange(*starts[comm.rank :][:2])
    others = np.setdiff1d(np.arange(size), own)
    for numbers in (own, own[:2], own[::-1], np.r_[own, others], np.r_[others[::-1], own]):
        rows = fetch_rows(comm, starts, sp.csr_matrix(whole[own]), numbers)
        assert np.array_equal(rows.toarray(), whole[numbers])
        rows, ghosts = localized(rows, own[0], 3)
        assert np.array_equal(rows.toarray(), whole[numbers][:, np.r_[own, ghosts]])
        assert rows.nnz == np.count_nonzero(whole[numbers])


@pytest.mark.parallel
def test_a_rank_holds_its_columns_of_each_scaled_copy_in_turn(comm):
    random, widths = np.random.default_rng(comm.rank), [(2 + rank) * (rank != 1) for rank in range(comm.size)]
    shape = 4 * (comm.rank != 2), sum(widths)
    dense, factors = random.random(shape) * (random.random(shape) < 0.6), list(random.random((3, shape[0])))
    found = scaled_copies(from_rows(comm, sp.csr_matrix(dense), widths[comm.rank]), factors)
    expected = [f[:, None] * part for part in np.split(dense, np.cumsum(widths)[:-1], axis=1) for f in factors]
    assert found.local_size == (shape[0], 3 * widths[comm.rank])
    assert (own_rows(found).toarray() == np.hstack(expected)).all() and own_rows(found).has_sorted_indices


@pytest.mark.parallel
def test_summing_in_small_batches_gives_the_same_matrix(monkeypatch):
    mesh = pp.read_mesh("cube:2")
    at_once = own_rows(pp.whitney(mesh, order=2).mass[1])
    monkeypatch.setattr(simplices, "BATCH", 100)
    assert not (abs(own_rows(pp.whitney(mesh, order=2).mass[1]) - at_once).data > 1e-15).any()


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["square-with-hole:4", "cube:3"])
def test_directly_assembled_matrices_are_the_sums_of_the_cell_matrices(name, monkeypatch):
    monkeypatch.setattr(simplices, "BATCH", 500)
    mesh = pp.read_mesh(name)
    whitney, random = pp.whitney(mesh).element, np.random.default_rng(0)
    for k in range(mesh.dim + 1):
        roots = random.random((len(mesh.cell_ids), whitney.components(k), whitney.components(k)))
        coefficient = roots @ roots.swapaxes(1, 2)
        expected = element.summed(whitney.mass_matrices(k, coefficient), whitney.size(k)).toarray()
        found = whitney.mass(k, coefficient)
        assert found.has_canonical_format and np.allclose(found.toarray(), expected, rtol=1e-12, atol=1e-13)
        if k:
            d = whitney.differential(k - 1).toarray()
            assert np.allclose(whitney.stiffness(k - 1, coefficient).toarray(), d.T @ expected @ d, 1e-12, 1e-11)


@pytest.mark.parallel
def test_no_work_space_is_as_wide_as_the_whole_problem(comm):
    width = 2**50
    rows = sp.csr_matrix(([1.0, 2.0, 3.0], [width - 1, 7, 7], [0, 2, 3]), shape=(2, width))
    sums = summed_rows(comm, rows, np.array([0, 0]), np.arange(comm.size + 1))
    near, far = split_rows(scaled_rows(sums, np.array([2.0])), 5, 4)
    factor = 2 * comm.size * (comm.rank == 0)
    assert near.toarray().tolist() == [[0, 0, 5 * factor, 0]]
    assert dict(zip(far.indices, (far + far).data, strict=True)) == ({width - 1: 2 * factor} if factor else {})


@pytest.mark.parallel
def test_no_sparse_product_or_sum_spans_the_columns_of_other_ranks(comm, monkeypatch):
    forms = pp.whitney(pp.read_mesh("cube:5"), essential="left", order=2)
    whole, widths = {forms.size(k) for k in range(4)}, set()

    def record(name):
        operation = getattr(sp.csr_matrix, name)

        def recorded(left, right):
            if sp.issparse(right) and not (name == "__add__" and left.has_sorted_indices and right.has_sorted_indices):
                widths.add(right.shape[1])
            return operation(left, right)

        monkeypatch.setattr(sp.csr_matrix, name, recorded)

    record("__matmul__")
    record("__add__")
    pp.Projection(pp.decompose(forms), 1, 1.0).solve(forms.load(1, ["y", "z", "x"]))
    assert widths and (comm.size == 1 or not widths & whole)


@pytest.mark.parallel
@pytest.mark.parametrize("mesh", ["cube:3", "square:1"])
def test_the_far_rows_are_those_in_the_columns_of_other_ranks(mesh):
    matrix = pp.whitney(pp.read_mesh(mesh)).d[0]
    expected = split_rows(own_rows(matrix), matrix.getOwnershipRangeColumn()[0], matrix.local_size[1])[1]
    assert np.array_equal(far_rows(matrix).toarray(), expected.toarray())
