"""Fractures in case files: their report, sections, probes and files, and the example."""

import shutil
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import polytopal_meshes as polytopes
import pytest
from commands import poincare
from darcy_helpers import lattice

import poincare_petsc as pp

EXAMPLES = Path(__file__).parents[3] / "examples"
CASE = """
problem = "darcy"
mesh = "rock.vtu"
length_unit = "cm"
permeability = 1
pressure = {left = 0.01, right = 0}
fractures.along = {aperture = "1e-3", permeability = 20}
fractures.across = {aperture = 1e-9, permeability = 1}
[facet_tags]
left = "nx < -0.9"
right = "nx > 0.9"
along = "abs(y - 0.005) < 1e-9"
across = "abs(x - 0.005) < 1e-9"
cut = "abs(x - 0.0025) < 1e-9"
half = "(abs(x - 0.0025) < 1e-9) * (y < 0.005)"
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(arrays, text="", flags=""):
    pp.write("rock.vtu", pp.whitney(pp.make_mesh(*arrays)))
    Path("case.toml").write_text(text + CASE, "utf-8")
    return poincare(f"solve case.toml --quiet {flags}")


@pytest.mark.parametrize("dim", [2, 3])
def test_sections_and_probes(dim):
    x, depth = np.eye(dim)[0].tolist(), 0.01 ** (dim - 2)
    text = f"sections = {{cut = {x}, half = {x}, across = {x}, left = {x}, along = {np.eye(dim)[1].tolist()}}}\n"
    report = solved(lattice(dim, 4), text + f"probes.near = {[0.001, 0.0049, 0.003][:dim]}")
    flows = {"cut": 0.03, "half": 0.015, "across": 0.03, "left": 0.03, "along": 0}
    assert report["section_flux"] == pytest.approx({tag: depth * flow for tag, flow in flows.items()}, 1e-5, 1e-9)
    assert report["boundary_flux"]["right"] == pytest.approx(0.03 * depth, 1e-5)
    assert report["probes"]["near"]["pressure"] == pytest.approx(0.009, 1e-5)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize("arrays", [lattice(2, 4), polytopes.boxes(3, 4)], ids=["triangles", "hexahedra"])
def test_the_fractures_have_a_file_of_their_own(arrays, suffix):
    solved(arrays, flags=f"--output flow.{suffix}")
    written = meshio.read(f"flow-fractures.{suffix}")
    data, centres = {name: rows[0] for name, rows in written.cell_data.items()}, written.points[written.cells[0].data]
    along = data["facet_tags"] == written.field_data["along"][0]
    assert along.sum() == len(along) / 2 and np.allclose(data["aperture"], np.where(along, 1e-3, 1e-9), atol=0)
    assert np.allclose(data["pressure"], 0.01 - centres.mean(axis=1)[:, 0], atol=1e-7)
    assert np.allclose(data["flux"][along], [20, 0, 0], atol=1e-3)
    again = pp.read_mesh(f"flow.{suffix}")
    assert again.facets_in("along").sum() == along.sum() and np.allclose(again.cell_data["flux"], [1, 0, 0], atol=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_picture_has_the_values_of_the_fractures(dim, monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    solved(lattice(dim, 4), flags="--plot flow.png" + " --slice z=0.003" * (dim == 3))
    panels = {axes.get_title().partition("\n")[0]: axes for axes in figures[0].axes}
    lines = [each for each in panels["pressure"].collections if each.get_array() is not None and each.zorder == 5]
    assert lines[0].get_array().max() == pytest.approx(9, abs=0.3)  # mPa
    assert "flux in the fractures, m/s" in panels and ("pressure in the fractures, Pa" in panels) == (dim == 3)


@pytest.mark.parametrize("output", ["flow.pvd", "flow.vtu"])
def test_a_time_series_has_the_fractures_as_its_second_part(output):
    report = solved(lattice(2, 4), "storage = 1\ntimes = [1e-6, 1]\ntime_tolerance = 0.1", f"--output {output}")
    sets = ElementTree.parse("flow.pvd").findall("*/DataSet")
    assert [(each.get("timestep"), each.get("part")) for each in sets] == [*product(["1e-06", "1.0"], "01")]
    means = [meshio.read(each.get("file")).cell_data["pressure"][0].mean() for each in sets[1::2]]
    assert means[0] < 0.004 and means[1] == pytest.approx(0.005, 1e-2)
    assert report["history"][1]["fractures"]["along"]["mean_pressure"] == pytest.approx(0.005, 1e-2)


def test_the_flux_alone():
    report = solved(lattice(2, 4), "flux_only = true", "--output flow.vtu")
    assert report["boundary_flux"]["right"] == pytest.approx(0.03, 1e-5)
    assert {"flux", "pressure"} & {*meshio.read("flow-fractures.vtu").cell_data} == {"flux"}


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("accuracy = 0.1", "", "no guaranteed bounds with fractures"),
        ("fractures.cut = {aperture = 1}", "", "fractures.cut.permeability is missing"),
        ("", "--output flow.vtu --json flow-fractures.vtu", "Two results would go to"),
    ],
)
def test_refusals(text, flags, message):
    with pytest.raises(pp.InputError, match=message):
        solved(lattice(2, 4), text, flags)


def by_thin_cells(permeability, aperture=1e-4, n=32):
    """The example's mean pressure with no model of fractures, on rectangles of order 2 that resolve the aperture."""
    crosses = [(0, 1), (0.5, 1), (0.5, 0.75)]
    middles, lines = np.mean(crosses, axis=1), np.linspace(0, 1, n + 1)
    lines = np.sort([*np.setdiff1d(lines, middles), *(middles - aperture / 2), *(middles + aperture / 2)])
    points, cells = polytopes.boxes(2, len(lines) - 1)
    points = lines[np.rint(points * (len(lines) - 1)).astype(int)]

    def field(x):
        offsets = [(np.abs(x - (low + high) / 2), (high - low + aperture) / 2) for low, high in crosses]
        inside = [(offset.min(axis=0) < aperture / 2) & (offset.max(axis=0) < reach) for offset, reach in offsets]
        return np.where(np.any(inside, axis=0), permeability, 1)

    mesh = pp.make_mesh(points, cells, facet_tags={"left": "nx < -0.9", "right": "nx > 0.9"})
    darcy = pp.Darcy(mesh, permeability=field, flux={"left": -1}, pressure={"right": 1}, order=2)
    darcy.solve()
    return darcy.report["mean_pressure"]


@pytest.mark.skipif(not shutil.which("gmsh"), reason="gmsh is not installed")
def test_the_example_agrees_with_thin_cells(run):
    assert run(["gmsh", "-2", EXAMPLES / "fracture_network.geo", "-o", "fracture_network.msh"]).returncode == 0
    case = (EXAMPLES / "fracture_network.toml").read_text("utf-8")
    for permeability in (1e4, 1e-4):
        Path("case.toml").write_text(case.replace("= 1e4", f"= {permeability}"), "utf-8")
        report = poincare("solve case.toml --quiet")
        assert report["mean_pressure"] == pytest.approx(by_thin_cells(permeability), 1e-3)
        assert report["boundary_flux"]["right"] == pytest.approx(1.0001)
