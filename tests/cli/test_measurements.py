"""Units, new tags, probes and sections in case files, for every problem."""

import csv
from pathlib import Path

import numpy as np
import pytest
from commands import poincare, read_report
from magnetic_meshes import MU0

import poincare_petsc as pp
from poincare_petsc.cli.case import schema
from poincare_petsc.cli.drivers import PROBLEMS
from poincare_petsc.output import probes

COMMON = """
mesh = "square:4"
Length-Unit = "CM"
facet_tags.cut = "nx > 0.9"
cell_tags.everything = "x < 1"
sections.cut = [-1, 0]
probes.dot = [0.003, "2e-3"]
probes.line = {FROM = [0, 0.001], to = [0.01, 0.001], count = 3}
"""
UNIFORM = {
    "darcy": ("flux", 'permeability.everything = "1/bar"\npressure = {left = "0.03*bar", right = 0}'),
    "magnetostatics": ("B", 'tangential_h.boundary = ["3/mu0", 0]'),
    "projection": ("u", "degree = 1\nalpha = 100\nf = [3e4, 0]"),
    "field-decomposition": ("field", "field = [3, 0]"),
}
"""Cases whose main vector field is (3, 0)."""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(problem, text, flags=""):
    Path("case.toml").write_text(f'problem = "{problem}"\n{text}', "utf-8")
    return poincare(f"solve case.toml --quiet {flags}")


@pytest.mark.parametrize("problem", UNIFORM)
def test_a_uniform_field(problem):
    field, text = UNIFORM[problem]
    report = solved(problem, COMMON + text)
    assert np.allclose(report["probes"]["dot"][field], [3, 0], atol=1e-6)
    assert np.allclose(report["probes"]["line"][field], [[3, 0]] * 3, atol=1e-6)
    assert report["section_flux"] == pytest.approx({"cut": -0.03})
    if problem == "magnetostatics":
        assert report["probes"]["dot"]["H"][0] == pytest.approx(3 / MU0)


def test_the_mixed_poisson_problem_measures_its_flux():
    report = solved("hodge-laplace", COMMON + "degree = 2\nf = 1e4")
    assert abs(report["section_flux"]["cut"]) == pytest.approx(0.25, rel=0.02)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_problem_reports_the_iterations_of_all_its_steps(problem):
    poincare(f"init square-with-hole:6 --problem {problem} --quiet")
    Path("case.toml").write_text(Path("case.toml").read_text("utf-8").replace("# coils", "coils"), "utf-8")
    report = poincare("solve case.toml --quiet")
    assert report["iterations"] == sum(step["iterations"] for step in report.get("steps", [report])) > 0


def test_the_table_and_the_picture():
    pytest.importorskip("matplotlib")
    report = solved("darcy", COMMON + UNIFORM["darcy"][1], "--csv a.csv --plot a.svg")
    assert report["mean_pressure"] == pytest.approx(1500)
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    assert [row["probe"] for row in rows] == ["dot", "line", "line", "line"]
    assert [float(row["pressure"]) for row in rows] == pytest.approx([2100, 3000, 1500, 0], abs=1e-4)
    assert "pressure along line" in Path("a.svg").read_text()


def test_info_and_init_take_the_unit():
    report = poincare("info cube:2 --length-unit 2 --quiet")
    assert report["extent"] == [[0, 0, 0], [2, 2, 2]] and report["volume"] == pytest.approx(8)
    poincare("init square:2 --length-unit mm --quiet")
    assert 'length_unit = "mm"' in Path("case.toml").read_text("utf-8")


def test_a_missed_tolerance_leaves_null():
    with pytest.raises(pp.ConvergenceError):
        solved("hodge-laplace", COMMON + 'degree = 1\nf = ["y", "x*x"]\ntolerance = 1e-30')
    assert read_report()["probes"] is None and read_report()["section_flux"] is None


@pytest.mark.parametrize(
    ("problem", "line", "flags", "message"),
    [
        ("darcy", "probes.far = [1, 1]", "", "probes.far lies outside"),
        ("darcy", "probes.a = 1", "", "probes.a must be a list"),
        ("darcy", "probes.a = []", "", "probes.a must be 2"),
        ("darcy", "probes.a = {from = [0, 0], to = [0, 0]}", "", "probes.a.count is missing"),
        ("darcy", 'cell_tags.a = "x <"', "", "cell_tags.a"),
        ("darcy", "cell_tags.a = 1", "", "cell_tags.a must be text"),
        ("darcy", 'source = "2*PERMX"', "", "source.*'PERMX' is unknown"),
        ("darcy", "", "--length-unit yard", "--length-unit cannot be 'yard'"),
        ("darcy", "", "--length-unit 0", "--length-unit must be"),
        ("darcy", "", "--csv case.toml", "overwrite the input"),
        ("hodge-laplace", "degree = 0\nf = 1", "", "sections need a form of degree 1"),
        ("projection", "degree = 2\nf = 1\nalpha = 1", "", "sections need"),
        ("field-decomposition", 'field = [1, 0]\npotential_of = "curl"', "", "sections need"),
    ],
)
def test_bad_input_is_named(problem, line, flags, message):
    with pytest.raises(pp.InputError, match=message):
        solved(problem, f"{COMMON}{UNIFORM['darcy'][1] if problem == 'darcy' else ''}\n{line}", flags)


def test_a_table_needs_probes():
    assert schema.MOST_POINTS == probes.MOST_POINTS
    with pytest.raises(pp.InputError, match=r"no \[probes\]"):
        solved("darcy", 'mesh = "square:2"\npermeability = 1', "--csv a.csv")
