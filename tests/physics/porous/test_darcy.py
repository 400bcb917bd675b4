"""Darcy flow against analytic values, and against a direct solve of the whole system."""

import numpy as np
import polytopal_meshes as polytopes
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from darcy_helpers import assert_close, lattice, pressures, tagged

import poincare_petsc as pp
from poincare_petsc.parallel.matrices import own_rows

ROUTES = pytest.mark.parametrize("route", ["hybrid", "gauged"])
ACROSS = {"left": 1, "right": 0}


@pytest.mark.parallel
@ROUTES
@pytest.mark.parametrize("dim", [2, 3])
def test_layers_in_series_and_in_parallel(dim, route):
    mesh, tight = tagged(*lattice(dim, 4)), 1e-10
    darcy = pp.Darcy(mesh, permeability=f"where(0.25 < x < 0.75, {tight}, 1)", pressure=ACROSS, route=route)
    v, p = darcy.solve()
    speed, x = 1 / (0.5 + 0.5 / tight), darcy.forms.centres[0]
    assert darcy.report["boundary_flux"] == pytest.approx({"left": -speed, "right": speed}, rel=1e-7, abs=0)
    assert darcy.forms.error(dim - 1, v, [speed, 0, 0][:dim]) < 1e-5 * speed
    assert_close(mesh, pressures(darcy, p), np.clip(1.5 - 2 * x, 0, 1), 1e-7)

    darcy = pp.Darcy(mesh, permeability=f"where(y < 0.25, 3, {tight})", pressure=ACROSS, viscosity=2, route=route)
    _, p = darcy.solve()
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(0.375, rel=1e-7)
    assert_close(mesh, pressures(darcy, p), 1 - x, 1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize(("size", "shift", "permeability"), [(1e-6, 0, 1e-20), (1e3, 5e6, 1e-12), (1e3, 0, 1e-22)])
def test_si_units_with_a_large_offset(size, shift, permeability):
    mesh = tagged(*lattice(3, 4), scale=size, shift=shift)
    pressure = {"left": 1e7 + 1, "right": 1e7}
    darcy = pp.Darcy(mesh, permeability=permeability, viscosity=1e-3, pressure=pressure)
    _, p = darcy.solve()
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(permeability * 1e3 * size, rel=1e-7, abs=0)
    assert_close(mesh, pressures(darcy, p) - 1e7, 1 - (darcy.forms.centres[0] - shift) / size, 1e-6)


MESHES = {
    "triangles": lambda: (pp.read_mesh("square-with-hole:6"), 1),
    "tetrahedra": lambda: (pp.read_mesh("cube-without-torus:5"), 1),
    "order 2": lambda: (pp.read_mesh("cube:2"), 2),
    "order 3": lambda: (pp.read_mesh("square:3"), 3),
    "polygons": lambda: (pp.make_mesh(*polytopes.voronoi(2, 4)), 1),
    "mixed solids": lambda: (pp.make_mesh(*polytopes.mixture(3, 2)), 1),
    "two cells": lambda: (pp.read_mesh("square:1"), 1),
    "one cell": lambda: (pp.make_mesh(np.vstack([np.zeros(3), np.eye(3)]), [[0, 1, 2, 3]]), 1),
}


@pytest.mark.parallel
@ROUTES
@pytest.mark.parametrize("kind", MESHES)
def test_a_rotated_tensor_carries_a_linear_pressure_exactly(kind, route):
    mesh, order = MESHES[kind]()
    n = mesh.dim
    tensor, slope = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]])[:n, :n], np.array([1, -2, 0.5])[:n]
    given = {"permeability": tensor.tolist(), "pressure": {"boundary": lambda x: slope @ x}}
    darcy = pp.Darcy(mesh, **given, order=order, route=route, tolerance=1e-11)
    v, p = darcy.solve()
    assert darcy.forms.error(n - 1, v, (-tensor @ slope).tolist()) < 1e-9
    assert_close(mesh, pressures(darcy, p), slope @ darcy.forms.centres, 1e-9)


