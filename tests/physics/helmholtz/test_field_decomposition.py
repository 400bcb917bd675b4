"""The Helmholtz–Hodge decomposition, and potentials by p alone."""

import json
import re
import runpy
from pathlib import Path

import meshio
import numpy as np
import polytopal_meshes as shapes
import pytest
from complexes import COMPLEXES, noise, voxels
from magnetic_meshes import regions

import poincare_petsc as pp
from poincare_petsc.cli.arguments import parse
from poincare_petsc.cli.job import execute
from poincare_petsc.parallel.collective import on_root
from poincare_petsc.parallel.matrices import matvec

EXAMPLES = Path(__file__).parents[3] / "examples"
PARTS = ("gradient", "curl", "harmonic")


def add(*fields):
    return [" + ".join(f"({term})" for term in terms) for terms in zip(*fields, strict=True)]


def number_after(words, error):
    return float(re.search(words + r" (-?\d[\d.]*(e[-+]\d+)?)", str(error.value))[1].rstrip("."))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (lambda: pp.read_mesh("square-with-hole:5"), {"order": 3, "essential": "left,right", "tolerance": 1e-12}),
        (lambda: pp.read_mesh("cube-without-torus:5"), {}),
        (lambda: pp.read_mesh("cube-without-torus:5"), {"degree": 2, "essential": "boundary"}),
        (lambda: pp.make_mesh(*shapes.surface_of_genus(2, triangles=False)), {"decomposition": "hodge"}),
    ],
)
def test_parts_are_orthogonal_and_add_up(make, settings):
    solver = pp.FieldDecomposition(make(), **settings)
    forms, k = solver.forms, solver.degree
    parts = solver.solve(["x*y - y^2", "x^2 + y", "sin(2*z) + 9*(x*y - x - y)^2 + x^2"][: forms.mesh.points.shape[1]])
    vectors, norms = [getattr(parts, name) for name in PARTS], solver.report["norms"]
    products = np.array([[u.dot(matvec(forms.mass[k], v)) for v in vectors] for u in vectors])
    squares = np.array([norms[name] for name in PARTS]) ** 2
    assert np.abs(products - np.diag(squares)).max() < 10 * solver.tolerance * squares.sum() and squares.min() > 1e-9
    assert forms.norm(k, parts.field - vectors[0] - vectors[1] - vectors[2]) < 1e-13 * norms["field"]
    assert solver.report["residual"] <= solver.tolerance
    assert solver.report["unrepresented"] ** 2 == pytest.approx(1 - (norms["field"] / norms["given"]) ** 2, abs=0.1)
    for name, vector in zip(PARTS, vectors, strict=True):
        assert forms.norm(k, getattr(solver.solve(vector), name) - vector) < 1e-7 * norms["field"]


@pytest.mark.parametrize(
    ("shape", "degree", "essential", "order"),
    [("square", 1, None, 1), ("square", 1, "boundary", 3), ("cube", 1, "boundary", 2), ("cube", 2, None, 2)],
)
def test_parts_and_potentials_converge(shape, degree, essential, order):
    s, c = ({axis: f"{name}(pi*{axis})" for axis in "xyz"} for name in ("sin", "cos"))
    bump = (f"{s['x']}*{s['y']}", f"pi*{c['x']}*{s['y']}", f"pi*{s['x']}*{c['y']}")
    wave = (f"{c['x']}*{c['y']}", f"-pi*{s['x']}*{c['y']}", f"-pi*{c['x']}*{s['y']}")
    (phi, *gradient), (psi, psi_x, psi_y) = (wave, bump) if shape == "square" and essential else (bump, wave)
    curl = [psi_y, f"-({psi_x})"]
    if shape == "cube":
        gradient = [*(f"{part}*{s['z']}" for part in gradient), f"pi*{phi}*{c['z']}"]
        phi, psi, curl = f"{phi}*{s['z']}", [0, 0, f"{psi}*{s['z']}"], [*(f"{part}*{s['z']}" for part in curl), 0]
        # This makes A free of divergence and leaves its curl alone.
        psi = [f"-{s['x']}*{c['y']}*{c['z']}/3", f"-{c['x']}*{s['y']}*{c['z']}/3", f"2/3*{psi[2]}"]
    errors = []
    for n in (6, 12) if shape == "square" else (3, 6):
        solver = pp.FieldDecomposition(pp.read_mesh(f"{shape}:{n}"), degree=degree, essential=essential, order=order)
        parts = solver.solve(add(gradient, curl))
        pairs = zip(parts[1:], (gradient, curl, None, phi, psi), strict=True)
        errors.append([solver.forms.error(u.getAttr("degree"), u, exact) for u, exact in pairs if exact])
        errors[-1].append(solver.report["unrepresented"])
    assert (np.log2(np.divide(*errors)) > order - 0.3).all()


