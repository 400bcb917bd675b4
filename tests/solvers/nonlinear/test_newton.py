"""The derivatives of a nonlinear energy, and the options of Newton's method."""

import numpy as np
import pytest
from magnetic_meshes import STEEL, regions

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI
from poincare_petsc.physics.electromagnetics.bh_curve import BHCurve
from poincare_petsc.solvers.nonlinear.excess import Excess, blocks_of


@pytest.mark.parametrize(("name", "order"), [("cube:1", 1), ("cube:1", 2), ("square:2", 3)])
def test_each_derivative_is_that_of_the_one_before(name, order):
    forms = pp.whitney(pp.read_mesh(name, comm=MPI.COMM_SELF), order=order)
    element, k, h = forms.element, forms.dim - 1, 1e-6
    blocks = blocks_of(element, k, [(forms.centres[0] < 0.6, BHCurve(STEEL, ""))])
    b = forms.local(k, forms.interpolate(k, ["1 + x*y", "y", "x"][: forms.dim]))
    step = np.random.default_rng(0).normal(size=len(b)) / 10
    here, above, below = (Excess(element, blocks, b + t * step) for t in (0, h, -h))
    assert here.gradient() @ step == pytest.approx((above.energy() - below.energy()) / (2 * h), rel=1e-6)
    assert here.hessian @ step == pytest.approx((above.gradient() - below.gradient()) / (2 * h), rel=1e-5, abs=1e-3)
    along = Excess(element, blocks, b - step / 2).along(step)(0.5)
    assert along == pytest.approx([here.gradient() @ step, step @ here.hessian @ step])


def solved(**settings):
    mesh = regions((4, 4, 4), {"iron": lambda r, x: r < 0.5})
    solver = pp.Magnetostatics(mesh, bh_curve={"iron": STEEL}, natural="boundary", **settings)
    return solver.solve(tangential_h={"boundary": [0, 2e5, 4e5]}).energy, solver.report


@pytest.mark.parallel
@pytest.mark.parametrize(
    "given",
    [
        {"snes_linesearch_type": "bt", "magnetostatics_rtol": 1e-6},
        {"snes_linesearch_type": "cp"},
        {"snes_rtol": 1e-3},
        {"subspace_method": "direct"},
        {"subspace_method": "gamg"},
        {"field_ksp_rtol": 1e-6},
        {"ksp_type": "gmres"},
    ],
    ids=str,
)
def test_options_change_the_way_and_not_the_answer(given, options):
    energy, before = solved()
    options(**given)
    other, after = solved()
    assert other == pytest.approx(energy, rel=1e-5) and after["residual"] != before["residual"]


def test_the_monitor_shows_the_relative_residual(options, tmp_path):
    options(my_snes_monitor=f":{tmp_path / 'log'}")
    report = solved(prefix="my_")[1]
    norms = [float(line.split()[-1]) for line in (tmp_path / "log").read_text().splitlines()]
    assert len(norms) == report["newton_steps"] + 1 and norms[0] == pytest.approx(1)
    assert norms[-1] == pytest.approx(report["residual"])


@pytest.mark.parallel
def test_a_miss_is_an_error_with_a_report(options):
    with pytest.raises(pp.ConvergenceError, match="rounding") as caught:
        solved(tolerance=1e-30)
    assert caught.value.report["residual"] < 1e-11 and caught.value.report["newton_steps"] < 40
    options(snes_max_it=2)
    with pytest.raises(pp.ConvergenceError, match="DIVERGED_MAX_IT after 2 steps") as caught:
        solved()
    report = caught.value.report
    assert report["newton_steps"] == 2 and report["iterations"] > 0 and not report["converged"]
    options(field_ksp_max_it=0)
    with pytest.raises(pp.ConvergenceError, match="-field_"):
        solved()
