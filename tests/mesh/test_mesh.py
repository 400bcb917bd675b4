"""The distributed mesh: counts, tags, regions, refinement, built-in shapes and limits."""

from contextlib import nullcontext

import numpy as np
import pytest
from sample_meshes import KINDS, by_cell, facet_count, sample_mesh

import poincare_petsc as pp
from poincare_petsc.mesh.validation.screening import is_clean
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel


def euler(mesh):
    return sum((-1) ** k * count for k, count in enumerate(mesh.counts))


def volume(mesh):
    return mesh.comm.allreduce(pp.whitney(mesh).volumes.sum())


def facet_points(mesh, tags):
    return mesh.points[mesh.entities[-2].corners[mesh.facets_in(tags)]].reshape(-1, mesh.points.shape[1])


def strip(**options):
    """Three unit squares in a row, of two triangles each. The tags overlap, and one facet tag is interior."""
    points = [[x, y] for x in range(4) for y in (0, 1)]
    cells = [corners for i in (0, 2, 4) for corners in ([i, i + 2, i + 1], [i + 2, i + 3, i + 1])]
    cell_tags = {"Left part": range(4), "right": range(2, 6), 9: [5]}
    facet_tags = {"inlet": [[1, 0]], "outlet": [[6, 7]], "ends": [[0, 1], [6, 7]], "sheet": [[2, 3]]}
    data = {"square": [0, 0, 1, 1, 2, 2]}
    return pp.make_mesh(points, cells, cell_tags=cell_tags, facet_tags=facet_tags, cell_data=data, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_the_incidences_form_a_complex(comm, kind):
    mesh, size = sample_mesh(kind)
    assert euler(mesh) == (2 if kind == "surface" else 1)
    assert np.isclose(volume(mesh), size)
    for lower, upper in zip(mesh.incidence, mesh.incidence[1:], strict=False):
        assert (upper @ lower).count_nonzero() == 0
    for count, entities in zip(mesh.counts, mesh.entities, strict=True):
        assert len(np.unique(np.concatenate(comm.allgather(entities.keys[: entities.owned])))) == count
        assert np.array_equal(entities.halo.update(entities.keys.copy()), entities.keys)


@pytest.mark.parametrize(
    ("name", "betti", "size"),
    [
        ("square:5", [1, 0, 0], 1),
        ("cube:3", [1, 0, 0, 0], 1),
        ("square-with-hole:24", [1, 1, 0], 1 - np.pi * 0.2**2),
        ("cube-without-torus:12", [1, 1, 1, 0], 1 - 2 * np.pi**2 * 0.25 * 0.1**2),
    ],
)
def test_built_in_meshes_fill_their_domains(name, betti, size):
    mesh = pp.read_mesh(name)
    assert pp.decompose(pp.whitney(mesh)).betti == betti
    assert abs(volume(mesh) - size) <= 0.15 * (1 - size) + 1e-12
    assert facet_count(mesh, [tag.name for tag in mesh.facet_tags]) == facet_count(mesh, "boundary")
    assert np.all(facet_points(mesh, "left")[:, 0] == 0) and np.all(facet_points(mesh, "top")[:, -1] == 1)
    if betti[1]:
        x = facet_points(mesh, "hole") - 0.5
        radius = np.hypot(x[:, 0], x[:, 1])
        assert np.allclose(radius, 0.2) if mesh.dim == 2 else np.allclose(np.hypot(radius - 0.25, x[:, 2]), 0.1)


def test_built_in_meshes_are_sound_at_every_small_size(comm):
    for name, sizes, expected in (("square-with-hole", range(3, 14), 0), ("cube-without-torus", range(5, 11), 1)):
        for n in sizes:
            mesh = pp.read_mesh(f"{name}:{n}")
            assert euler(mesh) == expected and is_clean(comm, mesh.as_data())


@pytest.mark.parametrize(("kind", "refine"), [("cube-without-torus:5", 1), ("square-with-hole:4", 2), ("solids", 0)])
def test_the_mesh_does_not_depend_on_the_rank_count(comm, kind, refine):
    spread, whole = (sample_mesh(kind, refine=refine, comm=ranks)[0] for ranks in (comm, MPI.COMM_SELF))
    assert spread.counts == whole.counts
    for mine, all_of_them in zip(spread.entities, whole.entities, strict=True):
        order = np.argsort(all_of_them.keys)
        same = order[np.searchsorted(all_of_them.keys[order], mine.keys)]
        expected = all_of_them.corners[same]
        assert np.array_equal(mine.corners < 0, expected < 0)
        assert np.array_equal(spread.points[mine.corners[expected >= 0]], whole.points[expected[expected >= 0]])
        if mine is spread.entities[-2]:
            assert np.array_equal(spread.exterior, whole.exterior[same])
            assert np.array_equal(spread.facet_labels, whole.facet_labels[same])


def test_shares_are_balanced_and_compact(comm):
    mesh = pp.read_mesh("cube:12")
    assert len(mesh.cell_ids) <= 1.15 * mesh.counts[-1] / comm.size
    assert comm.allreduce(len(mesh.points)) <= (1 + 0.3 * np.log2(comm.size)) * mesh.counts[0]


def test_more_ranks_than_cells():
    corners = np.vstack([np.zeros(3), np.eye(3)])
    mesh = pp.make_mesh(corners, [[0, 2, 1, 3]], facet_tags={"base": [[0, 1, 2]]})
    assert mesh.counts == [4, 6, 4, 1] and facet_count(mesh, "base") == 1
    assert pp.make_mesh(corners, [[0, 2, 1, 3]], refine=1).counts == [10, 25, 24, 8]


def test_sub_communicators_work_apart(comm, shared_path):
    colour = comm.rank % 2
    part = comm.Split(colour)
    mesh = pp.read_mesh(f"square:{3 + colour}", refine=colour, comm=part)
    pp.write(shared_path / f"{colour}.xdmf", pp.whitney(mesh))
    assert pp.read_mesh(shared_path / f"{colour}.xdmf", comm=part).counts[-1] == (18, 128)[colour]


def test_tags_by_name_number_and_list():
    mesh = strip()
    chosen = {"Left part": [0, 1, 2, 3], " left PART": [0, 1, 2, 3], "9": [5], "9, Left part": [0, 1, 2, 3, 5]}
    for tags, cells in {**chosen, ("right", 9): [2, 3, 4, 5], "all": list(range(6))}.items():
        assert np.flatnonzero(by_cell(mesh, mesh.cells_in(tags))).tolist() == cells
    assert [facet_count(mesh, tags) for tags in ("inlet", "ends", "inlet,ends", "sheet,boundary")] == [1, 2, 2, 9]
    with pytest.raises(pp.InputError, match="no facet tag 'inlte'. Did you mean 'inlet'"):
        mesh.facets_in("inlte")
    with pytest.raises(pp.InputError, match="no cell tag 'inlet'"):
        strip(region="inlet")


def test_a_region_has_its_own_boundary():
    mesh = strip(region="right")
    assert mesh.counts == [6, 9, 4]
    assert by_cell(mesh, mesh.cell_ids).tolist() == [2, 3, 4, 5]
    assert np.array_equal(mesh.cell_data["square"], mesh.cell_ids // 2)
    assert [facet_count(mesh, tags) for tags in ("boundary", "sheet,boundary", "ends")] == [6, 6, 1]
    with pytest.warns(pp.PoincareWarning, match="'inlet' has no facets") if mesh.comm.rank == 0 else nullcontext():
        assert facet_count(mesh, "inlet") == 0


def test_refinement_keeps_tags_and_data():
    mesh = strip(refine=2)
    x = pp.whitney(mesh).centres[0]
    assert mesh.counts == [65, 160, 96]
    assert np.array_equal(mesh.cells_in("right"), x > 1) and np.array_equal(mesh.cells_in("Left part"), x < 2)
    assert np.array_equal(mesh.cell_data["square"], np.floor(x))
    assert facet_count(mesh, "sheet") == 4 and np.all(facet_points(mesh, "sheet")[:, 0] == 1)
    assert facet_count(mesh, "ends") == 8


def test_refined_tetrahedra_keep_their_tags_and_shapes():
    def worst_shape(mesh):
        lengths = np.linalg.norm(np.diff(mesh.points[mesh.entities[1].corners], axis=1)[:, 0], axis=1)
        shapes = pp.whitney(mesh).volumes / lengths[mesh.cell_entities[1]].max(axis=1) ** 3
        return mesh.comm.allreduce(shapes.min(initial=1), op=MPI.MIN)

    coarse, fine = pp.read_mesh("cube:1"), pp.read_mesh("cube:1", refine=3)
    assert fine.counts[0] == 9**3 and fine.counts[-1] == 6 * 8**3 and np.isclose(volume(fine), 1)
    assert facet_count(fine, "top") == 2 * 4**3 and np.all(facet_points(fine, "top")[:, 2] == 1)
    assert worst_shape(fine) >= worst_shape(coarse) / 2


@pytest.mark.parametrize(
    ("source", "refine", "message"),
    [
        ("cube:999999999", 0, "integers end"),
        ("cube:2", 20, "integers end"),
        ("cube:2", 21, "from 0 to 20"),
        ("cube:2", -1, "from 0 to 20"),
        ("cube:2", 1.5, "whole number"),
        ("cube:2", True, "whole number"),
        ("cube:0", 0, "whole number from 1"),
        ("cube-without-torus:4", 0, "whole number from 5"),
        ("cubbe:3", 0, "Did you mean 'cube'"),
        (3, 0, "not int"),
    ],
)
def test_impossible_requests_are_refused(source, refine, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_mesh(source, refine=refine)


def test_the_tags_are_listed_as_they_can_be_asked_for():
    mesh = strip()
    assert mesh.tags == {"cells": ["Left part", "right", 9], "facets": ["inlet", "outlet", "ends", "sheet"]}
    assert [by_cell(mesh, mesh.cells_in(tag)).sum() for tag in mesh.tags["cells"]] == [4, 4, 1]


def test_keys_are_those_that_stored_results_rely_on():
    """An entity's key is that of the first cell or face that has it, times their width, plus its place there."""

    def keys(mesh, k):
        part, ids = mesh.entities[k], mesh.entities[0].keys
        own = {tuple(ids[row[row >= 0]].tolist()): key for row, key in zip(part.corners, part.keys, strict=True)}
        return {corners: key for share in mesh.comm.allgather(own) for corners, key in share.items()}

    points = np.vstack([np.zeros(3), np.eye(3), np.ones(3)])
    mesh = pp.make_mesh(points, [[4, 2, 1, 3], [2, 0, 1, 3]])
    edges = {(1, 2): 0, (1, 3): 1, (1, 4): 2, (2, 3): 3, (2, 4): 4, (3, 4): 5, (0, 1): 6, (0, 2): 7, (0, 3): 8}
    assert keys(mesh, 1) == edges
    faces = {(1, 2, 3): 0, (1, 2, 4): 1, (1, 3, 4): 2, (2, 3, 4): 3, (0, 1, 2): 4, (0, 1, 3): 5, (0, 2, 3): 6}
    assert keys(mesh, 2) == faces
    mesh = pp.make_mesh([[x, y, z] for z in (0, 1) for x, y, _ in points[:3]], {"wedge": [range(6)]})
    assert keys(mesh, 2) == {(0, 1, 4, 3): 0, (1, 2, 5, 4): 1, (0, 2, 5, 3): 2, (0, 1, 2): 3, (3, 4, 5): 4}
    edges = {(0, 1): 0, (1, 4): 1, (3, 4): 2, (0, 3): 3, (1, 2): 4, (2, 5): 5, (4, 5): 6, (0, 2): 8, (3, 5): 10}
    assert keys(mesh, 1) == edges


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_solid_has_its_faces_outward_however_it_was_listed(mirror):
    """The flux of x out of a cell is three times its volume."""
    points = [[mirror * x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    mesh = pp.make_mesh(points, {"hexahedron": [range(8)]})
    a, b, c, _ = mesh.points[mesh.entities[2].corners.T]
    assert np.allclose(mesh.incidence[2] @ (np.cross(b - a, c - a) * a).sum(axis=1), 3)
