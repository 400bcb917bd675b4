"""The adaptive loop, from Python and from a case file."""

import numpy as np
import pytest
from commands import poincare, read_report
from magnetic_meshes import regions
from periodic_meshes import BOX_PAIRS, box, sector

import poincare_petsc as pp
from poincare_petsc.cli.reporting.bounds import draw_rounds
from poincare_petsc.parallel.runtime import MPI
from poincare_petsc.solvers.bounds import adaptation

BEND = 1 / 2.558523142
"""The flow through an L of three squares from end to end, by conformal mapping (Gaier)."""
CASE = """problem = "darcy"
mesh = "square:4"
permeability = 1
source = 1
pressure = {boundary = 0}
probes.middle = [0.25, 0.5]
"""


def bend():
    return regions((4, 4), {}, keep=lambda r, x: x.min(axis=0) < 0)


def flow(mesh, **settings):
    darcy = pp.Darcy(mesh, permeability=1, pressure={"x+": 1, "y+": 0}, bounds=True, **settings)
    return darcy, *darcy.solve()


@pytest.mark.parametrize(("order", "accuracy"), [(1, 1e-3), (2, 1e-5)])
def test_the_rate_at_a_reentrant_corner_is_optimal(order, accuracy):
    darcy, v, _ = pp.adapt(bend(), lambda mesh: flow(mesh, order=order), accuracy=accuracy)
    cells, gaps = np.array([list(each.values()) for each in darcy.report["adaptation"]]).T
    lower, upper = darcy.report["bounds"]["flow"]
    assert lower <= BEND <= upper and gaps[-1] <= accuracy < gaps[-2]
    assert darcy.outflow(v, "y+") == pytest.approx(lower, rel=1e-7)
    # Uniform refinement has the slope 2/3 at any order.
    assert np.log(gaps[-3] / gaps[-1]) / np.log(cells[-1] / cells[-3]) > 0.9 * order
    assert cells.sum() < 3.5 * cells[-1]


@pytest.mark.parallel
def test_the_rounds_do_not_depend_on_the_ranks():
    def rounds(comm):
        mesh = pp.read_mesh("square-with-hole:4", comm=comm)

        def solve(mesh):
            solver = pp.Magnetostatics(mesh, natural="hole", bounds=True)
            solver.solve(current_density=1)
            return solver

        return [each["cells"] for each in pp.adapt(mesh, solve, accuracy=0.03).report["adaptation"]]

    assert rounds(MPI.COMM_WORLD) == rounds(MPI.COMM_SELF)


@pytest.mark.parallel
def test_a_periodic_checkerboard_is_refined_on_both_sides_of_its_seams():
    """Its conductivity is the geometric mean (Keller). Three of its four singular points lie on the seams."""

    def solve(mesh):
        rock = "where((x - 0.5) * (y - 0.5) > 0, 9, 1)"
        darcy = pp.Darcy(mesh, permeability=rock, density=1, gravity=[1, 0], bounds=True)
        return darcy, darcy.solve_flux()

    darcy, v = pp.adapt(box((4, 4), periodic=BOX_PAIRS[:2]), solve, accuracy=0.01, max_cells=5000)
    lower, upper = darcy.report["bounds"]["dissipation"]
    assert lower < 3 < upper < 1.021 * lower
    through = pp.Sections(darcy.forms.mesh, {"left": [1, 0], "right": [1, 0]}).flux(darcy.forms, v)
    assert through == pytest.approx({"left": lower, "right": lower})


def test_it_stops_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(adaptation, "BYTES_PER_UNKNOWN", 1e15)
    with pytest.raises(pp.ConvergenceError, match="above the accuracy 0.001. A round .* GB of memory") as caught:
        pp.adapt(bend(), flow, accuracy=1e-3)
    assert caught.value.report["bounds"]["flow"][0] < BEND and len(caught.value.report["adaptation"]) == 1


