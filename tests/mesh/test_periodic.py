"""Matching the sides of a mesh."""

import struct

import numpy as np
import pytest
from periodic_meshes import BOX_PAIRS, box, sector

import poincare_petsc as pp
from poincare_petsc.parallel.collective import on_root
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel

X, TURN = BOX_PAIRS[:1], [("start", "end")]
SIDES = {"left": "nx < -0.5", "right": "nx > 0.5"}
STRIP = np.array([[x, y] for y in (0, 0.5, 1) for x in (0, 1, 2.0)])
SQUARES = np.array([[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6], [4, 5, 8, 7]])


def betti(mesh):
    return pp.decompose(pp.whitney(mesh)).betti


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: box((3, 2), length=2, periodic="right:left"), "the translation by (-2, 0)"),
        (lambda: sector(2, 6, periodic=TURN), "the rotation by 60 degrees"),
        (lambda: sector(2, 2, 1, periodic=TURN), "the rotation by 180 degrees"),
        (lambda: sector(3, 5, 2, twist=0.5, periodic=TURN, refine=1), "the rotation by 72 degrees"),
    ],
)
def test_the_motion_is_found(make, words):
    assert str(make().gluing.pairs[0].motion) == words


def test_glued_sides_are_no_boundary_and_cells_stay_as_they_are(comm):
    plain, mesh = box((3, 2)), box((3, 2), periodic=X)
    assert mesh.counts == plain.counts and np.array_equal(mesh.cell_ids, plain.cell_ids)
    assert pp.whitney(mesh).centres == pytest.approx(pp.whitney(plain).centres)
    assert [comm.allreduce(int(mask.sum())) for mask in (mesh.facets_in("boundary"), mesh.outline)] == [6, 10]


@pytest.mark.parametrize("offset", [0, 1e4])
def test_rounding_is_forgiven_and_a_stray_point_is_named(offset):
    points = STRIP + offset
    points[5] += 3e-6
    assert betti(pp.make_mesh(points, SQUARES, facet_tags=SIDES, periodic=X)) == [1, 1, 0]
    for step in ([0, 0.02], [0.02, 0]):
        points[5] = STRIP[5] + offset + step
        with pytest.raises(pp.InputError, match=rf"point \({offset:g}, {offset + 0.5:g}\) of 'left' has no partner"):
            pp.make_mesh(points, SQUARES, facet_tags=SIDES, periodic=X)


def test_a_point_too_many_is_named():
    points, cells = [[0, 0], [1, 0], [1, 0.25], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 4], [2, 3, 4]]
    with pytest.raises(pp.InputError, match=r"point \(1, 0.25\) of 'right' has no partner on 'left'.*at \(0, 0.25\)"):
        pp.make_mesh(points, cells, facet_tags=SIDES, periodic=X)


def test_sides_that_are_cut_otherwise_are_refused():
    points = [[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)]
    cells = [[0, 3, 5, 6], [1, 0, 3, 5], [2, 0, 3, 6], [4, 0, 5, 6], [7, 3, 5, 6]]
    with pytest.raises(pp.InputError, match="facet of 'left' at .* has no partner, though its corners have"):
        pp.make_mesh(points, cells, facet_tags=SIDES, periodic=X)


def test_sides_that_curve_otherwise_are_refused():
    def made(right):
        points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [right, 0.5], [0.5, 1], [0.1, 0.5], [0.5, 0.5]]
        cells = {"triangle6": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}
        return pp.make_mesh(points, cells, facet_tags=SIDES, periodic=X, curved=True)

    assert made(1.1).curved and made(1.1).gluing
    with pytest.raises(pp.InputError, match=r"point \(0.1, 0.5\) of 'left' has no partner"):
        made(0.9)


def test_an_axisymmetric_mesh_repeats_along_its_axis_only():
    assert box((2, 2), axisymmetric=True, periodic="front:back").axisymmetric
    with pytest.raises(pp.InputError, match="only repeat along its axis"):
        box((2, 2), axisymmetric=True, periodic=X)


@pytest.mark.parametrize(
    ("name", "pairs", "numbers"),
    [
        ("cube:1", BOX_PAIRS, [1, 3, 3, 1]),
        ("cube-without-torus:5", BOX_PAIRS, [1, 4, 3, 0]),
        ("square-with-hole:4", X, [1, 2, 0]),
    ],
)
def test_built_in_meshes_have_matching_sides(name, pairs, numbers):
    assert betti(pp.read_mesh(name, periodic=pairs)) == numbers


def test_curved_and_axisymmetric_cells_are_glued():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1.1, 0.5], [0.5, 1], [0.1, 0.5], [0.5, 0.5]])
    cells = {"triangle6": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}
    wavy = pp.make_mesh(points, cells, facet_tags=SIDES, periodic=X, curved=True, refine=1)
    pipe = box((2, 2), axisymmetric=True, periodic="front:back")
    for mesh, along in ((wavy, [1, 0]), (pipe, [0, 1])):
        darcy = pp.Darcy(mesh, permeability=1, density=1, gravity=along, order=3)
        assert darcy.forms.error(1, darcy.solve()[0], along) < 1e-6


