"""Magnetostatics with B-H curves."""

import numpy as np
import pytest
from magnetic_meshes import MU0, STEEL, mean, regions, transformer
from periodic_meshes import box
from round_meshes import ball, meridian

import poincare_petsc as pp
from poincare_petsc.physics.electromagnetics.bh_curve import BHCurve

HARD = [[200, 0.1], [500, 0.5], [1000, 1.0], [5000, 1.5]]
LAYERS = {"soft": lambda r, x: x[0] < -1 / 3, "hard": lambda r, x: x[0] > 1 / 3}
RING = {"wire": lambda r, x: r < 1 / 4, "iron": lambda r, x: (r > 1 / 2) & (r < 3 / 4)}


def stored(rows, B):
    return BHCurve(rows, "").energy(np.array([B]))[0]


def core(rows=STEEL, boxes=True, **settings):
    mesh = transformer(12, boxes=boxes, scale=0.1)
    return pp.Magnetostatics(mesh, bh_curve={"core": rows}, coils={"coil": {"turns": 100}}, **settings)


def ring(**settings):
    mesh = regions((8, 8), RING, round_axes=2)
    return pp.Magnetostatics(mesh, bh_curve={"iron": STEEL}, coils=["wire", "air"], **settings)


@pytest.mark.parallel
@pytest.mark.parametrize("boxes", [False, True])
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 3), (3, 1), (3, 2)])
def test_layers_along_an_applied_field_are_exact(dim, order, boxes):
    mesh, H = regions((3, 2, 2)[:dim], LAYERS, boxes=boxes), np.array([0, 500] if dim == 2 else [0, 300, 400])
    between = [2, 3, 3][:dim] if boxes else 3
    solver = pp.Magnetostatics(
        mesh,
        bh_curve={"soft": STEEL, "hard": HARD},
        relative_permeability={"air": between},
        natural="boundary",
        order=order,
    )
    field = solver.solve(tangential_h={"boundary": list(H)})
    exact = {tag: list(B * H / 500) for tag, B in {"soft": 1.35, "hard": 0.5, "air": 1500 * MU0}.items()}
    assert solver.forms.error(dim - 1, field.B, exact) < 1e-6 and np.abs(field.H - H).max(initial=0) < 1e-2
    densities = stored(STEEL, 1.35) + stored(HARD, 0.5) + 1500 * MU0 * 500 / 2
    assert field.energy == pytest.approx(densities * 2**dim / 3, rel=1e-6)
    assert 0 < solver.report["newton_steps"] <= 10 and solver.report["residual"] <= 1e-8


@pytest.mark.parallel
@pytest.mark.parametrize("amperes", [1e3, 1e6])
def test_amperes_law_gives_h_in_a_ring_and_the_curve_b(amperes):
    mesh = regions((24, 24), RING, round_axes=2)
    solver = pp.Magnetostatics(mesh, bh_curve={"iron": STEEL}, coils="wire", order=2)
    field, r = solver.solve(currents={"wire": amperes}), np.hypot(*solver.forms.centres)
    H, B = np.hypot(*field.H.T), np.hypot(*solver.forms.cell_averages(1, field.B).T)
    assert mean(solver, H * 2 * np.pi * r, "iron") == pytest.approx(amperes, rel=3e-3)
    assert mean(solver, BHCurve(STEEL, "").slopes(B)[0] * B / H, "iron") == pytest.approx(1, rel=3e-3)
    assert solver.report["newton_steps"] <= 12


@pytest.mark.parametrize("boxes", [False, True])
def test_a_straight_curve_is_a_permeability(boxes):
    curved = core([[1e4, 1e4 * 200 * MU0]], boxes)
    linear = pp.Magnetostatics(
        curved.forms.mesh, relative_permeability={"core": 200, "coil": 1, "air": 1}, coils={"coil": {"turns": 100}}
    )
    ours, theirs = (solver.solve(currents={"coil": 2}) for solver in (curved, linear))
    assert (ours.B - theirs.B).norm() < 1e-6 * theirs.B.norm() and ours.energy == pytest.approx(theirs.energy)
    assert "newton_steps" not in linear.report and curved.inductance() == pytest.approx(linear.inductance())
    assert theirs.flux_linkage["coil"] == pytest.approx(2 * linear.inductance()[0, 0])


