"""Flow in time, against exact solutions, and its balance of volumes."""

import runpy
from pathlib import Path

import numpy as np
import polytopal_meshes as polytopes
import pytest
from scipy.special import exp1

import poincare_petsc as pp


def history(mesh, **given):
    darcy = pp.Darcy(pp.read_mesh(mesh) if isinstance(mesh, str) else mesh, **given)
    darcy.solve()
    assert darcy.report["iterations"] == sum(each["iterations"] for each in darcy.report["history"])
    for each in darcy.report["history"]:
        gained = each["source_volume"] + sum(well["volume"] for well in each.get("wells", {}).values())
        volumes = each["boundary_volume"].values()
        assert abs(each["stored"] + sum(volumes) - gained) <= 1e-12 * (abs(gained) + sum(map(abs, volumes)))
        assert each["mass_error"] < 1e-12 and each["converged"]
    return darcy.report["history"], darcy.report


@pytest.mark.parallel
def test_the_error_follows_the_tolerance_at_third_order():
    """A tank that leaks: 2 p′ = 3 (sin 4t - p), from p = 1."""
    exact = (1.5 * np.sin(8) - 4 * np.cos(8)) * 1.5 / 18.25 + (1 + 6 / 18.25) * np.exp(-3)
    given = {"permeability": 1, "storage": 2, "initial_pressure": 1, "times": [2]}
    given["leakage"] = {"all": {"pressure": "sin(4*t)", "conductance": 3}}
    runs = [history("square:1", time_tolerance=tolerance, **given)[1] for tolerance in (1e-2, 1e-4)]
    for run, tolerance in zip(runs, (1e-2, 1e-4), strict=True):
        assert run["mean_pressure"] == pytest.approx(exact, abs=2 * tolerance)
        assert run["stored"] == pytest.approx(2 * (run["mean_pressure"] - 1), rel=1e-6)
    assert runs[1]["time_steps"] < 6 * runs[0]["time_steps"] and runs[1]["set_ups"] < runs[1]["time_steps"] / 2


@pytest.mark.parallel
@pytest.mark.parametrize(("mesh", "order", "error"), [("square:12", 1, 1e-2), ("square:4", 3, 1e-3)])
def test_a_sudden_rise_of_the_bank(mesh, order, error):
    given = {"permeability": 1, "storage": 2, "initial_pressure": 1e7, "pressure": {"left": 1e7 + 1}, "order": order}
    waves = (np.arange(99) + 0.5) * np.pi
    for each in history(mesh, times=[0.2, 1], **given)[0]:
        decay = np.exp(-(waves**2) * each["time"] / 2)
        assert each["mean_pressure"] - 1e7 == pytest.approx(1 - 2 * (decay / waves**2).sum(), rel=error)
        assert (-each["boundary_flux"]["left"], each["storage_rate"]) == pytest.approx([2 * decay.sum()] * 2, rel=error)


def test_the_flux_is_right_where_the_pressure_follows_at_once():
    given = {"permeability": 1e6, "storage": 1, "pressure": {"boundary": lambda x, t=0: np.sin(t)}}
    [last], _ = history("square:2", times=[12], **given)
    assert last["boundary_flux"]["boundary"] == pytest.approx(-np.cos(12), abs=3e-3)


@pytest.mark.parallel
def test_theis_with_recovery():
    points, cells = polytopes.boxes(2, 15)
    mesh = pp.make_mesh(40 * np.sinh(8 * (points - 0.5)), cells)
    well = {"at": [0, 0], "radius": 0.1, "rate": "where(t < 1000, -0.01, 0)"}
    given = {"permeability": 1e-3, "storage": 1e-4, "pressure": {"boundary": 0}, "wells": {"w": well}}
    (early, late, after), _ = history(mesh, times=[500, 1000, 2000], **given)

    def theis(t):
        return -0.01 / (4e-3 * np.pi) * exp1(0.1**2 * 0.1 / (4 * t))

    found = [each["wells"]["w"]["pressure"] for each in (early, late, after)]
    assert found == pytest.approx([theis(500), theis(1000), theis(2000) - theis(1000)], abs=0.1)
    assert [each["wells"]["w"]["volume"] for each in (early, late, after)] == pytest.approx([-5, -10, -10], rel=1e-12)