def test_a_surface_closes():
    points = np.column_stack([STRIP, STRIP[:, 1] ** 2])
    assert betti(pp.make_mesh(points, {"quad": SQUARES}, facet_tags=SIDES, periodic=X)) == [1, 1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periodic": ["left", "right"]}, "periodic must be pairs"),
        ({"antiperiodic": 3}, "antiperiodic must be pairs"),
        ({"periodic": "left:rihgt"}, "periodic left:rihgt: .*right"),
        ({"periodic": "left:left"}, "already glued"),
        ({"periodic": X, "antiperiodic": X}, "antiperiodic left:right: 'left' has facets that are already glued"),
        ({"periodic": "left:middle", "facet_tags": {"middle": "x == 0.5"}}, "inside the mesh"),
        ({"periodic": True}, "declares no periodic sides"),
        ({"periodic": True, "antiperiodic": True}, "both true"),
    ],
)
def test_bad_pairs_are_refused(options, message):
    with pytest.raises(pp.InputError, match=message):
        box((2, 2), **options)


def strip_file(version, affine=(1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1)):
    """Its right side is declared in two patches, the second of them from right to left."""
    nodes = "".join(f"{i} {x} {y} 0\n" for i, (x, y) in enumerate(STRIP, 1))
    if version == "2.2":
        cells = "".join(f"{i} 3 0 {a} {b} {c} {d}\n" for i, (a, b, c, d) in enumerate(SQUARES + 1, 1))
        maps = [affine, np.linalg.inv(np.reshape(affine, (4, 4))).ravel()] if affine else []
        lines = [f"Affine {' '.join(map(str, entries))}\n" for entries in maps] or ["", ""]
        links = f"2\n1 2 1\n{lines[0]}2\n3 1\n6 4\n1 3 4\n{lines[1]}2\n4 6\n7 9\n"
        return (
            f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9\n{nodes}$EndNodes\n$Elements\n4\n{cells}$EndElements\n"
            f"$Periodic\n{links}$EndPeriodic\n"
        ).encode()
    cells = np.column_stack([np.arange(1, 5), SQUARES + 1]).ravel()
    sections = {
        "MeshFormat": b"4.1 1 8\n" + struct.pack("<i", 1),
        "Nodes": struct.pack(
            "<4q3i10q27d", 1, 9, 1, 9, 2, 1, 0, 9, *range(1, 10), *np.pad(STRIP, [(0, 0), (0, 1)]).flat
        ),
        "Elements": struct.pack("<4q3i21q", 1, 4, 1, 4, 2, 1, 3, 4, *cells),
        "Periodic": struct.pack("<q3iq16d7q", 1, 1, 2, 1, 16, *affine, 3, 3, 1, 6, 4, 9, 7),
    }
    return b"".join(f"${name}\n".encode() + body + f"\n$End{name}\n".encode() for name, body in sections.items())


@pytest.fixture
def stored(comm, tmp_path):
    def store(contents):
        path = comm.bcast(tmp_path / "strip.msh")
        on_root(comm, lambda: path.write_bytes(contents))
        return path

    return store


@pytest.mark.parametrize(
    "contents", [strip_file("2.2"), strip_file("2.2", ()), strip_file("4.1")], ids=["text", "no map", "binary"]
)
def test_the_pairs_of_a_gmsh_file(stored, contents):
    path = stored(contents)
    mesh = pp.read_mesh(path, periodic=True, refine=1, length_unit="mm")
    assert pp.whitney(mesh).size(0) == 20 and betti(mesh) == [1, 1, 0]
    assert betti(pp.read_mesh(path, antiperiodic=True)) == [0, 0, 0]
    assert betti(pp.read_mesh(path, periodic=True, cell_tags={"low": "y < 0.5"}, region="low")) == [1, 1, 0]
    assert betti(pp.read_mesh(path, periodic=False)) == [1, 0, 0]


def test_declared_pairs_that_are_not_used_or_not_usable(stored, comm):
    if comm.size == 1:
        with pytest.warns(pp.PoincareWarning, match="periodicity, which is not applied"):
            pp.read_mesh(stored(strip_file("2.2")))
    with pytest.raises(pp.InputError, match="no translation or rotation"):
        pp.read_mesh(stored(strip_file("2.2", (-1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1))), periodic=True)
    with pytest.raises(pp.InputError, match=r"section \$Periodic"):
        pp.read_mesh(stored(strip_file("2.2").replace(b"7 9\n$End", b"$End")), periodic=True)
    with pytest.raises(pp.InputError, match="has no facets"):
        pp.read_mesh(stored(strip_file("2.2")), periodic=True, cell_tags={"west": "x < 1"}, region="west")


def test_a_point_off_a_turned_side_is_named():
    data = sector(8, 6, comm=MPI.COMM_SELF).as_data()
    stray = np.flatnonzero((data.points == [0.625, 0]).all(axis=1))
    data.points[stray, 1] -= 0.004
    with pytest.raises(pp.InputError, match=r"point \(0.625, -0.004\) of 'start' .* rotation by 60"):
        tags = {"start": "ny < -0.99", "end": "(nx < -0.8)*(ny > 0.4)"}
        pp.make_mesh(data.points, data.cells, facet_tags=tags, periodic=TURN)
