"""Solve with the matched block of a differential, which is triangular."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, sort_order
from ..parallel.collective import rank_offsets
from ..parallel.exchange import Halo, fetch, owners_of
from ..parallel.matrices import from_blocks, index_set, localized, renamed, split_rows, with_columns
from ..parallel.runtime import MPI, PETSc
from ..parallel.timing import event
from .peeling import Pairs


class Sweeps:
    """The inverse of the matched block of d, extended by zero. All methods are collective.

    Each matched row lies on the rank of its column. Its *stage* is the most times that a chain of its dependencies
    crosses ranks. One sweep in matching order settles a stage, and one exchange leads to the next. So
    each row is visited once, on any number of ranks.

    Attributes:
        count: the number of stages.
    """

    def __init__(self, comm: MPI.Comm, d: PETSc.Mat, rows: sp.csr_matrix, pairs: Pairs, starts: Array) -> None:
        """`rows` are the rows of d that `pairs` names, and `starts` the layout of d's columns."""
        owned, columns, targets = d.local_size[1], pairs.columns - starts[comm.rank], pairs.rows
        local, ghosts = localized(rows, starts[comm.rank], owned)
        stages = np.zeros(len(columns), dtype=np.int32)
        if comm.allreduce(len(ghosts)):
            stages = _stages(comm, local, _halo(comm, starts, ghosts), columns, pairs.rounds)
            order = sort_order(stages)
            local, columns, targets, stages = local[order], columns[order], targets[order], stages[order]
        self._d, self._columns = d, columns.astype(PETSc.IntType)
        self.count: int = comm.allreduce(int(stages.max(initial=-1)) + 1, op=MPI.MAX)

        # From here on, the matched columns are numbered as their rows are, and those of other ranks follow.
        shares, places = rank_offsets(comm, len(columns)), np.full(owned, -1, dtype=np.int64)
        places[columns] = np.arange(len(columns))
        far = fetch(comm, starts, np.where(places < 0, -1, places + shares[comm.rank]), ghosts)
        self._halo = _halo(comm, shares, far[far >= 0])
        far_places = np.where(far < 0, -1, len(columns) + np.cumsum(far >= 0) - 1)
        block = with_columns(local, np.concatenate([places, far_places]), self._halo.size)
        self._right, self._solution = np.zeros(self._halo.size), np.zeros(self._halo.size)
        self._stages = [
            _Stage(block, slice(*ends), self._right, self._solution) if ends[0] < ends[1] else None
            for ends in pairwise(np.searchsorted(stages, np.arange(self.count + 1)).tolist())
        ]
        self._given, self._found = (
            PETSc.Vec().createWithArray(values[: len(columns)], size=(len(columns), None), comm=comm)
            for values in (self._right, self._solution)
        )
        self._gather = PETSc.Scatter().create(d.createVecLeft(), index_set(comm, targets), self._given, None)

    def solve(self, y: PETSc.Vec) -> PETSc.Vec:
        """The x on the matched columns for which d x = y on the matched rows."""
        owned, x = self._halo.owned, self._d.createVecRight()
        with event("TreeSweeps"):
            self._gather.scatter(y, self._given)
            for number, stage in enumerate(self._stages):
                if number:
                    self._halo.update(self._solution)
                if stage:
                    stage.forward()
            x.array[self._columns] = self._solution[:owned]
        return x

    def solve_transposed(self, x: PETSc.Vec) -> PETSc.Vec:
        """The y on the matched rows for which dᵀ y = x on the matched columns."""
        owned, y = self._halo.owned, self._d.createVecLeft()
        with event("TreeSweeps"):
            self._right[:owned] = x.array_r[self._columns]
            for number, stage in enumerate(reversed(self._stages)):
                if number:
                    self._halo.collect(self._right)
                self._right[owned:] = 0
                if stage:
                    stage.backward()
            self._gather.scatter(self._found, y, mode=PETSc.ScatterMode.REVERSE)
        return y


def _halo(comm: MPI.Comm, starts: Array, ghosts: Array) -> Halo:
    owners = owners_of(starts, ghosts)
    return Halo(comm, int(starts[comm.rank + 1] - starts[comm.rank]), owners, ghosts - starts[owners])


def _stages(comm: MPI.Comm, rows: sp.csr_matrix, halo: Halo, columns: Array, rounds: Array) -> Array:
    """The stage of each row, round by round. A column that no row takes keeps the stage -1."""
    stages = np.full(halo.size, -1, dtype=np.int32)
    last = comm.allreduce(int(rounds.max(initial=0)), op=MPI.MAX)
    for first, end in pairwise(np.searchsorted(rounds, np.arange(last + 2))):
        if first < end:
            needed = rows.indices[rows.indptr[first] : rows.indptr[end]]
            earliest = stages[needed] + (needed >= halo.owned)
            latest = np.maximum.reduceat(earliest, rows.indptr[first:end] - rows.indptr[first])
            stages[columns[first:end]] = np.maximum(latest, 0)
        halo.update(stages)
    return stages[columns]


class _Stage:
    """A run of rows on one rank: a triangular block, and its coupling to earlier stages. It works on shared arrays."""

    def __init__(self, block: sp.csr_matrix, part: slice, right: Array, solution: Array) -> None:
        size = part.stop - part.start
        triangle, coupling = split_rows(block if size == block.shape[0] else block[part], part.start, size)
        self._triangle = _factored(from_blocks(MPI.COMM_SELF, triangle, sp.csr_matrix(triangle.shape)))
        self._earlier, slots = np.unique(coupling.indices, return_inverse=True)
        coupled = np.flatnonzero(np.diff(coupling.indptr))
        self._coupling, self._coupled = renamed(coupling, slots, len(self._earlier))[coupled], part.start + coupled
        self._right, self._solution = right, solution
        self._views = [PETSc.Vec().createWithArray(values[part], comm=MPI.COMM_SELF) for values in (right, solution)]

    def forward(self) -> None:
        self._right[self._coupled] -= self._coupling @ self._solution[self._earlier]
        self._triangle.solve(*self._views)

    def backward(self) -> None:
        self._triangle.solveTranspose(*self._views)
        self._right[self._earlier] -= self._coupling.T @ self._solution[self._coupled]


def _factored(triangle: PETSc.Mat) -> PETSc.Mat:
    """ILU(0) is exact for a triangular matrix, and its one copy serves the transpose too."""
    pc = PETSc.PC().create(MPI.COMM_SELF)
    pc.setOperators(triangle)
    pc.setType("ilu")
    pc.setFactorPivot(zeropivot=0.0)  # the scalings of a foreign complex can be tiny
    pc.setUp()
    return pc.getFactorMatrix()