@pytest.mark.parametrize(("dim", "order", "sizes"), [(2, 1, (8, 16)), (2, 2, (6, 12)), (2, 3, (4, 8)), (3, 2, (2, 4))])
def test_rates_with_source_flux_and_pressure(dim, order, sizes):
    exact, flux = "exp(x) * sin(2*y)", ["-exp(x) * sin(2*y)", "-2 * exp(x) * cos(2*y)", 0][:dim]
    given = {"pressure": dict.fromkeys(["left", "top" if dim == 2 else "back"], exact), "source": f"3 * {exact}"}
    given["flux"] = {"right": flux[0], "bottom" if dim == 2 else "front": "2 * exp(x)"}
    errors = []
    for size in sizes:
        mesh = pp.read_mesh(f"{'square' if dim == 2 else 'cube'}:{size}")
        darcy = pp.Darcy(mesh, permeability=1, order=order, **given)
        v, p = darcy.solve()
        errors.append([darcy.forms.error(dim - 1, v, flux), darcy.forms.error(dim, p, exact)])
    assert (np.log2(np.divide(*errors)) > order - 0.25).all()


def test_radial_flow_converges_at_second_order():
    errors = []
    for n in (8, 16):
        (r, angle), cells = lattice(2, n)[0].T, lattice(2, n)[1]
        points = (1 + r[:, None]) * np.column_stack([np.cos(angle), np.sin(angle)])
        chains = {name: np.flatnonzero(r == place) for name, place in (("well", 0), ("far", 1))}
        tags = {name: np.column_stack([chain[:-1], chain[1:]]) for name, chain in chains.items()}
        darcy = pp.Darcy(pp.make_mesh(points, cells, facet_tags=tags), permeability=1, pressure={"well": 1, "far": 0})
        darcy.solve_flux()
        errors.append(abs(darcy.report["boundary_flux"]["far"] * np.log(2) - 1))
    assert np.log2(errors[0] / errors[1]) > 1.9


@pytest.mark.parallel
@pytest.mark.parametrize("triangles", [True, False])
def test_a_tensor_on_a_surface_acts_within_it(triangles):
    mesh = tagged(*polytopes.tube(2, triangles), left=(2, 0), right=(2, 1))
    angle = "(floor(atan2(y, x) * 6 / pi) + 0.5) * pi / 6"  # of the normal, to which the tensor couples the axis
    coupled = [[1, 0, f"cos({angle})"], [0, 1, f"sin({angle})"], [f"cos({angle})", f"sin({angle})", 3]]
    darcy = pp.Darcy(mesh, permeability=coupled, pressure=ACROSS)
    darcy.solve()
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(72 * np.sin(np.pi / 12), rel=1e-7)


@pytest.mark.parallel
@ROUTES
def test_a_closed_sphere_has_pressure_of_zero_mean(route):
    darcy = pp.Darcy(pp.make_mesh(*polytopes.sphere(8, False)), permeability=1, source="2 * z", route=route)
    _, p = darcy.solve()
    assert_close(darcy.forms.mesh, pressures(darcy, p), darcy.forms.centres[2], 0.03)
    assert darcy.report["mass_error"] < 1e-12


@pytest.mark.parallel
@ROUTES
@pytest.mark.parametrize("order", [1, 2])
def test_a_barrier_closes_one_half_where_water_rests(order, route):
    mesh = tagged(*lattice(2, 4), wall=(0, 0.5), unused=(1, 0.5))
    given = {"pressure": {"left": "1e7 - 9810 * y"}, "flux": {"wall": 0}, "density": 1000, "gravity": [0, -9.81]}
    darcy = pp.Darcy(mesh, permeability=1e-12, viscosity=1e-3, **given, order=order, route=route)
    v, p = darcy.solve()
    x, y = darcy.forms.centres
    assert_close(mesh, pressures(darcy, p), np.where(x < 0.5, 1e7, 4905) - 9810 * y, 1e-4)
    assert darcy.forms.norm(1, v) < 1e-8 * 9.81e-6
    assert darcy.report["boundary_flux"]["wall"] == 0 and darcy.report["mass_error"] < 1e-12


