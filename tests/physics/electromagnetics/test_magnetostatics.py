"""Magnetostatics against analytic fields, and its sources, boundaries and reports."""

import numpy as np
import pytest
from magnetic_meshes import MU0, mean, regions, toroid, transformer
from polytopal_meshes import voronoi
from sample_meshes import by_cell

import poincare_petsc as pp

pytestmark = pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")
parallel = pytest.mark.parallel

CABLE = {"inner": lambda r, x: r < 0.25, "outer": lambda r, x: (r > 0.5) & (r < 0.75)}
CABLE_INDUCTANCE = MU0 / (2 * np.pi) * (1 / 4 + np.log(2) + 81 / 25 * np.log(1.5) - 23 / 20)
BALL = {"ball": lambda r, x: r < 0.5}


def rate(errors):
    return np.log2(abs(errors[0] / errors[1]))


def cable_field(x):
    """B for 1 A."""
    square = x[0] ** 2 + x[1] ** 2
    enclosed = np.minimum(16 * square, 1) - np.clip((16 * square - 4) / 5, 0, 1)
    return MU0 * enclosed / (2 * np.pi * square) * np.array([-x[1], x[0], 0 * square][: len(x)])


def dipole(x):
    """H around the ball or disc of radius 1/2, if its magnetisation is 1 along the last axis."""
    dim, r = len(x), np.linalg.norm(x, axis=0)
    return (dim * x[-1] * x / r**2 - np.eye(dim)[:, -1:]) / (dim * (2 * r) ** dim)


def warned(comm, match, action):
    """The result of an action that must warn, which it does on rank 0."""
    if comm.rank:
        return action()
    with pytest.warns(pp.PoincareWarning, match=match):
        return action()


@pytest.mark.parametrize(("dim", "boxes"), [pytest.param(2, False, marks=parallel), (2, True), (3, False), (3, True)])
def test_coaxial_cable(dim, boxes):
    errors = []
    for n in (16, 32):
        mesh = regions((n, n, 2)[:dim], CABLE, round_axes=2, boxes=boxes)
        solver = pp.Magnetostatics(mesh, coils={"inner": {"return_region": "outer"}} if dim == 2 else "inner,outer")
        field = solver.solve(currents={"inner": 1} if dim == 2 else {"inner": 1, "outer": -1})
        signs, length = np.array([1, -1][: dim - 1]), dim - 1
        inductance = signs @ solver.inductance() @ signs
        assert inductance == pytest.approx(2 * field.energy, rel=1e-7, abs=0)
        errors.append([solver.forms.error(dim - 1, field.B, cable_field), inductance / length / CABLE_INDUCTANCE - 1])
    of_field, of_inductance = np.transpose(errors)
    assert rate(of_field) > 0.9 and rate(of_inductance) > 1.8 and abs(of_inductance[1]) < 0.02


@pytest.mark.parametrize("permeability", [1, 1e6])
def test_toroidal_coil(permeability):
    turns, errors = 50, []
    for n in (1, 2):
        solver = pp.Magnetostatics(
            toroid(n),
            relative_permeability={"core": permeability, "winding": 1, "air": 1},
            coils={"winding": {"turns": turns, "direction": [0, 0, "0.5 - hypot(x, y)"]}},
            natural="boundary",
        )
        field, (x, y, _) = solver.solve(currents={"winding": 2}), solver.forms.centres
        exact = 2 * turns / (2 * np.pi * (x**2 + y**2)) * np.array([-y, x, 0 * x])
        errors.append(np.sqrt(mean(solver, ((field.H - exact.T) ** 2).sum(1) / (exact**2).sum(0), "core")))
        assert solver.report["projection"] < 1e-10 and solver.report["steps"][-1]["iterations"] < 120
    assert rate(errors) > 0.9 and errors[1] < 0.1
    if permeability > 1:  # the core holds all but a millionth of the energy
        inductance = MU0 * permeability * turns**2 * (2 / 3) * np.log(3 / 2) / (2 * np.pi)
        assert field.energy == pytest.approx(inductance * 2**2 / 2, rel=0.01)


