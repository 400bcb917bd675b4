"""The partitioner: what it costs a rank, and what it keeps."""

import numpy as np
import pytest

import poincare_petsc as pp
from poincare_petsc.mesh import partition
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel


def test_clusters_have_equal_weights_however_the_codes_are_spread(comm):
    random = np.random.default_rng(0)
    codes, weights = np.sort(random.integers(0, 2**21, 4000) ** 3), random.integers(0, 4, 4000)
    mine = random.integers(0, max(1, comm.size - 1), 4000) == comm.rank
    starts = partition.cluster_starts(comm, codes[mine], weights[mine], 10)
    totals = np.bincount(np.searchsorted(starts, codes, side="right"), weights)
    assert len(totals) == 10 and np.abs(totals - weights.sum() / 10).max() <= 4
    assert np.array_equal(starts, partition.cluster_starts(MPI.COMM_SELF, codes, weights, 10))


def test_what_all_ranks_hold_is_bounded_whatever_their_number(comm, monkeypatch):
    lengths = []

    def watched(collect):
        def call(*arguments):
            lengths.append(len(result := collect(*arguments)))
            return result

        return call

    limit = 16 * comm.size
    monkeypatch.setattr(partition, "MOST_CLUSTERS", limit)
    for name in ("joined", "reduced"):
        monkeypatch.setattr(partition, name, watched(getattr(partition, name)))
    mesh = pp.read_mesh("cube:10")
    assert max(lengths) <= limit
    assert len(mesh.cell_ids) <= 1.2 * mesh.counts[-1] / comm.size
