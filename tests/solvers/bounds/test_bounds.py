"""Bounds against values that are known exactly, what they report apart, and what they refuse."""

from functools import partial

import numpy as np
import pytest
from darcy_helpers import warns
from magnetic_meshes import MU0, regions, ring

import poincare_petsc as pp
from poincare_petsc.mesh.slits import slit

ENDS = {"left": 1, "right": 0}
TORSION = 0.03514425373879
"""∫ p for -Δp = 1 on the unit square, with p = 0 around it, by its Fourier series."""


def darcy(mesh, **settings):
    mesh = pp.read_mesh(mesh) if isinstance(mesh, str) else mesh
    solver = pp.Darcy(mesh, bounds=True, **{"permeability": 1} | settings)
    solver.solve()
    return solver.report["bounds"]


def rectangle(columns, rows, width, height, periodic=None, **tags):
    points = np.indices((columns + 1, rows + 1)).reshape(2, -1).T * [width / columns, height / rows]
    first = (np.arange(columns)[:, None] * (rows + 1) + np.arange(rows)).reshape(-1, 1)
    cells = np.vstack([first + [0, 1, rows + 2], first + [0, rows + 1, rows + 2]])
    tags |= {"left": "x < 1e-9", "right": f"x > {width} - 1e-9"}
    return pp.make_mesh(points, cells, facet_tags=tags, periodic=periodic)


def encloses(ends, value, gap):
    return ends[0] <= value <= ends[1] and ends[1] - ends[0] <= 2 * gap * value


@pytest.mark.parametrize("mesh", ["square:3", "cube:2"])
def test_uniform_flow_has_no_gap(mesh):
    bounds = darcy(mesh, permeability=2, viscosity=4, pressure={"left": 1e7 + 3, "right": 1e7})
    assert encloses(bounds["dissipation"], 4.5, 1e-10) and encloses(bounds["flow"], 1.5, 1e-10)


@pytest.mark.parametrize(("order", "gap"), [(1, 0.04), (2, 3e-4), (4, 1e-6)])
def test_a_source_and_two_pressures_have_a_gap_of_second_order(order, gap):
    bounds = darcy("square:8", pressure={"boundary": "x / 5"}, source=1, order=order)
    assert encloses(bounds["dissipation"], TORSION + 1 / 25, gap) and "flow" not in bounds


def test_three_pressures_have_no_flow_between_two():
    mesh = pp.read_mesh("square-with-hole:4")
    assert "flow" not in darcy(mesh, pressure=ENDS | {"hole": 0.3})
    assert "flow" in darcy(mesh, pressure=ENDS | {"hole": 1})


def test_water_at_rest_is_exact():
    bounds = darcy("square:4", pressure={"left": "-9810 * y"}, density=1000, gravity=[0, -9.81])
    assert bounds["relative_gap"] == 0 and bounds["dissipation"][1] < 1e-18


@pytest.mark.parametrize("contrast", [1e-12, 1e4, 1e12])
def test_layers_of_any_contrast(contrast):
    bounds = darcy(rectangle(8, 8, 1, 1), permeability=f"where(abs(x - 0.5) < 0.25, {contrast}, 1)", pressure=ENDS)
    assert encloses(bounds["flow"], 2 / (1 + 1 / contrast), 1e-6) and not bounds["data_misfit"]


@pytest.mark.parallel
def test_the_pressure_jumps_across_a_sheet_pile():
    """Under a pile through half of a wide layer, the flow is 1/2."""
    tags = {"pile": "abs(x - 4) < 1e-9 < y - 0.5", "in": "x < 4 < y + 3.001", "out": "min(x, y + 3.001) > 4"}
    mesh = rectangle(32, 6, 8, 1, **tags)
    assert np.subtract(slit(mesh, mesh.facets_in("pile")).counts, mesh.counts).tolist() == [3, 3, 0]
    bounds = darcy(mesh, pressure={"in": 1, "out": 0}, flux={"pile": 0}, order=3)
    assert encloses(bounds["flow"], 0.5, 0.02)
    with pytest.raises(pp.InputError, match="pressure jumps"):
        darcy(mesh, pressure={"in": 1, "out": 0})


