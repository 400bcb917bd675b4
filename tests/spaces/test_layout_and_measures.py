"""The keys of unknowns, and the volumes and centroids of cells."""

import numpy as np
import polytopal_meshes as shapes
import pytest

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 3])
def test_keys_are_unique_and_do_not_depend_on_the_partition(comm, order):
    spread, alone = (
        pp.whitney(pp.read_mesh("cube:2", comm=ranks), essential="left", order=order) for ranks in (comm, MPI.COMM_SELF)
    )
    for k in range(4):
        keys = np.sort(np.concatenate(comm.allgather(spread.keys(k))))
        assert len(keys) == spread.size(k) and np.array_equal(keys, np.unique(alone.keys(k)))


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("simplices", [True, False])
def test_the_cells_have_the_volume_and_the_centroid_of_their_box(comm, dim, simplices):
    mesh = pp.read_mesh("square:3" if dim == 2 else "cube:2") if simplices else pp.make_mesh(*shapes.mixture(dim, 2))
    forms, points = pp.whitney(mesh), np.concatenate(comm.allgather(mesh.points))
    low, high = points.min(axis=0), points.max(axis=0)
    assert forms.centres.shape == (dim, len(mesh.cell_ids))
    assert comm.allreduce(forms.volumes.sum()) == pytest.approx(np.prod(high - low))
    assert comm.allreduce(forms.centres @ forms.volumes) == pytest.approx(np.prod(high - low) * (low + high) / 2)
