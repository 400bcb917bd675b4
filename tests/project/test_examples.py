"""The examples that need Gmsh or a grid give the published values of docs/validation.md."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import poincare
from scipy.special import jn_zeros, jnp_zeros

EXAMPLES = Path(__file__).parents[2] / "examples"
needs_gmsh = pytest.mark.skipif(not shutil.which("gmsh"), reason="needs Gmsh")


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def solved(case):
    return poincare(f"solve {case} --quiet")


@needs_gmsh
@pytest.mark.slow
def test_team_20_has_the_measured_forces():
    example = runpy.run_path("team20.py")
    assert example["main"]() == pytest.approx(example["MEASURED"], rel=0.04)


@needs_gmsh
def test_the_pillbox_has_the_frequencies_of_bessel_functions(run):
    assert run(["gmsh", "-3", "-order", "2", "cavity.geo"]).returncode == 0
    tm01, te11, te21 = jn_zeros(0, 1)[0], jnp_zeros(1, 1)[0], jnp_zeros(2, 1)[0]
    waves = np.hypot(np.array([tm01, te11, te11, tm01, te21, te21]) / 0.1, np.array([0, 1, 1, 1, 1, 1]) * np.pi / 0.15)
    report = solved("cavity.toml")
    assert report["frequencies"] == pytest.approx(299792458 * waves / (2 * np.pi), rel=1e-3)


def test_the_reservoir_produces_what_is_injected():
    wells = solved("reservoir.toml")["wells"]
    assert wells["producer"]["rate"] == pytest.approx(-200 / 86400, rel=1e-12)
    assert wells["injector"]["pressure"] > wells["producer"]["pressure"] == pytest.approx(2e7)