@pytest.mark.parametrize(
    "source", ["where(0.61 < t <= 0.62, 100, 0)", lambda x, t: 4.0 * (t > 0.75) + 0 * x[0]], ids=["pulse", "function"]
)
def test_jumps_between_the_times(source):
    [last], _ = history("square:1", permeability=1, storage=1, source=source, times=[1])
    assert last["mean_pressure"] == pytest.approx(1, rel=1e-5)


@pytest.mark.parallel
def test_cells_without_storage_and_new_data_for_a_second_run():
    mesh = pp.read_mesh("square:2", cell_tags={"clay": "x > 0.5"})
    darcy = pp.Darcy(mesh, permeability=1, storage={"clay": 4}, flux={"left": "-2*t"}, times=np.array([5, 10]))
    assert [(t, darcy.report["stored"]) for t, _, _ in darcy.evolve()] == [
        (5, pytest.approx(25, rel=1e-4)),
        (10, pytest.approx(100, rel=1e-4)),
    ]
    v = darcy.solve_flux(flux={"left": -1})
    assert (darcy.report["stored"], darcy.outflow(v, "left")) == pytest.approx((10, -1), rel=1e-12)


def test_still_water_takes_few_steps():
    still = {"density": 1e3, "gravity": [0, -10], "initial_pressure": "1e7 - 1e4*y", "pressure": {"top": 1e7 - 1e4}}
    _, report = history("square:3", permeability=1e-9, storage=1e-9, times=[1e3], **still)
    assert report["time_steps"] < 10 and report["mean_pressure"] == pytest.approx(1e7 - 5e3, rel=1e-13)


def test_a_run_that_stops_short_keeps_its_history(options):
    options(darcy_max_time_steps=30)
    with pytest.raises(pp.ConvergenceError, match="30 time steps") as caught:
        history("square:1", permeability=1, storage=1, source="cos(t)", times=[1, 1000])
    assert [each["time"] for each in caught.value.report["history"]] == [1] and not caught.value.report["converged"]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": None}, "times is missing"),
        ({"storage": None}, "storage is missing"),
        ({"storage": 0}, "0 everywhere"),
        ({"storage": "x - 0.5"}, "storage must be 0, or"),
        ({"storage": "1 + t"}, "'t' is unknown"),
        ({"times": [1, 1]}, "number 2 is 1"),
        ({"times": [0, 1]}, "number 1 is 0"),
        ({"times": []}, "list of finite numbers"),
        ({"bounds": True}, "no guaranteed bounds with time"),
        ({"time_tolerance": 2}, "between 0 and 1"),
    ],
)
def test_what_is_refused(change, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Darcy(pp.read_mesh("square:2"), permeability=1, **{"storage": 1, "times": [1]} | change)


def test_the_faint_start_of_a_pulse_takes_few_steps():
    [last], report = history("square:1", permeability=1, storage=1, source="exp(-100*(t - 3)^2)", times=[6])
    assert last["mean_pressure"] == pytest.approx(np.sqrt(np.pi) / 10, rel=1e-3) and report["time_steps"] < 300


def test_a_time_that_rounding_has_moved_past_a_jump_shows_the_state_before_it():
    given = {"permeability": 1, "storage": 1, "pressure": {"left": "where(t < 0.3, 1, 2)", "right": 0}}
    exact, rounded = (history("square:2", times=[time, 0.4], time_tolerance=0.1, **given)[0] for time in (0.3, 0.1 * 3))
    assert rounded[0]["time"] == 0.1 * 3 > 0.3
    for first, second in zip(exact, rounded, strict=True):
        assert second["boundary_flux"] == pytest.approx(first["boundary_flux"], rel=1e-6)


@pytest.mark.slow
def test_the_example_follows_theis(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "pumping_test.py"))
    for each in example["report"]["history"]:
        assert -each["wells"]["pump"]["pressure"] == pytest.approx(example["theis"](0.1, each["time"]), rel=3e-3)
