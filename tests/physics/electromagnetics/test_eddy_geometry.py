"""Eddy currents on curved, revolved and periodic meshes, against closed forms."""

import numpy as np
import pytest
from magnetic_meshes import MU0
from round_meshes import ball
from scipy.special import jv

import poincare_petsc as pp

pytestmark = pytest.mark.parallel
SIGMA, DEPTH = 1e6, 0.3
OMEGA, K = 2 / (MU0 * SIGMA * DEPTH**2), (1 - 1j) / DEPTH
FREQUENCY = OMEGA / (2 * np.pi)


def test_a_round_wire_has_the_resistance_of_bessel_functions():
    solver = pp.EddyCurrents(ball(2, 3), conductivity=SIGMA, coils="all", order=3)
    exact = K * jv(0, K) / (2 * np.pi * SIGMA * jv(1, K))
    assert solver.impedance(FREQUENCY)[0, 0] == pytest.approx(exact, rel=1e-4)


def test_a_long_rod_in_an_axial_field():
    mesh = pp.read_mesh("square:8", axisymmetric=True)
    solver = pp.EddyCurrents(mesh, conductivity=SIGMA, natural="boundary", order=4)
    field = solver.solve(FREQUENCY, tangential_h={"right": [0, 1]})
    at = pp.Probes(mesh, {"axis": [0, 0.5]}).values(solver.forms, **field.fields)["axis"]
    assert at["B_re"][1] + 1j * at["B_im"][1] == pytest.approx(MU0 / jv(0, K), rel=1e-3)
    assert field.loss["all"] == pytest.approx(-np.pi / SIGMA * (K * jv(1, K) / jv(0, K)).real, rel=1e-5)


def test_a_solid_ring_crowds_its_current_inward():
    corners = [[x, y] for y in (0, 1) for x in (0, 1, 2)]
    mesh = pp.make_mesh(corners, [[0, 1, 4, 3], [1, 2, 5, 4]], cell_tags={"ring": [1]}, axisymmetric=True, refine=2)
    solver = pp.EddyCurrents(mesh, conductivity={"ring": SIGMA}, coils="ring", natural="boundary", order=4)
    Z, log = solver.impedance(1e-6)[0, 0], np.log(2)
    # H is 1 in the bore, and ln(2/r) / ln 2 in the ring.
    assert Z.real == pytest.approx(2 * np.pi / (SIGMA * log), rel=1e-5)
    assert Z.imag / (2e-6 * np.pi) == pytest.approx(MU0 * np.pi * (1.5 - log) / log**2, rel=1e-5)
    assert solver.solve(FREQUENCY, currents={"ring": 2}).loss["ring"] == pytest.approx(
        2 * solver.impedance(FREQUENCY)[0, 0].real, rel=1e-6
    )
    with pytest.raises(pp.InputError, match="touches the axis"):
        pp.EddyCurrents(mesh, conductivity=SIGMA, coils="all")


@pytest.mark.parametrize(("name", "pairs"), [("square:5", "bottom:top"), ("cube:3", "front:back,bottom:top")])
def test_one_period_of_an_endless_plate(name, pairs):
    mesh = pp.read_mesh(name, periodic=pairs)
    solver = pp.EddyCurrents(mesh, conductivity=SIGMA, natural="boundary", order=3)
    field, x = solver.solve(FREQUENCY, tangential_h={"boundary": [0, 1, 0][: mesh.dim]}), 1 / DEPTH
    exact = (np.sinh(x) - np.sin(x)) / (np.cosh(x) + np.cos(x)) / (SIGMA * DEPTH)
    assert field.loss["all"] == pytest.approx(exact, rel=1e-3)
