"""Leakage through facets and in cells, against exact solutions, and the bounds with it."""

import numpy as np
import polytopal_meshes as polytopes
import pytest
from darcy_helpers import assert_close, lattice, pressures, tagged, warns

import poincare_petsc as pp

MESHES = {
    "triangles": lambda: (tagged(*lattice(2, 4), middle=(0, 0.5)), 1),
    "tetrahedra": lambda: (tagged(*lattice(3, 2), middle=(0, 0.5)), 1),
    "order 2": lambda: (tagged(*lattice(3, 2), middle=(0, 0.5)), 2),
    "order 3": lambda: (tagged(*lattice(2, 2), middle=(0, 0.5)), 3),
    "bricks": lambda: (bricks(), 1),
    "bricks of order 2": lambda: (bricks(), 2),
}


def bricks():
    tags = {name: f"abs(x - {x}) < 1e-9" for name, x in (("left", 0), ("middle", 0.5), ("right", 1))}
    return pp.make_mesh(*polytopes.boxes(3, 2), facet_tags=tags)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", MESHES)
def test_a_river_and_a_leaky_bank_under_gravity(kind):
    """3 enters on the left. The river takes 1 at p = 17, and the bank takes 2 at p = 16.5."""
    mesh, order = MESHES[kind]()
    leakage = {
        "middle": {"pressure": "13 - 5*y", "conductance": 0.25},
        "right": {"pressure": "12.5 - 5*y", "conductance": 0.5},
    }
    gravity = {"density": 1, "gravity": [0, -5, 0][: mesh.dim], "viscosity": 3}
    darcy = pp.Darcy(mesh, permeability=6, flux={"left": -3}, leakage=leakage, order=order, tolerance=1e-11, **gravity)
    v, p = darcy.solve()
    x, y = darcy.forms.centres[:2]
    assert darcy.report["boundary_flux"] == pytest.approx({"left": -3, "middle": 1, "right": 2}, rel=1e-9)
    assert_close(mesh, pressures(darcy, p), 17 + np.maximum(1.5 * (0.5 - x), 0) - np.maximum(x - 0.5, 0) - 5 * y, 1e-8)
    assert darcy.outflow(v, "right") == pytest.approx(2, rel=1e-9)
    across = pp.Sections(mesh, {"middle": [1, 0, 0][: mesh.dim]}).flux(darcy.forms, v)
    assert across["middle"] == pytest.approx(2.5, rel=1e-9)
    assert darcy.report["mass_error"] < 1e-14


@pytest.mark.parallel
@pytest.mark.parametrize(("order", "error"), [(1, 1e-2), (2, 1e-4), (3, 1e-6)])
def test_a_leaky_strip(order, error):
    leakage = {"all": {"pressure": 1, "conductance": 4}}
    darcy = pp.Darcy(
        pp.read_mesh("square:8"), permeability=1, pressure={"left": 0, "right": 0}, leakage=leakage, order=order
    )
    darcy.solve()
    flows = darcy.report["boundary_flux"]
    assert flows["all"] == pytest.approx(-4 * np.tanh(1), rel=error)
    assert darcy.report["mean_pressure"] == pytest.approx(1 - np.tanh(1), rel=4 * error)
    assert abs(sum(flows.values())) < 1e-13


@pytest.mark.parallel
@pytest.mark.parametrize("conductance", [1e-12, 1, 1e12])
def test_leakage_alone_fixes_the_level_at_any_strength(conductance):
    mesh = pp.make_mesh(*polytopes.voronoi(2, 4))
    leakage = {"all": {"pressure": 7, "conductance": conductance}}
    darcy = pp.Darcy(mesh, permeability=1, source=f"{conductance} * x", leakage=leakage)
    darcy.solve()
    assert darcy.report["mean_pressure"] == pytest.approx(7.5, rel=1e-8)
    assert darcy.report["boundary_flux"]["all"] == pytest.approx(conductance / 2, rel=1e-12)


@pytest.mark.parallel
def test_the_balance_holds_at_a_loose_tolerance():
    leakage = {
        "top": {"pressure": "x", "conductance": "where(x < 0.5, 3, 0)"},
        "all": {"pressure": 2, "conductance": 1},
    }
    darcy = pp.Darcy(pp.read_mesh("cube:4"), permeability="exp(5*x*y)", source=1, leakage=leakage, tolerance=1e-2)
    darcy.solve()
    assert sum(darcy.report["boundary_flux"].values()) == pytest.approx(1, rel=1e-13)
    assert darcy.report["mass_error"] < 1e-14 and darcy.report["residual"] > 1e-9


