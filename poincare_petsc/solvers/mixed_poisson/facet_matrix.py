"""The matrix of the multipliers on simplices, in the form that is fastest to apply and to relax."""

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...kernels import facet_rows
from ...parallel.exchange import Halo, owners_of
from ...parallel.garbage import Context
from ...parallel.runtime import MPI, PETSc
from .cell_masses import narrow
from .hybridisation import Hybridisation


def halo_of(comm: MPI.Comm, starts: Array, ghosts: Array) -> Halo:
    """The halo of an array with this rank's share of the global numbers, and then these others."""
    owners = owners_of(starts, ghosts)
    return Halo(comm, int(starts[comm.rank + 1] - starts[comm.rank]), owners, ghosts - starts[owners])


class FacetMatrix(Context):
    """H between the means over the facets, as the context of a shell `Mat`. All methods are collective.

    At order 1 that is all of H. Each rank holds the sum over its own cells, so the row of a facet between two ranks
    has a part on each, as has that of a periodic facet on its two sides. Local arrays have the owned rows first.

    Attributes:
        starts, numbers: where each rank's rows start, and the global number of each local one.
        of_cells: (cells, n + 1) the rows of each cell, or `CLOSED` or `OPEN`.
        entries: the arrays of `kernels.facet_rows`.
        shared: the rows that another rank has too.
    """

    def __init__(self, system: Hybridisation) -> None:
        forms = system.forms
        step = int(forms.element.counts(forms.dim - 1)[-2])
        self.comm, numbers = forms.comm, system.layout.numbers[::step]
        own, others = system.layout.owned[::step] // step, numbers >= 0
        others[own] = False
        self.facets = np.concatenate([own, np.flatnonzero(others)])
        self.starts, self.numbers = system.layout.starts // step, numbers[self.facets] // step
        count, self.owned = len(self.facets), len(system.layout.owned) // step
        self.halo = halo_of(self.comm, self.starts, self.numbers[self.owned :])
        rows = np.where(forms.essential, np.int32(facet_rows.CLOSED), np.int32(facet_rows.OPEN))
        rows[self.facets] = np.arange(count, dtype=np.int32)
        self.of_cells = narrow(rows[forms.mesh.cell_entities[-2]])
        self.entries = facet_rows.empty_rows(count, forms.dim)
        for batch in system.batches:
            facet_rows.add_cells(batch.cells, self.of_cells, batch.sides, batch.inverse, step, *self.entries)
        self.shared = np.flatnonzero(self.halo.combine(np.ones(count, np.int32)) > 1)
        self._x, self._y = np.zeros(count), np.zeros(count)

        diagonal, columns, values = self.entries
        self._diagonal, shared = self.halo.combine(diagonal.copy()), self.shared
        self._pivots = 1 / self._diagonal
        self._pivots[shared] = 0
        table, weights = (np.column_stack(x) for x in ([shared, columns[shared]], [diagonal[shared], values[shared]]))
        parts = weights.ravel(), table.ravel(), table.shape[1] * np.arange(len(shared) + 1)
        self._shared_rows = sp.csr_matrix(parts, shape=(len(shared), count))
        # Jacobi's method converges with any diagonal that is more than half of the rows' absolute sums.
        self._y[shared] = (np.abs(weights) * (self._pivots[table] == 0)).sum(axis=1)
        self._damped = np.maximum(self._diagonal[shared], 2 / 3 * self.halo.combine(self._y)[shared])

    def shell(self) -> PETSc.Mat:
        sizes = (self.owned, int(self.starts[-1]))
        return PETSc.Mat().createPython((sizes, sizes), self, comm=self.comm).setUp()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._x[: self.owned] = x.array_r
        facet_rows.multiply(*self.entries, self.halo.update(self._x), self._y)
        y.array[:] = self.halo.collect(self._y)[: self.owned]

    multTranspose = mult

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array[:] = self._diagonal[: self.owned]

    def relax(self, f: Array, x: Array, forward: bool) -> None:
        """Improve x by Gauss–Seidel within each rank and then Jacobi between them, or by the adjoint of that.

        The ghosts of f are 0, and those of x agree with their owners.
        """
        if forward:
            facet_rows.sweep(self._pivots, *self.entries[1:], f, x, True)
        self._y[self.shared] = f[self.shared] - self._shared_rows @ x
        x[self.shared] += self.halo.combine(self._y)[self.shared] / self._damped
        if not forward:
            facet_rows.sweep(self._pivots, *self.entries[1:], f, x, False)
