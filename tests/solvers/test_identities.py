"""One suite for every complex and every decomposition."""

import numpy as np
import pytest
import scipy.sparse as sp
from complexes import COMPLEXES, assert_poincare_identities, dense_harmonics, entries, noise, whole
from scipy.sparse.linalg import spsolve

import poincare_petsc as pp


@pytest.fixture(scope="module", params=COMPLEXES)
def case(request):
    make, betti = COMPLEXES[request.param]
    return make(), betti


@pytest.fixture(scope="module", params=[pytest.param("trees", marks=pytest.mark.parallel), "hodge"])
def split(request, case):
    return pp.decompose(case[0]) if request.param == "trees" else pp.hodge_decomposition(case[0])


@pytest.mark.parallel
@pytest.mark.parametrize("trees", ["primal", "dual", "weighted", "breadth-first"])
def test_trees_split_every_space(case, trees):
    complex, betti = case
    split = pp.decompose(complex, trees=trees)
    assert split.betti == betti
    for k in range(complex.dim + 1):
        parts = [split.gauged[k], split.targets[k], split.critical[k]]
        assert [part.size for part in parts] == [split.gauged_size(k), split.gauged_size(k - 1), betti[k]]
        assert sorted(np.concatenate([part.indices for part in parts])) == list(range(*complex.vector(k).owner_range))
        if k:
            potential = split.p[k] * noise(complex, k)
            potential.array[split.gauged[k - 1].indices - potential.owner_range[0]] = 0
            assert potential.norm() == 0
    assert_poincare_identities(split, 1e-10)


@pytest.mark.parallel
def test_the_hodge_decomposition_is_orthogonal(case):
    complex, betti = case
    split = pp.hodge_decomposition(complex)
    assert split.betti == betti
    assert_poincare_identities(split, 1e-8)
    for k in range(1, complex.dim):
        u = noise(complex, k)
        parts = [split.gauge(k, u), complex.d[k - 1] * (split.p[k] * u), split.rho[k] * u]
        gram = np.array([[a.dot(complex.mass[k] * b) for a in parts] for b in parts])
        assert np.abs(gram - np.diag(gram.diagonal())).max() <= 1e-10 * gram.trace()


def test_harmonic_forms_are_closed_and_orthogonal_to_exact_ones(split):
    complex = split.complex
    for k in range(complex.dim + 1):
        forms = pp.harmonic_forms(split, k)
        assert len(forms) == split.betti[k]
        if not forms:
            continue
        basis, mass = np.array([entries(form) for form in forms]).T, whole(complex.mass[k])
        assert basis.T @ mass @ basis == pytest.approx(np.eye(len(forms)), abs=1e-10)
        if k < complex.dim:
            d = whole(complex.d[k])
            assert np.abs(d @ basis).max() <= 1e-11 * (abs(d) @ abs(basis)).max()
        if k:
            d = whole(complex.d[k - 1])
            norms = np.sqrt((d.T @ mass @ d).diagonal())
            assert (np.abs(d.T @ mass @ basis) <= 1e-10 * norms[:, None]).all()


def monolithic(complex, k, f, g, e, harmonics):
    """(v, u, φ) from SciPy's direct solver on the whole system."""
    mass, size = whole(complex.mass[k]), complex.size(k)
    below = whole(complex.mass[k - 1]) if k else sp.csr_matrix((0, 0))
    coupling = mass @ whole(complex.d[k - 1]) if k else sp.csr_matrix((size, 0))
    stiffness = sp.csr_matrix((size, size))
    if k < complex.dim:
        stiffness = whole(complex.d[k]).T @ whole(complex.mass[k + 1]) @ whole(complex.d[k])
    moments = sp.csr_matrix(mass @ harmonics)
    matrix = sp.bmat([[below, -coupling.T, None], [coupling, stiffness, -moments], [None, moments.T, None]], "csc")
    rhs = np.concatenate([entries(g), entries(f), harmonics.T @ entries(e)])
    v, u, amounts = np.split(spsolve(matrix, rhs), np.cumsum([below.shape[0], size]))
    return v, u, harmonics @ amounts


def test_seven_steps_agree_with_a_direct_solve(split):
    complex = split.complex
    for k in range(complex.dim + 1):
        if not complex.size(k):
            continue
        f, e = (complex.mass[k] * noise(complex, k, seed) for seed in (0, 1))
        g = complex.mass[k - 1] * noise(complex, k - 1) if k else complex.vector(-1)
        if complex.size(k) < 500:
            harmonics = dense_harmonics(complex, k)
        else:  # the test above vouches for these
            harmonics = np.array([entries(form) for form in pp.harmonic_forms(split, k)]).reshape(-1, complex.size(k)).T
        solver = pp.HodgeLaplace(split, k, tolerance=1e-10)
        found, expected = solver.solve(f=f, g=g, e=e), monolithic(complex, k, f, g, e, harmonics)
        scale = max(np.abs(part).max(initial=0) for part in expected)
        for mine, theirs in zip(found, expected, strict=True):
            assert entries(mine) == pytest.approx(theirs, abs=1e-7 * scale)
        # The harmonic k-forms count twice: for φ, and as a part of u.
        sizes = [step["size"] for step in solver.report["steps"]]
        assert sum(sizes) == complex.size(k - 1) + complex.size(k) + split.betti[k]
        assert entries(solver.solve_v(f=f, g=g)) == pytest.approx(expected[0], abs=1e-7 * scale)
