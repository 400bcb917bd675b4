"""Elements on curved simplices."""

import numpy as np
import pytest
from complexes import whole
from round_meshes import ball, ball_arrays

import poincare_petsc as pp

FIELDS = {
    2: ["x*y + x^2", ["x + 2*y", "3*y - x"], "1 + x"],
    3: ["x*y + z^2", ["y", "z + x", "-x"], ["x + y", "2*z", "3*z - y"], "1 + x"],
}


def total(forms):
    return forms.comm.allreduce(forms.volumes.sum())


@pytest.mark.parallel
def test_the_area_is_that_of_four_parabolas_however_often_they_are_refined():
    # Archimedes: a parabolic segment is 2/3 of its chord times its height.
    exact = 2 + 4 * 2 / 3 * np.sqrt(2) * (1 - np.sqrt(0.5))
    for refine in (0, 2):
        assert total(pp.whitney(ball(2, 0, refine=refine))) == pytest.approx(exact, rel=1e-13)
    assert total(pp.whitney(ball(2, 0, length_unit="cm"))) == pytest.approx(exact * 1e-4, rel=1e-13)
    assert total(pp.whitney(ball(3, 1, refine=1))) == pytest.approx(total(pp.whitney(ball(3, 1))), rel=1e-13)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "order"), [(2, 4), (3, 4)])
def test_polynomials_of_the_space_are_reproduced_everywhere(dim, order):
    """At this order the pulled-back spaces hold what is constant, and a 0-form of degree 2."""
    forms = pp.whitney(ball(dim, 1 if dim == 2 else 0), order=order)
    constant, near = [1, -2, 3][:dim], 0.97 * np.ones(dim) / np.sqrt(dim) * (1 if dim == 2 else 0.9)
    probes = pp.Probes(forms.mesh, {"in the bulge": near})
    for k, field in enumerate([FIELDS[dim][0], *[constant] * (dim - 1), "1 + x"]):
        u = forms.interpolate(k, field)
        assert forms.error(k, u, field) < 1e-11
        load = forms.load(k, field)
        assert (forms.mass[k] * u - load).norm() < 1e-3 * load.norm()  # the integrands are rational
        x, y, z = (*near, 0)[:3]
        exact = x * y + (x if dim == 2 else z) ** 2 if k == 0 else 1 + x if k == dim else constant
        assert probes.values(forms, u=u)["in the bulge"]["u"] == pytest.approx(exact, abs=1e-10)
    with pytest.raises(pp.InputError, match="outside"):
        pp.Probes(forms.mesh, {"beyond": 1.2 * near})


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 3), (3, 2)])
def test_interpolation_commutes_and_stiffness_is_the_mass_of_d(dim, order):
    tensor = [[2, 1, 0][:dim], [1, 3, 0][:dim], [0, 0, 1]][:dim]
    coefficients = {k: "2 + x" if k in (0, dim) else tensor for k in range(dim + 1)}
    forms = pp.whitney(ball(dim, 2 if dim == 2 else 1), order=order, coefficients=coefficients)
    derived = [["x", "-y - 2*x"], 4] if dim == 2 else [["y", "x", "2*z"], [-1, 1, 0], 4]
    for k, (field, d_field) in enumerate(zip(FIELDS[dim], derived, strict=False)):
        assert (forms.d[k] * forms.interpolate(k, field) - forms.interpolate(k + 1, d_field)).norm() < 1e-11
        d, mass, stiffness = whole(forms.d[k]), whole(forms.mass[k + 1]), whole(forms.stiffness[k])
        assert abs(d.T @ mass @ d - stiffness).max() < 1e-11 * abs(stiffness).max()
    u = forms.interpolate(1, [1, 1, 1][:dim])
    assert forms.norm(1, u) ** 2 == pytest.approx(np.sum(tensor) * total(forms), rel=0.05 if order == 1 else 1e-3)


def poisson_error(mesh, order):
    """Of u = sin(πr)/(πr), which vanishes on the sphere."""

    def exact(points):
        return np.sinc(np.linalg.norm(points, axis=0))

    forms = pp.whitney(mesh, essential="boundary", order=order)
    u = pp.HodgeLaplace(pp.decompose(forms), 0).solve(f=forms.load(0, lambda points: np.pi**2 * exact(points)))[1]
    return forms.error(0, u, exact)


