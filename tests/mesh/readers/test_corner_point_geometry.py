"""Faults and pinch-outs become conforming polyhedra."""

import numpy as np
import pytest
from reservoir_grids import SIZE, TOP, grdecl, level, shattered, upright, zcorn

import poincare_petsc as pp
from poincare_petsc.mesh.readers import read_file
from poincare_petsc.mesh.validation import RawMesh, clean
from poincare_petsc.parallel.runtime import MPI

SIDES = ("left", "right", "front", "back", "top", "bottom")
TENSOR = np.array([[3.0, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]])


@pytest.fixture
def saved(tmp_path):
    def save(*arrays, **more):
        (tmp_path / "grid.grdecl").write_text(grdecl(*arrays, **more))
        return tmp_path / "grid.grdecl"

    return save


def total(values):
    return MPI.COMM_WORLD.allreduce(float(np.sum(values)))


def check_patch(mesh, areas):
    """A linear pressure is exact in every cell, and so is the flux through the sides, which have these areas."""
    gradient = np.array([1.0, -2, 5])
    darcy = pp.Darcy(mesh, permeability=TENSOR.tolist(), pressure={"boundary": "x - 2*y + 5*z"}, tolerance=1e-12)
    v, p = darcy.solve()
    assert np.allclose(p.array_r / darcy.forms.volumes, gradient @ darcy.forms.centres, rtol=0, atol=1e-6)
    expected = np.repeat(TENSOR @ gradient * areas, 2) * [1, -1, 1, -1, -1, 1]
    assert [darcy.outflow(v, side) for side in SIDES] == pytest.approx(expected, rel=1e-8)
    assert total(darcy.forms.volumes) == pytest.approx(SIZE.prod(), rel=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("steps", [None, 15])
@pytest.mark.parametrize("seed", range(3))
def test_scissor_faults_on_every_wall_pass_the_patch_test(saved, seed, steps):
    mesh = pp.read_mesh(saved(upright(4, 3), zcorn(shattered(4, 3, 5, seed, steps))))
    assert np.dot(mesh.counts, [1, -1, 1, -1]) == 1
    assert total(mesh.exterior & ~mesh.facets_in(SIDES)) == 0
    check_patch(mesh, SIZE.prod() / SIZE)


def test_lines_cross_in_the_plane_of_pillars_that_are_not_parallel(saved):
    pillars, lids = upright(2, 2), level(2, 2, 3)
    pillars[1, :, 1, 1] += 30
    lids[1:-1, :, :2] += np.array([-4, 3, 3, -2])[:, None]
    check_patch(pp.read_mesh(saved(pillars, zcorn(lids))), SIZE.prod() / SIZE)


@pytest.mark.filterwarnings("ignore:.*(gap above|touches|coincide)")
@pytest.mark.parametrize("seed", range(4))
def test_cells_are_closed_beside_gaps_and_inactive_cells(saved, seed):
    random = np.random.default_rng(seed)
    depths = TOP + np.cumsum(random.integers(0, 3, (10, 6, 8)), axis=0)
    active = random.random((5, 3, 4)) < 0.8
    path = saved(upright(4, 3), depths, ACTNUM=1 * active)
    data, raw = read_file(path), RawMesh()
    raw.points = data.points
    raw.add("polyhedron", data.cells)
    assert np.array_equal(clean(raw).cells, data.cells)
    heights = (depths[1::2] - depths[::2]).reshape(5, 3, 2, 4, 2).mean(axis=(2, 4))
    assert sorted(data.cell_ids) == np.flatnonzero(active & (heights > 0)).tolist()


@pytest.mark.parametrize("flips", [(0,), (1,), (2,), (0, 1, 2)])
def test_indices_may_run_either_way(saved, flips):
    depths, pillars = np.flip(zcorn(shattered(3, 2, 3, 0)), flips), upright(3, 2)
    mesh = pp.read_mesh(saved(np.flip(pillars, [axis - 1 for axis in flips if axis]), depths))
    check_patch(mesh, SIZE.prod() / SIZE * [-1 if axis in flips else 1 for axis in (2, 1, 0)])


def test_a_layer_of_no_thickness_joins_its_neighbours_whether_active_or_not(saved):
    lids = level(2, 1, 2)[[0, 0, 1, 1, 2]]
    mesh = pp.read_mesh(saved(upright(2, 1), zcorn(lids), ACTNUM=[0, 1, 1, 1, 0, 1, 1, 1], PORO=np.arange(8)))
    assert sorted(mesh.cell_ids) == [2, 3, 6, 7]
    assert np.array_equal(mesh.cell_data["PORO"], mesh.cell_ids)
    check_patch(mesh, SIZE.prod() / SIZE)


def test_the_sides_are_the_ends_of_the_active_cells_and_not_the_walls_of_holes(saved):
    active = np.ones((3, 3, 4), dtype=int)
    active[:, :, 0] = active[0, 1, 2] = 0
    mesh = pp.read_mesh(saved(upright(4, 3), zcorn(level(4, 3, 3)), ACTNUM=active))
    assert [mesh.facets_in(side).sum() for side in SIDES] == [9, 9, 9, 9, 8, 9]
    assert mesh.extent().tolist() == [[50, 0, -1030], [200, 90, -1000]]


def test_rounding_makes_no_slivers(saved):
    depths = zcorn(level(3, 2, 3))
    mesh = pp.read_mesh(saved(upright(3, 2), depths + 1e-7 * np.random.default_rng(0).random(depths.shape)))
    assert mesh.counts[0] == 4 * 3 * 4


def test_overlaps_are_cut_and_gaps_are_named(saved):
    depths = zcorn(level(2, 1, 3))
    depths[2, :, 2:] -= 1
    with pytest.warns(pp.PoincareWarning, match=r"overlap.*cell \(2, 1, 2\)\."):
        check_patch(pp.read_mesh(saved(upright(2, 1), depths)), SIZE.prod() / SIZE)
    depths[2, :, 2:] += 2
    with pytest.warns(pp.PoincareWarning, match=r"gap above cell \(2, 1, 2\)\."):
        mesh = pp.read_mesh(saved(upright(2, 1), depths))
    assert pp.whitney(mesh).volumes.sum() == pytest.approx(SIZE.prod() - 100 * 90)


@pytest.mark.parametrize(("x", "fault"), [(160, r"cross in cell \(2, 1, 1\)"), (0, r"coincide in cell \(1, 1, 1\)")])
def test_bad_pillars_are_refused(saved, x, fault):
    pillars = upright(3, 1)
    pillars[:, 1, :, 0] = x
    with pytest.raises(pp.InputError, match=fault):
        pp.read_mesh(saved(pillars, zcorn(level(3, 1, 1))))
