"""Coils in 3D: their total current, its sense and its spread, and the shapes that are refused."""

import numpy as np
import pytest
from magnetic_meshes import MU0, mean, regions, ring, toroid

import poincare_petsc as pp

pytestmark = pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")
parallel = pytest.mark.parallel

RING = ring(0.25, 0.75, -0.5, 0.5)


def ring_mesh(**options):
    return regions((8, 8, 4), {"coil": RING}, round_axes=2, **options)


def around(solver, field):
    """The current about the z axis, as ∫ J · grad θ / 2π by the midpoint rule."""
    x, y, _ = solver.forms.centres
    circulation = (x * field.J[:, 1] - y * field.J[:, 0]) / (x**2 + y**2)
    return solver.comm.allreduce(circulation @ solver.forms.volumes) / (2 * np.pi)


@parallel
@pytest.mark.parametrize(("order", "boxes"), [(1, False), (2, False), (1, True)])
def test_long_solenoids_obey_amperes_law(order, boxes):
    """The tangential H vanishes on all sides, so H is N I / length in the bore whatever the mesh."""
    tags = {"bore": lambda r, x: r < 0.25, "first": ring(0.25, 0.5, -1, 1), "second": ring(0.5, 0.75, -1, 1)}
    mesh = regions((8, 8, 2), tags, round_axes=2, boxes=boxes)
    coils = {"first": {"turns": 30}, "second": {"axis": [0, 0, -1]}}
    solver = pp.Magnetostatics(mesh, coils=coils, natural="boundary", order=order)
    field = solver.solve(currents={"first": 2, "second": 10})
    assert mean(solver, field.H[:, 2], "bore") == pytest.approx((60 - 10) / 2, rel=1e-3)
    inductance, currents = solver.inductance(), np.array([2, 10])
    assert currents @ inductance @ currents / 2 == pytest.approx(field.energy, rel=1e-7)
    assert -np.sqrt(inductance[0, 0] * inductance[1, 1]) < inductance[0, 1] == inductance[1, 0] < 0


def test_inductance_matrix_of_thick_stranded_solenoids_converges():
    """A winding from a to b has the area π (3a² + 2ab + b²)/6 for itself, and π (a² + ab + b²)/3 for one around it."""
    exact, errors = MU0 * np.pi / 2 * np.outer([100, 7], [100, 7]) * [[11, 14], [14, 33]] / 96, []
    tags = {"first": ring(0.25, 0.5, -1, 1), "second": ring(0.5, 0.75, -1, 1)}
    for n in (16, 32):
        mesh = regions((n, n, 2), tags, round_axes=2)
        solver = pp.Magnetostatics(mesh, coils={"first": {"turns": 100}, "second": {"turns": 7}}, natural="boundary")
        errors.append(solver.inductance() / exact - 1)
    assert np.abs(errors[0] / errors[1] - 4).max() < 0.2


@pytest.mark.parametrize(("settings", "power"), [({}, 1), ({"stranded": True}, 0), ({"turns": 5}, 0)])
def test_solid_coils_crowd_the_current_and_stranded_ones_spread_it(settings, power):
    mesh = regions((24, 24, 1), {"coil": RING}, round_axes=2, boxes=True)
    solver = pp.Magnetostatics(mesh, coils={"coil": settings}, natural="boundary")
    strength = np.linalg.norm(solver.solve(currents={"coil": 1}).J, axis=1) * 2 / settings.get("turns", 1)
    exact = 1 / (np.hypot(*solver.forms.centres[:2]) * np.log(3)) if power else 2
    assert mean(solver, (strength / exact - 1) ** 2, "coil") < 0.02**2