@pytest.mark.parallel
@pytest.mark.parametrize("settings", [{"order": 1}, {"order": 2}, {"decomposition": "hodge"}])
def test_the_inductance_is_the_derivative_of_the_linkage_and_the_energy_its_work(settings):
    solver, step = ring(tolerance=1e-11, **settings), 0.5
    below, above, _ = (solver.solve(currents={"wire": 3000 + change, "air": 10}) for change in (-step, step, 0))
    rates = np.array([above.flux_linkage[name] - below.flux_linkage[name] for name in ("wire", "air")]) / (2 * step)
    assert solver.inductance()[0] == pytest.approx(rates, rel=1e-5)
    assert (above.energy - below.energy) / (2 * step) == pytest.approx(rates @ [3000, 10], rel=1e-5)
    assert rates[0] < 0.5 * above.flux_linkage["wire"] / 3000


@pytest.mark.parallel
@pytest.mark.parametrize(("rows", "amperes", "most"), [(STEEL, 3, 10), (STEEL, 3000, 12), ([[100, 1.5]], 30, 30)])
def test_few_steps_and_iterations_from_the_knee_to_deep_saturation(rows, amperes, most):
    solver = core(rows)
    solver.solve(currents={"coil": amperes})
    assert solver.report["newton_steps"] <= most and solver.report["iterations"] <= 15 * most


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:The facets with zero normal B enclose")
@pytest.mark.parametrize("sign", ["periodic", "antiperiodic"])
def test_a_period_has_the_energy_of_the_whole(sign):
    source = f"where(cos({1 + (sign == 'periodic')}*pi*x) > 0, 3000, -3000)"
    energies = []
    for length, key in ((1, sign), (2, "periodic")):
        mesh = box((4 * length, 4, 3), "box", length, **{key: "left:right"})
        solver = pp.Magnetostatics(mesh, bh_curve={"all": STEEL})
        energies.append(solver.solve(current_density=[0, 0, source]).energy / length)
        assert solver.report["newton_steps"] > 3
    assert energies[0] == pytest.approx(energies[1], rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_a_rod_along_the_axis_of_revolution_is_exact(order):
    solver = pp.Magnetostatics(meridian(3), bh_curve={"all": STEEL}, natural="boundary", order=order)
    field = solver.solve(tangential_h={"boundary": [0, 2000]})
    assert solver.forms.error(1, field.B, [0, 1.6]) < 1e-6 and np.abs(field.H - [0, 2000]).max(initial=0) < 1e-2
    assert field.energy == pytest.approx(np.pi * stored(STEEL, 1.6), rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize(("order", "error"), [(1, 0.05), (2, 1e-6)])
def test_curved_cells_hold_a_uniform_field(order, error):
    solver = pp.Magnetostatics(ball(2, 3), bh_curve={"all": STEEL}, natural="boundary", order=order)
    field = solver.solve(tangential_h={"boundary": [1200, 1600]})
    assert solver.forms.error(1, field.B, [0.96, 1.28]) < error
    assert field.energy == pytest.approx(np.pi * stored(STEEL, 1.6), rel=max(error, 1e-4))


@pytest.mark.parallel
def test_no_source_a_tiny_one_and_ranks_without_iron():
    mesh = pp.make_mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 3, 2]], cell_tags={"iron": [0]})
    solver = pp.Magnetostatics(mesh, bh_curve={"iron": STEEL}, natural="boundary", order=2)
    assert solver.solve().energy == 0 and solver.report["newton_steps"] == 0
    field = solver.solve(tangential_h={"boundary": [1e-200, -1e-200]})
    assert mean(solver, solver.forms.cell_averages(1, field.B), "iron") * 1e200 == pytest.approx([0.006, -0.006])


def test_magnets_are_linear_and_a_curve_overrules_a_permeability():
    with pytest.raises(pp.InputError, match="both a bh_curve and a remanence"):
        ring().solve(remanence=[1, 0])
    with pytest.warns(pp.PoincareWarning, match="ignored in the cells that have a bh_curve"):
        solver = ring(relative_permeability={"iron": 5})
    sources = {"currents": {"wire": 1000}, "remanence": {"wire": [1, 0]}}
    assert solver.solve(**sources).energy == pytest.approx(ring().solve(**sources).energy)
