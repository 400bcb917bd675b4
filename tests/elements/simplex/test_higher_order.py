"""The hierarchical basis, its decomposition, and convergence at orders 1 to 3 and beyond."""

import numpy as np
import pytest
from manufactured import coderivative, derivative, polynomial, wave

import poincare_petsc as pp
from poincare_petsc.elements.quadrature import simplex_rule
from poincare_petsc.elements.simplex.trimmed import trimmed_basis
from poincare_petsc.parallel.matrices import matvec, own_rows, transposed_matvec
from poincare_petsc.parallel.runtime import MPI


def grid(n, rows):
    """The triangles of n by n squares, whose corners are numbered modulo `rows` along both axes."""
    i, j = np.indices((n, n)).reshape(2, -1)
    a, b, c, d = ((i + di) % rows * rows + (j + dj) % rows for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1)))
    return np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def torus(n=6):
    s, t = 2 * np.pi / n * np.indices((n, n)).reshape(2, -1)
    radius = 2 + np.cos(t)
    return pp.make_mesh(np.column_stack([radius * np.cos(s), radius * np.sin(s), np.sin(t)]), grid(n, n))


def folded(n):
    """The unit square, with its half beyond s = 1/2 bent up by a right angle. Its points have s = x + z and t = y."""
    s, t = np.indices((n + 1, n + 1)).reshape(2, -1) / n
    return pp.make_mesh(np.column_stack([np.minimum(s, 0.5), t, np.maximum(s - 0.5, 0)]), grid(n, n + 1))


def on_fold(form):
    """A form on the unit square, carried over to `folded`."""

    def result(x):
        values, is_up = form(np.array([x[0] + x[2], x[1]])), x[2] > 0
        return values if len(values) == 1 else np.array([values[0] * ~is_up, values[1], values[0] * is_up])

    return result


def is_whitney(forms, k):
    """Mask of the owned unknowns of lowest order."""
    return np.isin(forms.layouts[k].owned, forms.element.whitney_unknowns(k))


@pytest.mark.parametrize(("dim", "order"), [(2, 2), (2, 6), (3, 2), (3, 3), (3, 5), (3, 6)])
def test_reference_basis_is_well_conditioned_and_its_cell_forms_are_orthogonal(dim, order):
    basis, (points, weights) = trimmed_basis(dim, order), simplex_rule(dim, 2 * order)
    for k in range(dim + 1):
        values = np.vstack(basis.tabulate(k, points) * np.sqrt(weights)[:, None])
        values /= np.linalg.norm(values, axis=0)
        assert np.linalg.cond(values) < (1e3 if k < dim else 1 + 1e-9)


def test_the_highest_order_commutes_with_d_on_tetrahedra():
    forms = pp.whitney(pp.make_mesh([*np.eye(3), [0, 0, 0], [1, 1, 1]], [[3, 0, 1, 2], [2, 4, 1, 0]]), order=6)
    for k in range(3):
        field = polynomial(3, k, 6)
        assert forms.error(k + 1, matvec(forms.d[k], forms.interpolate(k, field)), derivative(3, k, field)) < 1e-9


@pytest.mark.parallel
@pytest.mark.parametrize("source", ["square:3", "cube:2"])
def test_the_whitney_forms_are_a_subcomplex(source):
    mesh = pp.read_mesh(source)
    low, high = (pp.whitney(mesh, order=order, essential="left") for order in (1, 3))
    for k in range(mesh.dim + 1):
        u, same = low.vector(k), high.vector(k)
        u.array[:] = same.array[is_whitney(high, k)] = np.cos(low.keys(k))
        assert high.cell_averages(k, same) == pytest.approx(low.cell_averages(k, u))
        assert high.norm(k, same) == pytest.approx(low.norm(k, u))
        if k < mesh.dim:
            expected = np.zeros(high.owned(k + 1))
            expected[is_whitney(high, k + 1)] = matvec(low.d[k], u).array
            assert matvec(high.d[k], same).array == pytest.approx(expected)


