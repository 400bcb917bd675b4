"""Eddy currents against analytic fields, a dense solve, and the balance of power."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from magnetic_meshes import MU0, regions, ring
from scipy.special import jv

import poincare_petsc as pp

SIGMA = 1e6
SIDES = ["x-", "x+", "y-", "y+"]
unresolved = pytest.mark.filterwarnings("ignore:.*skin depth")
channel = pytest.mark.filterwarnings("ignore:.*path.s. for flux")


def frequency_for(depth, mu=1):
    return 1 / (np.pi * mu * MU0 * SIGMA * depth**2)


def amplitudes(solver, field, name, points):
    values = pp.Probes(solver.forms.mesh, {"at": points}).values(solver.forms, **field.fields)["at"]
    return values[f"{name}_re"] + 1j * values[f"{name}_im"]


def total(solver, values, tag="all"):
    return solver.comm.allreduce((solver.forms.volumes * solver.forms.mesh.cells_in(tag)) @ values)


def slab_loss(depth):
    """Per area, of |x| < 1 with H = 1 on both sides."""
    return (np.sinh(2 / depth) - np.sin(2 / depth)) / (np.cosh(2 / depth) + np.cos(2 / depth)) / (SIGMA * depth)


def plate_and_coil(n=6):
    """A plate with a hole, below a coil."""
    tags = {"plate": ring(1 / 3, 2 / 3, -2 / 3, -1 / 3), "coil": ring(1 / 3, 2 / 3, 0, 1 / 3)}
    return regions((n, n, n), tags)


def bars(shape):
    """Along z: a "bar" of two metals, with a "rod" that touches it, and a "wire" apart."""

    def box(left, right, low, high):
        return lambda r, x: (left < x[0]) & (x[0] < right) & (low < x[1]) & (x[1] < high)

    tags = {"copper": box(-0.5, -0.25, -0.5, 0), "brass": box(-0.25, 0, -0.5, 0), "rod": box(0, 0.5, -0.5, 0)}
    return regions(shape, tags | {"wire": box(0, 0.5, 0.25, 0.5)}, boxes=True)


@pytest.mark.parallel
@pytest.mark.parametrize(("shape", "order", "boxes"), [((8, 2), 4, False), ((160, 1), 1, True), ((4, 1, 1), 4, False)])
def test_field_soaks_into_a_slab(shape, order, boxes):
    """In 3D the current passes through two walls, along a cocycle of the mesh."""
    depth, mu, dim = 0.5, 30, len(shape)
    mesh = regions(shape, {}, boxes=boxes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*path.s. for flux")
        solver = pp.EddyCurrents(mesh, conductivity=SIGMA, relative_permeability=mu, natural=SIDES, order=order)
    field = solver.solve(frequency_for(depth, mu), tangential_h=dict.fromkeys(SIDES, [0, 1, 0][:dim]))
    assert field.loss["all"] == pytest.approx(slab_loss(depth) * 2 ** (dim - 1), rel=5e-4)
    assert total(solver, field.loss_density) == pytest.approx(field.loss["all"])
    gamma, x = (1 + 1j) / depth, np.array([-0.9, 0.0, 0.6])
    B = amplitudes(solver, field, "B", [[place, 0.1, 0.2][:dim] for place in x])
    assert B[:, 1] == pytest.approx(mu * MU0 * np.cosh(gamma * x) / np.cosh(gamma), rel=2e-3)
    right = solver.forms.centres[0] > 0
    assert total(solver, field.H[:, 1]) == pytest.approx(2**dim * np.tanh(gamma) / gamma, rel=1e-3)
    along_z = field.J[:, 2] if dim == 3 else field.J
    assert total(solver, along_z * right) == pytest.approx(2 ** (dim - 1) * (1 - 1 / np.cosh(gamma)), rel=1e-3)
    assert (solver.forms.d[dim - 2] * field.A_im - field.B_im).norm() < 1e-10 * field.B_im.norm()
    assert solver.report["residual"] <= 1e-8 and solver.report["projection"] == 0


def test_half_of_a_slab_needs_its_ends_shorted():
    mesh, sides = regions((8, 1), {}), ["x+", "y-", "y+"]
    sources = {"tangential_h": dict.fromkeys(sides, [0, 1])}
    solver = pp.EddyCurrents(mesh, conductivity=SIGMA, natural=sides, shorted="all", order=3)
    assert solver.solve(frequency_for(1), **sources).loss["all"] == pytest.approx(slab_loss(0.5) / 2, rel=1e-5)
    with pytest.warns(pp.PoincareWarning, match="no net current.*shorted"):
        solver = pp.EddyCurrents(mesh, conductivity=SIGMA, natural=sides, order=3)
    assert solver.solve(frequency_for(1), **sources).loss["all"] == pytest.approx(2 * slab_loss(1), rel=1e-5)


@pytest.mark.parallel
def test_skin_effect_in_a_round_wire():
    mesh = regions((24, 24), {"wire": lambda r, x: r < 0.5}, round_axes=2)
    solver = pp.EddyCurrents(mesh, conductivity={"wire": SIGMA}, coils="wire", order=2)
    for depth in (1e4, 0.2):
        frequency, k = frequency_for(depth), (1 - 1j) / depth
        exact = k * jv(0, k / 2) / (np.pi * SIGMA * jv(1, k / 2)) + 1j * frequency * MU0 * np.log(2)
        ((Z,),) = solver.impedance(frequency)
        assert (Z.real, Z.imag) == pytest.approx((exact.real, exact.imag), rel=0.01)
        field = solver.solve(frequency, currents={"wire": 3 - 4j})
        assert solver.report["iterations"] <= 2, "it starts from the solve for the impedance"
        assert field.loss["wire"] == pytest.approx(25 * Z.real / 2, rel=1e-7)
        assert total(solver, field.J) == pytest.approx(3 - 4j, rel=1e-7)


@pytest.mark.parallel
@unresolved
@channel
def test_solid_coils_between_walls_are_those_of_the_plane():
    """Each is insulated from the rod. In 3D the walls short that."""
    conductivity = {"copper": 4 * SIGMA, "brass": SIGMA, "rod": SIGMA, "wire": SIGMA}
    coils = {"bar": {"region": ["copper", "brass"]}, "wire": {"turns": 10}}
    solid = pp.EddyCurrents(bars((8, 8, 1)), conductivity=conductivity, coils=coils, natural=["x-"], order=2)
    plane = pp.EddyCurrents(bars((8, 8)), conductivity=conductivity, coils=coils, shorted="rod", natural="x-", order=2)
    direct = np.diag([8 / (5 * SIGMA), 800 / SIGMA])
    assert plane.impedance(1e-9).real == pytest.approx(direct, rel=1e-9, abs=1e-18)
    Z = plane.impedance(5)
    assert Z[0, 0].real > 1.5 * direct[0, 0]
    assert solid.impedance(5) == pytest.approx(2 * Z, rel=1e-6)
    currents = np.array([2 + 1j, -0.3j])
    for solver, length in ((plane, 1), (solid, 2)):
        losses = solver.solve(5, currents=dict(zip(coils, currents, strict=True))).loss
        assert sum(losses.values()) == pytest.approx(length * (currents.conj() @ Z.real @ currents).real / 2, rel=1e-6)
        assert losses["wire"] == pytest.approx(length * 0.09 * direct[1, 1] / 2, rel=1e-6)


@pytest.mark.parallel
@unresolved
def test_each_plane_conductor_carries_its_own_net_current():
    coils = {"loop": {"region": "copper", "return_region": "brass"}}
    solver = pp.EddyCurrents(
        bars((8, 8)), conductivity=dict.fromkeys(["copper", "brass", "rod", "wire"], SIGMA), coils=coils
    )
    field = solver.solve(50, currents={"loop": 2})
    nets = [total(solver, field.J, tag) for tag in ("copper", "brass", "rod", "wire")]
    assert nets == pytest.approx([2, -2, 0, 0], abs=1e-6) and min(field.loss.values()) > 1e-11


@unresolved
def test_plate_with_a_hole_agrees_with_a_dense_solve(comm):
    mesh, omega = plate_and_coil(), 20.0
    if comm.size > 1:
        pytest.skip("the dense solve needs all rows")
    solver = pp.EddyCurrents(mesh, conductivity={"plate": SIGMA}, coils={"coil": {"turns": 5}})
    static = pp.Magnetostatics(mesh, coils={"coil": {"turns": 5}})
    load = (static.forms.stiffness[1] * static.solve(currents={"coil": 1}).A).array
    weighted = static.forms.with_coefficients({1: np.where(mesh.cells_in("plate"), SIGMA, 1e-5)})
    K, M = (sp.csr_matrix(x.getValuesCSR()[::-1]).toarray() for x in (static.forms.stiffness[1], weighted.mass[1]))
    Z = 1j * omega * load @ np.linalg.solve(K + 1j * omega * M, load)
    ((found,),) = solver.impedance(omega / (2 * np.pi))
    assert (found.real, found.imag) == pytest.approx((Z.real, Z.imag), rel=1e-4)


@pytest.mark.parallel
@unresolved
@pytest.mark.parametrize("walls", [None, ["z-", "z+"]])
def test_sweep_from_a_static_field_to_a_perfect_conductor(options, walls):
    options(escalation="none")
    column = {"plate": lambda r, x: r < 1 / 3, "coil": ring(1 / 3, 2 / 3, 0, 1 / 3)}
    mesh = regions((6, 6, 6), column, scale=0.05)
    settings = {"relative_permeability": {"plate": 1000, "coil": 1, "air": 1}, "coils": {"coil": {"turns": 5}}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*path.s. for flux")
        solver = pp.EddyCurrents(mesh, conductivity={"plate": SIGMA}, essential=walls, **settings)
        static = pp.Magnetostatics(mesh, essential=walls, **settings).inductance()
    frequencies, found = np.array([1e-20, 1e-6, 1e-3, 1e2, 1e4, 1e6]), []
    for frequency in frequencies:
        found.append(solver.impedance(frequency)[0, 0])
        assert solver.report["iterations"] <= 100 and solver.report["residual"] <= 1e-8
    R, L = np.real(found), np.imag(found) / (2 * np.pi * frequencies)
    assert L[:3] == pytest.approx(static[0, 0], rel=1e-7, abs=0) and (np.diff(L[2:]) < 0).all()
    assert R[:2] / frequencies[:2] ** 2 == pytest.approx(R[2] / 1e-6, rel=1e-6, abs=0)


@pytest.mark.parallel
@channel
@pytest.mark.parametrize("natural", [[], SIDES])
def test_current_that_is_fed_to_a_conductor_flows_through_it(natural):
    """Two leads end on a bar, or the field around a bar between two walls drives it."""
    if natural:
        mesh, area, length = regions((2, 2, 2), {"bar": lambda r, x: r < 2}), 4, 2
        sources = {"tangential_h": dict.fromkeys(SIDES, ["-y/2", "x/2", 0])}
    else:
        inside = lambda x: np.abs(x[:2]).max(axis=0) < 0.5  # noqa: E731
        tags = {"bar": lambda r, x: r < 0.5, "leads": lambda r, x: inside(x) & (r > 0.5)}
        mesh, area, length, sources = regions((4, 4, 4), tags), 1, 1, {"current_density": {"leads": [0, 0, 1]}}
    solver = pp.EddyCurrents(mesh, conductivity={"bar": SIGMA}, natural=natural)
    field = solver.solve(1e-9, **sources)
    assert field.loss["bar"] == pytest.approx(area * length / (2 * SIGMA), rel=1e-7)
    assert total(solver, field.J, "bar") == pytest.approx([0, 0, area * length], abs=1e-7)
    assert solver.report["projection"] < 1e-7


def test_current_without_a_way_back():
    solver = pp.EddyCurrents(pp.read_mesh("square:3"), conductivity=SIGMA, coils="all", natural="boundary", order=2)
    with pytest.warns(pp.PoincareWarning, match="no way back"):
        assert np.isnan(solver.impedance(1e-6)).all()
    field = solver.solve(1e-6, currents={"all": 2}, tangential_h={"boundary": ["0.5 - y", "x - 0.5"]})
    assert field.loss["all"] == pytest.approx(2 / SIGMA, rel=1e-7)
    with pytest.warns(pp.PoincareWarning, match="No field has this source"):
        assert solver.solve(1e-6, currents={"all": 2}).B_re.norm() < 1e-9 * field.B_re.norm()


def test_warns_where_the_loss_is_off():
    """Cells may be long, if they are thin."""
    solver = pp.EddyCurrents(regions((16, 1), {}), conductivity=SIGMA, natural=SIDES)
    sources = {"tangential_h": dict.fromkeys(SIDES, [0, 1])}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solver.solve(frequency_for(0.25), **sources).loss["all"] == pytest.approx(2 * slab_loss(0.25), rel=0.05)
    with pytest.warns(pp.PoincareWarning, match="'all' do not resolve its skin depth of 0.06 m"):
        assert solver.solve(frequency_for(0.06), **sources).loss["all"] != pytest.approx(2 * slab_loss(0.06), rel=0.1)


def test_remanence_alternates():
    solver = pp.EddyCurrents(regions((8, 2), {}), conductivity=SIGMA, natural=SIDES, order=3)
    with pytest.warns(pp.PoincareWarning, match="remanence alternates"):
        field = solver.solve(frequency_for(1), remanence=[0, MU0])
    assert field.loss["all"] == pytest.approx(2 * slab_loss(1), rel=1e-5)
    assert total(solver, field.H[:, 1]) == pytest.approx(4 * np.tanh(1 + 1j) / (1 + 1j) - 4, rel=1e-5)


@pytest.mark.parallel
@unresolved
@pytest.mark.parametrize(
    "given", [{"ksp_type": "gmres"}, {"field_pc_type": "cholesky"}, {"ksp_rtol": 1e-3}, {"ksp_min_it": 2}]
)
def test_options_change_the_method_and_not_the_answer(options, given):
    def solved():
        solver = pp.EddyCurrents(bars((8, 8)), conductivity={"rod": SIGMA}, coils={"wire": {"turns": 2}})
        return solver.impedance(5), solver.report

    expected, usual = solved()
    options(**given)
    found, report = solved()
    assert found == pytest.approx(expected, rel=1e-6) and report["residual"] <= 1e-8
    if "ksp_rtol" in given:
        assert report["refinements"] > usual["refinements"]


def test_a_miss_is_an_error(options):
    options(field_ksp_max_it=2)
    solver = pp.EddyCurrents(bars((8, 8)), conductivity={"rod": SIGMA}, coils="wire")
    with pytest.raises(pp.ConvergenceError, match="DIVERGED_MAX_IT after 2 iterations"):
        solver.impedance(5)
    assert not solver.report["converged"] and solver.report["iterations"] == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"conductivity": {"rod": -1}}, "must not be negative"),
        ({"conductivity": 0}, "0 everywhere"),
        ({"conductivity": [1, 2]}, "must be a scalar"),
        ({"conductivity": {"copper": 1}, "coils": {"bar": {"region": ["copper", "brass"]}}}, "only some of its cells"),
        ({"conductivity": {"rod": 1}, "coils": {"rod": {}, "more": {"region": "rod"}}}, "cannot share cells"),
        ({"conductivity": {"rod": 1}, "shorted": "wire"}, "have no conductivity"),
    ],
)
def test_bad_materials_are_refused(settings, message):
    with pytest.raises(pp.InputError, match=message):
        pp.EddyCurrents(bars((8, 8)), **settings)


def test_bad_sources_are_refused():
    solver = pp.EddyCurrents(bars((8, 8)), conductivity={"wire": SIGMA}, coils={"wire": {"turns": 2}})
    for frequency in (0, -50, np.nan, "50", [50]):
        with pytest.raises(pp.InputError, match="The frequency must be"):
            solver.solve(frequency)
    for currents, message in (
        ({"wire": complex(0, np.inf)}, "finite number"),
        ({"coil": 1j}, "no coil"),
        (1, "must map"),
    ):
        with pytest.raises(pp.InputError, match=message):
            solver.solve(50, currents=currents)
    assert solver.solve(50).loss == {"wire": 0}
    assert solver.impedance(50).real == pytest.approx(32 / SIGMA), "a winding alone has no eddy currents"
    with pytest.raises(pp.InputError, match="shorted is for plane meshes"):
        pp.EddyCurrents(pp.read_mesh("cube:1"), conductivity=1, shorted="all")


@pytest.mark.parallel
def test_the_conductivity_may_be_a_function_even_if_a_rank_has_no_cells():
    mesh, applied = pp.read_mesh("square:1"), {"boundary": [0, 1000]}
    number, function = (
        pp.EddyCurrents(mesh, conductivity=given, natural="boundary", order=2).solve(50, tangential_h=applied)
        for given in (1e4, lambda x: 1e4 + 0 * x[0])
    )
    assert function.loss["all"] == pytest.approx(number.loss["all"]) and number.loss["all"] > 1