@pytest.mark.parallel
def test_gravity_drains_a_column():
    given = {"pressure": {"top": 0, "bottom": 0}, "density": 1000, "gravity": np.array([0, 0, -10])}
    darcy = pp.Darcy(pp.read_mesh("cube:3"), permeability=[5e-12, 5e-12, 1e-12], viscosity=1e-3, **given)
    assert darcy.outflow(darcy.solve_flux(), "bottom") == pytest.approx(1e-5, rel=1e-7)
    assert "pressure_range" not in darcy.report


@pytest.mark.parallel
@ROUTES
def test_each_part_of_a_mesh_has_its_own_level(route):
    points, cells = lattice(2, 3)
    lonely = [[8, 0], [9, 0], [8, 1]]
    every = np.vstack([points, points + [2, 0], points + [4, 0], lonely])
    mesh = tagged(every, np.vstack([cells, cells + 16, cells + 32, [[48, 49, 50]]]), inlet=(0, 2), outlet=(0, 3))
    darcy = pp.Darcy(mesh, permeability=2, pressure=ACROSS, flux={"inlet": -4, "outlet": 4}, route=route)
    _, p = darcy.solve()
    x = darcy.forms.centres[0]
    assert_close(mesh, pressures(darcy, p), np.select([x < 1, x < 3], [1 - x, 5 - 2 * x]), 1e-6)
    assert darcy.report["boundary_flux"] == pytest.approx({"left": -2, "right": 2, "inlet": -4, "outlet": 4})


@pytest.mark.parallel
@ROUTES
@pytest.mark.parametrize(("pressure", "level"), [({}, 0), ({"left": 0}, 0), ({"left": 1e7, "hole": 1e7}, 1e7)])
def test_nothing_flows_without_a_cause(pressure, level, route):
    darcy = pp.Darcy(pp.read_mesh("square-with-hole:6"), permeability="1 + x", pressure=pressure, route=route)
    v, _ = darcy.solve()
    assert v.norm() == darcy.report["mass_error"] == darcy.report["residual"] == 0
    assert darcy.report["pressure_range"] == [level, level]


@pytest.mark.parallel
def test_one_set_up_serves_new_data():
    darcy = pp.Darcy(pp.read_mesh("square:6"), permeability=1, pressure=ACROSS)
    for given, outflow in [
        ({"pressure": {"left": 3, "right": 1}}, 2),
        ({"flux": {"top": -1}, "source": 3}, 3),
        ({}, 1),
    ]:
        assert darcy.outflow(darcy.solve_flux(**given), "right") == pytest.approx(outflow, rel=1e-7)
    with pytest.raises(pp.InputError, match="cannot change which facets"):
        darcy.solve(pressure={"left": 1})


@ROUTES
@pytest.mark.parametrize("order", [1, 2])
def test_residual_and_solution_agree_with_the_whole_system(order, route):
    mesh, given = pp.read_mesh("square-with-hole:9"), {"pressure": {"boundary": 0}, "source": "1 + y", "order": order}
    forms = pp.whitney(mesh, order=order, coefficients={1: "exp(-5 * x)"})
    mass, pairing = own_rows(forms.mass[1]), own_rows(forms.mass[2]) @ own_rows(forms.d[1])
    matrix = sp.bmat([[mass, -pairing.T], [pairing, None]], format="csc")
    b = np.concatenate([np.zeros(mass.shape[0]), forms.load(2, "1 + y").array])
    scale = np.concatenate([mass.diagonal(), pairing.power(2) @ (1 / mass.diagonal())]) ** -0.5
    for tolerance in (1e-3, 1e-10):
        darcy = pp.Darcy(mesh, permeability="exp(5 * x)", **given, route=route, tolerance=tolerance)
        x = np.concatenate([part.array for part in darcy.solve()])
        residual = np.linalg.norm(scale * (b - matrix @ x)) / np.linalg.norm(scale * b)
        assert darcy.report["residual"] == pytest.approx(residual, rel=1e-3, abs=1e-13) and residual <= tolerance
    assert x == pytest.approx(scipy.sparse.linalg.spsolve(matrix, b), abs=1e-9)
