"""Slow solves move to a stronger preconditioner by themselves, unless options or memory forbid it."""

import numpy as np
import pytest
import scipy.sparse as sp
from complexes import entries, noise, voxels
from scipy.sparse.linalg import splu

import poincare_petsc as pp
from poincare_petsc.linalg.factorisation import FactorSize, factor_size
from poincare_petsc.linalg.ladder import pace
from poincare_petsc.linalg.smoothers import cluster_smoother
from poincare_petsc.parallel.matrices import from_rows
from poincare_petsc.parallel.runtime import MPI

parallel = pytest.mark.parallel
FLAT, NEEDLE = (1, 1, 0.01), (1, 0.01, 0.01)


def squeezed(scale, side=9):
    """A cube of shaken cells, so that no edge follows an axis."""
    points, cells = voxels(np.ones((side,) * 3))
    inside = ((points > 0) & (points < side)) * np.random.default_rng(0).uniform(-0.2, 0.2, points.shape)
    return pp.make_mesh((points + inside) / side * scale, cells)


def solved(mesh, k=1):
    forms = pp.whitney(mesh)
    solver = pp.HodgeLaplace(pp.decompose(forms), k)
    v, _, _ = solver.solve(f=forms.load(k, ["x*y", "y*z - x", "x + y*y"]))
    assert solver.report["residual"] <= 1e-8
    return solver.report, forms.norm(k - 1, v)


def methods(report):
    return {step["preconditioner"] for step in report["steps"] if step["iterations"]}


@parallel
def test_round_cells_keep_the_cheap_cycles():
    assert methods(solved(squeezed(1))[0]) == {"multigrid", "Hiptmair-Xu"}


@parallel
@pytest.mark.parametrize(("scale", "k"), [(FLAT, 2), (NEEDLE, 1)])
def test_squeezed_cells_take_few_iterations_to_the_same_answer(options, scale, k):
    mesh = squeezed(scale)
    report, norm = solved(mesh, k)
    options(escalation="none")
    plain, same = solved(mesh, k)
    assert methods(plain) <= {"multigrid", "Hiptmair-Xu", "dual tree"} and methods(report) - methods(plain)
    assert report["iterations"] <= min(120, plain["iterations"] / 2) and norm == pytest.approx(same, rel=1e-6)


@parallel
def test_without_room_for_a_factor_the_iteration_gets_there(monkeypatch):
    monkeypatch.setattr(FactorSize, "fits", lambda self, comm: False)
    assert methods(solved(squeezed(NEEDLE))[0]) <= {
        "multigrid",
        "multigrid, clusters",
        "Hiptmair-Xu, clusters",
    }


@parallel
@pytest.mark.parametrize("option", [{"subspace_method": "auxiliary"}, {"amg_pc_hypre_boomeramg_P_max": 3}], ids=str)
def test_a_preconditioner_chosen_by_an_option_stays(options, option):
    options(**option)
    assert methods(solved(squeezed(FLAT, side=6))[0]) == {"multigrid", "Hiptmair-Xu"}


@parallel
def test_the_projection_and_the_magnetic_field_escalate_too():
    mesh = squeezed(NEEDLE)
    forms = pp.whitney(mesh)
    projection = pp.Projection(pp.decompose(forms), 1, 1.0)
    projection.solve(forms.load(1, ["x*y", "y*z - x", "x + y*y"]))
    magnet = pp.Magnetostatics(mesh, natural="boundary")
    magnet.solve(remanence=["x", "1e4*y*z", "100*y"])
    assert projection.report["iterations"] <= 40 and magnet.report["iterations"] <= 80


@parallel
def test_many_tunnels_take_few_iterations():
    solid = np.ones((41, 41, 1), dtype=bool)
    solid[1::2, 1::2] = False
    assert solved(pp.make_mesh(*voxels(solid)))[0]["iterations"] <= 130


@parallel
def test_the_smoother_on_clusters_is_symmetric_and_lowers_the_error():
    forms = pp.whitney(squeezed(FLAT, side=5))
    matrix, x, y = forms.stiffness[1], noise(forms, 1), noise(forms, 1, seed=1)
    smoother = cluster_smoother(matrix, "")
    assert smoother(matrix * x).dot(matrix * y) == pytest.approx(smoother(matrix * y).dot(matrix * x), rel=1e-4)
    energies = []
    for _ in range(20):
        energies.append(x.dot(matrix * x))
        x -= smoother(matrix * x)
    assert (np.diff(energies) < 0).all() and energies[-1] < 1e-3 * energies[0] and np.isfinite(entries(x)).all()


@pytest.mark.parametrize("shape", [(18, 18, 18), (80, 80, 1), (400, 4, 4)])
def test_the_estimate_of_a_factor_has_the_right_size(shape):
    lines = [sp.diags([-1, 2, -1], [-1, 0, 1], shape=(n, n)) if n > 1 else sp.identity(1) for n in shape]
    matrix = sp.kronsum(sp.kronsum(lines[0], lines[1]), lines[2], format="csc")
    true = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L.nnz
    assert 0.4 < factor_size(from_rows(MPI.COMM_SELF, matrix.tocsr(), matrix.shape[0])).entries / true < 4


def test_the_pace_counts_iterations_for_eight_digits():
    assert [pace(10, 1e-4), pace(10, 1.0), pace(10, 0.0)] == [pytest.approx(20), np.inf, 0]
