"""A two-level cycle for the multipliers on simplices, with piecewise linear pressures as its coarse space.

Continuous pressures alone fail where permeable bodies touch at a vertex or an edge, as on a checkerboard: no flow
passes there, so the bodies have pressures of their own. A vertex therefore has one *node* for each such body around it.
Tighter cells share a node with a body that they touch, which costs little energy.
"""

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...kernels import facet_rows
from ...linalg.operators import shifted
from ...parallel.collective import rank_offsets
from ...parallel.exchange import fetch, owners_of
from ...parallel.matrices import from_rows, new_vector, renamed, summed_rows
from ...parallel.runtime import MPI, PETSc
from ...spaces.forms import Forms
from .cell_masses import narrow
from .facet_matrix import FacetMatrix, halo_of

LEVELS_PER_DOUBLING, JUMP = 4, 4
"""Permeabilities are rounded to levels. A body ends where they fall by more than `JUMP` levels, a factor of 2."""
LEVEL_BITS = 48
"""A label has the level above these bits, and the number of a corner of a facet in them."""
SWEEPS = 2
"""Before and after the coarse correction. One takes half as many iterations again, and three save too few."""


class Nodes:
    """The coarse space. Making it is collective.

    Attributes:
        table: (rows, n) the local node at each corner of each facet. The owned nodes come first, then those of other
            ranks, and last one that stands for all with a given pressure.
        starts, numbers: where each rank's nodes start, and the global number of each local one but the last.
    """

    def __init__(self, forms: Forms, matrix: FacetMatrix) -> None:
        comm, n = forms.comm, forms.dim
        first, owned = n * int(matrix.starts[comm.rank]), n * matrix.owned
        places = _labels(forms, matrix).ravel()
        places &= 2**LEVEL_BITS - 1
        places -= first
        # The corner from which a label spread stands for the node.
        roots = np.flatnonzero(places[:owned] == np.arange(owned))
        self.starts, nodes = rank_offsets(comm, len(roots)), np.zeros(owned + 1, np.int32)
        nodes[roots] = np.arange(len(roots))
        others = np.flatnonzero((places < 0) | (places >= owned))
        far, slots = np.unique(places[others] + first, return_inverse=True)
        table = nodes.take(places, mode="clip")
        table[others] = len(roots) + slots
        ghosts = far[far < n * matrix.starts[-1]]
        ghosts = fetch(comm, n * matrix.starts, nodes, ghosts) + self.starts[owners_of(n * matrix.starts, ghosts)]
        self.table, self.halo = table.reshape(-1, n), halo_of(comm, self.starts, ghosts)
        self.numbers = np.concatenate([self.starts[comm.rank] + np.arange(len(roots)), ghosts])

    def galerkin(self, matrix: FacetMatrix) -> PETSc.Mat:
        """Pᵀ H P, made definite. Collective."""
        count, owned = len(self.numbers), self.halo.owned
        local = sp.csr_matrix(facet_rows.galerkin(*matrix.entries, self.table, count), shape=(count, count))
        rows = renamed(local, self.numbers[local.indices], int(self.starts[-1]))
        rows.sort_indices()
        others = summed_rows(matrix.comm, rows[owned:], self.numbers[owned:], self.starts)
        others.sort_indices()
        return shifted(from_rows(matrix.comm, rows[:owned] + others, owned))


def _labels(forms: Forms, matrix: FacetMatrix) -> Array:
    """(rows, n): for each corner of each facet, the most permeable one that it reaches without falling by a jump."""
    mesh, n, comm = forms.mesh, forms.dim, forms.comm
    resistance = forms.coefficients.get(n - 1, np.ones(len(mesh.cell_ids)))
    sizes = resistance if resistance.ndim == 1 else np.einsum("mii->m", resistance)
    levels = (LEVELS_PER_DOUBLING * (np.finfo(float).maxexp - np.log2(sizes))).astype(np.int32)
    of_rows = matrix.halo.combine(facet_rows.highest_levels(len(matrix.numbers), matrix.of_cells, levels), MPI.MAX)
    corners = np.arange(n)
    labels = ((of_rows.astype(np.int64) << LEVEL_BITS) + n * matrix.numbers.astype(np.int64))[:, None] + corners
    halo = halo_of(comm, n * matrix.starts, (labels[matrix.owned :] % 2**LEVEL_BITS).ravel())
    vertices, awake = mesh.entities[-2].corners[matrix.facets[matrix.shared]], np.ones(len(mesh.points), np.uint8)
    while True:
        facet_rows.spread_labels(matrix.of_cells, narrow(mesh.cell_entities[0]), levels + JUMP, of_rows, labels, awake)
        before, awake = labels[matrix.shared], np.zeros_like(awake)
        halo.combine(labels.ravel(), MPI.MAX)
        awake[vertices[labels[matrix.shared] != before]] = 1
        if not comm.allreduce(int(awake.any())):
            return labels


class NodalCycle:
    """Forward sweeps, a correction on the nodes by the `coarse` preconditioner, and as many backward sweeps."""

    def __init__(self, matrix: FacetMatrix, nodes: Nodes, coarse: PETSc.PC) -> None:
        self._matrix, self._nodes, self._coarse = matrix, nodes, coarse
        self._f, self._x = np.zeros((2, len(matrix.numbers)))
        self._restricted, self._correction = coarse.getOperators()[0].createVecs()

    def __call__(self, right: PETSc.Vec) -> PETSc.Vec:
        matrix, nodes, f, x = self._matrix, self._nodes, self._f, self._x
        f[: matrix.owned], x[:] = right.array_r, 0
        for _ in range(SWEEPS):
            matrix.relax(f, x, forward=True)
        values, owned = np.zeros(len(nodes.numbers) + 1), nodes.halo.owned
        facet_rows.restrict_residual(*matrix.entries, nodes.table, f, x, values)
        self._restricted.array[:] = nodes.halo.collect(values[:-1])[:owned]
        self._coarse.apply(self._restricted, self._correction)
        values[:owned], values[-1] = self._correction.array_r, 0
        nodes.halo.update(values[:-1])
        facet_rows.prolong(nodes.table, values, x)
        for _ in range(SWEEPS):
            matrix.relax(f, x, forward=False)
        return new_vector(matrix.comm, x[: matrix.owned])
