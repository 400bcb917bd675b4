"""Local refinement: conforming, of bounded shape, with its tags and data, and the same on any number of ranks."""

import itertools
import math

import numpy as np
import pytest
from sample_meshes import by_cell, sample_mesh

import poincare_petsc as pp
from poincare_petsc.base.arrays import scrambled
from poincare_petsc.mesh.refinement.bisection import bisected
from poincare_petsc.parallel.runtime import MPI

KINDS = ["square:1", "square:4", "cube:1", "cube:3", "surface"]


def sizes(mesh, k):
    x = mesh.points[mesh.entities[k].corners]
    spokes = x[:, 1:] - x[:, :1]
    return np.sqrt(np.linalg.det(spokes @ spokes.transpose(0, 2, 1))) / math.factorial(k)


def total(mesh, k, chosen=True, weight=1):
    return mesh.comm.allreduce((sizes(mesh, k) * chosen * weight)[: mesh.entities[k].owned].sum())


def at_random(mesh, rounds=3):
    for step in range(rounds):
        dice = scrambled(mesh.cell_ids + 1000 * step)
        mesh = bisected(mesh, ((dice % 9 == 0) | (mesh.cell_ids == 1)) * (1 + dice // 9 % 4))
    return mesh


def qualities(mesh):
    x = mesh.points[mesh.entities[-1].corners]
    return sizes(mesh, mesh.dim) / np.linalg.norm(x[:, None] - x[:, :, None], axis=3).max(axis=(1, 2)) ** mesh.dim


@pytest.mark.parallel
@pytest.mark.parametrize("kind", KINDS)
def test_the_mesh_is_conforming_and_the_same_on_any_ranks(kind):
    coarse, volume = sample_mesh(kind)
    mesh, alone = at_random(coarse), at_random(sample_mesh(kind, comm=MPI.COMM_SELF)[0])
    n = mesh.dim
    assert mesh.counts == alone.counts and mesh.counts[n] > 3 * coarse.counts[n]
    assert total(mesh, n) == pytest.approx(volume)
    assert total(mesh, n - 1, mesh.exterior) == pytest.approx(total(coarse, n - 1, coarse.exterior))
    assert np.array_equal(by_cell(mesh, mesh.cell_ids), np.arange(mesh.counts[n]))
    for table in (lambda m: m.points, lambda m: m.entities[0].keys):
        assert np.array_equal(*(by_cell(m, table(m)[m.entities[n].corners]) for m in (mesh, alone)))
    assert not mesh.cell_data


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["square:4", "cube:2"])
def test_tags_and_data_pass_to_the_children(kind):
    coarse = pp.read_mesh(kind, cell_tags={"west": "x < 0.4"}, facet_tags={"inner": "(y < 0.6) * (1 - on_boundary)"})
    n = coarse.dim
    coarse.cell_data["parent"] = np.column_stack([coarse.cell_ids, sizes(coarse, n)])
    coarse.point_data["linear"] = coarse.points[:, ::-1] * 3
    mesh = at_random(coarse)
    assert total(mesh, n, mesh.cells_in("west")) == pytest.approx(total(coarse, n, coarse.cells_in("west")))
    for tag in coarse.tags["facets"]:
        moments = [
            total(m, n - 1, m.facets_in(tag), m.points[m.entities[-2].corners].sum((1, 2))) for m in (mesh, coarse)
        ]
        assert moments[0] == pytest.approx(moments[1])
    assert np.allclose(mesh.point_data["linear"], mesh.points[:, ::-1] * 3)
    parents, volumes = by_cell(mesh, mesh.cell_data["parent"]).T
    assert np.all(np.diff(parents) >= 0)
    assert np.allclose(np.bincount(parents.astype(int), by_cell(mesh, sizes(mesh, n)) / volumes), 1)


@pytest.mark.parallel
def test_a_surface_keeps_its_side():
    def enclosed(mesh):
        return mesh.comm.allreduce((np.linalg.det(mesh.points[mesh.entities[2].corners]) * mesh.orientation).sum())

    coarse = sample_mesh("surface")[0]
    assert enclosed(at_random(coarse, 1)) == pytest.approx(enclosed(coarse))


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["square:8", "cube:4"])
def test_a_cell_is_cut_as_often_as_asked_and_the_load_is_shared(kind, comm):
    coarse = pp.read_mesh(kind)
    wanted = 11 * (coarse.cell_ids == 0)
    coarse.cell_data["limit"] = sizes(coarse, coarse.dim) / 2.0**wanted
    mesh = bisected(coarse, wanted)
    assert np.all(sizes(mesh, mesh.dim) < 1.001 * mesh.cell_data["limit"])
    assert mesh.counts[-1] < coarse.counts[-1] + 4 * 2**11
    assert len(mesh.cell_ids) < 1.2 * mesh.counts[-1] / comm.size
    assert bisected(coarse, wanted < 0).counts == coarse.counts


