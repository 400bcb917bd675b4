"""Solve with the matched block of a differential, which is triangular."""

import numpy as np

from ..kernels.sweeps import PENDING, UNMATCHED, backward, forward, pack
from ..parallel.exchange import Halo, owners_of
from ..parallel.runtime import PETSc
from ..parallel.timing import event
from .overlap import Overlap
from .peeling import Pairs


class Sweeps:
    """The inverse of the matched block of d, extended by zero. All methods are collective.

    Each matched row lies on the rank of its column. Its *stage* is the most times that a chain of its dependencies
    crosses ranks. One sweep in matching order settles a stage, and one exchange leads to the next. So
    each row is visited once, on any number of ranks.

    Attributes:
        count: the number of stages.
        pivots, targets: the matched columns and their rows in the `Overlap`, in the order of the sweep.
        stages: where each stage starts and ends in those.
    """

    def __init__(self, d: PETSc.Mat, rows: Overlap, pairs: Pairs) -> None:
        comm, halo, size = rows.comm, rows.column_halo, len(pairs.columns)
        places, pending = np.full(halo.size, UNMATCHED, dtype=np.int32), pairs.columns.copy()
        places[pending] = PENDING
        ghosts = halo.owned + np.flatnonzero(halo.update(places)[halo.owned :] == PENDING)

        self.pivots, self.targets = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
        starts, room = np.zeros(size + 1, dtype=np.int32), len(rows.columns)
        columns, values = np.empty(room, dtype=np.int32), np.empty(room)
        self._triangle = self.pivots, self.targets, np.empty(size), starts, columns, values
        self.stages: list[tuple[int, int]] = []
        far, awaited = places[ghosts], np.full(size, -1, dtype=np.int32)
        while comm.allreduce(len(pending)):
            first = size - len(pending)
            state = pairs.takers, pending, awaited, places, first
            left = pack(rows.starts, rows.columns, rows.values, *state, *self._triangle)
            pending, far = pending[:left], halo.update(places)[ghosts]
            places[ghosts] = np.where(far < 0, far, size + np.arange(len(ghosts)))  # they follow the own pairs
            self.stages.append((first, size - left))
        for part in (columns, values):
            part.resize(starts[-1], refcheck=False)

        self._d, self.count, self._row_halo = d, len(self.stages), rows.row_halo
        self._halo = Halo(comm, size, owners_of(rows.layouts[1], rows.far_columns[ghosts - halo.owned]), far)
        self._work, self._far_y = np.empty(self._halo.size), np.empty(len(rows.far_rows))

    def solve(self, y: PETSc.Vec) -> PETSc.Vec:
        """The x on the matched columns for which d x = y on the matched rows."""
        x = self._d.createVecRight()
        with event("TreeSweeps"):
            given, found = y.array_r, x.array
            self._row_halo.read(given, self._far_y)
            for number, stage in enumerate(self.stages):
                if number:
                    self._halo.update(self._work)
                forward(*self._triangle, *stage, self._work, given, self._far_y, found)
        return x

    def solve_transposed(self, x: PETSc.Vec) -> PETSc.Vec:
        """The y on the matched rows for which dᵀ y = x on the matched columns."""
        y = self._d.createVecLeft()
        with event("TreeSweeps"):
            given, found = x.array_r, y.array
            assert len(given) == self._d.local_size[1]  # the kernel would read past the end
            self._work[:] = self._far_y[:] = 0
            for number, stage in enumerate(reversed(self.stages)):
                if number:
                    self._halo.collect(self._work)[self._halo.owned :] = 0
                backward(*self._triangle, *stage, self._work, found, self._far_y, given)
            self._row_halo.reduce(self._far_y, found)
        return y
