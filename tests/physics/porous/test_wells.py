"""Wells against the exact pressure of a line source, on cells that are hundreds of radii wide."""

import numpy as np
import polytopal_meshes as polytopes
import pytest
import reservoir_grids as grids
from darcy_helpers import assert_close, lattice, pressures, warns

import poincare_petsc as pp
from poincare_petsc.parallel.collective import on_root
from poincare_petsc.parallel.matrices import own_rows
from poincare_petsc.parallel.runtime import MPI

RADIUS = 1e-3
SIDES = {"sides": "on_boundary * (abs(nz) < 0.5)"}
MESHES = {
    "triangles": lambda: (lattice(2, 8), 1),
    "shaken triangles": lambda: (polytopes.shaken(lattice(2, 8), 0.03), 1),
    "order 2": lambda: (lattice(2, 6), 2),
    "squares": lambda: (polytopes.boxes(2, 8), 1),
    "squares of order 3": lambda: (polytopes.boxes(2, 4), 3),
    "polygons": lambda: (polytopes.voronoi(2, 8), 1),
    "tetrahedra": lambda: (lattice(3, 6), 1),
    "prisms": lambda: (polytopes.prisms(6), 1),
    "hexahedra": lambda: (polytopes.distorted(3, 6), 1),
}


def line_source(point, along, tensor):
    """The pressure of a unit rate per length, which is 0 on the wall of the well."""
    across = np.linalg.svd(np.array([along], float))[2][1:] if len(point) == 3 else np.eye(2)
    values, axes = np.linalg.eigh(across @ tensor @ across.T)

    def pressure(x):
        stretched = (axes.T @ across @ (x - np.array(point)[:, None])) / np.sqrt(values)[:, None]
        ratio = np.linalg.norm(stretched, axis=0) / (RADIUS * np.mean(values**-0.5))
        return -np.log(np.maximum(ratio, 1)) / (2 * np.pi * np.sqrt(values.prod()))

    return pressure


@pytest.mark.parallel
@pytest.mark.parametrize("at", [(0.47, 0.56), (0.5, 0.5)], ids=["inside", "on a vertex"])
@pytest.mark.parametrize("kind", MESHES)
def test_a_vertical_well_in_anisotropic_rock(kind, at):
    arrays, order = MESHES[kind]()
    mesh = pp.make_mesh(*arrays, facet_tags=SIDES if arrays[0].shape[1] == 3 else {"sides": "on_boundary"})
    tensor = np.array([[3, 1, 0], [1, 2, 0], [0, 0, 0.5]])[: mesh.dim, : mesh.dim]
    exact = line_source([*at, 0][: mesh.dim], [0, 0, 1], tensor)
    given = {"permeability": (2 * tensor).tolist(), "viscosity": 2, "pressure": {"sides": exact}, "order": order}
    darcy = pp.Darcy(mesh, wells={"w": {"at": at, "radius": RADIUS, "rate": 1, "skin": 2}}, **given)
    darcy.solve()
    report = darcy.report
    # The whole drop is about 6.2 of these units.
    assert 2 * np.pi * np.sqrt(5) * report["wells"]["w"]["pressure"] == pytest.approx(2, abs=0.03)
    assert (report["wells"]["w"]["rate"], report["boundary_flux"]["sides"]) == pytest.approx((1, 1), rel=1e-13)
    assert report["mass_error"] < 1e-14 and report["iterations"] < 45
    assert darcy.wells["w"].path == pytest.approx(np.array([at] if mesh.dim == 2 else [[*at, 1], [*at, 0]]), abs=RADIUS)


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [lambda: lattice(3, 6), lambda: polytopes.boxes(3, 8)], ids=["tetrahedra", "boxes"])
def test_a_slanted_well_in_several_segments(cells):
    """The rock is sheared as the well is, so the exact flow runs along the lids."""
    start, shear = np.array([0.3, 0.6, 0]), np.array([[1.4, 0, 0.4], [0, 1, -0.2], [0, 0, 1]])
    along, tensor = shear[:, 2], shear @ shear.T
    well = {"path": start + np.array([-1, 0.37, 0.37, 0.8, 2])[:, None] * along, "radius": RADIUS, "pressure": 0}
    mesh, pressure = pp.make_mesh(*cells(), facet_tags=SIDES), {"sides": line_source(start, along, tensor)}
    darcy = pp.Darcy(mesh, permeability=tensor.tolist(), pressure=pressure, wells={"w": well})
    darcy.solve()
    assert darcy.report["wells"]["w"]["rate"] == pytest.approx(np.linalg.norm(along), rel=0.005)


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [lambda: lattice(2, 8), lambda: polytopes.boxes(2, 8)], ids=["triangles", "squares"])
def test_a_quarter_of_a_five_spot_is_closed_and_has_a_quarter_of_each_well(cells):
    wells = {name: {"at": [x, x], "radius": RADIUS, "rate": rate} for name, x, rate in (("in", 0, 1), ("out", 1, -1))}
    darcy = pp.Darcy(pp.make_mesh(*cells()), permeability=1, wells=wells)
    darcy.solve()
    muskat = 2 / np.pi * (np.log(np.sqrt(2) / RADIUS) - 0.6174)
    assert [well["pressure"] for well in darcy.report["wells"].values()] == pytest.approx([muskat, -muskat], rel=0.01)
    assert abs(darcy.report["mean_pressure"]) < 1e-12 and darcy.report["mass_error"] < 1e-14