@pytest.mark.parallel
@pytest.mark.parametrize("trees", ["primal", "weighted"])
@pytest.mark.parametrize(
    ("source", "essential", "order", "betti"),
    [
        ("square-with-hole:5", None, 4, [1, 1, 0]),
        ("square-with-hole:5", "boundary", 2, [0, 1, 1]),
        ("square:1", "boundary", 3, [0, 0, 1]),
        ("cube:2", "left,right", 4, [0, 1, 0, 0]),
        ("cube-without-torus:5", None, 3, [1, 1, 1, 0]),
        ("cube-without-torus:5", "boundary", 2, [0, 1, 1, 1]),
        ("torus", None, 3, [1, 2, 1]),
    ],
)
def test_higher_unknowns_are_matched_within_their_entities(comm, source, essential, order, betti, trees):
    forms = pp.whitney(torus() if source == "torus" else pp.read_mesh(source), order=order, essential=essential)
    split = pp.decompose(forms, trees=trees)
    assert split.betti == betti
    for k in range(forms.dim + 1):
        higher, first = ~is_whitney(forms, k), forms.layouts[k].starts[comm.rank]
        gauged, targets = (
            np.isin(first + np.arange(len(higher)), part[k].indices) for part in (split.gauged, split.targets)
        )
        assert np.array_equal(gauged[higher], ~targets[higher])
        u = forms.vector(k)
        u.array[:] = np.cos(forms.keys(k))
        rest = u - matvec(split.rho[k], u)
        if k < forms.dim:
            rest -= matvec(split.p[k + 1], matvec(forms.d[k], u))
        if k:
            rest -= matvec(forms.d[k - 1], matvec(split.p[k], u))
            # Beyond the Whitney forms p is the transpose of d, which has one entry a row, on the same rank.
            rows = own_rows(forms.d[k - 1])[higher]
            assert np.array_equal(np.diff(rows.indptr), targets[higher])
            u.array[~higher] = 0
            assert matvec(split.p[k], u).array[rows.indices - forms.layouts[k - 1].starts[comm.rank]] == pytest.approx(
                rows.data * u.array[higher & targets]
            )
        assert rest.norm() < 1e-10


def errors(mesh, order, k, essential, carried=lambda form: form):
    """The L² errors of u, du and v for a manufactured Hodge–Laplace problem."""
    n = mesh.dim
    forms = pp.whitney(mesh, order=order, essential="boundary" if essential else None)
    exact = wave(n, k, essential)
    f = forms.load(k, carried(lambda x: n * np.pi**2 * exact(x)))
    v, u, _ = pp.HodgeLaplace(pp.decompose(forms), k, tolerance=1e-10).solve(f=f)
    found = [forms.error(k, u, carried(exact))]
    if k < n:
        found.append(forms.error(k + 1, matvec(forms.d[k], u), carried(derivative(n, k, exact))))
    if k > 0:
        found.append(forms.error(k - 1, v, carried(coderivative(n, k, exact))))
    return np.array(found)


def assert_rate(meshes, order, k, essential, **carried):
    coarse, fine = (errors(mesh, order, k, essential, **carried) for mesh in meshes)
    rates = np.log(coarse / fine) / np.log(meshes[1].counts[-1] / meshes[0].counts[-1]) * meshes[0].dim
    assert rates.min() > order - 0.2
    assert k or rates[0] > order + 0.7


@pytest.mark.parametrize("essential", [False, True])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("k", range(3))
def test_rate_equals_order_on_triangles(k, order, essential):
    assert_rate([pp.read_mesh("square:4", refine=level) for level in (1, 2)], order, k, essential)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("k", range(4))
def test_rate_equals_order_on_tetrahedra(k, order):
    sizes = {1: (5, 10), 2: (3, 6), 3: (3, 5)}[order]
    assert_rate([pp.read_mesh(f"cube:{n}") for n in sizes], order, k, essential=(k + order) % 2 == 1)


@pytest.mark.parallel
@pytest.mark.parametrize(("order", "essential"), [(2, False), (3, True)])
@pytest.mark.parametrize("k", range(3))
def test_rate_equals_order_on_a_folded_surface(k, order, essential):
    assert_rate([folded(6), folded(12)], order, k, essential, carried=on_fold)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("source", "order", "essential"), [("square:1", 3, True), ("cube:1", 2, True), ("cube:2", 3, False)]
)
def test_solutions_do_not_depend_on_the_rank_count(source, order, essential):
    spread, alone = pp.read_mesh(source), pp.read_mesh(source, comm=MPI.COMM_SELF)
    for k in range(spread.dim + 1):
        assert errors(spread, order, k, essential) == pytest.approx(errors(alone, order, k, essential), 1e-6)


@pytest.mark.parallel
def test_a_torus_has_two_harmonic_fields_at_order_3():
    forms = pp.whitney(torus(), order=3)
    fields = pp.harmonic_forms(pp.decompose(forms), 1)
    assert len(fields) == 2
    for field in fields:
        assert forms.error(1, field, [0, 0, 0]) == pytest.approx(1)
        assert forms.norm(2, matvec(forms.d[1], field)) < 1e-10
        assert transposed_matvec(forms.d[0], matvec(forms.mass[1], field)).norm() < 1e-8


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("source", "essential"),
    [("square:8", None), ("square-with-hole:40", "hole"), ("cube:3", "left"), ("cube-without-torus:6", None)],
)
def test_steps_take_at_most_40_iterations_at_order_3(source, essential):
    forms = pp.whitney(pp.read_mesh(source), order=3, essential=essential)
    solver = pp.HodgeLaplace(pp.decompose(forms), 1)
    solver.solve(f=forms.load(1, polynomial(forms.dim, 1, 3)))
    assert 0 < max(step["iterations"] for step in solver.report["steps"]) <= 40
