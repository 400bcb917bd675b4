"""A source that quadrature misses draws one warning, which says where it is and how large. No other source does."""

import re
import warnings

import numpy as np
import polytopal_meshes as shapes
import pytest

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI
from poincare_petsc.spaces.resolution import missed_source

pytestmark = pytest.mark.parallel

R2, R3 = "hypot(x - 0.43, y - 0.57)", "sqrt((x - 0.43)^2 + (y - 0.57)^2 + (z - 0.31)^2)"
WELL = f"where({R2} < 0.002, 1/(pi*0.002^2), 0)"
BALL = f"({R3} < 0.002)*3/(4*pi*0.002^3)"
MESHES = {
    "square": lambda **options: pp.read_mesh("square:5", **options),
    "cube": lambda **options: pp.read_mesh("cube:4", **options),
    "polygons": lambda: pp.make_mesh(*shapes.interlocked(2, 3)),
    "polyhedra": lambda: pp.make_mesh(*shapes.nonconvex(3, 3)),
    "mixture": lambda: pp.make_mesh(*shapes.mixture(3, 4)),
}


def numbers(message):
    at, percent = re.search(r"near \((.*?)\).* about (\d+)%", message).groups()
    return np.array(at.split(","), dtype=float), int(percent)


@pytest.mark.parametrize(
    ("mesh", "source", "percent"),
    [
        *((mesh, f"1 + {WELL}", 50) for mesh in MESHES),
        ("square", WELL, 100),
        ("square", f"4 - {WELL}", 20),
        ("square", f"2 + exp(-({R2}/1e-6)^2)/(pi*1e-12)", 33),
        ("square", f"1e-30*(1 + max(0, 1 - {R2}/1e-3)*3e6/pi)", 50),
        ("cube", f"3 + ({R3} < 1e-4)*3/(4*pi*1e-12)", 25),
        ("cube", f"{BALL} + (x - 0.2)/hypot(x - 0.2, y - 0.2)/100 + 1", 50),
        ("cube", f"1 + exp(-{R3}/1e-4)/{R3}/(4*pi*1e-8)", 50),
    ],
)
def test_a_narrow_source_is_found_and_measured(mesh, source, percent):
    at, found = numbers(missed_source(pp.whitney(MESHES[mesh]()).element, source, "f"))
    assert found == pytest.approx(percent, rel=0.3) and np.abs(at[:2] - [0.43, 0.57]).max() < 0.25


def test_a_sample_stands_for_thousands_of_wells():
    wells = "1 + (hypot(sin(100*pi*x + 1), sin(100*pi*y + 2)) < 0.002)*pi/0.002^2"
    assert numbers(missed_source(pp.whitney(MESHES["square"]()).element, wells, "f"))[1] > 35


def test_a_well_that_is_missed_does_not_make_up_for_one_that_is_hit():
    forms = pp.whitney(pp.read_mesh("square:5", comm=MPI.COMM_SELF))
    batch = next(forms.element.samples(2, 3))
    (x, y), weight = batch.points[:, 0, 0], batch.weights[0, 0]
    source = f"(hypot(x - {x}, y - {y}) < 1e-3) + {weight}*{WELL}"
    assert numbers(missed_source(forms.element, source, "f"))[1] == 100


@pytest.mark.parametrize("mesh", ["square", "cube"])
def test_a_thin_layer_is_found_alike_on_any_number_of_ranks(mesh):
    layer = ["0", "(0.3 < x < 0.3001)*1e4"]
    spread, alone = (
        missed_source(pp.whitney(MESHES[mesh](comm=comm)).element, layer, "f") for comm in (None, MPI.COMM_SELF)
    )
    assert spread == alone and abs(numbers(spread)[0][0] - 0.3) < 0.2 and numbers(spread)[1] == 100


@pytest.mark.parametrize("mesh", MESHES)
def test_ordinary_sources_draw_no_warning(mesh):
    element = pp.whitney(MESHES[mesh]()).element
    smooth = ["exp(3*x)*sin(pi*y)", f"exp(-10*{R2}^2)", f"(x - 0.43)/{R2}", f"log({R2})", "sqrt(x)"]
    for source in [*smooth, "x < 0.43", f"where({R2} < 0.4, 1, -1)", "x >= 2", "sqrt(x)^2 - x", f"100 + {WELL}"]:
        assert missed_source(element, source, "f") is None, source


def test_a_formula_counts_only_in_its_tag():
    points, cells = shapes.boxes(2, 4)
    left = points[cells["quad"]].mean(axis=1)[:, 0] < 0.5
    element = pp.whitney(pp.make_mesh(points, cells, cell_tags={"west": left, "east": ~left})).element
    assert missed_source(element, {"east": WELL, "west": 1}, "f") is None
    assert "f.west near" in missed_source(element, {"west": WELL, "east": 1e3}, "f")


@pytest.mark.parametrize(
    ("name", "solve"),
    [
        ("f", lambda mesh: pp.whitney(mesh, order=2).load(1, [0, WELL])),
        ("source", lambda mesh: pp.Darcy(mesh, permeability=1, pressure={"boundary": 0}).solve(source=WELL)),
        ("source", lambda mesh: pp.Darcy(mesh, permeability=1, pressure={"boundary": 0}).solve(source=f"{R2} < 0.03")),
        ("current_density", lambda mesh: pp.Magnetostatics(mesh).solve(current_density=WELL)),
        ("field", lambda mesh: pp.FieldDecomposition(mesh).solve([WELL, "x"])),
    ],
)
def test_each_problem_warns_once(comm, name, solve):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve(pp.read_mesh("square:4"))
    messages = comm.bcast([str(warning.message) for warning in caught])
    assert sum(f"does not resolve {name}" in message for message in messages) == 1
