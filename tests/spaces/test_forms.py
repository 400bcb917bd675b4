"""Differentials, mass matrices, loads, interpolation and norms on simplices, at every order."""

import functools
import math

import numpy as np
import pytest
from manufactured import coderivative, components, derivative, integral, polynomial

import poincare_petsc as pp
from poincare_petsc.parallel.matrices import matvec, own_rows
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel

every_space = pytest.mark.parametrize(
    ("dim", "order"), [(2, 1), (2, 2), (2, 3), (2, 4), (2, 5), (2, 6), (3, 1), (3, 2), (3, 3), (3, 4)]
)


@functools.cache
def box(dim, order=1, essential=None):
    return pp.whitney(pp.read_mesh("square:3" if dim == 2 else "cube:2"), order=order, essential=essential)


def rough(forms, k):
    """A form with no pattern in its unknowns, the same for every rank count."""
    u = forms.vector(k)
    u.array[:] = np.cos(forms.keys(k).astype(float) ** 2)
    return u


def halves(**arguments):
    """The unit square in four triangles, with the regions x < 1/2 and x > 1/2."""
    points = [[0, 0], [0.5, 0], [1, 0], [0, 1], [0.5, 1], [1, 1]]
    cells = [[0, 1, 3], [1, 3, 4], [1, 2, 5], [5, 4, 1]]
    return pp.make_mesh(points, cells, cell_tags={"sand": [0, 1], "clay": [2, 3]}, **arguments)


