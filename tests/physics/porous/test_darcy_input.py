"""What Darcy flow refuses, its options, and its case files."""

import json
from pathlib import Path

import numpy as np
import polytopal_meshes as polytopes
import pytest
from darcy_helpers import assert_close, lattice, pressures, tagged, warns

import poincare_petsc as pp

EXAMPLES = Path(__file__).parents[3] / "examples"
GOOD = {"permeability": 1, "pressure": {"left": 1, "right": 0}}


@pytest.fixture(scope="module")
def mesh():
    """Four squares: sand on the left of the facets "middle", and clay on their right."""
    points, cells = polytopes.boxes(2, 2)
    lines = {
        name: [[first, first + 1], [first + 1, first + 2]] for name, first in (("left", 0), ("middle", 3), ("right", 6))
    }
    regions, data = {"sand": [0, 1], "clay": [2, 3]}, {"K": [1.0, 1, 3, 3], "faulty": [1.0, 1, -1, 1]}
    return pp.make_mesh(points, cells, cell_tags=regions, facet_tags=lines, cell_data=data)


@pytest.mark.parallel
@pytest.mark.parametrize("given", ["K", "where(x < 0.5, 1, 3)", {"sand": [1, 7], "clay": [[3, 0], [0, 1]]}])
def test_ways_to_give_the_permeability(mesh, given):
    darcy = pp.Darcy(mesh, **GOOD | {"permeability": given})
    darcy.solve()
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(1.5)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"permeability": "faulty"}, "positive.* in cell 2"),
        ({"permeability": {"sand": 1, "clay": [[1, 2], [2, 1]]}}, "permeability.clay .*positive definite"),
        ({"permeability": {"sand": 1}}, "No permeability .* 'clay'"),
        ({"permeability": {"sand": 1, "cley": 1}}, "no cell tag 'cley'.*'clay'"),
        ({"permeability": 1e-320}, "viscosity / permeability is inf in cell"),
        ({"viscosity": 0}, "viscosity must be finite and positive"),
        ({"pressure": {"lift": 1}}, "no facet tag 'lift'"),
        ({"pressure": 1}, "pressure must map facet tags"),
        ({"pressure": {"left": [1, 2]}}, "pressure.left must be a scalar"),
        ({"pressure": {"left": "1 / x"}}, "pressure.left"),
        ({"flux": {"boundary": 0}}, "two conditions: pressure.* and flux.boundary"),
        ({"pressure": {"middle": 1}}, "pressure.middle is given inside the mesh"),
        ({"flux": {"middle": "y - 0.25"}}, "flux.middle is given inside the mesh"),
        ({"pressure": {}, "source": {"sand": 3}, "flux": {"right": 1}}, "do not balance.* is 0.5 in"),
        ({"pressure": {}, "flux": {"left": -1, "right": 1.000001}}, "do not balance.* is -1e-06 in"),
        ({"pressure": {"left": 0}, "flux": {"middle": 0}, "source": 1}, "do not balance.* is 0.5 .* cell [23]"),
        ({"pressure": {}, "source": "1e-20 * (1 + x)"}, "do not balance.* is 1.5e-20 in"),
        ({"pressure": {}, "flux": {"boundary": "where(x <= 0, -1, 0.33)"}}, "do not balance.* is 0.01 in"),
        ({"gravity": [0, -9.81]}, "both gravity and density"),
        ({"gravity": [0, 0, -9.81], "density": 1}, "gravity must be a vector of 2"),
        ({"route": "hybird"}, "Did you mean 'hybrid'"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_data_is_refused_by_name(mesh, change, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Darcy(mesh, **GOOD | change).solve()


@pytest.mark.parallel
def test_an_imbalance_from_quadrature_is_removed_and_reported():
    darcy = pp.Darcy(pp.read_mesh("square:5"), permeability=1, source="pi^2 * cos(pi*x)")
    _, p = darcy.solve()
    assert 1e-9 < darcy.report["source_imbalance"] < 1e-4 and darcy.report["mass_error"] < 1e-12
    assert darcy.forms.error(2, p, "cos(pi*x)") < 0.12


@pytest.mark.parallel
@pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")
@pytest.mark.parametrize(
    "noise",
    [{"flux": {"right": "sin(pi*x)"}}, {"flux": {"left": "cos(pi*(x + 0.5))"}}, {"source": "sin(x)^2 + cos(x)^2 - 1"}],
)
def test_water_rests_in_a_closed_box_whose_data_are_rounding_noise(mesh, noise):
    darcy = pp.Darcy(mesh, permeability=1, density=1, gravity=[0, -1], **noise)
    v, p = darcy.solve()
    assert v.norm() < 1e-14 and darcy.report["source_imbalance"] == 0
    assert_close(mesh, pressures(darcy, p), 0.5 - darcy.forms.centres[1], 1e-14)


@pytest.mark.parallel
def test_map_coordinates_do_not_upset_the_balance():
    mesh = tagged(*lattice(2, 2), scale=0.01, shift=np.array([5e5, 5e6]), top=(1, 1))
    darcy = pp.Darcy(mesh, permeability=1, flux={"left": -1, "top": 1})
    assert darcy.outflow(darcy.solve_flux(), "top") == pytest.approx(0.01, rel=1e-6)
    assert darcy.report["source_imbalance"] == 0 and darcy.report["mass_error"] < 1e-12


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore::poincare_petsc.PoincareWarning")
def test_a_balanced_source_may_jump_within_cells():
    darcy = pp.Darcy(pp.read_mesh("square:12"), permeability=1)
    for a in np.arange(0.11, 0.9, 0.06):
        v = darcy.solve_flux(source=f"where(x < {a}, {1 - a}, {-a})")
        assert darcy.forms.error(1, v, [f"where(x < {a}, {1 - a} * x, {a} * (1 - x))", 0]) < 0.025


@pytest.mark.parallel
def test_data_that_the_mesh_does_not_resolve_draw_warnings(mesh):
    well = "exp(-((x - 0.25)^2 + (y - 0.25)^2) / 0.005) / (0.005 * pi)"
    with warns(mesh, "does not resolve source"):
        pp.Darcy(mesh, **GOOD, source=well).solve()
    with warns(mesh, "does not resolve flux.left"):
        pp.Darcy(mesh, permeability=1, pressure={"right": 0}, flux={"left": "where(0.2 < y < 0.3, -1, 0)"}).solve()
    with warns(mesh, "changed by 3%"):  # two Gauss points on each facet find 0.75 for 0.7
        pp.Darcy(mesh, permeability=1, flux={"left": "where(y < 0.7, -1, 0)", "right": 0.7}).solve()


@pytest.mark.parallel
def test_an_outflow_inside_the_mesh_draws_a_warning(mesh):
    darcy = pp.Darcy(mesh, **GOOD)
    with warns(mesh, "'middle' has facets inside the mesh"):
        assert darcy.outflow(darcy.solve_flux(), "middle") == 0


@pytest.mark.parallel
def test_options_win_over_arguments(options):
    mesh = pp.read_mesh("square:8")
    options(a_darcy_route="gauged", a_darcy_rtol=1e-3, b_hybrid_pc_type="jacobi")
    first, second, plain = (pp.Darcy(mesh, **GOOD, prefix=prefix) for prefix in ("a_", "b_", ""))
    for darcy in (first, second, plain):
        darcy.solve()
    assert (first.report["route"], first.report["tolerance"], plain.report["route"]) == ("gauged", 1e-3, "hybrid")
    assert second.report["iterations"] > 3 * plain.report["iterations"] and "multipliers" in str(plain)


@pytest.mark.parallel
@pytest.mark.parametrize("route", ["hybrid", "gauged"])
@pytest.mark.parametrize("setting", [{"ksp_max_it": 1}, {"darcy_rtol": 1e-30}])
def test_a_missed_tolerance_raises(options, setting, route):
    options(**setting)
    darcy = pp.Darcy(pp.read_mesh("square:8"), **GOOD, route=route)
    with pytest.raises(pp.ConvergenceError) as caught:
        darcy.solve()
    assert caught.value.report is darcy.report and not darcy.report["converged"]
    assert darcy.report["residual"] > darcy.tolerance


def test_the_example_and_its_case_file_agree(run, tmp_path):
    script = run(["python", EXAMPLES / "darcy.py"])
    case = run(["poincare", "solve", EXAMPLES / "darcy.toml", "--json", "out.json", "--output", "out.vtu"], ranks=2)
    assert script.returncode == case.returncode == 0, script.stderr + case.stderr
    report = json.loads((tmp_path / "out.json").read_text())
    assert f"{report['boundary_flux']['right']:.4e}" in script.stdout
    assert report["mass_error"] < 1e-12 and report["residual"] < 1e-8
    assert np.all(np.diff([1e7, *report["pressure_range"], 1.011e7]) > 0)
