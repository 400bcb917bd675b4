"""The global numbering of one space."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..mesh.mesh import Mesh
from ..parallel.collective import rank_offsets, together
from ..parallel.matrices import from_blocks, from_rows, index_set, new_vector, split_rows, summed_rows, with_columns
from ..parallel.runtime import MPI, PETSc


class Layout:
    """Numbers the unknowns of the entities that are not `removed`. All methods are collective.

    `counts` gives the unknowns per vertex, edge, ... cell, and `removed` a mask for each dimension.

    Attributes:
        numbers: the global number of each local unknown, or -1 if it is removed.
        owned: the local unknowns that this rank owns, in global order.
        starts: where each rank's share of the global numbers starts, and the total.
    """

    def __init__(self, mesh: Mesh, counts: tuple[int, ...], removed: list[Array]) -> None:
        self.comm = comm = mesh.comm
        self._counts, self._entities = counts, mesh.entities
        parts = [
            (count, entities, np.flatnonzero(~removed[j][: entities.owned]))
            for j, (count, entities) in enumerate(zip(counts, mesh.entities, strict=True))
            if count
        ]
        self.starts = rank_offsets(comm, sum(count * len(kept) for count, _, kept in parts))
        self.size = int(self.starts[-1])
        numbers, owned = [], []
        number, place = self.starts[comm.rank], 0
        for count, entities, kept in parts:
            slots, first = np.arange(count), np.full(len(entities), -count, dtype=np.int64)
            first[kept] = number + count * np.arange(len(kept))
            numbers.append(np.maximum(entities.halo.update(first)[:, None] + slots, -1).ravel())
            owned.append((place + count * kept[:, None] + slots).ravel())
            number, place = number + count * len(kept), place + count * len(entities)
        self.numbers = np.concatenate(numbers).astype(PETSc.IntType)
        self.owned = np.concatenate(owned).astype(PETSc.IntType)
        is_ghost = self.numbers >= 0
        is_ghost[self.owned] = False
        self._ghosts = np.flatnonzero(is_ghost)

    def keys(self) -> Array:
        """For each owned unknown, a unique number that does not depend on the partition. Not collective."""
        counts = self._counts
        parts = [
            (sum(counts) * entities.keys[:, None] + sum(counts[:j]) + np.arange(count)).ravel()
            for j, (count, entities) in enumerate(zip(counts, self._entities, strict=True))
            if count
        ]
        return np.concatenate(parts)[self.owned]

    @cached_property
    def _scatter(self) -> tuple[PETSc.Scatter, PETSc.Vec]:
        ghosts = new_vector(MPI.COMM_SELF, np.zeros(len(self._ghosts)))
        wanted = index_set(MPI.COMM_SELF, self.numbers[self._ghosts])
        return PETSc.Scatter().create(new_vector(self.comm, np.zeros(len(self.owned))), wanted, ghosts, None), ghosts

    def local(self, vector: PETSc.Vec) -> Array:
        """The values of all local unknowns, with 0 for the removed ones."""
        scatter, ghosts = self._scatter
        scatter.scatter(vector, ghosts)
        values = np.zeros(len(self.numbers))
        values[self.owned], values[self._ghosts] = vector.array_r, ghosts.array_r
        return values

    def vector(self, values: Array) -> PETSc.Vec:
        """A vector with the owners' local values."""
        return new_vector(self.comm, values[self.owned])

    def summed_vector(self, values: Array) -> PETSc.Vec:
        """A vector with the sum of all ranks' local values."""
        (scatter, ghosts), vector = self._scatter, self.vector(values)
        ghosts.array[:] = values[self._ghosts]
        scatter.scatter(ghosts, vector, addv=PETSc.InsertMode.ADD_VALUES, mode=PETSc.ScatterMode.REVERSE)
        return vector

    def _own_rows(self, local: sp.csr_matrix) -> sp.csr_matrix:
        return local if len(self.owned) == local.shape[0] else local[self.owned]

    def matrix(self, local: sp.csr_matrix, columns: "Layout") -> PETSc.Mat:
        """A matrix with the owners' local rows."""
        rows = with_columns(self._own_rows(local).astype(float), columns.numbers, columns.size)
        return from_rows(self.comm, rows, len(columns.owned))

    def summed_matrix(self, assemble: Callable[[], sp.csr_matrix]) -> PETSc.Mat:
        """A square matrix with the sum of the local matrices that all ranks `assemble`, without communication."""
        with together(self.comm):
            local = with_columns(assemble(), self.numbers, self.size)
        others = summed_rows(self.comm, local[self._ghosts], self.numbers[self._ghosts], self.starts)
        share = int(self.starts[self.comm.rank]), len(self.owned)
        local = self._own_rows(local)  # one name, so that each copy frees the one before
        local, far = split_rows(local, *share)
        if others.nnz:
            more, more_far = split_rows(others, *share)
            local, far = local + more, far + more_far
        return from_blocks(self.comm, local, far)
