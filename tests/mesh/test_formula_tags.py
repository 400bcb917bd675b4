"""Units, tags from formulas, and data in formulas."""

import meshio
import numpy as np
import polytopal_meshes as shapes
import pytest
from sample_meshes import KINDS, by_cell, facet_count, sample_mesh

import poincare_petsc as pp
from poincare_petsc.base.formula import Formula
from poincare_petsc.spaces.resolution import missed_source

pytestmark = pytest.mark.parallel


def volume(mesh, tags="all"):
    return mesh.comm.allreduce(pp.whitney(mesh).volumes[mesh.cells_in(tags)].sum())


@pytest.fixture
def block(shared_path, comm):
    """A file of 4 by 4 squares, with data."""
    points, cells = shapes.boxes(2, 4)
    x = points[cells["quad"]].mean(axis=1)
    data = {"PERMX": [x[:, 0]], "E": [x[:, 1]], "e": [x[:, 1]], "k": [x[:, 0]], "K": [x[:, 1]], "bar": [x[:, 0]]}
    if comm.rank == 0:
        nodes = np.pad(points, ((0, 0), (0, 1)))
        meshio.Mesh(nodes, cells, {"höhe": points @ [1, 2], "wind": nodes}, data).write(shared_path / "a.vtu")
    comm.barrier()
    return shared_path / "a.vtu"


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("cm", 0.01), ("MM", 1e-3), ("um", 1e-6), ("µm", 1e-6), ("km", 1e3), ("in", 0.0254), ("ft", 0.3048), (2, 2)],
)
def test_a_unit_scales_the_mesh_before_any_formula(unit, metres):
    mesh = pp.make_mesh(*shapes.boxes(2, 2), length_unit=unit, cell_tags={"a": f"x < {metres / 2}"}, refine=1)
    assert np.array_equal(mesh.extent(), [[0, 0], [metres, metres]])
    assert volume(mesh, "a") == pytest.approx(metres**2 / 2, rel=1e-12, abs=0)
    assert pp.read_mesh("square:2", length_unit=unit).extent().max() == metres


@pytest.mark.parametrize("unit", ["yd", "", 0, -1, np.nan, np.inf, True, None, 10**400])
def test_bad_units(unit):
    with pytest.raises(pp.InputError, match="length_unit"):
        pp.read_mesh("square:2", length_unit=unit)


def test_new_tags_overlap_each_other_and_the_old_ones():
    formulas = {
        "cell_tags": {"a": "x < 0.5", "b": "y < 0.25", 7: "x > y"},
        "facet_tags": {"low": "on_boundary*(y < 0.49)"},
    }
    mesh = pp.make_mesh(*shapes.boxes(2, 4), **formulas)
    assert [volume(mesh, tags) for tags in ("a", "b", "a,b", 7)] == pytest.approx([0.5, 0.25, 0.625, 0.375])
    mesh = pp.read_mesh("square:4", **formulas)
    assert [facet_count(mesh, tags) for tags in ("low", "left", "low,left", "top")] == [8, 4, 10, 4]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "surface"])
def test_normals_point_outward_and_vanish_inside(kind):
    tags = {
        "west": "nx < -0.999",
        "unit": "abs(nx^2 + ny^2 + nz^2 - 1) < 1e-12",
        "inner": "(nx == 0)*(1 - on_boundary)",
    }
    mesh = sample_mesh(kind, facet_tags=tags | {"plane": "x == 0", "south": "(ny == -1)*(y == 0)"})[0]
    assert np.array_equal(mesh.facets_in("west"), mesh.facets_in("plane"))
    assert np.array_equal(mesh.facets_in("unit"), mesh.exterior)
    assert np.array_equal(mesh.facets_in("inner"), ~mesh.exterior)


def test_the_centre_of_a_polyhedron_counts_each_corner_once():
    mesh = sample_mesh("solids", cell_tags={"pyramid": "abs(z - 1.2) < 1e-12"})[0]
    assert volume(mesh, "pyramid") == pytest.approx(1 / 3)


