"""Solve with the matched block of a differential, which is triangular, inside PETSc."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, scrambled
from ..base.collective import rank_offsets
from ..base.exchange import fetch
from ..base.matrices import from_rows, index_set, localized, new_vector, with_columns
from ..base.runtime import MPI, PETSc
from ..base.timing import event
from .peeling import Pairs

FORWARD, BACKWARD = PETSc.Mat.SORType.LOCAL_FORWARD_SWEEP, PETSc.Mat.SORType.LOCAL_BACKWARD_SWEEP


class Sweeps:
    """The inverse of the matched block of d, extended by zero. All methods are collective.

    Each matched row lies on the rank of its column, in matching order. Gauss–Seidel within the ranks is then exact
    after as many sweeps as a chain of dependencies crosses ranks.
    """

    def __init__(self, comm: MPI.Comm, d: PETSc.Mat, rows: sp.csr_matrix, pairs: Pairs, starts: Array) -> None:
        """`rows` are the rows of d that `pairs` names, and `starts` the layout of d's columns."""
        self._d, self._columns = d, pairs.columns - starts[comm.rank]
        shares = rank_offsets(comm, len(self._columns))
        numbers = np.full(d.local_size[1], -1, dtype=np.int64)
        numbers[self._columns] = shares[comm.rank] + np.arange(len(self._columns))
        local, ghosts = localized(rows, starts[comm.rank], len(numbers))
        numbers = np.concatenate([numbers, fetch(comm, starts, numbers, ghosts)])
        self._block = from_rows(comm, with_columns(local, numbers, shares[-1]), len(self._columns))
        self._right, self._solution = self._block.createVecs()
        self._gather = PETSc.Scatter().create(d.createVecLeft(), index_set(comm, pairs.rows), self._right, None)
        self.count = self._count_sweeps(comm)

    def _count_sweeps(self, comm: MPI.Comm) -> int:
        """How many sweeps wipe out any trace of the first guess."""
        guess = new_vector(comm, 1 + scrambled(self._columns) / 2**63)
        count = 0
        self._right.zeroEntries()
        while guess.norm(PETSc.NormType.INFINITY) > 0:
            self._block.SOR(self._right, guess, sortype=FORWARD)
            count += 1
        return count

    @cached_property
    def _transposed_block(self) -> PETSc.Mat:
        block = self._block.transpose(PETSc.Mat())
        block.setOption(PETSc.Mat.Option.USE_INODES, False)
        return block

    def _sweep(self, block: PETSc.Mat, direction: int) -> None:
        if self.count:
            with event("TreeSweeps"):
                start = PETSc.Mat.SORType.ZERO_INITIAL_GUESS
                block.SOR(self._right, self._solution, sortype=direction | start, its=self.count)

    def solve(self, y: PETSc.Vec) -> PETSc.Vec:
        """The x on the matched columns for which d x = y on the matched rows."""
        self._gather.scatter(y, self._right)
        self._sweep(self._block, FORWARD)
        x = self._d.createVecRight()
        x.array[self._columns] = self._solution.array_r
        return x

    def solve_transposed(self, x: PETSc.Vec) -> PETSc.Vec:
        """The y on the matched rows for which dᵀ y = x on the matched columns."""
        self._right.array[:] = x.array_r[self._columns]
        self._sweep(self._transposed_block, BACKWARD)
        y = self._d.createVecLeft()
        self._gather.scatter(self._solution, y, mode=PETSc.ScatterMode.REVERSE)
        return y
