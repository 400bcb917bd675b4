"""`curved` and `axisymmetric` on the command line."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from commands import poincare
from mesh_files import abaqus_cells
from round_meshes import ball_arrays

import poincare_petsc as pp


@pytest.fixture(autouse=True)
def half_disc(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    abaqus_cells(Path("half.inp"), "CPS6", *ball_arrays(2, 2, half=True))
    abaqus_cells(Path("turned.inp"), "CAX6", *ball_arrays(2, 2, half=True))


def test_the_warning_names_curved_and_the_flag_ends_it():
    straight, curved = poincare("info half.inp"), poincare("info half.inp --curved")
    assert len(straight["warnings"]) == 1 and "curved = true" in straight["warnings"][0] and not curved["warnings"]
    assert straight["volume"] == pytest.approx(np.pi / 2, rel=0.04) and straight["volume"] < 0.98 * np.pi / 2
    assert curved["volume"] == pytest.approx(np.pi / 2, rel=2e-4)


def test_init_turns_curved_on():
    assert not poincare("init half.inp --problem darcy --output case.toml")["warnings"]
    assert tomllib.loads(Path("case.toml").read_text())["curved"] is True
    assert not poincare("solve case.toml")["warnings"]


def test_init_leaves_curved_off_if_the_mesh_would_be_refused():
    points, cells = ball_arrays(2, 0)
    points[cells[0, 4]] *= -0.1
    abaqus_cells(Path("inverted.inp"), "CPS6", points, cells)
    (warning,) = poincare("init inverted.inp --problem darcy --output case.toml")["warnings"]
    assert "straightened" in warning and not tomllib.loads(Path("case.toml").read_text()).get("curved")
    assert poincare("solve case.toml")["converged"]


def test_axisymmetric_elements_point_to_the_key():
    (warning,) = poincare("info turned.inp --curved")["warnings"]
    assert "CAX6" in warning and "axisymmetric = true" in warning
    report = poincare("info turned.inp --curved --axisymmetric --length-unit cm")
    assert not report["warnings"] and report["volume"] == pytest.approx(4e-6 * np.pi / 3, rel=3e-4)


@pytest.mark.parametrize("problem", ["darcy", "magnetostatics", "eddy-currents"])
def test_a_starting_case_of_a_body_of_revolution_runs(problem):
    poincare(f"init turned.inp --axisymmetric --problem {problem} --output case.toml")
    assert tomllib.loads(Path("case.toml").read_text())["axisymmetric"] is True
    report = poincare("solve case.toml --output field.vtu")
    assert report["converged"] and all("0 everywhere" in warning for warning in report["warnings"])


@pytest.mark.parametrize("line", ["harmonic turned.inp --degree 1", "constants turned.inp", "init turned.inp"])
def test_other_problems_refuse_a_body_of_revolution(line):
    with pytest.raises(pp.InputError, match="axisymmetric is offered for the problems darcy, magnetostatics"):
        poincare(f"{line} --axisymmetric")
