"""Darcy flow at high contrast: pressures, mass balance, iterations, and the tree behind them."""

import networkx as nx
import numpy as np
import polytopal_meshes as polytopes
import pytest
import scipy.special
from darcy_helpers import assert_close, lattice, pressures, tagged, warns
from sample_meshes import by_cell

import poincare_petsc as pp
from poincare_petsc.base.arrays import scrambled
from poincare_petsc.parallel.matrices import own_rows
from poincare_petsc.parallel.runtime import MPI
from poincare_petsc.solvers.mixed_poisson.multipliers import HybridSolver

ACROSS = {"left": 1, "right": 0}
BALL = "(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.1"
FIELDS = {
    "smooth": "exp(2 * sin(3 * x * y))",
    "layers": "where(sin(4*pi*y) > 0, 1, 1e-6)",
    "inclusion": f"where({BALL}, 1e-10, 1)",
    "island": f"where({BALL}, 1, 1e-10)",
    "checkerboard": "where(sin(4*pi*x) * sin(4*pi*y) * cos(4*pi*z) > 0, 1, 1e-10)",
    "log-normal": None,
}


def field(mesh, name):
    return FIELDS[name] or np.exp(2 * scipy.special.ndtri(scrambled(mesh.cell_ids) / 2**63))


@pytest.mark.parallel
@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize(("source", "order"), [("cube:8", 1), ("cube:4", 2), ("square:24", 1)])
def test_iterations_stay_low(source, order, name):
    mesh = pp.read_mesh(source)
    darcy = pp.Darcy(mesh, permeability=field(mesh, name), pressure=ACROSS, order=order)
    darcy.solve()
    assert 0 < darcy.report["iterations"] < 40 and darcy.report["residual"] <= 1e-8


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["inclusion", "island"])
def test_both_routes_give_the_same_bounded_pressures(name):
    mesh, found = pp.read_mesh("cube:6"), []
    for route in ("hybrid", "gauged"):
        darcy = pp.Darcy(mesh, permeability=FIELDS[name], pressure=ACROSS, route=route)
        found.append(by_cell(mesh, darcy.forms.cell_averages(3, darcy.solve()[1])))
        assert 0 < darcy.report["pressure_range"][0] < darcy.report["pressure_range"][1] < 1
    assert found[0] == pytest.approx(found[1], abs=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("route", ["hybrid", "gauged"])
@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("kind", ["tetrahedra", "order 2", "polygons"])
def test_mass_balances_at_a_loose_tolerance(kind, closed, route):
    mesh = pp.make_mesh(*polytopes.voronoi(2, 6)) if kind == "polygons" else pp.read_mesh("cube:4")
    n, given = mesh.dim, {"flux": {"boundary": 1 / (2 * mesh.dim)}} if closed else {"pressure": {"boundary": "x"}}
    given |= {"source": "2 * y", "order": 2 if kind == "order 2" else 1, "route": route, "tolerance": 1e-2}
    darcy = pp.Darcy(mesh, permeability=field(mesh, "log-normal"), **given)
    v, forms = darcy.solve_flux(), darcy.forms
    lost = (forms.cell_averages(n, forms.d[n - 1] * v) - 2 * forms.centres[1]) * forms.volumes
    assert np.abs(by_cell(mesh, lost)).max() < 1e-12 * v.norm(3) and darcy.report["mass_error"] < 1e-12


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_the_mass_error_shows_a_flux_that_does_not_balance(order, monkeypatch):
    darcy = pp.Darcy(tagged(*lattice(2, 4)), permeability=1, pressure={"left": 0}, source=3, order=order)
    v_and_p = darcy._flow.solve
    monkeypatch.setattr(darcy._flow, "solve", lambda *given: tuple(0.9 * part for part in v_and_p(*given)))
    v = darcy.solve_flux()
    largest = np.abs(darcy.forms.local(1, v)[darcy.forms.element.whitney_unknowns(1)]).max(initial=0)
    assert darcy.report["mass_error"] == pytest.approx(0.1 * 3 / 32 / darcy.comm.allreduce(largest, op=MPI.MAX))


@pytest.mark.parallel
def test_mass_balances_at_a_tolerance_that_the_first_guess_meets():
    darcy = pp.Darcy(pp.read_mesh("square:6"), permeability=1, pressure={"left": 1e6}, source=1, tolerance=0.5)
    assert darcy.outflow(darcy.solve_flux(), "left") == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("given", [{"source": "x - 0.5"}, {"source": 1, "pressure": {"boundary": 0}}])
@pytest.mark.parametrize("name", ["island", "checkerboard"])
def test_sources_in_enclosed_sand_take_few_iterations(name, given):
    darcy = pp.Darcy(pp.read_mesh("cube:12"), permeability=FIELDS[name], **given)
    darcy.solve_flux()
    assert darcy.report["iterations"] < 40 and darcy.report["mass_error"] < 1e-12


@pytest.mark.parallel
@pytest.mark.parametrize("route", ["hybrid", "gauged"])
def test_flux_forced_through_tight_rock_outgrows_the_digits_of_the_pressure(route):
    mesh, given = tagged(*lattice(2, 8)), {"flux": {"left": -1}, "pressure": {"right": 0}, "route": route}
    darcy = pp.Darcy(mesh, permeability="where(abs(x - 0.5) < 0.25, 1e-10, 1)", **given)
    with warns(mesh, "rounding the pressures"):
        v, p = darcy.solve()
    x = darcy.forms.centres[0]
    exact = 1 - x + (1e10 - 1) * np.clip(0.75 - x, 0, 0.5)
    assert darcy.forms.error(1, v, [1, 0]) < 1e-8
    assert_close(mesh, pressures(darcy, p) / exact, 1, 1e-8)
    assert 1e-8 < darcy.report["residual"] < 1e-4 and darcy.report["route"] == route


def test_a_miss_that_rounding_does_not_explain_raises(monkeypatch):
    darcy = pp.Darcy(pp.read_mesh("square:4"), permeability=1, pressure=ACROSS)
    v_and_p = darcy._flow.solve
    monkeypatch.setattr(darcy._flow, "solve", lambda *given: tuple(1.001 * part for part in v_and_p(*given)))
    with pytest.raises(pp.ConvergenceError, match="residual is 1.0e-03"):
        darcy.solve()
    assert not darcy.report["converged"]


def thin_aquifer():
    """Its mesh and data, and the exact speed of its flow."""
    mesh = tagged(*lattice(3, 4), scale=np.array([1e4, 1e4, 1]))
    return mesh, {"permeability": "where(2500 < x < 7500, 1e-15, 1e-11)", "pressure": ACROSS}, 1 / (5e14 + 5e18)


@pytest.mark.parallel
def test_a_thin_aquifer_needs_no_option():
    mesh, given, speed = thin_aquifer()
    darcy = pp.Darcy(mesh, **given, tolerance=1e-10)
    assert_close(mesh, darcy.forms.cell_averages(2, darcy.solve_flux()) / speed, [1, 0, 0], 1e-6)
    assert darcy.report["route"] == "hybrid" and darcy.report["iterations"] < 100


@pytest.mark.parallel
@pytest.mark.parametrize("unrelated", [{}, {"mat_partitioning_type": "average"}])
def test_the_gauged_route_takes_over_unless_an_option_chose_the_hybrid_one(options, monkeypatch, unrelated):
    solve = HybridSolver.solve
    monkeypatch.setattr(HybridSolver, "solve", lambda *given: [0.1 * part for part in solve(*given)])
    options(**unrelated)
    mesh, given, speed = thin_aquifer()
    darcy = pp.Darcy(mesh, **given)
    with warns(mesh, "gauged route took over"):
        v = darcy.solve_flux()
    assert_close(mesh, darcy.forms.cell_averages(2, v) / speed, [1, 0, 0], 1e-6)
    report, steps = darcy.report, darcy.report["steps"]
    assert report["route"] == "gauged" and report["converged"] and report["mass_error"] < 1e-12
    assert [step["step"] for step in steps] == list(range(8)) and steps[0]["space"] == "multipliers"
    assert report["iterations"] == sum(step["iterations"] for step in steps) > steps[0]["iterations"] > 0
    options(darcy_route="hybrid")
    with pytest.raises(pp.ConvergenceError):
        pp.Darcy(mesh, **given).solve()


@pytest.mark.parallel
def test_the_weighted_tree_is_a_minimum_spanning_tree(comm):
    def resistance(x):
        return 1e4 ** np.floor(1.5 + 1.49 * np.sin(17 * x[0]) * np.sin(13 * x[1]))

    forms, whole = (
        pp.whitney(pp.read_mesh("square:14", comm=ranks), essential="top,bottom", coefficients={1: resistance})
        for ranks in (comm, MPI.COMM_SELF)
    )
    tree = pp.decompose(forms, trees="weighted").dual_tree()
    decades = np.round(np.log10(whole.mass[1].getDiagonal().array / 0.3) / 4)
    weights, graph = dict(zip(whole.keys(1).tolist(), decades, strict=True)), nx.MultiGraph()
    for key, column in zip(weights, own_rows(whole.d[1]).T.tocsr(), strict=True):
        graph.add_edge(*[*column.indices, -1][:2], weight=weights[key])
    if comm.rank == 0:
        least = nx.minimum_spanning_tree(graph).size("weight")
        assert nx.is_tree(tree) and sum(weights[key] for *_, key in tree.edges(data="key")) == least > 0