@every_space
def test_sizes_are_those_of_the_trimmed_spaces(dim, order):
    forms, r = box(dim, order), order
    per_entity = {
        2: [[1, r - 1, (r - 1) * (r - 2) // 2], [0, r, r * (r - 1)], [0, 0, r * (r + 1) // 2]],
        3: [
            [1, r - 1, (r - 1) * (r - 2) // 2, (r - 1) * (r - 2) * (r - 3) // 6],
            [0, r, r * (r - 1), r * (r - 1) * (r - 2) // 2],
            [0, 0, r * (r + 1) // 2, (r + 1) * r * (r - 1) // 2],
            [0, 0, 0, r * (r + 1) * (r + 2) // 6],
        ],
    }[dim]
    assert [forms.size(k) for k in range(dim + 1)] == list(np.dot(per_entity, forms.mesh.counts))


@every_space
@pytest.mark.parametrize("essential", [None, "left,top"])
def test_differentials_are_incidence_matrices_with_dd_zero(dim, order, essential):
    d = list(box(dim, order, essential).d)
    assert [above.matMult(below).norm() for below, above in zip(d, d[1:], strict=False)] == [0] * (dim - 1)
    assert all(np.all(np.abs(own_rows(matrix).data) == 1) for matrix in d)


@every_space
def test_interpolation_commutes_with_d(dim, order):
    forms = box(dim, order)
    for k in range(dim):
        field = polynomial(dim, k, order + 2)
        expected = forms.interpolate(k + 1, derivative(dim, k, field))
        assert (matvec(forms.d[k], forms.interpolate(k, field)) - expected).norm() < 1e-10 * expected.norm()


@every_space
def test_polynomials_are_reproduced_and_integrated_exactly(dim, order):
    forms = box(dim, order)
    for k in range(dim + 1):
        p, q = (polynomial(dim, k, order - (k > 0), seed) for seed in (1, 2))
        u, v = forms.interpolate(k, p), forms.interpolate(k, q)
        assert forms.error(k, u, p) < 1e-11
        assert v.dot(matvec(forms.mass[k], u)) == pytest.approx(integral(dim, lambda x, p=p, q=q: p(x) * q(x)), 1e-10)
        load = forms.load(k, p)
        assert (matvec(forms.mass[k], u) - load).norm() < 1e-11 * load.norm()
        assert u.getAttr("degree") == load.getAttr("degree") == k

        f = polynomial(dim, k, order + 1, 3)
        assert forms.load(k, f).dot(u) == pytest.approx(integral(dim, lambda x, p=p, f=f: p(x) * f(x)), 1e-10)
        distance = math.sqrt(integral(dim, lambda x, p=p, f=f: (p(x) - f(x)) ** 2))
        assert forms.error(k, u, f) == pytest.approx(distance, 1e-10)


@every_space
def test_forms_with_essential_conditions_integrate_by_parts(dim, order):
    """This fails unless the traces agree across every facet, and vanish on the boundary."""
    forms = box(dim, order, "boundary")
    for k in range(dim):
        u, w = rough(forms, k), polynomial(dim, k + 1, order + 1)
        expected = forms.load(k, coderivative(dim, k + 1, w)).dot(u)
        assert forms.load(k + 1, w).dot(matvec(forms.d[k], u)) == pytest.approx(expected, 1e-10)


@every_space
def test_mass_and_stiffness_give_the_norms_of_any_form(dim, order):
    forms = box(dim, order, "left")
    for k in range(dim + 1):
        u = rough(forms, k)
        assert forms.norm(k, u) == pytest.approx(forms.error(k, u, [0] * components(dim, k)), 1e-11)
        if k < dim:
            expected = forms.mass[k + 1].ptap(forms.d[k])
            assert (forms.stiffness[k] - expected).norm() < 1e-11 * expected.norm()


def test_masses_of_one_tetrahedron_have_their_closed_forms(comm):
    points = np.array([[0, 0, 0], [2, 0.1, 0], [0.3, 1, 0.2], [0.1, 0.4, -3]])
    forms = pp.whitney(pp.make_mesh(points, [[0, 1, 2, 3]]))
    affine = np.column_stack([np.ones(4), points])
    volume, gradients = abs(np.linalg.det(affine)) / 6, np.linalg.inv(affine)[1:]
    m, g = volume * (1 + np.eye(4)) / 20, gradients.T @ gradients
    i, j = np.triu_indices(4, 1)
    edges = m[i][:, i] * g[j][:, j] - m[i][:, j] * g[j][:, i] - m[j][:, i] * g[i][:, j] + m[j][:, j] * g[i][:, i]
    faces = np.einsum("ab,aic,bjc->ij", m, *[(points[:, None] - points) / (3 * volume)] * 2)
    for mass, expected in zip(forms.mass, (m, edges, faces, [[1 / volume]]), strict=True):
        whole = np.vstack(comm.allgather(own_rows(mass).toarray()))  # its spectrum is free of numbering and signs
        assert np.linalg.eigvalsh(whole) == pytest.approx(np.linalg.eigvalsh(expected), 1e-12)


@pytest.mark.parametrize("order", [1, 3])
def test_results_do_not_depend_on_the_partition(comm, order):
    forms = box(3, order, "left")
    alone = pp.whitney(pp.read_mesh("cube:2", comm=MPI.COMM_SELF), order=order, essential="left")
    for k in range(4):
        spread, whole = (matvec(each.mass[k], rough(each, k)).array for each in (forms, alone))
        keys = np.concatenate(comm.allgather(forms.keys(k)))
        assert np.array_equal(np.sort(keys), np.sort(alone.keys(k)))
        spread = np.concatenate(comm.allgather(spread))[np.argsort(keys)]
        assert spread == pytest.approx(whole[np.argsort(alone.keys(k))], abs=1e-12 * np.abs(whole).max())


def test_essential_conditions_remove_facets_with_their_edges_and_vertices():
    whole, free = box(3), box(3, 1, "left,bottom")
    assert [whole.size(k) - free.size(k) for k in range(4)] == [15, 30, 16, 0]


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 3), (3, 1), (3, 2)])
def test_tensor_coefficients_weigh_mass_and_stiffness(dim, order):
    tensor = np.array([[3, 1, 0.5], [1, 2, -0.3], [0.5, -0.3, 1]])[:dim, :dim]
    for k in range(1, dim):
        for given, matrix in ((tensor.tolist(), tensor), (tensor.diagonal().tolist(), np.diag(tensor.diagonal()))):
            forms = box(dim, order).with_coefficients({k: given})
            p = polynomial(dim, k, order - 1)
            expected = integral(dim, lambda x, p=p, matrix=matrix: p(x) * (matrix @ p(x)))
            assert forms.norm(k, forms.interpolate(k, p)) ** 2 == pytest.approx(expected, 1e-11)
            stiffness = forms.mass[k].ptap(forms.d[k - 1])
            assert (forms.stiffness[k - 1] - stiffness).norm() < 1e-12 * stiffness.norm()
            assert forms.d[k] is box(dim, order).d[k]


@pytest.mark.parametrize("order", [1, 2])
def test_every_way_to_give_a_field_or_a_coefficient_agrees(order):
    mesh = halves(cell_data={"K": [2, 2, 10, 10]})
    plain = pp.whitney(mesh, order=order)
    ways = [
        {"sand": 2, "clay": "10"},
        "where(x < 0.5, 2, 10)",
        lambda x: np.where(x[0] < 0.5, 2, 10),
        "K",
        np.where(mesh.cells_in("sand"), 2, 10),
    ]
    for given in ways:
        forms = pp.whitney(mesh, order=order, coefficients={0: given, 1: given, 2: given})
        for k, one in enumerate([1, [0.6, 0.8], 1]):
            assert forms.norm(k, forms.interpolate(k, one)) ** 2 == pytest.approx(6)
        assert plain.load(0, given).dot(plain.interpolate(0, "x")) == pytest.approx(4)
        assert plain.cell_averages(2, plain.interpolate(2, given)) == pytest.approx(ways[-1])
    assert plain.load(0, {"clay": "y"}).dot(plain.interpolate(0, 1)) == pytest.approx(0.25)


@pytest.mark.parametrize("dim", [2, 3])
def test_cell_averages_of_a_linear_field_are_its_values_at_the_centres(comm, dim):
    forms = box(dim, 2)
    assert comm.allreduce(forms.volumes.sum()) == pytest.approx(1)
    for k in range(dim + 1):
        field = polynomial(dim, k, 1)
        averages = forms.cell_averages(k, forms.interpolate(k, field))
        assert averages.ravel() == pytest.approx(field(forms.centres).T.ravel())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 0}, "order must be a whole number from 1 to 6"),
        ({"order": 2.0}, "order must be a whole number"),
        ({"essential": "wal"}, "no facet tag 'wal'"),
        ({"coefficients": {3: 1}}, "degree must be a whole number from 0 to 2"),
        ({"coefficients": [1, 1, 1]}, "must map degrees"),
        ({"coefficients": {1: "0.7 - x"}}, "positive, but it is -0.13.* in cell 2"),
        ({"coefficients": {1: [[1, 2], [2, 1]]}}, "symmetric and positive definite"),
        ({"coefficients": {1: [[1, 0.5], [0, 1]]}}, "symmetric and positive definite"),
        ({"coefficients": {0: [1, 2]}}, "must be a scalar"),
        ({"coefficients": {2: {"sand": 1}}}, "is given for cell [23], in the region 'clay'"),
        ({"coefficients": {2: {"all": 1, "clay": 2}}}, "two values"),
        ({"coefficients": {2: np.ones(7)}}, "one entry for each"),
    ],
)
def test_bad_spaces_are_refused(arguments, message):
    with pytest.raises(pp.InputError, match=message):
        pp.whitney(halves(), **arguments)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("x", "must be a vector of 2 components"),
        (["x", "y", "1"], "must be a vector of 2 components"),
        (["sqrt(0.5 - x)", 0], "not finite|undefined"),
        (lambda x: np.where(x > 0.9, np.nan, x), "not finite in cell"),
        (lambda x: x.T, r"must take x of shape \(coordinates, points\)"),
        (lambda x: 1j * x, "real values"),
        (lambda x: None, "real values"),
        ({"silt": [1, 0]}, "no cell tag 'silt'"),
    ],
)
def test_bad_fields_are_refused(field, message):
    forms = pp.whitney(halves())
    for method in (forms.load, forms.interpolate, lambda k, field: forms.error(k, forms.vector(k), field)):
        with pytest.raises(pp.InputError, match=message):
            method(1, field)


def test_arrays_that_are_not_real_are_refused():
    forms = pp.whitney(halves())
    for kind in (complex, str):
        with pytest.raises(pp.InputError, match="real numbers"):
            forms.load(0, np.ones(len(forms.volumes)).astype(kind))


def test_vectors_of_another_degree_are_refused():
    forms = box(2)
    with pytest.raises(pp.InputError, match="not of degree 1"):
        forms.error(1, forms.vector(0), [0, 0])
    with pytest.raises(pp.InputError, match="degree must be"):
        forms.cell_averages(3, forms.vector(2))


def test_matrices_can_be_taken_from_a_complex_that_is_not_kept():
    masses = pp.whitney(halves()).mass
    assert masses[2].getDiagonal().sum() == pytest.approx(16)