@pytest.mark.parametrize(
    ("settings", "sign", "sense"),
    [
        ({}, 1, "right-handed about +z"),
        ({"axis": [1, 0, -2]}, -1, "right-handed about (1, 0, -2)"),
        ({"direction": ["y", 0, 0]}, -1, "along the given direction"),
    ],
)
def test_sense(settings, sign, sense):
    solver = pp.Magnetostatics(ring_mesh(), coils={"winding": {"region": "coil", **settings}})
    field = solver.solve(currents={"winding": 3})
    assert round(around(solver, field)) == 3 * sign
    assert sign * mean(solver, field.H[:, 2], "coil") > 0 and solver.report["coils"]["winding"]["sense"] == sense


@parallel
def test_symmetry_planes_cut_the_inductance():
    def inductance(keep):
        return pp.Magnetostatics(ring_mesh(keep=keep), coils="coil").inductance()[0, 0]

    whole = inductance(None)
    assert 2 * inductance(lambda r, x: x[1] < 0) == pytest.approx(whole, rel=1e-7, abs=0)
    assert 4 * inductance(lambda r, x: (x[0] > 0) & (x[1] > 0)) == pytest.approx(whole, rel=1e-7, abs=0)


@parallel
def test_hollow_ring_carries_either_winding():
    poloidal = {"region": "winding", "direction": [0, 0, "0.5 - hypot(x, y)"]}
    coils = {"along": {"region": "winding", "axis": [0, 0, 1]}, "round": poloidal}
    solver = pp.Magnetostatics(toroid(1), coils=coils)
    assert round(around(solver, solver.solve(currents={"along": 3}))) == 3
    assert abs(around(solver, solver.solve(currents={"round": 1}))) < 1e-6


def test_knotted_coil_links_as_its_curve_does():
    """A trefoil that winds twice about the z axis."""
    t = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    curve = np.column_stack([(2 + np.cos(3 * t)) * np.cos(2 * t), (2 + np.cos(3 * t)) * np.sin(2 * t), np.sin(3 * t)])
    tangent = np.roll(curve, -1, axis=0) - np.roll(curve, 1, axis=0)
    side = np.cross(tangent, [0, 0, 1])
    side, up = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (side, np.cross(side, tangent)))
    points = np.stack([curve + 0.1 * (a * side + b * up) for a, b in ((1, 0), (0, 1), (-1, 0))], axis=1).reshape(-1, 3)
    prisms = (3 * np.arange(60)[:, None] + np.arange(6)) % 180
    cells = prisms[:, [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]].reshape(-1, 4)
    solver = pp.Magnetostatics(pp.make_mesh(points, cells), coils="all", natural="boundary")
    with pytest.warns(pp.PoincareWarning, match="changed by 100%"):  # no field fits a bare coil with H = 0 around it
        assert around(solver, solver.solve(currents={"all": 1})) == pytest.approx(2, rel=0.01)


@parallel
@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        (lambda r, x: RING(r, x) & (x[0] > 0), {}, "coils.coil is no closed loop"),
        (lambda r, x: ring(0.25, 0.5, -0.75, 0.75)(r, x) & (abs(x[2]) > 0.25), {}, "2 separate pieces"),
        (lambda r, x: ring(0.5, 0.75, 0, 0.25)(r, x) | ring(0, 0.5, 0, 0.25)(r, x) & (x[0] == 0.125), {}, "2 independ"),
        (RING, {"axis": [1, 0, 0]}, "axis does not settle"),
        (RING, {"direction": [0, 0, 1]}, "direction does not settle"),
        (RING, {"axis": [0, 0, 0]}, "three numbers"),
        (RING, {"axis": [0, 0, 1], "direction": ["-y", "x", 0]}, "Keep one"),
        (RING, {"stranded": "no"}, "true or false"),
    ],
)
def test_unclear_coils_are_refused(shape, settings, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Magnetostatics(regions((8, 8, 8), {"coil": shape}, round_axes=2), coils={"coil": settings})


def test_hollow_ring_needs_a_sense():
    with pytest.raises(pp.InputError, match="hollow ring"):
        pp.Magnetostatics(toroid(1), coils="winding", natural="boundary")