@pytest.mark.slow
def test_the_full_rate_of_convergence_on_a_ball():
    curved = [poisson_error(ball(3, level), 2) for level in (2, 3)]
    with pytest.warns(pp.PoincareWarning, match="straightened.*curved = true"):
        straight = [poisson_error(ball(3, level, curved=False), 2) for level in (2, 3)]
    assert np.log2(curved[0] / curved[1]) > 2.7 and np.log2(straight[0] / straight[1]) < 2.2


@pytest.mark.parametrize("order", [1, 2, 3])
def test_darcy_converges_at_its_full_rate_whatever_the_level_of_the_pressure(order):
    errors = []
    for level in (2, 3):
        darcy = pp.Darcy(
            ball(2, level),
            permeability=1,
            pressure={"boundary": 1e6},
            source="16*(x^2 + y^2)",
            order=order,
            tolerance=1e-12,
        )
        v, p = darcy.solve()
        flux = ["4*x*(x^2 + y^2)", "4*y*(x^2 + y^2)"]
        errors.append([darcy.forms.error(1, v, flux), darcy.forms.error(2, p, "1e6 + 1 - (x^2 + y^2)^2")])
    assert np.all(np.log2(np.divide(*errors)) > order - 0.25)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1)])
def test_both_routes_of_darcy_agree_and_balance(dim, order):
    mesh = ball(dim, 1, facet_tags={"cap": "(on_boundary) * (x > 0)", "rest": "(on_boundary) * (x < 0)"})
    found = []
    for route in ("hybrid", "gauged"):
        darcy = pp.Darcy(
            mesh,
            permeability="2 + y",
            pressure={"cap": "y"},
            flux={"rest": 1},
            source=3,
            order=order,
            route=route,
            tolerance=1e-11,
        )
        v, p = darcy.solve()
        assert darcy.report["route"] == route
        found.append(v)
    assert (found[0] - found[1]).norm() < 1e-8
    outflow, volume = darcy.report["boundary_flux"], total(darcy.forms)
    assert outflow["cap"] + outflow["rest"] == pytest.approx(3 * volume, rel=1e-12)
    assert outflow["rest"] == pytest.approx(np.pi * (dim - 1), rel=0.02 if dim == 3 else 1e-3)
    sections = pp.Sections(mesh, {"rest": [-1, 0, 0][:dim]})
    assert sections.flux(darcy.forms, v)["rest"] == pytest.approx(outflow["rest"])
    mean = mesh.comm.allreduce(darcy.forms.cell_averages(dim, p) @ darcy.forms.volumes) / volume
    assert darcy.report["mean_pressure"] == pytest.approx(mean, rel=1e-10)


def test_a_given_flux_keeps_its_total_on_a_curved_side():
    mesh = ball(2, 0, facet_tags={"in": "(on_boundary) * (x > 0) * (y > 0)", "out": "(on_boundary) * (x < 0)"})
    slope = 4 * (1 - np.sqrt(0.5)) / np.sqrt(2)
    length = (np.hypot(1, slope) + np.arcsinh(slope) / slope) / np.sqrt(2)
    darcy = pp.Darcy(mesh, permeability=1, flux={"in": -1}, pressure={"out": 0}, order=3)
    darcy.solve()
    assert darcy.report["boundary_flux"]["in"] == pytest.approx(-length, rel=1e-5)


def test_a_curved_surface():
    points, cells = ball_arrays(2, 3)
    bowl = np.column_stack([points, (points**2).sum(axis=1) / 2])
    forms = pp.whitney(pp.make_mesh(bowl, {"triangle6": cells}, curved=True), order=3)
    assert total(forms) == pytest.approx(2 * np.pi / 3 * (2**1.5 - 1), rel=1e-4)
    assert forms.error(1, forms.d[0] * forms.interpolate(0, "z"), ["y/sqrt(1 + 2*z)", "-x/sqrt(1 + 2*z)", 0]) < 1e-3