def test_parts_on_a_sphere():
    solver = pp.FieldDecomposition(pp.make_mesh(*shapes.sphere(8)))
    gradient, curl = ["-x*z", "-y*z", "1 - z^2"], ["-2*y", "2*x", 0]
    parts = solver.solve(add(gradient, curl, ["x", "y", "z"]))
    size = np.sqrt(8 * np.pi / 3)
    assert [solver.report["norms"][name] for name in PARTS] == pytest.approx([size, 2 * size, 0], rel=0.03)
    assert solver.report["unrepresented"] == pytest.approx(np.sqrt(3 / 13), rel=0.05)  # the normal part
    assert solver.forms.error(2, parts.scalar_potential, "z") < 0.2
    assert solver.forms.error(0, parts.vector_potential, "2*z") < 0.1


@pytest.mark.parallel
@pytest.mark.parametrize(("scale", "size"), [(1e-6, 1e12), (1e3, 1e-12)])
def test_a_source_in_a_hole_is_harmonic_in_any_units(scale, size):
    solver = pp.FieldDecomposition(regions((16, 16), {}, round_axes=2, keep=lambda r, x: r > 0.5, scale=scale), order=2)
    solver.solve(lambda x: size * x / (x**2).sum(axis=0))
    assert solver.report["norms"]["harmonic"] == pytest.approx(solver.report["norms"]["given"], rel=1e-3, abs=0)
    assert solver.report["periods"][0]["value"] == pytest.approx(2 * np.pi * size, rel=1e-3, abs=0)


@pytest.mark.parallel
@pytest.mark.parametrize("essential", [None, "boundary"])
def test_one_cell_and_no_field(essential):
    solver = pp.FieldDecomposition(pp.make_mesh(np.eye(4, 3), [[0, 1, 2, 3]]), essential=essential)
    solver.solve([1, 2, 3])
    assert solver.report["unrepresented"] == pytest.approx(float(bool(essential)), abs=1e-8)
    assert all(part.norm() == 0 for part in solver.solve([0, 0, 0])) and solver.report["residual"] == 0


def boundary_layer(angle):
    points, cells = voxels(np.ones((20, 20)))
    points = np.column_stack([points[:, 0] / 20, np.expm1(0.4 * points[:, 1]) / 3e4])
    return pp.make_mesh(points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]], cells)


def test_a_boundary_layer_takes_few_iterations_to_project():
    solver = pp.FieldDecomposition(boundary_layer(0), tolerance=1e-9)
    solver.solve(["sin(30*y)", "x + cos(y)"])
    assert solver.report["residual"] <= 1e-9 and solver.report["steps"][0]["iterations"] < 25


@pytest.mark.parallel
@pytest.mark.parametrize("angle", [0, 0.3])
def test_a_boundary_layer_at_higher_order(angle):
    """Whether the incomplete factor serves here depends on the angle, and even on rounding."""
    solver = pp.FieldDecomposition(boundary_layer(angle), order=2, tolerance=1e-9)
    solver.solve(["x - 2*y", "3*x + y"])
    assert solver.report["residual"] <= 1e-9 and solver.report["unrepresented"] < 1e-8
    solver.solve(["sin(30*y)", "x + cos(y)"])
    assert solver.report["residual"] <= 1e-9 and solver.report["steps"][0]["iterations"] < 50