@pytest.mark.parametrize("order", [1, 2])
def test_on_an_axisymmetric_and_a_periodic_mesh(order):
    top = {"top": {"pressure": "2 - y", "conductance": 4}}
    given = {
        "permeability": 1,
        "flux": {"bottom": -1},
        "leakage": top,
        "density": 1,
        "gravity": [0, -1],
        "order": order,
    }
    for shape, area in (({"axisymmetric": True}, np.pi), ({"periodic": [["left", "right"]]}, 1)):
        darcy = pp.Darcy(pp.read_mesh("square:4", **shape), **given)
        darcy.solve()
        assert darcy.report["boundary_flux"]["top"] == pytest.approx(area, rel=1e-12)
        assert darcy.report["mean_pressure"] == pytest.approx(2.25, rel=1e-7)


def bounded(size, dim=2, **given):
    darcy = pp.Darcy(tagged(*lattice(dim, size), middle=(0, 0.5)), bounds=True, **given)
    darcy.solve()
    bounds = darcy.report["bounds"]
    assert darcy.comm.allreduce(darcy.errors.sum()) == pytest.approx(
        np.diff(bounds["dissipation"])[0], rel=1e-3, abs=1e-9
    )
    return bounds


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "order", "tolerance"), [(2, 1, 1e-8), (2, 2, 1e-8), (3, 1, 1e-8), (2, 1, 1e-2)])
def test_bounds_with_leakage_in_cells_and_at_a_river(dim, order, tolerance):
    """p = 1 - cosh(2x) up to the river, mirrored beyond it, all plus 1e5."""
    river = {"pressure": 1e5 + 1 - np.cosh(1) - 4 * np.sinh(1), "conductance": 1}
    leakage = {"all": {"pressure": 1e5 + 1, "conductance": 4}, "middle": river}
    given = {
        "permeability": 1,
        "pressure": {"left": 1e5, "right": 1e5},
        "leakage": leakage,
        "order": order,
        "tolerance": tolerance,
    }
    coarse, fine = (bounded(size, dim, **given) for size in (4, 8))
    for bounds in (coarse, fine):
        assert bounds["dissipation"][0] <= np.sinh(2) - 2 <= bounds["dissipation"][1] and not bounds["data_misfit"]
    assert tolerance > 1e-8 or fine["relative_gap"] < coarse["relative_gap"] / (0.8 * 4**order) < 0.05


@pytest.mark.parallel
def test_bounds_close_on_a_linear_pressure():
    leakage = {"right": {"pressure": "10 - 5*y", "conductance": 0.5}}
    given = {"permeability": [2, 7], "flux": {"left": -3}, "density": 1, "gravity": [0, -5]}
    bounds = bounded(2, leakage=leakage, **given)
    assert bounds["dissipation"] == pytest.approx([4.5, 4.5], rel=1e-9)
    assert bounds["dissipation"][0] <= 4.5 <= bounds["dissipation"][1]


def test_bounds_name_a_conductance_that_varies():
    mesh, leakage = pp.read_mesh("square:2"), {"right": {"pressure": 1, "conductance": "1 + y"}}
    darcy = pp.Darcy(mesh, permeability=1, pressure={"left": 0}, leakage=leakage, bounds=True)
    with warns(mesh, "leakage.right.conductance"):
        darcy.solve()


LEAK = {"pressure": 0, "conductance": 1}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"leakage": {"rihgt": LEAK}}, "Did you mean 'right'"),
        ({"leakage": {"right": {"pressure": 0}}}, "leakage.right.conductance is missing"),
        ({"leakage": {"right": LEAK | {"conductance": -1}}}, "leakage.right.conductance must be 0, or"),
        ({"leakage": {"all": LEAK | {"conductance": "x - 0.5"}}}, "leakage.all.conductance must be 0, or"),
        ({"leakage": {"right": LEAK}, "pressure": {"boundary": 0}}, "two conditions: pressure.boundary and leakage"),
        ({"leakage": {"right": LEAK, "boundary": LEAK}}, "two conditions"),
        ({"leakage": {"right": LEAK | {"pressure": "t"}}}, "'t' is unknown"),
        ({"leakage": {"right": LEAK}, "route": "gauged"}, "gauged"),
        ({"leakage": {"right": LEAK | {"conductance": 0}}, "source": 1}, "do not balance"),
        ({"leakage": 3}, "must map tags"),
    ],
)
def test_what_is_refused(given, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Darcy(pp.read_mesh("square:2"), permeability=1, **given).solve()


def test_a_tag_of_both_cells_and_facets_needs_a_choice():
    mesh = pp.make_mesh(*lattice(2, 2), cell_tags={"top": "y > 0.5"}, facet_tags={"top": "y > 0.99"})
    with pytest.raises(pp.InputError, match="both cells and facets"):
        pp.Darcy(mesh, permeability=1, leakage={"top": LEAK})
    for place, level in (("cells", 2), ("facets", 1)):
        darcy = pp.Darcy(mesh, permeability=1e6, source=1, leakage={"top": LEAK | {"on": place}})
        darcy.solve()
        assert darcy.report["mean_pressure"] == pytest.approx(level, rel=1e-5)


def test_no_gap_is_left_to_close_if_nothing_flows_through_the_rock():
    assert bounded(4, permeability=1, source=1, leakage={"all": LEAK})["relative_gap"] == 0
