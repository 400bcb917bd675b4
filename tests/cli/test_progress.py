"""Loops say how far they are, as bars on a terminal and as lines elsewhere. Summaries have units."""

import io
import re
import sys
from pathlib import Path

import pytest
from commands import poincare

from poincare_petsc.cli import failure
from poincare_petsc.cli.reporting import bars
from poincare_petsc.parallel import tasks
from poincare_petsc.parallel.runtime import PETSc

DARCY = 'problem = "darcy"\nmesh = "square:6"\npermeability = "1 + x*y"\npressure = {left = 1, right = 0}\n'
WIRE = 'mesh = "square:6"\ncell_tags.wire = "x < 0.5"\n'
IRON = f'problem = "magnetostatics"\n{WIRE}current_density.wire = 1e4\nbh_curve.all = [[0, 0], [100, 1], [1e4, 1.5]]\n'
SWEEP = f'problem = "eddy-currents"\n{WIRE}current_density.wire = 1\nconductivity = 1e3\nfrequency = [50, 60]\n'


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def impatient(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tasks, "INTERVAL", 0)
    monkeypatch.setattr(bars, "PATIENCE", 0)
    monkeypatch.setattr(bars, "FRAME", 0)
    monkeypatch.setenv("TERM", "xterm")
    for name in failure._RANK_VARIABLES:
        monkeypatch.delenv(name, raising=False)


def printed(case, stream=io.StringIO, flags=""):
    Path("case.toml").write_text(case)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", output := stream())
        poincare(f"solve case.toml {flags}")
    return output.getvalue()


@pytest.mark.parametrize(
    ("case", "line"),
    [
        (DARCY, r": iteration 1, residual \de"),
        (
            DARCY.replace("x*y", "50*(x > 0.5)*(y > 0.5)") + "accuracy = 0.01",
            r"refinement: round 2, gap .*; .*: iteration \d",
        ),
        (IRON, r"Newton: step 2, residual .*; .*: iteration \d"),
        (SWEEP, r"frequency: 60 Hz, 2 of 2; .*: iteration \d"),
        ('problem = "eigenmodes"\nmesh = "square:12"\ncount = 2', r"eigenvalues: iteration \d+, \d of \d found"),
        ('problem = "projection"\nmesh = "square:6"\ndegree = 1\nalpha = 1\nf = [1, "x"]', "solve: iteration 1, "),
    ],
    ids=["iterations", "rounds", "newton", "frequencies", "modes", "projection"],
)
def test_a_log_gets_plain_lines(case, line):
    text = printed(case)
    assert re.search(line, text) and "\x1b" not in text and "\r" not in text
    assert not tasks._open


def test_a_short_run_says_each_thing_once(monkeypatch):
    monkeypatch.setattr(tasks, "INTERVAL", 1e6)
    lines = re.findall(r"^\[.* s\] (.*)", printed(SWEEP), re.MULTILINE)
    assert len(set(lines)) == len(lines) > 2 and not any("iteration" in line for line in lines)


def test_a_terminal_gets_bars_that_go_before_the_summary():
    text = printed(IRON, Screen)
    assert "━" in text and "Newton: step 2" in text and not re.search(r"s\] Newton: ", text)
    assert text.rindex("\x1b[2K") > text.rindex("━") and "\x1b" not in text[text.index("energy, J/m") :]
    assert printed(IRON, Screen, "--quiet") == ""


def test_no_bars_under_a_launcher_or_beside_a_monitor(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv(failure._RANK_VARIABLES[0], "0")
        assert "\x1b" not in printed(DARCY, Screen)
    PETSc.Options()["ksp_converged_reason"] = ""
    try:
        assert "\x1b" not in printed(DARCY, Screen)
    finally:
        del PETSc.Options()["ksp_converged_reason"]


def test_the_share_done_counts_digits():
    seen = []
    with tasks.watched(lambda open_: seen.extend(task.done for task in open_)), tasks.task("solve"):
        for size in (1e2, 1e-2, 1e3, 1e-9, 0, float("nan")):
            tasks.approach("", size, 1e-6)
    assert seen == [0, pytest.approx(0.5), 0, 1, None, None]


@pytest.mark.parametrize(("extra", "rate"), [("", "m²/s"), ("axisymmetric = true", "m³/s")])
def test_summaries_have_units(extra, rate):
    case = DARCY.replace("left", "top") + f"probes.a = [0.3, 0.4]\nsections.top = [0, 1]\n{extra}"
    text = printed(case)
    for label in (f"flux out of top, {rate}", f"flux through top, {rate}", "mean pressure, Pa", "flux at a, m/s"):
        assert f"\n{label}  " in text
