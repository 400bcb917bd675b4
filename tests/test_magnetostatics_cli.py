"""Magnetostatics from case files, and its example."""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from magnetic_meshes import MU0

EXAMPLES = Path(__file__).parents[1] / "examples"


def solved(run, folder, case, *flags, ranks=None):
    done = run(["poincare", "solve", case, "--json", "report.json", *flags], ranks=ranks)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "report.json").read_text())


def test_example_and_its_case_file(run, tmp_path):
    done = run(["python", EXAMPLES / "magnetostatics.py"])
    assert done.returncode == 0, done.stderr
    primary, coupling, _ = (float(line[20:].split()[0]) for line in done.stdout.splitlines())
    # The reluctance of the core: 4 legs of 3 squares, and 4 corners that count 0.56 each, all 2 cm thick.
    assert primary == pytest.approx(200**2 * 2000 * MU0 * 0.02 / (12 + 4 * 0.56), rel=0.1) and 0.95 < coupling < 1

    report = solved(run, tmp_path, shutil.copy(EXAMPLES / "magnetostatics.toml", tmp_path), "--output=f.vtu", ranks=2)
    inductance, currents = np.array(report["inductance"]), np.array([1, -10])
    assert inductance[0, 0] == pytest.approx(primary, rel=1e-3)
    assert report["energy"] == pytest.approx(currents @ inductance @ currents / 2, rel=1e-6)
    assert report["residual"] <= 1e-8 and report["projection"] < 1e-10
    assert {"A", "B", "H", "J"} <= set(meshio.read(tmp_path / "f.vtu").cell_data)


@pytest.mark.parametrize("mesh", ["square:3", "cube:2"])
def test_starting_case_applies_a_uniform_field(mesh, run, tmp_path):
    assert run(["poincare", "init", mesh, "--problem", "magnetostatics", "--output", "case.toml"]).returncode == 0
    assert solved(run, tmp_path, "case.toml")["energy"] == pytest.approx(MU0 * 1000**2 / 2)
