"""The kernels of hybridisation against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

import poincare_petsc as pp
from poincare_petsc.kernels import facet_rows, hybrid
from poincare_petsc.solvers.mixed_poisson.cell_masses import CellMasses
from poincare_petsc.solvers.mixed_poisson.facet_matrix import FacetMatrix
from poincare_petsc.solvers.mixed_poisson.hybridisation import Hybridisation

TENSOR = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]])


def saddle(mass, d):
    return np.block([[mass, -d.T], [d, np.zeros((len(d), len(d)))]])


@pytest.mark.parametrize("tensor", [False, True])
@pytest.mark.parametrize(("source", "n"), [("square:3", 2), ("cube:2", 3)])
def test_closed_forms_agree_with_the_element(source, n, tensor):
    forms = pp.whitney(pp.read_mesh(source), coefficients={n - 1: TENSOR[:n, :n].tolist() if tensor else "1 + x"})
    (ours,), (theirs,) = CellMasses(forms).batches, forms.element.mass_matrices(n - 1, forms.coefficients[n - 1])
    assert (ours.fluxes == theirs.unknowns).all() and ours.mass == pytest.approx(theirs.matrices, abs=1e-12)
    d = forms.element.differential(n - 1).toarray()
    for cell, fluxes, mass, inverse in zip(*ours, strict=True):
        assert inverse @ saddle(mass, d[[cell]][:, fluxes]) == pytest.approx(np.eye(n + 2), abs=1e-12)


@pytest.mark.parametrize("anchored", [0, 1])
@pytest.mark.parametrize(("a", "b", "given"), [(4, 1, []), (4, 1, [2]), (9, 3, [0, 5]), (15, 4, [])])
def test_a_cell_is_inverted_on_its_free_unknowns(a, b, given, anchored):
    root, d = np.random.default_rng(0).normal(size=(a, a)), (np.eye(b, a, 1) - np.eye(b, a, 3)).astype(np.int8)
    mass, rows, kept = root @ root.T + np.eye(a), sp.csr_matrix(d), np.setdiff1d(np.arange(a + b), given)
    free, anchors, inverse = np.ones(a, np.uint8), np.zeros(b, np.uint8), np.empty((1, a + b, a + b))
    free[given], anchors[0] = 0, anchored
    cell = np.zeros(1, np.int32), np.arange(a, dtype=np.int32)[None], mass[None]
    hybrid.invert_cells(*cell, rows.indptr, rows.indices, rows.data, free, anchors, False, inverse)
    matrix, expected = saddle(mass, d), np.zeros((a + b, a + b))
    matrix[a, a] = anchored / mass[0, 0]
    expected[np.ix_(kept, kept)] = np.linalg.inv(matrix[np.ix_(kept, kept)])
    assert inverse[0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("source", ["square:4", "cube:2"])
def test_rows_of_one_width_act_as_the_assembled_matrix(source):
    system = Hybridisation(pp.whitney(pp.read_mesh(source), essential="top"), np.zeros(0, int))
    entries, dense, n = FacetMatrix(system).entries, system.matrix[:, :], system.forms.dim
    random = np.random.default_rng(0)
    f, x, y = random.normal(size=(3, len(dense)))
    facet_rows.multiply(*entries, x, y)
    assert y == pytest.approx(dense @ x)
    for forward, triangle in ((True, np.tril), (False, np.triu)):
        y = x.copy()
        facet_rows.sweep(1 / entries[0], *entries[1:], f, y, forward)
        assert y == pytest.approx(x + np.linalg.solve(triangle(dense), f - dense @ x))

    nodes, coarse, y = random.integers(8, size=(len(dense), n), dtype=np.int32), np.zeros(8), x.copy()
    transfer = np.eye(8)[nodes].sum(axis=1)
    facet_rows.restrict_residual(*entries, nodes, f, x, coarse)
    facet_rows.prolong(nodes, coarse, y)
    assert coarse == pytest.approx(transfer.T @ (f - dense @ x)) and y == pytest.approx(x + transfer @ coarse)
    product = sp.csr_matrix(facet_rows.galerkin(*entries, nodes, 7), shape=(7, 7)).toarray()
    assert product == pytest.approx((transfer.T @ dense @ transfer)[:7, :7])
