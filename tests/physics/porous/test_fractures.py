"""Darcy flow with fractures: exact solutions, thin cells as an oracle, the balance of mass and the iterations."""

import warnings

import numpy as np
import polytopal_meshes as polytopes
import pytest
from darcy_helpers import lattice, pressures, tagged
from periodic_meshes import box

import poincare_petsc as pp
from poincare_petsc.parallel.collective import joined
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel

SIDES = {"left": "nx < -0.9", "right": "nx > 0.9"}
DROP = {"left": 1, "right": 0}
GOOD = {"aperture": 1e-3, "permeability": 1}
KINDS = {
    "triangles": lambda: lattice(2, 4),
    "tetrahedra": lambda: lattice(3, 2),
    "quadrilaterals": lambda: polytopes.boxes(2, 4),
    "hexahedra": lambda: polytopes.boxes(3, 2),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def plane(axis, place):
    return f"(abs({axis} - {place}) < 1e-9)"


CROSS = {"along": plane("y", 0.5), "across": plane("x", 0.5)}


def made(arrays, **tags):
    return pp.make_mesh(*arrays, facet_tags=SIDES | tags)


def gathered(darcy, field):
    """The arrays of all ranks, in the order of the centres."""
    arrays = {name: joined(darcy.comm, values) for name, values in darcy.in_fractures(field).items()}
    order = np.lexsort(arrays["centres"].round(9).T)
    return {name: values[order] for name, values in arrays.items()}


def solved(mesh, fractures, **data):
    darcy = pp.Darcy(mesh, fractures=fractures, **{"permeability": 1, "tolerance": 1e-11} | data)
    v, p = darcy.solve()
    assert darcy.report["mass_error"] < 1e-13
    return darcy, v, p


@each_kind
def test_a_fracture_along_the_flow_adds_its_own(kind):
    table = {"along": {"aperture": 1e-3, "permeability": 3e3, "normal_permeability": 1e-5}}
    darcy, v, p = solved(made(KINDS[kind](), **CROSS), table, pressure=DROP, viscosity=2)
    assert darcy.report["boundary_flux"] == pytest.approx({"left": -2, "right": 2})
    assert darcy.outflow(v, "right") == pytest.approx(2)
    assert darcy.report["fractures"]["along"]["mean_pressure"] == pytest.approx(0.5)
    flux, pressure = gathered(darcy, v), gathered(darcy, p)
    assert np.allclose(pressure["values"], 1 - pressure["centres"][:, 0])
    assert np.allclose(flux["values"], 1500 * np.eye(darcy.forms.dim)[0], atol=1e-5)
    assert flux["areas"] @ flux["apertures"] == pytest.approx(1e-3)


@each_kind
def test_a_fracture_across_the_flow_makes_the_pressure_jump(kind):
    table = {"across": {"aperture": 1e-3, "permeability": 1e3, "normal_permeability": 5e-4}}
    darcy, v, p = solved(made(KINDS[kind](), **CROSS), table, pressure=DROP, viscosity=2)
    x = darcy.forms.centres[0]
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(1 / 6)
    assert np.allclose(pressures(darcy, p), 1 - x / 3 - 2 / 3 * (x > 0.5))
    assert np.allclose(darcy.forms.cell_averages(darcy.forms.dim - 1, v)[:, 0], 1 / 6)
    assert np.allclose(gathered(darcy, p)["values"], 0.5)


def test_the_normal_permeability_defaults_to_the_other():
    darcy, *_ = solved(
        made(lattice(2, 2), **CROSS), {"across": {"aperture": 0.1, "permeability": 0.025}}, pressure=DROP
    )
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(0.2)


def test_each_wall_has_the_viscosity_of_its_cell():
    table = {"across": {"aperture": 0.1, "permeability": 0.1}}
    darcy, _, p = solved(made(lattice(2, 2), **CROSS), table, pressure=DROP, viscosity="where(x < 0.5, 1, 3)")
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(1 / 4)
    assert np.allclose(gathered(darcy, p)["values"], 3 / 4)


@pytest.mark.parametrize(("dim", "energy"), [(2, 1 / 6), (3, 1 / 2)])
def test_simplices_have_the_mass_of_raviart_and_thomas(dim, energy):
    """Unit fluxes out of a segment or a right triangle with legs h = ½ have v = 2 (x - c) / h or 3 (x - c) / h²."""
    darcy = pp.Darcy(made(lattice(dim, 2), **CROSS), permeability=1, fractures={"along": GOOD})
    network = darcy._fractured._network
    mass, ones = network.masses(np.ones(len(network.facets)))[0], np.ones(len(network.ridges))
    assert np.allclose(np.bincount(network.parents, mass @ ones), energy)


@pytest.mark.parametrize("shape", ["distorted", "mixture", "voronoi"])
def test_a_linear_pressure_is_exact_on_polygons(shape):
    points, cells = getattr(polytopes, shape)(2, 3)
    polygons = [list(row) for rows in (cells.values() if isinstance(cells, dict) else [cells]) for row in rows]
    polygons = [[corner for corner in row if corner >= 0] for row in polygons]
    mesh = made(polytopes.extruded(points, polygons, 2), bed=plane("z", 0.5))
    darcy, v, p = solved(mesh, {"bed": {"aperture": 0.1, "permeability": 30}}, pressure={"boundary": "x - 2*y"})
    flux, pressure = gathered(darcy, v), gathered(darcy, p)
    assert np.allclose(flux["values"], [-30, 60, 0], atol=1e-6)
    assert np.allclose(pressure["values"], pressure["centres"] @ [1, -2, 0])


@pytest.mark.parametrize("dim", [2, 3])
def test_branches_of_different_tags_share_the_flow_as_resistors_do(dim):
    tags = {
        "stem": f"{plane('y', 0.5)} * (x < 0.5)",
        "arm": f"{plane('y', 0.5)} * (x > 0.5)",
        "riser": f"{plane('x', 0.5)} * (y > 0.5)",
        "far": "ny > 0.9",
    }
    table = {
        tag: {"aperture": a, "permeability": k} for tag, a, k in [("stem", 1, 1), ("arm", 0.5, 4), ("riser", 3, 1)]
    }
    darcy, *_ = solved(made(lattice(dim, 2), **tags), table, permeability=1e-10, pressure=DROP | {"far": 0})
    assert darcy.report["boundary_flux"] == pytest.approx({"left": -5 / 3, "right": 2 / 3, "far": 1})


@each_kind
def test_a_given_flux_enters_the_ends_too(kind):
    mesh, table = made(KINDS[kind](), **CROSS), {tag: {"aperture": 0.1, "permeability": 1} for tag in CROSS}
    darcy, v, p = solved(mesh, {"along": table["along"]}, flux={"left": -2}, pressure={"right": 0})
    assert darcy.report["boundary_flux"] == pytest.approx({"right": 2.2, "left": -2.2})
    assert np.allclose(pressures(darcy, p), 2 - 2 * darcy.forms.centres[0])
    darcy.solve(flux={"left": 1}, pressure={"right": 5})
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(-1.1)
    assert darcy.report["fractures"]["along"]["mean_pressure"] == pytest.approx(4.5)
    assert darcy.outflow(v, "right") == pytest.approx(2.2)


def test_an_end_between_two_tags():
    halves = {"low": "(nx < -0.9) * (y < 0.5)", "high": "(nx < -0.9) * (y > 0.5)"}
    mesh, table = made(lattice(2, 4), **CROSS, **halves), {"along": {"aperture": 0.1, "permeability": 10}}
    darcy, *_ = solved(mesh, table, pressure={"low": 1, "high": 1, "right": 0})
    assert darcy.report["boundary_flux"] == pytest.approx({"low": -1, "high": -1, "right": 2})
    darcy, *_ = solved(mesh, table, flux={"low": -1}, pressure={"right": 0})
    assert darcy.report["boundary_flux"] == pytest.approx({"right": 0.55, "low": -0.55})
    darcy, *_ = solved(mesh, table, flux={"low": -1}, pressure={"high": 1, "right": 0})
    assert darcy.report["boundary_flux"] == pytest.approx({"high": -1.5, "right": 2, "low": -0.5})


@pytest.mark.parametrize("permeability", [1e-3, 1, 1e3])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_closed_part(dim, permeability):
    """The root of the tree lies in the rock or in the fracture, whichever conducts better."""
    mesh, table = made(lattice(dim, 2), **CROSS), {"along": {"aperture": 0.1, "permeability": permeability}}
    darcy, v, p = solved(mesh, table, permeability=permeability, flux={"left": -1, "right": 1})
    inside = gathered(darcy, p)
    assert np.allclose(permeability * pressures(darcy, p), 0.5 - darcy.forms.centres[0])
    assert np.allclose(permeability * inside["values"], 0.5 - inside["centres"][:, 0])
    darcy, v, p = solved(mesh, {"along": {"aperture": 0.1, "permeability": 1e6}}, flux={"left": -1}, source=-1.1)
    assert darcy.report["source_imbalance"] < 1e-14 and abs(darcy.report["mean_pressure"]) < 1e-12
    with pytest.raises(pp.InputError, match=r"do not balance.* 0\.1 "):
        darcy.solve(source=-1)


@pytest.mark.filterwarnings("ignore:.*is warped")
@pytest.mark.parametrize("shape", ["square", "cube", "warped", "mixture", "surface"])
def test_still_water_stays_still_in_any_fractures(shape):
    """Scattered facets make kinks, junctions, tips and fractures of one facet."""
    tags = {"scattered": "(1 - on_boundary) * (sin(40*x + 70*y*y) > 0)"}
    arrays = {"warped": polytopes.bent(3), "mixture": polytopes.mixture(3, 2), "surface": polytopes.tube(2)}
    mesh = (
        pp.make_mesh(*arrays[shape], facet_tags=tags)
        if shape in arrays
        else pp.read_mesh(f"{shape}:3", facet_tags=tags)
    )
    gravity = [1, -3, 2][: mesh.points.shape[1]]
    darcy = pp.Darcy(
        mesh,
        permeability=1,
        density=2,
        gravity=gravity,
        fractures={"scattered": {"aperture": "0.01 + 0.01*x*x", "permeability": 100}},
        tolerance=1e-12,
    )
    v, p = darcy.solve()
    inside = gathered(darcy, p)
    assert v.norm() < 1e-10 and np.abs(gathered(darcy, v)["values"]).max() < 1e-7
    assert np.ptp(inside["values"] - 2 * inside["centres"] @ gravity) < 1e-9


def test_a_varying_aperture_converges_at_second_order():
    errors = []
    for n in (4, 8):
        table = {"along": {"aperture": "1 + x", "permeability": 1}}
        darcy, *_ = solved(made(lattice(2, n), **CROSS), table, permeability=1e-12, pressure=DROP)
        errors.append(abs(darcy.report["boundary_flux"]["right"] - 1 / np.log(2)))
    assert errors[1] < errors[0] / 3.8 < 3e-3


def test_the_exchange_with_the_rock_converges_to_an_exact_solution():
    """The rock has p = cos(πx) (cosh(πs) + c sinh(πs)) at the distance s, and the fracture b cos(πx)."""
    a, k, normal = 0.01, 50.0, 0.02
    c = a * k * np.pi / (2 + a * a * k * np.pi**2 / (2 * normal))
    b, errors = 1 - a * np.pi * c / (2 * normal), []
    exact = f"cos(pi*x) * (cosh(pi*(y - 0.5)) + {c} * sinh(pi*abs(y - 0.5)))"
    for n in (8, 16):
        mesh = made(polytopes.boxes(2, n), **CROSS, lids="abs(ny) > 0.9")
        table = {"along": {"aperture": a, "permeability": k, "normal_permeability": normal}}
        darcy, _, p = solved(mesh, table, pressure={"lids": exact})
        inside = gathered(darcy, p)
        errors.append(np.abs(inside["values"] - b * np.cos(np.pi * inside["centres"][:, 0])).max())
    assert errors[1] < errors[0] / 3.5 and errors[1] < 0.01 * b


@pytest.mark.parametrize("permeability", [1e-4, 1e4])
def test_a_cross_with_tips_agrees_with_thin_cells(permeability):
    n, a = 24, 1e-4
    arms = f"({plane('x', 0.5)} + {plane('y', 0.5)}) * (abs(x - 0.5) < 0.25) * (abs(y - 0.5) < 0.25)"
    table = {"arms": {"aperture": a, "permeability": permeability}}
    darcy, *_ = solved(made(polytopes.boxes(2, n), arms=arms), table, pressure=DROP, tolerance=1e-8)
    points, cells = polytopes.boxes(2, n + 1)
    lines = np.insert(np.linspace(0, 1, n + 1), n // 2, 0.5 - a)
    inside = f"(min(abs(x - 0.5), abs(y - 0.5)) < {a}) * (abs(x - 0.5) < 0.25) * (abs(y - 0.5) < 0.25)"
    thin = made((lines[np.rint(points * (n + 1)).astype(int)], cells))
    oracle = pp.Darcy(thin, permeability=f"where({inside}, {permeability}, 1)", pressure=DROP)
    oracle.solve()
    flows = [each.report["boundary_flux"]["right"] for each in (darcy, oracle)]
    assert flows[0] - 1 == pytest.approx(flows[1] - 1, rel=0.01) and abs(flows[0] - 1) > 0.05


@pytest.mark.parametrize("shape", [(4, 4), (3, 2, 3)])
def test_a_fracture_continues_across_periodic_sides(shape):
    """Gravity drives the flow round and round."""
    mesh = box(shape, periodic=[("left", "right")], facet_tags=CROSS | {"across": plane("x", 1 / shape[0])})
    gravity, table = np.eye(len(shape))[0].tolist(), {"along": {"aperture": 0.1, "permeability": 30}}
    darcy, v, _ = solved(mesh, table, density=1, gravity=gravity)
    sections = pp.Sections(mesh, {"left": gravity, "across": gravity})
    assert sections.flux(darcy.forms, v) == pytest.approx({"left": 4, "across": 4})


def network(dim, n):
    """The regular network of Flemisch et al., or its kin of planes, and a cross that touches no boundary."""
    axes = "xyz"[:dim]
    crosses = [(0, 1), (0.5, 1), (0.125, 0.375)]
    parts = [
        f"({' + '.join(plane(x, (low + high) / 2) for x in axes)})"
        + "".join(f"*({x}>{low})*({x}<{high})" for x in axes)
        for low, high in crosses
    ]
    return made(lattice(dim, n), network=" + ".join(parts))


@pytest.fixture(scope="module", params=[(2, 32), (3, 8)], ids=["2D", "3D"])
def fractured(request):
    return network(*request.param)


@pytest.mark.parametrize("ratio", [1e-8, 1e-4, 1, 1e4, 1e8])
def test_iterations_and_balance_at_any_contrast(fractured, ratio):
    table = {"network": {"aperture": 1e-3, "permeability": 1e-14 * ratio}}
    data = {"permeability": 1e-14, "viscosity": 1e-3, "pressure": {"left": 1.01e7, "right": 1e7}, "tolerance": 1e-8}
    report = solved(fractured, table, **data)[0].report
    assert report["iterations"] <= 60 and report["steps"][-1]["preconditioner"] == "multigrid"
    assert report["boundary_flux"]["left"] == pytest.approx(-report["boundary_flux"]["right"], rel=1e-11)


def test_mass_balances_at_a_loose_tolerance(fractured):
    table = {"network": {"aperture": 1e-3, "permeability": 1e3}}
    darcy, v, _ = solved(fractured, table, flux={"left": -1}, pressure={"right": 0}, source=2, tolerance=0.1)
    assert darcy.report["residual"] > 1e-7
    assert sum(darcy.report["boundary_flux"].values()) == pytest.approx(2, rel=1e-12)


def test_the_mass_error_sees_the_thin_cells(monkeypatch):
    darcy = pp.Darcy(
        made(lattice(2, 2), **CROSS),
        permeability=1,
        pressure=DROP,
        fractures={"along": {"aperture": 1, "permeability": 1}},
    )
    solve = darcy._flow._solver.solve

    def leaking(*arguments):
        v, p = solve(*arguments)
        v.array[darcy._free.owned(1) :] += 0.5
        return v, p

    monkeypatch.setattr(darcy._flow._solver, "solve", leaking)
    darcy.solve_flux()
    assert darcy.report["mass_error"] == pytest.approx(1 / 1.5)


def test_the_ranks_do_not_matter():
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        mesh = pp.read_mesh("cube:3", facet_tags={"some": "(1 - on_boundary) * (sin(50*x*y + 9*z) > 0.3)"}, comm=comm)
        darcy, v, p = solved(mesh, {"some": {"aperture": 0.01, "permeability": 300}}, pressure=DROP)
        results.append(np.column_stack([gathered(darcy, field)["values"] for field in (v, p)]))
    assert np.allclose(*results, atol=1e-7)


def test_one_fracture_between_two_cells():
    mesh = pp.make_mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]], facet_tags=SIDES | {"cut": [[0, 2]]})
    darcy, *_ = solved(mesh, {"cut": {"aperture": 1, "permeability": 1e9}}, permeability=1e-9, pressure=DROP)
    assert darcy.report["boundary_flux"]["right"] == pytest.approx(1e9 / np.sqrt(2))


