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