@pytest.mark.parametrize("dim", [2, 3])
def test_a_cell_has_descendants_of_few_shapes(dim):
    """At most 4 for a triangle and 72 for a tetrahedron, also when each round is a call of its own."""
    for seed in range(4):
        mesh, shapes = pp.make_mesh(np.random.default_rng(seed).random((dim + 1, dim)), [range(dim + 1)]), set()
        for _ in range(11):
            mesh = bisected(mesh, np.ones(len(mesh.cell_ids), bool))
            lengths = np.sort(sizes(mesh, 1)[mesh.cell_entities[1]], axis=1)
            shapes |= set(map(tuple, (lengths / lengths[:, -1:]).round(6)))
        assert len(shapes) <= (4 if dim == 2 else 72)


@pytest.mark.parametrize("kind", ["square:3", "cube:2"])
def test_angles_and_growth_are_bounded_toward_a_point(kind):
    mesh, worst, counts = pp.read_mesh(kind), [], []
    for _ in range(45):
        mesh = bisected(mesh, (mesh.points[mesh.entities[-1].corners] == 0).all(axis=2).any(axis=1))
        worst.append(qualities(mesh).min())
        counts.append(mesh.counts[-1])
    assert min(worst) == pytest.approx(min(worst[:12])) and min(worst) > qualities(pp.read_mesh(kind)).min() / 6
    assert counts[44] - counts[32] == counts[32] - counts[20] > 0


def test_the_first_cut_is_at_the_longest_edge():
    corners = np.array([[0, 0, 0], [3, 0, 0], [1, 1, 0], [1, 0, 1]])
    for order in itertools.permutations(range(4)):
        mesh = bisected(pp.make_mesh(corners[list(order)], [range(4)]), [True])
        assert mesh.points[mesh.entities[0].keys == 4].tolist() == [[1.5, 0, 0]]


@pytest.mark.parallel
def test_what_cannot_be_bisected_is_refused():
    mesh, polygons = pp.read_mesh("square:2"), sample_mesh("polygons")[0]
    ones = np.ones(len(mesh.cell_ids), int)
    for marked, cause in (
        (np.append(ones, 1), "shape"),
        (ones / 2, "float64"),
        (-ones, "from 0"),
        (40 * ones, "cells,"),
    ):
        with pytest.raises(pp.InputError, match=cause):
            bisected(mesh, marked)
    with pytest.raises(pp.InputError, match="triangles or tetrahedra"):
        bisected(polygons, polygons.cell_ids > 0)
    with pytest.raises(pp.InputError, match=r"at \(1, 1\) are too small"):
        for _ in range(30):
            mesh = bisected(mesh, 4 * (mesh.points[mesh.entities[-1].corners] == 1).all(axis=2).any(axis=1))


def periodic_box(dim, kind, **options):
    """Kuhn's simplices, whose many equal edges are ties, with the points in a random order."""
    points, cells = np.indices((3,) * dim).reshape(dim, -1).T / 2, []
    for corner in np.flatnonzero((points < 1).all(axis=1)):
        cells += [np.cumsum([corner, *steps]) for steps in itertools.permutations(3 ** np.arange(dim))]
    order = np.random.default_rng(0).permutation(len(points))
    tags = {f"{x}{end}": f"abs({x} - {end}) < 0.01" for x in "xyz"[:dim] for end in (0, 1)}
    pairs = [(f"{x}0", f"{x}1") for x in "xyz"[:dim]] if kind == "torus" else [("x0", "y0")]
    return pp.make_mesh(points[order], np.argsort(order)[cells], facet_tags=tags, periodic=pairs, **options)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "kind"), [(2, "torus"), (3, "torus"), (2, "sector"), (3, "sector")])
def test_periodic_sides_are_cut_alike(dim, kind):
    coarse = periodic_box(dim, kind)
    mesh, alone = at_random(coarse, 2), at_random(periodic_box(dim, kind, comm=MPI.COMM_SELF), 2)
    assert total(mesh, dim - 1, mesh.gluing.facets) == pytest.approx(2 * dim if kind == "torus" else 2)
    assert pp.decompose(pp.whitney(mesh)).betti == pp.decompose(pp.whitney(coarse)).betti
    assert np.array_equal(*(by_cell(m, m.entities[0].keys[m.entities[dim].corners]) for m in (mesh, alone)))
    assert not mesh.point_data


def test_many_rounds_on_a_periodic_mesh_keep_its_shapes_and_small_numbers():
    mesh = periodic_box(3, "torus")
    for _ in range(12):
        mesh = bisected(mesh, (mesh.points[mesh.entities[-1].corners] == 0).all(axis=2).any(axis=1))
    assert len(set(qualities(mesh).round(9))) == 3 and mesh.entities[0].keys.max() < 8 * mesh.counts[0]
