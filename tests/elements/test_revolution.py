"""Axisymmetric elements, and the problems on them."""

import numpy as np
import pytest
from round_meshes import ball, meridian

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI

MU0 = 4e-7 * np.pi
AXIS = {"axis": {"from": [0, 0], "to": [0, 1], "count": 9}}
CELLS = pytest.mark.parametrize("quads", [False, True])


@CELLS
@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_spaces_hold_smooth_fields_and_d_is_their_curl_and_divergence(order, quads):
    forms = pp.whitney(meridian(3, quads=quads), order=order)
    assert forms.comm.allreduce(forms.volumes.sum()) == pytest.approx(np.pi)
    p, lower = order - 1, f"{order - 1}*(x + y)^{max(order - 2, 0)}"
    A, B = f"x*(x + y)^{p}", [f"-x*{lower}", f"2*(x + y)^{p} + x*{lower}"]
    u = forms.interpolate(0, A)
    assert forms.error(0, u, A) < 1e-11 and forms.error(1, forms.d[0] * u, B) < 1e-10
    v = [f"x*y^{p}", f"y^{order}"]
    divergence = forms.d[1] * forms.interpolate(1, v)
    assert forms.error(2, divergence, f"{2 + order}*y^{p}") < 1e-10
    assert (forms.mass[0] * u - forms.load(0, A)).norm() < 1e-4 * (forms.mass[0] * u).norm()


@CELLS
@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_flow_along_the_axis_is_exact_and_water_at_rest_stays_so(order, quads):
    mesh = meridian(4, quads=quads)
    darcy = pp.Darcy(mesh, permeability=[5, 2], pressure={"bottom": 3, "top": 0}, order=order, tolerance=1e-12)
    v, p = darcy.solve()
    assert darcy.report["boundary_flux"]["top"] == pytest.approx(6 * np.pi, rel=1e-10)
    slack = 0.02 * (quads and order == 1)  # the divergence of such a cell's forms is constant in a parallelogram only
    assert darcy.report["mean_pressure"] == pytest.approx(1.5, abs=1e-9 + slack)
    found = darcy.probe(pp.Probes(mesh, AXIS), v, p)["axis"]
    assert found["pressure"] == pytest.approx(np.linspace(3, 0, 9), abs=1e-6 + slack)
    assert found["flux"] == pytest.approx(np.tile([0, 6], (9, 1)), abs=1e-5)
    still = pp.Darcy(mesh, permeability=1, density=1, gravity=[0, -1], order=order, tolerance=1e-12)
    v, p = still.solve()
    assert v.norm() < 1e-9 and still.forms.error(2, p, "0.5 - y") < (0.2 if order == 1 else 1e-9)


@CELLS
@pytest.mark.parametrize("order", [1, 2, 3])
def test_darcy_converges_at_its_full_rate_next_to_the_axis(order, quads):
    exact, flux = "exp(y)*cos(x^2)", ["2*x*exp(y)*sin(x^2)", "-exp(y)*cos(x^2)"]
    source, errors = "exp(y)*(4*sin(x^2) + (4*x^2 - 1)*cos(x^2))", []
    for n in (5, 10):
        mesh = meridian(n, quads=quads)
        darcy = pp.Darcy(mesh, permeability=1, pressure={"boundary": exact}, source=source, order=order)
        v, p = darcy.solve()
        errors.append([darcy.forms.error(1, v, flux), darcy.forms.error(2, p, exact)])
    assert np.all(np.log2(np.divide(*errors)) > order - 0.3)


@CELLS
def test_thiems_formula_and_a_given_rate(quads):
    mesh = meridian(6, inner=0.5, quads=quads)
    darcy = pp.Darcy(mesh, permeability=2, flux={"inner": -1}, pressure={"outer": 0}, order=3)
    v, p = darcy.solve()
    assert darcy.report["boundary_flux"]["outer"] == pytest.approx(np.pi)
    assert darcy.forms.error(2, p, "log(1.5/x)/4") < 1e-4


