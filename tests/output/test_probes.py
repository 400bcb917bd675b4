"""Probes and sections give exact values of the fields that the spaces hold, on any cell and any partition."""

import csv

import numpy as np
import polytopal_meshes as shapes
import pytest
from sample_meshes import KINDS, sample_mesh

import poincare_petsc as pp
from poincare_petsc.output.pictures.curves import charts
from poincare_petsc.output.probe_table import write_probes
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel


def simplices(dim):
    points, (boxes,) = shapes.boxes(dim, 2)[0], shapes.boxes(dim, 2)[1].values()
    paths = [[0, 1, 2], [0, 3, 2]] if dim == 2 else [[0, a, b, 6] for a, b in ("12", "15", "32", "37", "45", "47")]
    return points, boxes[:, np.array(paths, dtype=int)].reshape(-1, dim + 1)


BOXES = {
    "triangles": lambda **options: pp.make_mesh(*simplices(2), **options),
    "tetrahedra": lambda **options: pp.make_mesh(*simplices(3), **options),
    **{
        f"{kind.__name__} {dim}": lambda kind=kind, dim=dim, **options: pp.make_mesh(*kind(dim, 2), **options)
        for kind in (shapes.distorted, shapes.mixture, shapes.voronoi, shapes.nonconvex, shapes.interlocked)
        for dim in (2, 3)
    },
    "warped": lambda **options: pp.make_mesh(*shapes.bent(3, 0.01), **options),
}
SLOPE = np.array([2.0, -3.0, 5.0])


def linear(x):
    return 1 + SLOPE[: len(x)] @ x


def spread(width):
    """Random points in the unit box, and a lattice of which many lie on faces, edges and vertices."""
    lattice = np.indices((11,) * width).reshape(width, -1).T / 10
    return np.vstack([np.random.default_rng(0).random((100, width)), lattice])


def at(forms, points, field):
    return pp.Probes(forms.mesh, {"p": points}).values(forms, f=field)["p"]["f"]


@pytest.mark.parametrize("kind", BOXES)
def test_the_fields_of_lowest_order_are_exact(kind):
    forms = pp.whitney(BOXES[kind]())
    n, points = forms.dim, spread(forms.dim)
    given = {0: linear, **dict.fromkeys(range(1, n), SLOPE[:n].tolist()), n: 7}
    fields = {f"u{k}": forms.interpolate(k, field) for k, field in given.items()}
    found = pp.Probes(forms.mesh, {"p": points}).values(forms, **fields)["p"]
    assert np.allclose(found["u0"], linear(points.T), atol=1e-11, rtol=0)
    assert all(np.allclose(found[f"u{k}"], given[k], atol=1e-11, rtol=0) for k in range(1, n + 1))


@pytest.mark.parametrize("name", ["square:2", "cube:2"])
def test_polynomials_of_higher_order_are_exact(name):
    forms = pp.whitney(pp.read_mesh(name), order=3)
    n, points = forms.dim, spread(forms.dim)
    for k in range(n + 1):

        def field(x, k=k):
            return x[0] * x[-1] + x[1] if k in (0, n) else x * np.roll(x, 1, axis=0) + x[0]

        assert np.allclose(at(forms, points, forms.interpolate(k, field)), field(points.T).T, atol=1e-9, rtol=0)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_hollow_of_a_cell_is_not_part_of_it(dim):
    """A U, and the block in it that covers 0.2 < x < 0.8 and y > 0.2. Their faces get the mean of both."""
    forms, points = pp.whitney(pp.make_mesh(*shapes.nonconvex(dim, 1))), spread(dim)
    block = np.isclose(forms.volumes, 0.48).astype(float)
    depth = np.minimum(0.3 - abs(points[:, 0] - 0.5), points[:, 1] - 0.2).round(12)
    assert np.array_equal(at(forms, points, block), (1 + np.sign(depth)) / 2)


@pytest.mark.parametrize("kind", KINDS)
def test_values_do_not_depend_on_the_partition(kind):
    whole = pp.whitney(sample_mesh(kind, comm=MPI.COMM_SELF, refine=int("poly" not in kind))[0])
    forms = pp.whitney(sample_mesh(kind, refine=int("poly" not in kind))[0])
    points = np.vstack([whole.mesh.points, whole.mesh.points[whole.mesh.entities[1].corners].mean(axis=1)])
    alone, shared = (at(part, points, part.centres.T) for part in (whole, forms))
    assert np.allclose(alone, shared, atol=1e-13, rtol=0)