def test_the_report_says_that_a_factor_took_over():
    solver = pp.FieldDecomposition(boundary_layer(0.3), order=2)
    solver.solve(["x", "y"])
    assert solver.report["steps"][0]["preconditioner"] == "Cholesky"


@pytest.mark.parametrize("option", [{"mass_ksp_max_it": 8}, {"mass_pc_type": "none"}], ids=str)
def test_no_direct_solver_overrules_an_option(options, option):
    options(**option)
    with pytest.raises(pp.ConvergenceError, match="The projection of the field did not converge"):
        pp.FieldDecomposition(boundary_layer(0.3), order=2).solve(["sin(30*y)", "x + cos(y)"])


def test_a_loose_projection_shows_in_the_residual(options):
    options(my_mass_ksp_rtol=1e-2, my_mass_pc_type="jacobi")
    with pytest.raises(pp.ConvergenceError) as error:
        pp.FieldDecomposition(pp.read_mesh("square:4"), prefix="my_").solve(["x*y", "x"])
    assert error.value.report["residual"] > 1e-4 and not error.value.report["converged"]


@pytest.fixture
def solve(shared_path, monkeypatch, comm):
    """Run a case of these lines in an empty folder, and return its report."""
    monkeypatch.chdir(shared_path)

    def solve_case(*lines):
        on_root(comm, lambda: Path("case.toml").write_text("\n".join(['problem = "field-decomposition"', *lines])))
        execute(parse(["solve", "case.toml", "--json", "report.json", "--output", "out.vtu"])[0])
        return json.loads(comm.bcast(Path("report.json").read_text()))

    return solve_case


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_fields_from_the_mesh_file(solve, comm, dim):
    points, cells = voxels(np.ones((2,) * dim))
    points = np.pad(points, ((0, 0), (0, 3 - dim)))
    data = {
        "point_data": {"swirl": np.cross([0, 0, 1], points) + points},
        "cell_data": {"wind": [[[3.0, 4, 0]] * len(cells)]},
    }
    on_root(comm, lambda: meshio.Mesh(points, [("triangle" if dim == 2 else "tetra", cells)], **data).write("in.vtu"))
    lines = ['mesh = "in.vtu"', "order = 2", "refine = 1"]
    read, typed = solve(*lines, 'field = "swirl"'), solve(*lines, f"field = {['x - y', 'x + y', 'z'][:dim]}")
    assert read["norms"] == pytest.approx(typed["norms"], rel=1e-6) and read["unrepresented"] < 1e-8
    assert solve(*lines, 'field = "wind"')["norms"]["field"] == pytest.approx(5 * 2 ** (dim / 2))


@pytest.mark.parametrize(
    "make", [lambda: shapes.voronoi(2, 3), lambda: shapes.mixture(3, 2), lambda: shapes.tube(2, False)]
)
def test_linear_point_data_is_exact_on_any_cell(make):
    mesh = pp.make_mesh(*make())
    mesh.point_data["height"] = 1 + mesh.points[:, 0] - 2 * mesh.points[:, 1]
    forms = pp.whitney(mesh)
    assert (forms.load(0, "height") - forms.load(0, "1 + x - 2*y")).norm() < 1e-13


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["the same, essential", "order 2 in 3D", "another library's"])
def test_exact_forms_have_potentials_and_others_do_not(name):
    forms = COMPLEXES[name][0]()
    split = pp.decompose(forms)
    for k in range(1, forms.dim + 1):
        u = matvec(forms.d[k - 1], noise(forms, k - 1))
        assert (matvec(forms.d[k - 1], pp.potential(split, k, u)) - u).norm() <= 1e-11 * u.norm()
        if split.betti[k]:
            with pytest.raises(pp.InputError, match=f"Period {split.betti[k]} is -7: ") as error:
                pp.potential(split, k, u - 7 * pp.period_basis(split, k).forms[-1])
            assert "not closed" not in str(error.value) and str(error.value).count("Period") == 1
        if k < forms.dim:
            with pytest.raises(pp.InputError, match="not closed"):
                pp.potential(split, k, noise(forms, k))