def reservoir(folder, lids, **arrays):
    text = grids.grdecl(grids.upright(lids.shape[2] // 2, lids.shape[1] // 2), grids.zcorn(lids), **arrays)
    on_root(MPI.COMM_WORLD, lambda: (folder / "grid.grdecl").write_text(text))
    return pp.read_mesh(folder / "grid.grdecl")


@pytest.mark.parallel
def test_a_well_through_faults_and_pinched_layers(shared_path):
    mesh = reservoir(shared_path, grids.shattered(9, 5, 3, seed=1, steps=9))
    exact, sides = line_source([95, 50, 0], [0, 0, 1], np.eye(3)), "left,right,front,back"
    well = {"at": [95, 50], "radius": RADIUS, "pressure": 0}
    darcy = pp.Darcy(mesh, permeability=1, pressure={sides: exact}, wells={"w": well})
    darcy.solve()
    assert darcy.report["wells"]["w"]["rate"] == pytest.approx(30, rel=0.01)
    assert darcy.report["mass_error"] < 1e-14


@pytest.mark.parallel
@pytest.mark.parametrize("control", [{"rate": 0}, {"pressure": 2e7}])
def test_still_water_stays_still_around_a_crooked_well(shared_path, control):
    path = [[20, 20, -900], [30, 30, -1010], [170, 60, -1025], [180, 70, -1005]]
    given = {"permeability": [1e-12, 1e-12, 1e-13], "viscosity": 1e-3, "density": 1000, "gravity": [0, 0, -10]}
    still, mesh = "2e7 - 1e4 * (z + 1000)", reservoir(shared_path, grids.shattered(4, 3, 2, seed=2))
    darcy = pp.Darcy(mesh, pressure={"left": still}, wells={"w": {"path": path, "radius": 0.1} | control}, **given)
    _, p = darcy.solve()
    well = darcy.report["wells"]["w"]
    assert abs(well["rate"]) < 1e-8 and well["pressure"] == pytest.approx(2e7, abs=0.5)  # a metre is 1e4
    assert_close(mesh, pressures(darcy, p), 2e7 - 1e4 * (darcy.forms.centres[2] + 1000), 0.5)


@pytest.mark.parallel
def test_an_idle_well_joins_two_layers(shared_path):
    """Each layer has the same resistance from its sides to the well, but for its permeability."""
    mesh = reservoir(shared_path, grids.level(5, 5, 3), ACTNUM=np.repeat([1, 0, 1], 25))
    sides, well = {"left,right": "where(z > -1015, 4, 0)"}, {"at": [100, 45], "radius": 0.1, "rate": 0}
    darcy = pp.Darcy(mesh, permeability="where(z > -1015, 3, 1)", pressure=sides, wells={"w": well})
    darcy.solve()
    assert darcy.report["wells"]["w"] == pytest.approx({"rate": 0, "pressure": 3}, abs=1e-7)
    assert darcy.report["pressure_range"][0] > 0.01


@pytest.mark.parallel
def test_a_well_feels_a_linear_pressure_where_it_stands():
    wells = {"gauge": {"at": [0.31, 0.22], "radius": RADIUS, "rate": 0}}
    darcy = pp.Darcy(
        pp.read_mesh("square:1"), permeability=[[2, 1], [1, 2]], pressure={"boundary": "x + 2*y"}, wells=wells
    )
    darcy.solve()
    assert darcy.report["wells"]["gauge"]["pressure"] == pytest.approx(0.75, rel=1e-7)


def test_a_well_that_is_wide_for_its_cells_draws_a_warning():
    mesh = pp.make_mesh(*polytopes.boxes(2, 5))
    with warns(mesh, "The well w is too wide for its cells.* skin were larger by 0.[23]"):
        pp.Darcy(mesh, permeability=1, wells={"w": {"at": [0.5, 0.5], "radius": 0.01, "rate": 0, "skin": -2.35}})


WELL = {"at": [0.4, 0.4], "radius": RADIUS, "rate": 1}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("mesh", "change", "message"),
    [
        ("square:2", {"at": [1.1, 0.5]}, "wildcat misses the mesh"),
        ("square-with-hole:6", {"at": [0.5, 0.5]}, "wildcat misses the mesh"),
        ("cube:2", {"at": None, "path": [[0.3, 0.4, 2], [0.3, 0.4, 1]]}, "wildcat misses the mesh"),
        ("cube:2", {"at": None, "path": [[0.3, 0.4, 0.5]] * 2}, "two different points"),
        ("cube:2", {"at": [0.3, 0.4, 0.5]}, r"\[x, y\]. Or give a path"),
        ("square:2", {"at": None, "path": [[0, 0], [1, 1]]}, "in 2D a well is a point"),
        ("square:2", {"pressure": 1}, "rate or pressure, and it has both"),
        ("square:2", {"rate": None}, "neither"),
        ("square:2", {"rate": "x"}, "wells.wildcat.rate must be a finite number"),
        ("square:2", {"rate": "t"}, "'t' is unknown"),
        ("square:2", {"radius": 0}, "wildcat.radius must be positive"),
        ("square:2", {"skin": -9}, "too wide for its cells"),
        ("square:2", {"skim": 1}, "Did you mean 'skin'"),
        ("square:2", {}, "do not balance: source minus given outflow is 1 "),
    ],
)
def test_what_is_refused(mesh, change, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Darcy(pp.read_mesh(mesh), permeability=1, wells={"wildcat": WELL | change}).solve()


@pytest.mark.parametrize(
    ("shape", "given", "message"),
    [
        ({}, {"bounds": True}, "no guaranteed bounds with wells"),
        ({"axisymmetric": True}, {}, "axisymmetric"),
        ({"antiperiodic": [["left", "right"]]}, {}, "antiperiodic"),
        ({"periodic": [["left", "right"]]}, {"wells": {"w": WELL | {"at": [0, 0.4]}}}, "w lies on a periodic side"),
    ],
)
def test_combinations_that_are_refused(shape, given, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Darcy(pp.read_mesh("square:2", **shape), permeability=1, **{"wells": {"w": WELL}} | given)


@pytest.mark.parallel
def test_a_row_of_wells_on_a_periodic_mesh():
    mesh = pp.read_mesh("square:10", periodic=[["left", "right"]])
    darcy = pp.Darcy(mesh, permeability=1, pressure={"top,bottom": 0}, wells={"w": WELL | {"at": [0.14, 0.5]}})
    darcy.solve()
    exact = 0.25 - (np.log(2 * np.pi * RADIUS) + 2 / (np.exp(2 * np.pi) + 1)) / (2 * np.pi)
    assert darcy.report["wells"]["w"]["pressure"] == pytest.approx(exact, rel=0.003)


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [lambda: lattice(2, 8), lambda: polytopes.boxes(2, 8)], ids=["triangles", "squares"])
@pytest.mark.parametrize(("sign", "at"), [(1, (0.004, 0.53)), (1, (0.01, 0.003)), (-1, (0.02, 0.53))])
def test_a_well_far_nearer_to_a_wall_than_the_cells_are_wide(cells, sign, at):
    """The walls x = 0 and y = 0 are closed, or the first has the pressure 0."""
    sources = [
        (sign ** (i < 0), line_source([i * at[0], j * at[1]], None, np.eye(2))) for i in (1, -1) for j in (1, -1)
    ]

    def exact(x):
        return sum(strength * source(x) for strength, source in sources)

    mesh = pp.make_mesh(*cells(), facet_tags={"far": f"on_boundary * (ny > -0.5) * (nx > {sign - 1.5})"})
    well = {"at": at, "radius": RADIUS, "pressure": exact(np.array(at)[:, None])[0]}
    darcy = pp.Darcy(mesh, permeability=1, pressure={"far": exact}, wells={"w": well})
    darcy.solve()
    assert darcy.report["wells"]["w"]["rate"] == pytest.approx(1, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("layers", [1, 4])
def test_a_horizontal_well_in_a_reservoir_thinner_than_its_cells_are_wide(shared_path, layers):
    """The flow is linear, but for the convergence on the well. Stretched to isotropy, it is 15 m thick."""
    mesh = reservoir(shared_path, grids.level(5, 2, layers))
    well = {"path": [[100, 0, -1010], [100, 90, -1010]], "radius": 0.1, "rate": 90}
    darcy = pp.Darcy(mesh, permeability=[0.5, 1, 2], pressure={"left,right": 0}, wells={"w": well})
    darcy.solve()
    exact = 100 / 30 + np.log(15 / (2 * np.pi * 0.075 * np.sin(np.pi / 3))) / (2 * np.pi)
    assert darcy.report["wells"]["w"]["pressure"] == pytest.approx(exact, rel=0.005)


@pytest.mark.parallel
def test_a_well_feels_a_given_flux_through_its_cell():
    wells = {"gauge": {"at": [0.1, 0.45], "radius": RADIUS, "rate": 0}}
    darcy = pp.Darcy(pp.read_mesh("square:1"), permeability=2, flux={"left": -4}, pressure={"right": 0}, wells=wells)
    darcy.solve()
    assert darcy.report["wells"]["gauge"]["pressure"] == pytest.approx(1.8, rel=1e-7)


def test_a_closed_part_whose_tree_starts_in_a_well_has_a_definite_matrix():
    """A well has the least resistance here, so it holds the level of the pressure."""
    wells = {name: {"at": [x, 0.5], "radius": 0.1, "rate": rate} for name, x, rate in (("a", 0.25, 1), ("b", 0.75, -1))}
    points, cells = polytopes.boxes(2, 2)
    darcy = pp.Darcy(pp.make_mesh(points, cells, comm=MPI.COMM_SELF), permeability=1, wells=wells)
    solver = darcy._linked._solver
    matrix = solver.solver.system.matrix
    assert solver.tree.roots.min() >= len(cells)
    assert np.linalg.eigvalsh(own_rows(matrix).toarray())[0] > 1e-3