@pytest.mark.parametrize(("dim", "boxes"), [(2, False), (2, True), (3, False)])
def test_magnetised_sphere(dim, boxes):
    along, errors = np.eye(dim)[-1], []
    for n in (16, 32):
        solver = pp.Magnetostatics(regions((n,) * dim, BALL, round_axes=dim, boxes=boxes), natural="boundary")
        field = solver.solve(remanence={"ball": list(along)}, tangential_h={"boundary": lambda x: dipole(x) / MU0})
        inside = (1 - 1 / dim) * along
        error = solver.forms.error(dim - 1, field.B, {"ball": list(inside), "air": dipole})
        energy = np.pi * (1 / 4 if dim == 2 else 1 / 6) / (2 * MU0 * dim) * (1 - (1 - 1 / dim) / 2**dim)
        errors.append([error, mean(solver, MU0 * field.H[:, -1], "ball") * dim + 1, field.energy / energy - 1])
    of_field, of_strength, of_energy = np.transpose(errors)
    assert rate(of_field) > 0.85 and rate(of_strength) > 1.7 and rate(of_energy) > 1.7
    assert abs(of_strength[1]) < 0.05 and abs(of_energy[1]) < 0.05


@pytest.mark.parametrize("dim", [2, 3])
def test_iron_sphere_in_an_applied_field(dim):
    """H in the iron is a millionth of that outside, and must not drown in the errors of the boundary data."""
    iron, errors = 1e6, []
    magnetisation = dim * (iron - 1) / (iron + dim - 1)
    for n in (8, 16):
        mesh = regions((n,) * dim, BALL, round_axes=dim)
        solver = pp.Magnetostatics(mesh, relative_permeability={"ball": iron, "air": 1}, natural="boundary")
        field = solver.solve(tangential_h={"boundary": lambda x: np.eye(dim)[:, -1:] + magnetisation * dipole(x)})
        relative = field.H * (iron + dim - 1) / dim - np.eye(dim)[-1]
        errors.append([mean(solver, relative[:, -1], "ball"), np.sqrt(mean(solver, (relative**2).sum(1), "ball"))])
    of_mean, of_field = np.transpose(errors)
    assert rate(of_mean) > 1.7 and rate(of_field) > 0.9 and of_field[1] < 0.05


@pytest.mark.parametrize("method", [pytest.param("auxiliary", marks=parallel), "ams"])
def test_closed_iron_core_agrees_with_a_direct_solver(method, options):
    mesh, results = transformer(12), []
    for chosen in ("direct", method):
        options(core_subspace_method=chosen)
        permeability = {"core": 1e6, "coil": 1, "air": 1}
        solver = pp.Magnetostatics(mesh, relative_permeability=permeability, coils="coil", prefix="core_")
        results.append(solver.solve(currents={"coil": 1}))
    assert solver.report["residual"] <= 1e-8 and 1 < solver.report["steps"][-1]["iterations"] < 90
    direct, iterated = (by_cell(mesh, field.H) for field in results)
    assert np.abs(iterated - direct).max() < 1e-6 * np.abs(direct).max()


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
def test_rates_with_a_tensor_and_both_conditions(dim, order):
    """A is sin(πx) sin(πy) along z, and ν = diag(1, 1/4, 1)/μ₀."""
    H = ["pi*sin(pi*x)*cos(pi*y)", "-pi*cos(pi*x)*sin(pi*y)/4", 0][:dim]
    B = [f"mu0*{factor}*({part})" for factor, part in zip((1, 4, 1), H, strict=False)]
    J, errors = "1.25*pi^2*sin(pi*x)*sin(pi*y)", []
    for n in (4, 8):
        mesh = pp.read_mesh(f"square:{2 * n}" if dim == 2 else f"cube:{n}")
        solver = pp.Magnetostatics(mesh, relative_permeability=[1, 4, 1][:dim], natural="left,top", order=order)
        field = solver.solve(current_density=J if dim == 2 else [0, 0, J], tangential_h={"left": H, "top": H})
        errors.append(solver.forms.error(dim - 1, field.B, B))
    assert rate(errors) > order - 0.2 and solver.report["projection"] < 1e-4


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_uniform_field_is_exact_on_polytopes(dim):
    tensor, H = np.array([[3, 1, 0], [1, 2, 1], [0, 1, 4]])[:dim, :dim], np.array([1e5, -2e5, 3e5][:dim])
    remanence = [0.3, 0.2, 0.1][:dim]
    solver = pp.Magnetostatics(
        pp.make_mesh(*voronoi(dim, 3)), relative_permeability=tensor.tolist(), natural="boundary"
    )
    field = solver.solve(tangential_h={"boundary": list(H)}, remanence=remanence)
    assert solver.forms.error(dim - 1, field.B, list(MU0 * tensor @ H + remanence)) < 1e-6
    assert np.abs(field.H - H).max(initial=0) < 1
    assert field.energy == pytest.approx(MU0 * H @ tensor @ H / 2, rel=1e-6)


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_fewer_cells_than_ranks(dim):
    mesh = pp.make_mesh(np.vstack([np.zeros(dim), np.eye(dim)]), [list(range(dim + 1))])
    field = pp.Magnetostatics(mesh, natural="boundary").solve(tangential_h={"boundary": [1, 2, 3][:dim]})
    assert np.allclose(by_cell(mesh, field.H), [1, 2, 3][:dim])
    assert pp.Magnetostatics(mesh).solve(current_density=1 if dim == 2 else [0, 0, 1]).energy == 0