@pytest.mark.parallel
def test_ranks_without_cells():
    mesh = pp.read_mesh("square:1")
    assert encloses(darcy(mesh, pressure={"left": 0}, source=1, order=2)["dissipation"], 1 / 3, 1e-9)
    solver = pp.Magnetostatics(pp.make_mesh(np.vstack([np.zeros(3), np.eye(3)]), [[0, 1, 2, 3]]), bounds=True)
    solver.solve(current_density=[0, 0, 1], remanence=[0, 1, 0])
    assert solver.report["bounds"]["energy"] == pytest.approx([1 / MU0 / 12] * 2)


def test_data_that_are_not_held_are_reported_apart():
    data = {"pressure": {"left": "y^2"}, "flux": {"right": "y"}, "source": "x"}
    with pytest.warns(pp.PoincareWarning, match="do not hold permeability, source, pressure.left, flux.right"):
        misfits = darcy(rectangle(4, 4, 1, 1), permeability="1 + x", **data)["data_misfit"]
    assert misfits["flux.right"] == pytest.approx(1 / 8) and misfits["source"] == pytest.approx(1 / 96**0.5)
    assert darcy("square:4", order=2, **data)["data_misfit"] == {}


@pytest.mark.filterwarnings("ignore::poincare_petsc.PoincareWarning")
def test_a_source_that_no_point_sees_is_reported_apart():
    bounds = darcy("square:4", pressure={"boundary": 0}, source="hypot(x - 0.31, y - 0.43) < 0.001")
    assert bounds["data_misfit"] == {"source": 1}


@pytest.mark.parallel
def test_flow_along_a_periodic_channel():
    """A barrier along the flow changes nothing. One across it, from wall to wall, would stop it."""
    pairs, drive = [["left", "right"]], {"density": 1, "gravity": [3, 0], "permeability": "where(y < 0.5, 1, 5)"}
    tags = {"fin": "abs(y - 0.5) < 1e-9 < 0.25 - abs(x - 0.5)", "dam": "abs(x - 0.5) < 1e-9", "floor": "y < 1e-9"}
    mesh = rectangle(4, 4, 1, 1, periodic=pairs, **tags)
    assert encloses(darcy(mesh, **drive)["dissipation"], 27, 1e-10)
    assert encloses(darcy(mesh, **drive, flux={"fin": 0})["dissipation"], 27, 1e-10)
    assert darcy(mesh, **drive, flux={"dam": 0})["dissipation"][1] < 1e-12
    with pytest.raises(pp.InputError, match="touches a periodic side"):
        darcy(mesh, **drive, flux={"left": 0})
    with pytest.raises(pp.InputError, match="pressure jumps"):
        darcy(mesh, pressure={"floor": "x"})


@pytest.mark.parametrize("solver", [partial(pp.Darcy, permeability=1), pp.Magnetostatics], ids=["darcy", "magnetic"])
def test_meshes_without_a_guarantee_are_refused(solver):
    square = [[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 3, 2]]
    bulging = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]], {"triangle6": [range(6)]}
    pentagon = [[0, 0], [2, 0], [2, 1], [1, 2], [0, 1]], {"polygon": [range(5)]}
    for mesh, cause in (
        (regions((2, 2), {}, boxes=True), "cells other than triangles"),
        (regions((2, 2, 2), {}, boxes=True), "cells other than triangles"),
        (pp.make_mesh(*pentagon), "cells other than triangles"),
        (pp.make_mesh([[0, 0, 0], [1, 0, 0], [0, 1, 1]], [[0, 1, 2]]), "a surface"),
        (pp.make_mesh(*square, axisymmetric=True), "an axisymmetric mesh"),
        (pp.make_mesh(*bulging, curved=True), "curved cells"),
    ):
        with pytest.raises(pp.InputError, match=f"no guaranteed bounds with {cause}"):
            solver(mesh, bounds=True)