@CELLS
@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 3])
def test_a_long_solenoid(order, quads):
    """Its field points along +y inside, and falls linearly across the winding."""
    mesh = pp.make_mesh(*_winding(quads), cell_tags={"coil": "x > 0.5"}, axisymmetric=True, refine=3)
    solver = pp.Magnetostatics(mesh, coils={"coil": {"turns": 10}}, natural="boundary", order=order)
    field = solver.solve(currents={"coil": 2})
    B = pp.Probes(mesh, AXIS).values(solver.forms, B=field.B)["axis"]["B"]
    assert pytest.approx(np.tile([0, 20], (9, 1)), abs=0.3 if order == 1 else 1e-3) == B / MU0
    inductance = MU0 * 100 * np.pi * (1 / 4 + 5 / 24)
    assert solver.inductance()[0, 0] == pytest.approx(inductance, rel=5e-3 if order == 1 else 1e-6)
    assert field.energy == pytest.approx(2 * solver.inductance()[0, 0])


def _winding(quads):
    points = [[0, 0], [0.5, 0], [1, 0], [0, 1], [0.5, 1], [1, 1]]
    return points, [[0, 1, 4, 3], [1, 2, 5, 4]] if quads else [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]


@CELLS
def test_an_applied_field_is_exact(quads):
    solver = pp.Magnetostatics(meridian(3, quads=quads), natural="boundary", tolerance=1e-12)
    field = solver.solve(tangential_h={"boundary": [0, 1 / MU0]})
    assert solver.forms.error(1, field.B, [0, 1]) < 1e-9 and solver.forms.error(0, field.A, "x/2") < 1e-9


def test_a_curved_meridian_gives_the_sphere():
    """Flow out of a ball with a uniform source."""
    mesh = ball(2, 3, half=True, axisymmetric=True)
    darcy = pp.Darcy(mesh, permeability=1, pressure={"boundary": 0}, source=6, order=3)
    v, p = darcy.solve()
    assert darcy.report["boundary_flux"]["boundary"] == pytest.approx(8 * np.pi, rel=2e-5)
    assert darcy.forms.error(2, p, "1 - x^2 - y^2") < 1e-4 and darcy.forms.error(1, v, ["2*x", "2*y"]) < 2e-3


@pytest.mark.parametrize("relative", [1, 100])
def test_the_force_on_a_part_is_the_change_of_the_energy(relative):
    """A ring with a current, or an iron rod on the axis, is drawn into a coil."""
    part = "(x > 0.125) * " * (relative == 1) + "(x < 0.25) * (y > 0.5) * (y < 0.75)"
    tags = {"part": part, "coil": "(x > 0.5) * (x < 0.625) * (y > 0.25) * (y < 0.5)"}
    data = pp.make_mesh(*_winding(False), refine=3, comm=MPI.COMM_SELF).as_data()
    currents = {"coil": 1000, "part": 1000 * (relative == 1)}

    def solved(shift):
        moved = data.points + [0, shift] * (data.points[:, :1] <= 0.25) * (abs(data.points[:, 1:] - 0.625) <= 0.125)
        mesh = pp.make_mesh(moved, data.cells, cell_tags=tags, axisymmetric=True)
        permeability = np.where(mesh.cells_in("part"), relative, 1)
        solver = pp.Magnetostatics(
            mesh, relative_permeability=permeability, coils=list(tags), forces="part", order=2, tolerance=1e-11
        )
        return solver.solve(currents=currents)

    field, slope = solved(0), (solved(1e-4).energy - solved(-1e-4).energy) / 2e-4
    assert slope < 0 and field.forces["part"] == pytest.approx([0, slope], rel=0.01) and field.torques["part"] == 0


def test_what_is_no_body_of_revolution_is_refused():
    for points, message in (([[-1, 0], [1, 0], [1, 1]], "reaches x = -1"), ([[0, 0], [1, 0], [1, 1]], "single point")):
        with pytest.raises(pp.InputError, match=message):
            pp.make_mesh(points, [[0, 1, 2]], axisymmetric=True)
    with pytest.raises(pp.InputError, match="plane mesh"):
        pp.read_mesh("cube:1", axisymmetric=True)
    with pytest.raises(pp.InputError, match="True or False"):
        pp.read_mesh("square:1", axisymmetric="no")
    with pytest.raises(pp.InputError, match="axis"):
        pp.Darcy(meridian(2), permeability=1, pressure={"inner": 1, "outer": 0})
    with pytest.raises(pp.InputError, match="axisymmetric"):
        pp.FieldDecomposition(meridian(2))
