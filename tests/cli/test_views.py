"""What `--plot` shows of each physical problem."""

from pathlib import Path

import numpy as np
import pytest
from commands import poincare
from product_meshes import grid

import poincare_petsc as pp
from poincare_petsc.output.pictures.slices import drawing, picture, planes

pytestmark = pytest.mark.parallel

BOX = 'problem = "darcy"\nmesh = "cubes.vtu"\npermeability = 1e-9\npressure = {left = 3e4, right = 0}\n'
WIRE = """mesh = "squares.vtu"
cell_tags.wire = "(abs(x - 0.3) < 0.1) * (abs(y - 0.5) < 0.1)"
cell_tags.plate = "(abs(x - 0.55) < 0.05) * (abs(y - 0.5) < 0.1)"
coils.wire.current = 400
"""


@pytest.fixture
def drawn(comm, shared_path, monkeypatch):
    """Solves a case, and gives the axes of each panel and of its colour bar on rank 0."""
    monkeypatch.chdir(shared_path)
    for module in (planes, drawing):
        monkeypatch.setattr(module, "PIXELS", 100)
    monkeypatch.setattr(drawing, "DOTS_PER_INCH", 40)
    sides = {"left": "x < 1e-9", "right": "x > 1 - 1e-9"}
    for name, cells in (("squares", grid("quads", 10)), ("cubes", grid("hexahedra", 2))):
        pp.write(f"{name}.vtu", pp.whitney(pp.make_mesh(*cells, facet_tags=sides)))
    figures = []
    monkeypatch.setattr(picture, "figure_of", lambda *given: figures.append(drawing.figure_of(*given)) or figures[-1])

    def solve(case, flags="--plot a.png"):
        if comm.rank == 0:
            Path("case.toml").write_text(case)
        comm.Barrier()
        poincare(f"solve case.toml --quiet {flags}")
        return list(zip(figures[-1].axes[1::2], figures[-1].axes[::2], strict=True)) if comm.rank == 0 else None

    return solve


def units(panels):
    return [bar.get_title("left") for _, bar in panels]


def test_darcy_flow_has_a_linear_pressure_and_its_barriers(drawn):
    case = BOX + 'facet_tags.wall = "abs(y - 0.5) < 1e-9"\nflux.wall = 0'
    if panels := drawn(case, "--plot a.png --slice z=0.3"):
        (pressure, _), (flux, _) = panels
        assert units(panels) == ["kPa", "µm/s"] and pressure.get_title() == "pressure\nz = 0.3 m"
        assert np.allclose(pressure.images[-1].get_array(), 30 * (1 - (np.arange(100) + 0.5) / 100), atol=1e-2)
        assert np.allclose(flux.images[-1].get_array(), 30)
        assert [text.get_text() for text in flux.get_legend().texts] == ["barrier wall"]


def test_the_flux_keeps_its_jumps_where_a_formula_gives_the_rock(drawn):
    if panels := drawn(BOX.replace("cubes", "squares").replace("1e-9", '"where(y < 0.5, 1e-9, 3e-9)"')):
        assert np.allclose(panels[1][0].images[-1].get_array().T, np.repeat([30, 90], 50))


def test_wells_have_their_places_and_values(drawn):
    case = BOX + "wells.I = {at = [0.2, 0.7], radius = 0.001, rate = 2e-5}\n"
    case += "wells.P = {path = [[0.6, 0.3, 0.9], [0.8, 0.3, 0.2]], radius = 0.001, pressure = 5e3}"
    if panels := drawn(case, "--plot a.png --slice y=0.3"):
        (pressure, _), (flux, _) = panels
        assert pressure.texts[1].get_text() == "P\n5 kPa" and flux.texts[0].get_text() == "I\n2e-05 m³/s"
        paths = [(line.get_xydata().tolist(), line.get_linestyle()) for line in flux.lines]
        assert ([[0.2, 1], [0.2, 0]], "--") in paths and ([[0.6, 0.9], [0.8, 0.2]], "-") in paths


def test_upscaling_shows_each_flux(drawn):
    if panels := drawn('problem = "upscaling"\nmesh = "squares.vtu"\npermeability = [0.8, 1.5]'):
        for (axes, _), flux in zip(panels, (0.8, 1.5), strict=True):
            assert np.allclose(axes.images[-1].get_array(), flux)


def test_magnetostatics_is_framed_on_coils_and_iron(drawn):
    if panels := drawn(f'problem = "magnetostatics"\n{WIRE}bh_curve.plate = [[0, 0], [100, 1]]'):
        field, current = panels[0][0], panels[2][0]
        assert np.allclose([field.get_xlim(), field.get_ylim()], [[0.12, 0.68], [0.32, 0.68]])
        assert {text.get_text() for text in field.texts} == {"wire", "plate"} and field.collections
        assert units(panels)[2] == "kA/m²" and np.ma.allclose(current.images[-1].get_array(), 10)


def test_eddy_currents_show_amplitudes_whatever_the_phase(drawn):
    case = f'problem = "eddy-currents"\n{WIRE}conductivity.plate = 1e6\nfrequency = 50\ncoils.wire.phase = '
    first, second = drawn(case + "0"), drawn(case + "90")
    for (one, _), (other, _) in zip(first or [], second or [], strict=True):
        assert np.ma.allclose(one.images[-1].get_array(), other.images[-1].get_array(), rtol=1e-4)
        for lines, same in zip(one.collections, other.collections, strict=True):
            assert np.allclose(lines.levels, same.levels, rtol=1e-4, atol=0)
        assert one.get_xlim() == pytest.approx((0.12, 0.68))


def test_a_plane_mode_shows_e_and_not_its_flux(drawn):
    case = 'problem = "eigenmodes"\nmesh = "square:4"\norder = 2\ncount = 1\nnatural = "bottom"'
    if panels := drawn(case):
        ((axes, _),) = panels
        assert axes.get_title().startswith("|E| of mode 1, 74.9") and units(panels) == ["kV/m"]
        assert np.abs(axes.collections[0].V).max() < 0.05 * np.abs(axes.collections[0].U).max()


def test_bounds_and_lines_add_panels(drawn):
    case = BOX.replace("cubes.vtu", "square:3") + "bounds = true\nprobes.a = {from = [0, 0], to = [1, 1], count = 3}"
    if panels := drawn(case):
        assert "gap" in panels[2][0].get_title()
        assert [axes.get_ylabel() for axes in panels[3]] == ["m/s", "Pa"]


def test_any_problem_can_be_sliced(drawn):
    if panels := drawn('problem = "hodge-laplace"\nmesh = "cube:2"\ndegree = 3\nf = 1', "--plot a.png --slice x"):
        assert all("x = 0.5 m" in axes.get_title() for axes, _ in panels)


@pytest.mark.parametrize(
    ("case", "flags", "message"),
    [
        (BOX, "--slice z", "Give that too"),
        (BOX, "--plot a.png --slice z=2", "misses the mesh"),
        (BOX.replace("cubes", "squares"), "--plot a.png --slice z", "two dimensions"),
    ],
)
def test_a_bad_slice_is_refused_before_the_solve(drawn, monkeypatch, case, flags, message):
    monkeypatch.setattr(pp, "Darcy", None, raising=False)
    with pytest.raises(pp.InputError, match=message):
        drawn(case, flags)