def test_saturation_is_refused():
    with pytest.raises(pp.InputError, match="no guaranteed bounds with a B-H curve"):
        pp.Magnetostatics(pp.read_mesh("square:2"), bh_curve={"all": [[100, 1], [1000, 1.5]]}, bounds=True)


@pytest.mark.parametrize("mesh", ["square:8", "cube:3"])
def test_a_current_along_a_square_shield(mesh):
    solver = pp.Magnetostatics(pp.read_mesh(mesh), relative_permeability=5, order=2, bounds=True)
    solver.solve(current_density=3 if mesh[0] == "s" else [0, 0, 3])
    assert encloses(solver.report["bounds"]["energy"], 5 * MU0 * 9 * TORSION / 2, 0.01)


@pytest.mark.filterwarnings("ignore:No field has this source")
@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_current_that_matches_the_field_around_it(dim):
    mesh = regions((2,) * dim, {})
    sides = ["x-", "x+", "y-", "y+"]
    solver = pp.Magnetostatics(mesh, natural=sides, order=2, bounds=True)
    around = dict.fromkeys(sides, ["-y", "x", 0][:dim])
    solver.solve(current_density=2 if dim == 2 else [0, 0, 2], tangential_h=around)
    assert encloses(solver.report["bounds"]["energy"], MU0 * 2**dim / 3, 1e-7)
    assert solver.report["bounds"]["data_misfit"] == {}
    if dim == 2:
        with warns(mesh, "do not hold the net current"):
            solver.solve(current_density=2.05, tangential_h=around)
        assert encloses(solver.report["bounds"]["energy"], MU0 * 4 / 3, 1e-9)
    else:
        with pytest.raises(pp.InputError, match="No field has exactly these currents"):
            solver.solve(current_density=[0, 0, 2.05], tangential_h=around)
        with pytest.raises(pp.InputError, match="jumps along an edge"):
            solver.solve(tangential_h={"x-": [0, 0, 1]})


@pytest.mark.filterwarnings("ignore:The facets with zero normal B enclose")
@pytest.mark.parallel
def test_the_inductances_of_two_coils_in_the_plane():
    tags = {"a": lambda r, x: (r < 0.6) & (x[0] < -0.2), "b": lambda r, x: (r < 0.6) & (x[0] > 0.2)}
    mesh = regions((5, 5), tags, keep=lambda r, x: r > 0.1)
    coils = {"a": {"turns": 7}, "b": {"turns": 2, "return_region": "air"}}
    solver = pp.Magnetostatics(mesh, coils=coils, order=2, bounds=True)
    solver.solve(currents={"a": -3})
    solver.inductance()
    fine = np.diag(pp.Magnetostatics(mesh, coils=coils, order=6).inductance())
    assert all(map(encloses, solver.report["bounds"]["inductance"].values(), fine, [0.06, 0.06]))


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("turns", [1, 10])
def test_the_inductance_of_a_loop_around_a_core(turns):
    mesh = regions((6, 6, 3), {"loop": ring(1 / 3, 2 / 3, -0.3, 0.3), "core": lambda r, x: r < 1 / 3})
    settings = {"coils": {"loop": {"turns": turns}}, "relative_permeability": {"core": 50, "loop": 1, "air": 1}}
    solver = pp.Magnetostatics(mesh, order=2, bounds=True, **settings)
    own = solver.inductance()[0, 0]
    bounds = solver.report["bounds"]
    assert bounds["inductance"]["loop"][0] <= own * (1 + 1e-7)
    fine = pp.Magnetostatics(mesh, order=3, **settings).inductance()[0, 0]
    assert encloses(bounds["inductance"]["loop"], fine, 0.15) and 0 < bounds["data_misfit"]["coils.loop"] < 0.4

    corners = mesh.points[mesh.entities[2].corners[: mesh.entities[2].owned]]
    cut = np.flatnonzero(((corners[:, :, 1] == 0) & (corners[:, :, 0] > 0)).all(axis=1))
    current = solver._bounds._of_coils["loop"].unknowns[solver.forms.element.whitney_unknowns(2)[cut]]
    assert mesh.comm.allreduce(np.abs(current).sum()) == pytest.approx(turns, rel=1e-7)
