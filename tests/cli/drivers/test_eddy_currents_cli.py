"""Eddy currents from case files, and TEAM problem 7."""

import runpy
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from commands import poincare, read_report
from magnetic_meshes import MU0

import poincare_petsc as pp

SLAB = """
problem = "eddy-currents"
mesh = "square:4"
length_unit = "cm"
order = 5
frequency = [50, 5000]
conductivity = 1e7
tangential_h.boundary = [0, 1000]
facet_tags.top = "ny > 0.9"
sections.top = [0, 1]
probes.centre = [0.005, 0.005]
"""
WIRES = """
problem = "eddy-currents"
mesh = "square:4"
frequency = 2
cell_tags = {a = "max(x, y) < 0.5", b = "x > 0.5"}
conductivity = {a = 1e5, b = 2e5}
coils = {a = {current = 2}, b = {current = 3, phase = 120, turns = 4}}
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(text, flags=""):
    Path("case.toml").write_text(text)
    return poincare(f"solve case.toml --quiet {flags}")


def test_sweep_with_probes_and_sections():
    report = solved(SLAB, "--output field.vtu")
    assert [entry["frequency"] for entry in report["sweep"]] == [50, 5000] and not report["warnings"]
    for entry in report["sweep"]:
        gamma, centre = np.sqrt(2j * np.pi * entry["frequency"] * MU0 * 1e7), entry["probes"]["centre"]
        assert centre["B_re"][1] + 1j * centre["B_im"][1] == pytest.approx(1000 * MU0 / np.cosh(gamma / 200), rel=1e-3)
        flux = entry["section_flux_re"]["top"] + 1j * entry["section_flux_im"]["top"]
        assert flux == pytest.approx(2000 * MU0 * np.tanh(gamma / 200) / gamma, rel=1e-4)
        assert entry["loss"]["all"] == pytest.approx(-np.pi * entry["frequency"] * 10 * flux.imag, rel=1e-4)
        assert entry["resistance"] is None and entry["residual"] <= report["residual"] <= 1e-8
    assert report["iterations"] == sum(entry["iterations"] for entry in report["sweep"])
    assert report["probes"] == report["sweep"][-1]["probes"]
    written = meshio.read("field.vtu")
    assert set(report["probes"]["centre"]) <= {*written.cell_data, *written.point_data}


def test_phases_and_the_picture():
    pytest.importorskip("matplotlib")
    (entry,) = solved(WIRES + "probes.a = [0.7, 0.2]", "--plot field.svg")["sweep"]
    currents = np.array([2, 3 * np.exp(2j * np.pi / 3)])
    heat = (currents.conj() @ entry["resistance"] @ currents).real / 2
    assert sum(entry["loss"].values()) == pytest.approx(heat) and "loss density" in Path("field.svg").read_text()
    assert np.arctan2(entry["probes"]["a"]["J_im"], entry["probes"]["a"]["J_re"]) == pytest.approx(2 * np.pi / 3)
    (brief,) = solved(WIRES + "inductance = false")["sweep"]
    assert brief["inductance"] is None and brief["loss"] == pytest.approx(entry["loss"])


def test_a_missed_tolerance_leaves_its_report():
    with pytest.raises(pp.ConvergenceError):
        solved(WIRES + "tolerance = 1e-30")
    report = read_report()
    assert report["sweep"] == [] and not report["converged"] and report["iterations"] > 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("[50, 5000]", "[]", "empty list"), ("50,", "0,", r"frequency\[1\]"), ("tangential_h", "#", "no source")],
)
def test_bad_cases_are_refused(old, new, message):
    with pytest.raises(pp.InputError, match=message):
        solved(SLAB.replace(old, new))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gmsh"), reason="gmsh is not installed")
@pytest.mark.filterwarnings("ignore:.*skin depth")
def test_team_7_on_a_coarse_mesh():
    pytest.importorskip("matplotlib")
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "team7.py"))
    computed, losses = example["main"](45)
    assert np.sqrt(((computed - example["MEASURED"]) ** 2).mean(axis=0)).max() < 5, "gauss, of a peak of 78"
    assert 4 < losses[50] < 5.5 and Path("team7.png").exists()
