"""Loose inner solves and data of extreme size give the usual result, or an error."""

import numpy as np
import pytest
from complexes import entries, noise, voxels

import poincare_petsc as pp

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:No field has this source")]


def magnetic(size=1.0, **settings):
    solver = pp.Magnetostatics(pp.read_mesh("cube:3"), **settings)
    field = solver.solve(current_density=[f"{size} * {part}" for part in ("x", "x * y", "z")])
    return field.B, field.A


def split_field(size=1.0):
    solid = np.ones((5, 5), dtype=bool)
    solid[1::2, 1::2] = False
    return pp.FieldDecomposition(pp.make_mesh(*voxels(solid))).solve([f"{size} * x * y", f"{size} * x"])


def pseudo_inverse():
    forms = pp.whitney(pp.read_mesh("cube:3"))
    return [pp.hodge_decomposition(forms).p[2] * noise(forms, 2)]


def assert_same(found, expected, size=1.0):
    for vector, reference in zip(found, map(entries, expected), strict=True):
        assert entries(vector) / size == pytest.approx(reference, abs=2e-7 * np.abs(reference).max())


@pytest.mark.parametrize("solve", [magnetic, lambda: magnetic(decomposition="hodge"), split_field, pseudo_inverse])
def test_a_loose_tolerance_does_not_change_a_projection(options, solve):
    options(harmonic_dense_limit=0)
    expected = solve()
    options(subspace_ksp_rtol=1e-2)
    assert_same(solve(), expected)


def test_a_projection_that_cannot_be_exact_fails(options):
    options(projection_ksp_atol=1e-4)
    with pytest.raises(pp.ConvergenceError, match="must be exact"):
        magnetic()


def hodge_laplace(size=1.0):
    forms = pp.whitney(pp.read_mesh("square-with-hole:4"))
    f, g, e = noise(forms, 1) * size, noise(forms, 0) * size, noise(forms, 1, seed=1) * size
    return pp.HodgeLaplace(pp.decompose(forms), 1).solve(f=f, g=g, e=e)


def darcy(size=1.0):
    return pp.Darcy(pp.read_mesh("square:6"), permeability="1 + x", pressure={"left": size}, source=size).solve()


@pytest.mark.parametrize("solve", [hodge_laplace, darcy, magnetic, split_field])
def test_results_are_linear_in_data_of_any_size(solve):
    expected = solve()
    for size in (1e-250, 1e-158, 1e150):
        assert_same(solve(size), expected, size)


def test_a_tiny_field_has_a_potential_only_if_it_is_closed():
    split = pp.decompose(pp.whitney(pp.read_mesh("cube:2")))
    assert_same([pp.potential(split, 1, [1e-200, 0, 0])], [pp.potential(split, 1, [1, 0, 0])], 1e-200)
    with pytest.raises(pp.InputError, match="no potential"):
        pp.potential(split, 1, ["1e-200 * y", 0, 0])


@pytest.mark.parametrize("k", [1, 2])
def test_e_without_a_harmonic_part_gives_zero(k):
    forms = pp.whitney(pp.read_mesh("square-with-hole:8"), essential="boundary")
    exact = forms.d[k - 1] * noise(forms, k - 1)
    _, u, _ = pp.HodgeLaplace(pp.decompose(forms), k).solve(e=forms.mass[k] * exact)
    assert forms.norm(k, u) < 1e-10 * forms.norm(k, exact)


def test_a_rough_harmonic_basis_stays_with_its_prefix(options):
    forms = pp.whitney(pp.read_mesh("square-with-hole:8"))
    split = pp.decompose(forms)
    options(rough_harmonic_rtol=1e-3)
    pp.harmonic_forms(split, 1, prefix="rough_")
    assert_same(pp.harmonic_forms(split, 1), pp.harmonic_forms(pp.decompose(forms), 1))


@pytest.mark.parametrize("setting", [{"pc_type": "jacobi"}, {"ksp_initial_guess_nonzero": None}])
def test_general_options_leave_the_constants_alone(options, setting):
    def constants():
        found = pp.poincare_constants(pp.decompose(pp.whitney(pp.read_mesh("square-with-hole:6"))), 1)
        return found.tree, found.exact

    expected = constants()
    options(**setting)
    assert constants() == pytest.approx(expected, rel=1e-6)