@parallel
@pytest.mark.parametrize("source", ["square-with-hole:8", "cube-without-torus:5"])
def test_potential_is_in_the_tree_gauge(source):
    solver = pp.Magnetostatics(pp.read_mesh(source), natural="hole")
    forms, k = solver.forms, solver.forms.dim - 2
    field = solver.solve(remanence=["y", "x*y", "1"][: k + 2])
    assert (forms.d[k] * field.A - field.B).norm() < 1e-12 * field.B.norm()
    assert (pp.decompose(forms).gauge(k, field.A) - field.A).norm() < 1e-12 * field.A.norm()


def test_units_from_micrometres_to_kilometres():
    results = []
    for scale in (1e-6, 1, 1e3):
        permeability = {"core": 1e6, "coil": 1, "air": 1}
        solver = pp.Magnetostatics(transformer(12, scale=scale), relative_permeability=permeability, coils="coil")
        field = solver.solve(currents={"coil": 1}, current_density={"coil": [0, 0.01 / scale**2, 0]})
        results.append([field.energy / scale, solver.report["projection"], solver.inductance()[0, 0] / scale])
    assert np.allclose(results, results[1], rtol=1e-6, atol=0)


@parallel
def test_gradient_in_the_source_is_removed_and_measured(comm):
    solver = pp.Magnetostatics(pp.read_mesh("cube:2"), natural="boundary", order=3)
    stream = ["x*(1 - x)*(1 - 2*y)", "-(1 - 2*x)*y*(1 - y)", 0]  # its squared norm is 1/45
    clean = solver.solve(current_density=stream)
    assert solver.report["projection"] < 1e-10
    field = warned(comm, "changed by 97%", lambda: solver.solve(current_density=[*stream[:2], "z"]))
    assert solver.report["projection"] == pytest.approx(np.sqrt((1 / 3) / (1 / 3 + 1 / 45)))
    assert (field.B - clean.B).norm() < 1e-6 * clean.B.norm()


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_current_must_match_the_field_around_it(dim, comm):
    """No wall leads the current back, so only the harmonic part of the load tells."""
    mesh = regions((16, 16, 2)[:dim], {"wire": CABLE["inner"]}, round_axes=2)
    solver = pp.Magnetostatics(mesh, coils="wire", natural="x-,x+,y-,y+")

    def solve(enclosed):
        H = [f"{enclosed}*{part}/(2*pi*(x^2 + y^2))" for part in ("-y", "x", "0")][:dim]
        return solver.solve(currents={"wire": 4}, tangential_h=dict.fromkeys(["x-", "x+", "y-", "y+"], H))

    exact = (dim - 1) * 16 * MU0 / (4 * np.pi) * (1 / 4 + np.log(4))
    assert solve(4).energy == pytest.approx(exact, rel=0.03) and solver.report["projection"] < 1e-4
    assert warned(comm, "changed by 2.%", lambda: solve(3)).energy == pytest.approx(exact * 9 / 16, rel=0.03)
    assert np.isnan(warned(comm, "'wire' has no inductance", solver.inductance)).all()


@parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["coil", "current_density"])
def test_an_applied_field_does_not_hide_a_lost_current(dim, kind, comm):
    sides = ["x-", "x+", "y-", "y+"]
    solver = pp.Magnetostatics(regions((4, 4, 1)[:dim], {"wire": BALL["ball"]}), coils="wire", natural=sides)
    H = [1000, 0, 0][:dim]
    source = {"currents": {"wire": 1}} if kind == "coil" else {kind: {"wire": 1 if dim == 2 else [0, 0, 1]}}
    field = warned(
        comm, f"{kind}.*wire.* changed by 100%", lambda: solver.solve(tangential_h=dict.fromkeys(sides, H), **source)
    )
    assert solver.report["projection"] < 0.01 and np.abs(field.H - H).max(initial=0) < 1e-3