def test_bad_arguments():
    with pytest.raises(pp.InputError, match="accuracy must be"):
        pp.adapt(bend(), flow, accuracy=0)
    with pytest.raises(pp.InputError, match="max_cells must be"):
        pp.adapt(bend(), flow, accuracy=0.1, max_cells=0.5)
    with pytest.raises(pp.InputError, match="must return a solver with bounds=True"):
        pp.adapt(bend(), lambda mesh: None, accuracy=0.1)


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "case.toml"


@pytest.mark.slow
def test_a_case_gives_its_final_mesh(case, capsys):
    case.write_text(CASE + "accuracy = 0.02")
    report = poincare("solve case.toml --output fine.vtu --plot fine.png")
    lower, upper = report["bounds"]["dissipation"]
    assert lower < 0.0351442537 < upper and report["counts"][-1] == report["adaptation"][-1]["cells"] > 32
    assert report["iterations"] > sum(step["iterations"] for step in report["steps"])
    printed = capsys.readouterr().out.split("the exact dissipation is between ")[1].split()
    assert 0.99 * lower < float(printed[0]) <= lower and upper <= float(printed[2]) < 1.01 * upper
    assert pp.read_mesh("fine.vtu").cell_data["error"].sum() == pytest.approx(upper - lower)

    case.write_text(CASE.replace("square:4", "fine.vtu") + "bounds = true")
    again = poincare("solve case.toml")
    assert again["bounds"]["dissipation"] == pytest.approx([lower, upper]) and "adaptation" not in again
    assert again["probes"]["middle"]["pressure"] == pytest.approx(report["probes"]["middle"]["pressure"])


def test_a_case_that_runs_out_of_cells_keeps_its_bounds(case):
    case.write_text(CASE + "accuracy = 1e-4\nmax_cells = 300")
    with pytest.raises(pp.ConvergenceError, match="max_cells = 300"):
        poincare("solve case.toml --output fine.vtu")
    report = read_report()
    assert not report["converged"] and 250 < report["counts"][-1] == pp.read_mesh("fine.vtu").counts[-1] <= 300
    assert report["bounds"]["relative_gap"] == min(each["relative_gap"] for each in report["adaptation"])

    case.write_text(CASE + "max_cells = 300")
    with pytest.raises(pp.InputError, match="max_cells limits"):
        poincare("solve case.toml")


@pytest.mark.slow
def test_the_final_mesh_of_a_sector_can_be_glued_again(case):
    pp.write("sector.vtu", pp.whitney(sector(3, 4)))
    text = 'problem = "magnetostatics"\nantiperiodic = [["start", "end"]]\ncurrent_density = 1\n'
    case.write_text(text + 'mesh = "sector.vtu"\naccuracy = 0.01')
    report = poincare("solve case.toml --output fine.vtu")
    case.write_text(text + 'mesh = "fine.vtu"\nbounds = true')
    assert len(report["adaptation"]) > 2
    assert poincare("solve case.toml")["bounds"]["energy"] == pytest.approx(report["bounds"]["energy"], rel=1e-7)


def test_the_chart_has_the_gap_against_the_cells():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    draw_rounds([{"cells": 8, "relative_gap": 0.3}, {"cells": 20, "relative_gap": 0.1}], 0.2, axes)
    gaps, accuracy = axes.lines
    assert gaps.get_xydata().tolist() == [[8, 0.3], [20, 0.1]] and list(accuracy.get_ydata()) == [0.2, 0.2]
    assert axes.get_xscale() == axes.get_yscale() == "log"


def test_a_case_with_a_coil_bounds_its_inductance(case, capsys):
    case.write_text('problem = "magnetostatics"\nmesh = "square:4"\nbounds = true\ncoils.all = {current = 2}')
    bounds = poincare("solve case.toml")["bounds"]
    assert bounds["inductance"]["all"] == pytest.approx(np.array(bounds["energy"]) / 2)
    assert "the exact inductance of all is between" in capsys.readouterr().out