def test_a_point_gets_the_mean_of_the_cells_that_touch_it_and_of_no_other():
    forms = pp.whitney(pp.make_mesh(*shapes.boxes(2, 2)))
    points = [[0.5, 0.5], [0.5, 0.1], [0.5 + 1e-7, 0.1], [1 + 1e-7, 0.1]]
    assert np.allclose(at(forms, points, forms.centres.T), [[0.5, 0.5], [0.5, 0.25], [0.75, 0.25], [0.75, 0.25]])


def test_thin_cells_far_from_the_origin():
    points, cells = shapes.mixture(3, 2)
    size, shift = np.array([1e3, 1e3, 0.1]), np.array([5e5, 6e6, -2e3])
    forms = pp.whitney(pp.make_mesh(points * size + shift, cells))
    u = forms.interpolate(0, lambda x: linear(((x.T - shift) / size).T))
    assert np.allclose(at(forms, spread(3) * size + shift, u), linear(spread(3).T), atol=1e-8, rtol=0)


@pytest.mark.parametrize("triangles", [True, False])
def test_points_on_a_surface_need_not_lie_in_its_flat_cells(triangles):
    forms = pp.whitney(pp.make_mesh(*shapes.sphere(6, triangles)))
    points = np.random.default_rng(1).normal(size=(200, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert np.allclose(at(forms, points, forms.interpolate(0, "z")), points[:, 2], atol=0.04)
    with pytest.raises(pp.InputError, match="outside"):
        pp.Probes(forms.mesh, {"p": 0.9 * points[0]})


def test_shapes_and_a_line_that_crosses_a_hole():
    forms = pp.whitney(pp.read_mesh("square-with-hole:8"))
    given = {"one": [0.1, 0.2], "list": [[0.1, 0.2]], "line": {"from": [0, 0.5], "to": [1, 0.5], "count": 3}}
    with pytest.warns(match=r"\(0.5, 0.5\) of probes.line") if forms.comm.rank == 0 else np.errstate():
        probes = pp.Probes(forms.mesh, given)
    found = probes.values(forms, u=forms.interpolate(0, "x"), v=forms.interpolate(1, [1, 2]))
    assert [np.shape(found[name][field]) for name in given for field in "uv"] == [(), (2,), (1,), (1, 2), (3,), (3, 2)]
    assert np.allclose(found["line"]["u"], [0, np.nan, 1], equal_nan=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([0.5, 0.5], r"\(0.5, 0.5\) of probes.p lies outside.*spans \(0, 0\) to \(1, 1\)"),
        ([[0, 0], [1.001, 0]], r"\(1.001, 0\) of probes.p lies outside"),
        ({"from": [2, 2], "to": [3, 3], "count": 4}, "3 more of its 4 points"),
        ([0, 0, 0], "probes.p must be 2 finite"),
        ([[0, 0], [0]], "probes.p must be 2 finite"),
        ([0, np.nan], "probes.p must be 2 finite"),
        ([], "probes.p must be 2 finite"),
        ({"from": [0, 0], "to": [1, 0]}, "needs from, to and count"),
        ({"from": [0, 0], "to": [1, 0], "count": 1}, "probes.p.count"),
        ({"from": [0, 0], "to": [[1, 0]], "count": 2}, "probes.p.to"),
    ],
)
def test_bad_probes_are_named(given, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Probes(pp.read_mesh("square-with-hole:8"), {"p": given})


def test_forms_on_another_mesh_are_refused():
    mesh, forms = pp.read_mesh("square:2"), pp.whitney(pp.read_mesh("square:2"))
    with pytest.raises(pp.InputError, match="another mesh"):
        pp.Probes(mesh, {"p": [0, 0]}).values(forms)
    with pytest.raises(pp.InputError, match="another mesh"):
        pp.Sections(mesh, {"left": [1, 0]}).flux(forms, forms.vector(1))


@pytest.mark.parametrize("kind", ["triangles", "tetrahedra", "mixture 2", "mixture 3", "nonconvex 2", "voronoi 3"])
@pytest.mark.parametrize("tensor", [False, True])
def test_a_linear_pressure_is_exact_at_lowest_order(kind, tensor):
    mesh = BOXES[kind]()
    n, points = mesh.dim, spread(mesh.dim)
    permeability, gravity = (np.eye(n) + 0.3 * tensor) * 4, np.arange(1.0, n + 1)
    darcy = pp.Darcy(
        mesh, permeability=permeability.tolist() if tensor else 4, viscosity=2, pressure={"boundary": linear},
        density=3, gravity=gravity.tolist(), tolerance=1e-11,
    )  # fmt: skip
    found = darcy.probe(pp.Probes(mesh, {"p": points}), *darcy.solve())["p"]
    assert np.allclose(found["pressure"], linear(points.T), atol=1e-8, rtol=0)
    assert np.allclose(found["flux"], permeability @ (3 * gravity - SLOPE[:n]) / 2, atol=1e-8, rtol=0)
    assert darcy.report["mean_pressure"] == pytest.approx(linear(np.full(n, 0.5)))


def test_the_pressure_of_higher_order_gets_no_further_gradient():
    darcy = pp.Darcy(pp.read_mesh("square:2"), permeability=1, pressure={"boundary": "x^2"}, source=-2, order=3)
    found = darcy.probe(pp.Probes(darcy.forms.mesh, {"p": [0.3, 0.1]}), *darcy.solve())
    assert found["p"]["pressure"] == pytest.approx(0.09)
    assert darcy.report["mean_pressure"] == pytest.approx(1 / 3)


def test_names_stay_text_in_a_table(shared_path):
    forms = pp.whitney(pp.read_mesh("square-with-hole:8"))
    safe = {"=1+1": "'=1+1", "@a": "'@a", "-2": "'-2", "007": "'007", "\t=1": "' =1", "MAR1": "'MAR1", "a;=1": "a;'=1"}
    safe |= {"True": "'True", 'é, "b"': 'é, "b"'}
    probes = pp.Probes(forms.mesh, dict.fromkeys(safe, [0.125, 0.1]))
    values = probes.values(forms, **{"+u": forms.interpolate(0, "-x"), "B": forms.interpolate(1, [1, 2])})
    values["007"]["+u"] = np.nan
    write_probes(shared_path / "a.csv", probes, values)
    heading, *rows = csv.reader((shared_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert heading == ["probe", "x", "y", "'+u", "B_x", "B_y"]
    assert [row[0] for row in rows] == list(safe.values()) and rows[3][3] == ""
    assert np.allclose(np.array(rows[0][1:], float), [0.125, 0.1, -0.125, 1, 2])


def test_a_curve_shows_the_values_over_the_distance():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    forms = pp.whitney(pp.read_mesh("square:2"))
    probes = pp.Probes(forms.mesh, {"dot": [0, 0], "line": {"from": [0.2, 0], "to": [0.8, 0.8], "count": 3}})
    (chart,) = charts(probes, probes.values(forms, v=forms.interpolate(1, ["x", "y"])))
    chart(axes := figure.add_subplot())
    assert np.allclose([line.get_ydata() for line in axes.lines], [[0.2, 0.5, 0.8], [0, 0.4, 0.8]])
    assert np.allclose(axes.lines[0].get_xdata(), [0, 0.5, 1]) and axes.get_title() == "v along line"


@pytest.mark.parametrize(
    ("kind", "order"), [("triangles", 1), ("triangles", 2), ("tetrahedra", 2), ("nonconvex 2", 1), ("nonconvex 3", 1)]
)
def test_the_flux_through_inner_and_outer_facets(kind, order):
    mesh = BOXES[kind](facet_tags={"cut": "abs(x - 0.5) < 1e-9", "west": "nx < -0.9", "lid": "ny > 0.9"})
    forms, n = pp.whitney(mesh, order=order), mesh.dim
    sections = pp.Sections(mesh, {"cut": [-1, 5, 2][:n], "west": [1, 0, 0][:n], "lid": [0, 1, 0][:n]})
    found = sections.flux(forms, forms.interpolate(n - 1, ["1 + 6*x*y", "x^2", 9][:n]))
    assert found == pytest.approx({"cut": -2.5, "west": 1, "lid": 1 / 3})


@pytest.mark.parametrize("triangles", [True, False])
def test_the_flux_along_a_surface(triangles):
    mesh = pp.make_mesh(*shapes.tube(2, triangles), facet_tags={"ring": "z == 0.5", "rim": "nz > 0.99"})
    forms = pp.whitney(mesh)
    found = pp.Sections(mesh, {"ring": [0, 0, 1], "rim": [0, 0, -1]}).flux(forms, forms.interpolate(1, [0, 0, 1]))
    assert found == pytest.approx({"ring": 24 * np.sin(np.pi / 12), "rim": -24 * np.sin(np.pi / 12)})


@pytest.mark.parametrize("name", ["square:2", "cube:2"])
@pytest.mark.parametrize(
    ("tag", "vector", "message"),
    [
        ("left", [0, 1, 0], "neither side"),
        ("left", [0, 0, 0], "neither side"),
        ("boundary", [1, 2, 3], "sections.boundary folds back"),
        ("lfet", [1, 0, 0], "Did you mean 'left'"),
        ("left", ["a", 0, 0], "sections.left must be"),
    ],
)
def test_bad_sections_are_named(name, tag, vector, message):
    mesh = pp.read_mesh(name)
    with pytest.raises(pp.InputError, match=message):
        pp.Sections(mesh, {tag: vector[: mesh.dim]})
