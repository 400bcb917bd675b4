"""Magnetostatics from case files, and its example."""

import runpy
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from commands import poincare
from magnetic_meshes import MU0

import poincare_petsc as pp

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_example_and_its_case_file():
    expected = runpy.run_path(str(EXAMPLES / "magnetostatics.py"))["L"]
    # The reluctance of the core: 4 legs of 3 squares, and 4 corners that count 0.56 each, all 2 cm thick.
    ideal = 2000 * MU0 * 0.02 / (12 + 4 * 0.56) * np.outer([200, 20], [200, 20])
    assert expected == pytest.approx(ideal, rel=0.1)

    shutil.copy(EXAMPLES / "magnetostatics.toml", "case.toml")
    report = poincare("solve case.toml --output field.vtu")
    inductance, currents = np.array(report["inductance"]), np.array([1, -10])
    assert inductance == pytest.approx(expected, rel=1e-7)
    assert report["energy"] == pytest.approx(currents @ inductance @ currents / 2, rel=1e-6)
    assert report["residual"] <= 1e-8 and report["projection"] < 1e-10
    assert {"A", "B", "H", "J"} <= set(meshio.read("field.vtu").cell_data)


def test_current_without_a_way_back_has_a_null_inductance():
    tables = '[coils.all]\ncurrent = 2\n[tangential_h]\nboundary = ["0.5 - y", "x - 0.5"]\n'
    Path("case.toml").write_text(f'problem = "magnetostatics"\nmesh = "square:3"\norder = 2\n{tables}')
    report = poincare("solve case.toml")
    assert report["energy"] == pytest.approx(MU0 / 12, rel=1e-6) and report["inductance"] == [[None]]


def test_case_without_a_source_is_refused():
    Path("case.toml").write_text('problem = "magnetostatics"\nmesh = "square:3"\n')
    with pytest.raises(pp.InputError, match="no source"):
        poincare("solve case.toml")