def test_a_blocking_fracture_is_not_taken_for_locking():
    table = {"across": {"aperture": 1, "permeability": 1e-3}}
    mesh = made(lattice(2, 4), **CROSS)
    with warnings.catch_warnings(action="error"):
        darcy, *_ = solved(mesh, table, permeability=[[1, 0.1], [0.1, 0.02]], pressure=DROP)
    assert 0.99e-3 < darcy.report["boundary_flux"]["right"] < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fractures": ["along"]}, "must map facet tags"),
        ({"fractures": {"along": 1}}, "fractures.along must be a table"),
        ({"fractures": {"alung": GOOD}}, "no facet tag 'alung'"),
        ({"fractures": {"along": {"aperture": 1}}}, "fractures.along.permeability is missing"),
        ({"fractures": {"along": GOOD | {"width": 1}}}, "no key 'fractures.along.width'"),
        ({"fractures": {"along": GOOD | {"aperture": "x - 0.5"}}}, r"along.aperture must be positive.*-0.25 at"),
        ({"fractures": {"along": GOOD | {"normal_permeability": 0}}}, "normal_permeability must be positive"),
        ({"fractures": {"along": GOOD | {"permeability": [1, 2]}}}, "permeability must be a scalar"),
        ({"fractures": {"left": GOOD}}, "fractures.left has a facet on the boundary"),
        ({"fractures": {"along": GOOD, "along,across": GOOD}}, "in two fractures"),
        ({"flux": {"along": 0}}, "two conditions: flux.along and fractures.along"),
        ({"pressure": {"along": 0}}, "pressure.along is given inside the mesh"),
        ({"bounds": True}, "no guaranteed bounds with fractures"),
        ({"order": 2}, "order 1 only"),
        ({"route": "gauged"}, 'need the route "hybrid"'),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Darcy(made(lattice(2, 2), **CROSS), **{"permeability": 1, "fractures": {"along": GOOD}} | arguments)


@pytest.mark.parametrize(
    ("options", "tag", "message"),
    [
        ({"axisymmetric": True}, "along", "axisymmetric"),
        ({"antiperiodic": [("left", "right")]}, "along", "antiperiodic"),
        ({"periodic": [("left", "right")]}, "left", "on a periodic side"),
    ],
)
def test_meshes_that_are_refused(options, tag, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Darcy(box((4, 4), facet_tags=CROSS, **options), permeability=1, fractures={tag: GOOD})


def test_what_has_lost_its_fractures_is_refused():
    darcy, v, _ = solved(made(lattice(2, 2), **CROSS), {"along": GOOD}, pressure=DROP)
    with pytest.raises(pp.InputError, match="rock alone"):
        darcy.outflow(v.copy(), "right")
    v.scale(-1)
    with pytest.raises(pp.InputError, match="rock alone"):
        darcy.in_fractures(v)
    with pytest.raises(pp.InputError, match="opened along fractures"):
        pp.Darcy(darcy.forms.mesh, permeability=1)
    with pytest.raises(pp.InputError, match="no fractures"):
        pp.Darcy(tagged(*lattice(2, 2)), permeability=1).in_fractures(v)
