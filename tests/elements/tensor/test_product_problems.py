"""The problems on quadrilaterals, prisms and hexahedra of higher order: straight, curved, revolved and glued."""

import numpy as np
import product_meshes as meshes
import pytest
from manufactured import derivative, wave
from periodic_meshes import BOX_PAIRS

import poincare_petsc as pp

MU0 = 4e-7 * np.pi
SIDES = {
    name: f"(abs({axis} - {end}) < 1e-9)"
    for axis, pair in zip("xyz", BOX_PAIRS, strict=True)
    for end, name in enumerate(pair)
}


def box(kind, n, curved=False, place=meshes.smooth_map, **settings):
    """The unit square or cube, whose cells are not affine."""
    points, cells = meshes.quadratic(meshes.scrambled(meshes.grid(kind, n)), place) if curved else meshes.bent(kind, n)
    return pp.make_mesh(points, cells, curved=curved, **settings)


def rates(errors):
    return np.log2(np.divide(*errors))


@pytest.mark.parametrize(
    ("kind", "n", "order", "k", "curved"),
    [
        ("plane", 4, 3, 0, False),
        ("plane", 4, 2, 1, True),
        ("plane", 4, 3, 2, True),
        pytest.param("swept", 2, 2, 1, True, marks=pytest.mark.slow),
        pytest.param("layered", 2, 2, 2, False, marks=pytest.mark.slow),
    ],
)
def test_the_hodge_laplacian_converges_at_the_full_rate(kind, n, order, k, curved):
    errors = []
    for mesh in (box(kind, n, curved), box(kind, 2 * n, curved)):
        forms, exact = pp.whitney(mesh, order=order, essential="boundary"), wave(mesh.dim, k, True)
        solver = pp.HodgeLaplace(pp.decompose(forms), k)
        u = solver.solve(f=mesh.dim * np.pi**2 * forms.load(k, exact))[1]
        errors.append([forms.error(k, u, exact)])
        if k < mesh.dim:
            errors[-1].append(forms.error(k + 1, forms.d[k] * u, derivative(mesh.dim, k, exact)))
        assert max(step["iterations"] for step in solver.report["steps"]) < 40
    assert rates(errors).min() > order - 0.3 and (k > 0 or rates(errors)[0] > order + 0.7)


@pytest.mark.parametrize(("kind", "n", "order", "curved"), [("plane", 4, 3, True), ("swept", 2, 2, False)])
def test_darcy_converges_at_the_full_rate(kind, n, order, curved):
    errors, exact = [], "1e6 + exp(x)*sin(y) + x^3"
    for mesh in (box(kind, n, curved), box(kind, 2 * n, curved)):
        darcy = pp.Darcy(mesh, permeability=1, pressure={"boundary": exact}, source="-6*x", order=order)
        (v, p), flux = darcy.solve(), ["-exp(x)*sin(y) - 3*x*x", "-exp(x)*cos(y)", 0][: mesh.dim]
        errors.append([darcy.forms.error(mesh.dim - 1, v, flux), darcy.forms.error(mesh.dim, p, exact)])
        assert darcy.report["mass_error"] < 1e-12 and darcy.report["iterations"] < 30
    assert rates(errors).min() > order - 0.3


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["plane", "stepped"])
@pytest.mark.parametrize("route", ["hybrid", "gauged"])
def test_uniform_flow_through_warped_cells_is_exact(kind, route):
    mesh = pp.make_mesh(*meshes.rough(kind), facet_tags={"in": SIDES["left"], "rest": "(on_boundary) * (x > 1e-9)"})
    darcy = pp.Darcy(
        mesh, permeability=2, flux={"in": -2}, pressure={"rest": "y - x"}, order=2, route=route, tolerance=1e-11
    )
    v, p = darcy.solve()
    assert darcy.forms.error(mesh.dim - 1, v, [2, -2, 0][: mesh.dim]) < 1e-9
    assert darcy.forms.error(mesh.dim, p, "y - x") < 1e-9
    assert darcy.report["boundary_flux"] == pytest.approx({"in": -2, "rest": 2})


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["plane", "swept", "layered"])
def test_the_field_of_a_uniform_current_is_exact(kind):
    mesh = pp.make_mesh(*meshes.scrambled(meshes.grid(kind, 2)), facet_tags={"free": "abs(ny) > 0.5"})
    solver = pp.Magnetostatics(mesh, natural="free", order=2, tolerance=1e-11)
    field = solver.solve(current_density=1 / MU0 if mesh.dim == 2 else [0, 0, 1 / MU0])
    assert solver.forms.error(mesh.dim - 1, field.B, [0, "x - 0.5", 0][: mesh.dim]) < 1e-9
    assert field.energy == pytest.approx(1 / 24 / MU0)


def wavy(points):
    """It commutes with whole steps along y, and keeps the sides at x = 0 and x = 1."""
    x, y = points.T[:2]
    moved = points.copy()
    moved[:, 0] += 0.03 * np.sin(2 * np.pi * y) * x * (1 - x)
    moved[:, 1] += 0.1 * x * x
    return moved


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("kind", "order", "axisymmetric"), [("plane", 3, False), ("plane", 3, True), ("swept", 2, False)]
)
@pytest.mark.parametrize("key", ["periodic", "antiperiodic"])
def test_curved_sides_are_glued(kind, order, axisymmetric, key):
    """A pressure that is a wave along y, and vanishes at x = 1."""
    q, n = "pi" if key == "antiperiodic" else "2*pi", 6 if kind == "plane" else 4
    tags = {"right": "nx > 0.9", "front": "ny < -0.5", "back": "ny > 0.5"}
    mesh = box(kind, n, True, wavy, facet_tags=tags, axisymmetric=axisymmetric, **{key: "front:back"})
    exact = f"(1 - x*x)*sin({q}*y + 1)"
    source = f"({2 + 2 * axisymmetric} + ({q})^2*(1 - x*x))*sin({q}*y + 1)"
    darcy = pp.Darcy(mesh, permeability=1, pressure={"right": 0}, source=source, order=order)
    assert darcy.forms.error(mesh.dim, darcy.solve()[1], exact) < (5e-3 if order == 3 else 0.06)


@pytest.mark.parallel
@pytest.mark.parametrize(("kind", "curved"), [("plane", True), ("quads", False)])
def test_a_row_of_opposed_coils_on_the_axis(kind, curved):
    """A = r (1 - r²) sin πy."""
    tags = {"front": "ny < -0.5", "back": "ny > 0.5"}
    y, errors = np.linspace(0, 1, 8), []
    for n in (6, 12):
        points, cells = meshes.quadratic(meshes.grid(kind, n), wavy) if curved else meshes.grid(kind, n)
        mesh = pp.make_mesh(points, cells, curved=curved, facet_tags=tags, axisymmetric=True, antiperiodic="front:back")
        solver = pp.Magnetostatics(mesh, order=3)
        field = solver.solve(current_density=f"x*(8 + pi^2*(1 - x*x))*sin(pi*y)/{MU0}")
        B = pp.Probes(mesh, {"axis": np.column_stack([0 * y, y])}).values(solver.forms, B=field.B)["axis"]["B"]
        errors.append(np.abs(B - np.column_stack([0 * y, 2 * np.sin(np.pi * y)])).max())
    assert errors[1] < 0.01 and errors[0] / errors[1] > 2**2.5
