"""Between SciPy and PETSc."""

import numpy as np
import pytest
import scipy.sparse as sp

import poincare_petsc as pp
from poincare_petsc.base.matrices import from_rows, localized, own_rows, with_columns
from poincare_petsc.spaces import element, simplices


@pytest.mark.parallel
def test_renumbering_and_handing_over_leave_the_source_alone(comm):
    width = 4 * comm.size
    dense = np.arange(1.0, 1 + 3 * width).reshape(3, width)[: 3 * (comm.rank != 1)]
    rows = sp.csr_matrix(dense)
    matrix = from_rows(comm, with_columns(rows, np.arange(width)[::-1], width), 4)
    localized(rows, 2, 2)[0].sort_indices()
    from_rows(comm, rows, 4).scale(2)
    assert (rows.toarray() == dense).all()
    assert (own_rows(matrix).toarray() == dense[:, ::-1]).all()


@pytest.mark.parallel
def test_summing_in_groups_gives_the_same_matrix(monkeypatch):
    mesh = pp.read_mesh("cube:3")
    at_once = own_rows(pp.whitney(mesh).mass[1])
    monkeypatch.setattr(element, "GROUP", 500)
    monkeypatch.setattr(simplices, "BATCH", 100)
    assert own_rows(pp.whitney(mesh).mass[1]).toarray() == pytest.approx(at_once.toarray(), abs=1e-15)
