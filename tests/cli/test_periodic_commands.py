"""Periodic pairs in flags and case files."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from commands import poincare

import poincare_petsc as pp


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_flags_add_up():
    assert poincare("info cube:2 --periodic left:right --periodic 'front : back'")["betti"] == [1, 2, 1, 0]
    assert poincare("info square:2 --periodic left:right --antiperiodic bottom:top")["betti"] == [0, 0, 0]


@pytest.mark.parametrize("pairs", ['[["left", "right"]]', '"left:right"', '["left:right"]'])
def test_the_output_has_the_unglued_cells(pairs):
    Path("case.toml").write_text(
        f'problem = "magnetostatics"\nmesh = "square:8"\nantiperiodic = {pairs}\n'
        'current_density = "cos(pi*x)*sin(pi*y)"'
    )
    assert poincare("solve case.toml --output out.vtu")["energy"] == pytest.approx(4e-7 / (16 * np.pi), rel=0.05)
    grid = meshio.read("out.vtu")
    assert len(grid.points) == 81 and np.ptp(grid.points[grid.cells[0].data], axis=1).max() < 0.2
    x, y, _ = grid.points.T
    assert grid.point_data["A"] == pytest.approx(2e-7 / np.pi * np.cos(np.pi * x) * np.sin(np.pi * y), abs=3e-9)


@pytest.mark.parametrize("text", ["left", "left:right:top", "left:", "left:right,"])
def test_a_bad_flag_is_named(text):
    with pytest.raises(pp.InputError, match="--periodic must be"):
        poincare(f"info square:2 --periodic {text}")