def test_correction_of_a_faceted_coil_stays_out_of_the_iron():
    tags = {
        "coil": lambda r, x: (r > 0.5) & (r < 0.75) & (abs(x[2]) < 0.25),
        "rod": lambda r, x: (r < 0.25) & (x[2] > 0),
    }
    mesh = regions((16, 16, 8), tags, round_axes=2)
    solver = pp.Magnetostatics(mesh, relative_permeability={"rod": 1e6, "coil": 1, "air": 1}, coils="coil")
    given = solver.solve(current_density={"coil": [f"{part}/(x^2 + y^2)/log(1.5)/0.5" for part in ("-y", "x", "0")]})
    assert 1e-3 < solver.report["projection"] < 0.05
    assert given.energy == pytest.approx(solver.solve(currents={"coil": 1}).energy, rel=0.01)


def test_residual_is_that_of_the_returned_potential():
    solver = pp.Magnetostatics(pp.read_mesh("cube:5"), relative_permeability="1 + 50*x", tolerance=1e-4)
    A, forms = solver.solve(current_density=[0, 0, "x"]).A, solver.forms
    load, scale = forms.load(1, [0, 0, "x"]), forms.stiffness[1].getDiagonal().array ** -0.5
    residual = np.linalg.norm((load - forms.stiffness[1] * A).array * scale) / np.linalg.norm(load.array * scale)
    assert 1e-7 < residual <= 1e-4 and solver.report["residual"] == pytest.approx(residual, rel=1e-6)


@parallel
@pytest.mark.parametrize("option", [{"field_ksp_max_it": 2}, {"magnetostatics_rtol": 1e-30}])
def test_a_miss_raises_with_the_report(option, options):
    options(**option)
    solver = pp.Magnetostatics(pp.read_mesh("cube:4"))
    with pytest.raises(pp.ConvergenceError) as caught:
        solver.solve(current_density=[0, 0, 1])
    assert caught.value.report == solver.report and not solver.report["converged"]
    assert solver.report["residual"] > solver.report["tolerance"]


def test_doubtful_data_draw_warnings(comm):
    mesh = pp.read_mesh("square:3")
    warned(comm, "not in H/m", lambda: pp.Magnetostatics(mesh, relative_permeability="1000*mu0"))
    solver = warned(comm, "net flux along each path is 0", lambda: pp.Magnetostatics(mesh, natural="top,bottom"))
    assert solver.solve(remanence=[0, 1]).B.norm() < 1e-12
    warned(comm, "tangential_h.top is normal", lambda: solver.solve(tangential_h={"top": [0, 1]}))


@parallel
@pytest.mark.parametrize(
    ("settings", "sources", "message"),
    [
        ({"relative_permeability": {"ball": 5}}, {}, "No relative_permeability is given for cell .* 'air'"),
        ({"relative_permeability": {"ball": -1, "air": 1}}, {}, "relative_permeability.ball must be .* in cell"),
        ({"relative_permeability": [[1, 2], [2, 1]]}, {}, "positive definite"),
        ({"relative_permeability": {"bal": 1}}, {}, "no cell tag 'bal'"),
        ({"natural": "x-", "essential": "boundary"}, {}, "'x-' get two conditions"),
        ({"natural": "x-"}, {"tangential_h": {"x+": [0, 1]}}, r"tangential_h.x\+ has facets that are not"),
        ({"natural": "boundary"}, {"tangential_h": {"x-": [0, 1], "boundary": [0, 2]}}, "two conditions"),
        ({"natural": "boundary"}, {"tangential_h": {"x-": 1}}, "tangential_h.x- must be a vector"),
        ({}, {"remanence": {"ball": [0, 0, 1]}}, "remanence.ball must be a vector of 2"),
        ({}, {"current_density": [0, 1]}, "current_density must be a scalar"),
        ({"coils": "ball"}, {"currents": {"bell": 1}}, "no coil 'bell'"),
        ({"coils": "ball"}, {"currents": {"ball": np.nan}}, "'ball' must be a finite number"),
        ({"coils": {"ball": {"turns": 0}}}, {}, "coils.ball.turns"),
        ({"coils": {"ball": {"axis": [0, 0, 1]}}}, {}, "no setting 'axis' in 2D"),
        ({"coils": {"ball": {"return_region": "all"}}}, {}, "overlap"),
    ],
)
def test_bad_data_are_refused(settings, sources, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Magnetostatics(regions((4, 4), BALL), **settings).solve(**sources)