def test_a_region_can_be_a_new_tag_and_others_follow_the_refined_cells():
    tags = {"cell_tags": {"half": "x < 0.5", "strip": "x < 0.125"}, "facet_tags": {"cut": "nx > 0.9"}}
    mesh = pp.make_mesh(*shapes.boxes(2, 2), region="HALF", refine=2, **tags)
    assert (volume(mesh), volume(mesh, "strip"), facet_count(mesh, "cut")) == pytest.approx((0.5, 0.125, 8))


def test_formulas_stand_beside_listed_members():
    mesh = pp.make_mesh(*shapes.boxes(2, 2), cell_tags={"first": [0], "east": "x > 0.5"}, region="first,east")
    assert volume(mesh) == pytest.approx(0.75)


def test_a_tag_may_repeat_one_that_the_mesh_has():
    assert facet_count(pp.read_mesh("square:2", facet_tags={"left": "x == 0"}), "left") == 2


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ({"cell_tags": {"a": "x > 2"}}, "cell_tags.a = 'x > 2' holds nowhere.*x from 0.125 to 0.875"),
        ({"cell_tags": {"a": "nx > 0"}}, "'nx' is unknown"),
        ({"cell_tags": {"a": "log(x - 0.5)"}}, "cell_tags.a.*not finite"),
        ({"cell_tags": {"a": [0]}}, "must be a formula"),
        ({"cell_tags": {"All": "x < 1"}}, "cannot have the name"),
        ({"cell_tags": "x < 1"}, "must map"),
        ({"facet_tags": {"a": "x < 0.1", "A": "x > 0.9"}}, "another tag 'a'"),
        ({"facet_tags": {"a": "wind > 0"}}, "'wind', which has 3 components"),
    ],
)
def test_bad_tags_are_named(block, tags, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_mesh(block, **tags)


def test_tags_from_data(block):
    facets = {"middle": "PERMX == 0.5", "side": "permx == 0.125", "level": "höhe == 0.125"}
    mesh = pp.read_mesh(block, cell_tags={"a": "(PERMX < 0.25)*(höhe < 1)"}, facet_tags=facets)
    assert volume(mesh, "a") == pytest.approx(2 / 16)
    assert [facet_count(mesh, tag) for tag in facets] == [4, 9, 1]


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("2*PERMX*mD", lambda x, y: 2 * x * 9.869233e-16),
        ("permx + HÖHE*x", lambda x, y: x + (x + 2 * y) * x),
        ("k/K", lambda x, y: x / y),
        ("bar + BAR*day", lambda x, y: x + 8.64e9),
        ("PERMX*eps0", lambda x, y: x * 8.8541878176e-12),
    ],
)
def test_data_in_a_coefficient(block, formula, same):
    forms = pp.whitney(pp.read_mesh(block))
    found, centres = (by_cell(forms.mesh, part) for part in (forms.coefficient(2, formula, "c"), forms.centres.T))
    assert np.allclose(found, same(*centres.T), rtol=1e-11, atol=0)


@pytest.mark.filterwarnings("ignore:.*is the constant e")
def test_data_never_change_what_a_formula_meant_without_them(block):
    forms = pp.whitney(pp.read_mesh(block))
    with pytest.warns(pp.PoincareWarning, match="E is the constant e"):
        assert np.allclose(forms.coefficient(2, "E + 0*X", "c"), np.e)


def test_a_narrow_source_with_data_is_not_lost_in_silence(block):
    element, peak = pp.whitney(pp.read_mesh(block)).element, "exp(-((x - 0.3)^2 + (y - 0.4)^2) / 1e-6)"
    assert "does not resolve" in missed_source(element, f"höhe * (PERMX < 0.5) * {peak}", "f")
    assert missed_source(element, f"(PERMX > 0.5) * {peak}", "f") is None


def test_point_data_vary_within_a_cell(block):
    forms = pp.whitney(pp.read_mesh(block))
    assert (forms.load(1, ["höhe*x", "1"]) - forms.load(1, ["(x + 2*y)*x", 1])).norm() < 1e-14
    with pytest.raises(pp.InputError, match="'PERMY' is unknown. Did you mean 'PERMX'"):
        forms.load(0, "2*PERMY")
    with pytest.raises(pp.InputError, match="could be any of AB, Ab"):
        Formula("ab", "f", ["AB", "Ab"])