@pytest.mark.parallel
@pytest.mark.parametrize(
    "make",
    [
        lambda: pp.read_mesh("square-with-hole:4"),
        lambda: pp.make_mesh(*shapes.sphere(2)),
        lambda: pp.make_mesh(*shapes.voronoi(2, 3)),
        lambda: pp.read_mesh("cube:2"),
    ],
)
def test_a_gradient_gives_back_its_function(make):
    forms = pp.whitney(make())
    v = pp.potential(pp.decompose(forms), 1, ["y", "x - 2*y", 0][: forms.mesh.points.shape[1]], gradient=True)
    assert matvec(forms.d[0], v - forms.interpolate(0, "x*y - y^2")).norm() < 1e-12


@pytest.mark.parallel
def test_obstructions_are_measured_and_placed():
    split = pp.decompose(pp.whitney(pp.read_mesh("square-with-hole:16")))
    vortex = [f"{part} / ((x - 0.5)^2 + (y - 0.5)^2)" for part in ("(0.5 - y)", "(x - 0.5)")]
    with pytest.raises(pp.InputError, match=r"circulation along the terminal hole at \(0\.") as error:
        pp.potential(split, 1, vortex, gradient=True)
    assert number_after("Period 1 is", error) == pytest.approx(2 * np.pi, rel=1e-3)
    with pytest.raises(pp.InputError, match=r"its divergence .* at \(0\.9") as error:
        pp.potential(split, 1, ["x^2", 0])
    assert number_after("reaches", error) == pytest.approx(2, rel=0.03) and "Period" not in str(error.value)


def test_quadrature_draws_a_warning_unless_a_tolerance_is_given():
    split, field = pp.decompose(pp.whitney(pp.read_mesh("cube:4"))), ["y*cos(2*x*y)", "x*cos(2*x*y)", 0]
    with pytest.warns(pp.PoincareWarning, match="only to"):
        v = pp.potential(split, 1, field)
    assert (pp.potential(split, 1, field, tolerance=1e-3) - v).norm() == 0
    with pytest.raises(pp.InputError, match="not closed"):
        pp.potential(split, 1, field, tolerance=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize(("kind", "name", "slope"), [("gradient", "scalar", [2, 3]), ("curl", "vector", [-3, 2])])
def test_potential_from_a_case_file(solve, kind, name, slope):
    report = solve('mesh = "square:3"', "field = [2, 3]", f'potential_of = "{kind}"')
    written = meshio.read("out.vtu")
    assert np.ptp(written.point_data[f"{name}_potential"] - written.points[:, :2] @ slope) < 1e-12
    assert report["residual"] < 1e-13


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (['mesh = "square:2"', "field = [1, 0]", "degree = 2"], "has degree 1 here"),
        (['mesh = "cube:1"', "field = [1, 0]"], "vector of 3 components"),
        (['mesh = "cube:1"', "field = [1, 0, 0]", "degree = 1", 'potential_of = "curl"'], "has degree 2 here"),
        (['mesh = "cube:1"', 'field = ["-y", "x", 0]', 'potential_of = "gradient"'], "its curl has the norm 2,"),
    ],
)
def test_bad_cases_are_refused(solve, lines, message):
    with pytest.raises(pp.InputError, match=message):
        solve(*lines)


def test_example_and_its_case_file(solve):
    names = runpy.run_path(str(EXAMPLES / "field_decomposition.py"))
    assert (names["stream"] - names["parts"].vector_potential).norm() < 1e-10
    period = names["solver"].report["periods"][0]["value"]
    assert f"Period 1 is {period:.6g}: the potential of the electrode hole" in names["obstruction"]
    report = solve((EXAMPLES / "field_decomposition.toml").read_text().replace("problem =", "#"))
    assert report["norms"] == pytest.approx(names["norms"], rel=1e-7)
    assert {*PARTS, "scalar_potential", "vector_potential"} <= set(meshio.read("out.vtu").point_data)
