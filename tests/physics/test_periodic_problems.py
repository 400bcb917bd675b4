"""Darcy flow, magnetostatics and the Hodge Laplacian on glued meshes."""

from functools import partial

import numpy as np
import pytest
from darcy_helpers import warns
from periodic_meshes import BOX_PAIRS, box, sector

import poincare_petsc as pp

pytestmark = pytest.mark.parallel

X, TURN = BOX_PAIRS[:1], [("start", "end")]
ROCK = "1 + 30*(abs(x - 0.5) < 0.25)*(y < 0.5) + 30*(abs(x - 1.5) < 0.25)*(y < 0.5)"


@pytest.mark.parametrize(
    ("shape", "kind", "order"), [((4, 4), "simplex", 2), ((1, 3), "box", 1), ((4, 2, 2), "simplex", 1)]
)
@pytest.mark.parametrize("route", ["hybrid", "gauged"])
@pytest.mark.parametrize("pressure", [{}, {"back": 0}])
@pytest.mark.parametrize("key", ["periodic", "antiperiodic"])
def test_flow_in_one_cell_of_a_row_is_that_in_two(key, pressure, route, shape, kind, order):
    sign = "(1 - 2*(x > 1))" if key == "antiperiodic" else "1"
    settings = {"permeability": ROCK, "source": f"{sign}*(y - 0.5)*(2 + x - (x > 1))", "pressure": pressure}
    results = []
    for mesh in (box(shape, kind, **{key: X}), box((2 * shape[0], *shape[1:]), kind, 2, periodic=X)):
        darcy = pp.Darcy(mesh, **settings, route=route, order=order)
        (v, p), n = darcy.solve(), mesh.dim
        assert darcy.report["mass_error"] < 1e-13 and darcy.report["route"] == route
        results.append([darcy.forms.norm(n - 1, v) ** 2, darcy.forms.norm(n, p) ** 2])
    assert 2 * np.array(results[0]) == pytest.approx(results[1], rel=1e-6)


def test_gravity_drives_a_flow_around_a_torus():
    mesh = box((2, 2, 2), periodic=BOX_PAIRS)
    darcy = pp.Darcy(mesh, permeability=[2, 3, 4], density=1, gravity=[1, -1, 2])
    v = darcy.solve()[0]
    assert darcy.forms.error(2, v, [2, -3, 8]) < 1e-7
    assert pp.Sections(mesh, {"left": [1, 0, 0], "top": [0, 0, 1]}).flux(darcy.forms, v) == pytest.approx(
        {"left": 2, "top": 8}
    )


def test_a_glued_side_is_no_boundary():
    with pytest.raises(pp.InputError, match="pressure.left is given inside"):
        pp.Darcy(box((2, 2), periodic=X), permeability=1, pressure={"left": 1})
    darcy = pp.Darcy(box((2, 2), periodic=X), permeability=1, flux={"left": 0}, density=1, gravity=[1, 0])
    assert darcy.solve()[0].norm() < 1e-8
    with pytest.raises(pp.InputError, match="antiperiodic pair alone"):
        pp.Darcy(box((2, 2), antiperiodic=X, facet_tags={"wall": "x == 0.5"}), permeability=1, flux={"wall": 0})


@pytest.mark.parametrize(("key", "current"), [("periodic", "x*x + y*y"), ("antiperiodic", "x*y + x*x - y*y")])
@pytest.mark.parametrize("layers", [0, 2])
def test_a_sector_has_its_share_of_the_energy(key, current, layers):
    energies = []
    for mesh in (sector(3, 4, layers, **{key: TURN}), sector(3, 4, layers, copies=4)):
        solver = pp.Magnetostatics(mesh, order=2)
        energies.append(solver.solve(current_density=[0, 0, current] if layers else current).energy)
    assert 4 * energies[0] == pytest.approx(energies[1], rel=1e-7)


def test_a_coil_closes_through_a_periodic_side():
    ring = {"coil": "(x*x + y*y > 0.11)*(x*x + y*y < 0.4)*(abs(z - 0.5) < 0.17)"}
    energies = []
    for mesh in (sector(3, 4, 3, periodic=TURN, cell_tags=ring), sector(3, 4, 3, copies=4, cell_tags=ring)):
        solver = pp.Magnetostatics(mesh, coils={"coil": {"axis": [0, 0, 1]}})
        energies.append(solver.solve(currents={"coil": 1}).energy)
    assert 4 * energies[0] == pytest.approx(energies[1], rel=1e-6)


def test_electrodes_join_across_a_periodic_side():
    mesh = box((4, 2), periodic=X, facet_tags={"split": "(ny < -0.5)*(abs(x - 0.5) > 0.25)"})
    basis = pp.period_basis(pp.decompose(pp.whitney(mesh, essential="split,back")), 1, ground="back")
    assert [(label["kind"], label["tags"][-1:]) for label in basis.periods] == [("electrode", ["split"])]


def test_an_electrode_across_an_antiperiodic_side_has_no_potential():
    mesh = box((4, 2), antiperiodic=X, facet_tags={"pad": "(ny < -0.5)*(abs(x - 0.5) < 0.25)"})
    basis = pp.period_basis(pp.decompose(pp.whitney(mesh, essential="pad,back")), 1)
    assert [(label["kind"], label["tags"][-1:]) for label in basis.periods] == [("electrode", ["pad"])]
    assert not basis.grounds


@pytest.mark.parametrize("key", ["periodic", "antiperiodic"])
@pytest.mark.parametrize(
    ("make", "pairs", "degrees"),
    [(partial(sector, 48, 6), TURN, [0]), (partial(sector, 6, 3, 6), TURN, [1]), (partial(box, (6, 6, 6)), X, [1])],
)
def test_iterations_stay_near_those_of_the_open_mesh(key, make, pairs, degrees):
    counts = []
    for mesh in (make(), make(**{key: pairs})):
        forms = pp.whitney(mesh, essential="boundary")
        darcy, split = (
            pp.Darcy(mesh, permeability=1, source="x*y + sin(3*y)", pressure={"boundary": 0}),
            pp.decompose(forms),
        )
        darcy.solve()
        counts.append([darcy.report["iterations"]])
        for k in degrees:
            solver, rough = pp.HodgeLaplace(split, k), forms.vector(k)
            rough.array[:] = np.sin(forms.keys(k))
            solver.solve(f=forms.mass[k] * rough)
            counts[-1].append(max(step["iterations"] for step in solver.report["steps"]))
    assert (np.array(counts[1]) <= 1.3 * np.array(counts[0]) + 2).all(), counts


def test_the_force_on_a_sector_of_a_core_is_the_pressure_on_its_arc():
    tags = {"core": "x*x + y*y < 0.245", "half": "(x*x + y*y < 0.245)*(y < 0.77*x)"}
    mesh = sector(16, 4, periodic=TURN, cell_tags=tags)
    solver = pp.Magnetostatics(mesh, relative_permeability="1 + (x*x + y*y < 0.245)", forces="core", order=2)
    pressure = 4e-7 * np.pi * (4000 * 0.5 / 2) ** 2 / 2
    assert solver.solve(current_density={"core": 4000}).forces["core"] == pytest.approx([-pressure / 2] * 2, rel=0.03)
    solver = pp.Magnetostatics(mesh, relative_permeability="1 + (x*x + y*y < 0.245)*(y < 0.77*x)", forces="half")
    with warns(mesh, "ends on a periodic side"):
        assert np.isnan(solver.solve(current_density=1).forces["half"]).all()
