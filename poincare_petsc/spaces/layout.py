"""The global numbering of one space."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, ranges
from ..elements.element import Counts, count_offsets, total_count
from ..kernels.assembly import add_in_place, select_entries
from ..mesh.gluing import Classes
from ..mesh.mesh import Mesh
from ..parallel.collective import rank_offsets, reduced, together
from ..parallel.matrices import from_blocks, index_set, new_vector, split_rows, summed_rows, with_columns
from ..parallel.runtime import MPI, PETSc
from .folding import folding


class Layout:
    """Numbers the unknowns of the entities that are not `removed`. All methods are collective.

    `counts` gives the unknowns per vertex, edge, ... cell, and `removed` a mask for each dimension. On a periodic
    mesh, several local unknowns stand for one global one.

    Attributes:
        most: the largest count of each dimension, over all ranks.
        numbers: the global number of each local unknown, or -1 if it is removed.
        signs: on an antiperiodic mesh, ±1 from each global unknown to the local one. Else None.
        owned: the local unknowns that this rank owns, in global order.
        starts: where each rank's share of the global numbers starts, and the total.
    """

    def __init__(self, mesh: Mesh, counts: Counts, removed: list[Array]) -> None:
        self.comm = comm = mesh.comm
        self._counts, self._entities = counts, mesh.entities
        self.most = reduced(comm, np.array([np.max(count, initial=0) for count in counts]), MPI.MAX).tolist()
        parts = [
            (count, entities, *_originals(mesh, j, removed[j]))
            for j, (count, entities) in enumerate(zip(counts, mesh.entities, strict=True))
            if self.most[j]
        ]
        self.starts = rank_offsets(comm, sum(total_count(_of(count, kept), len(kept)) for count, _, kept, _ in parts))
        self.size = int(self.starts[-1])
        numbers, owned = [], []
        number, place, integer = int(self.starts[comm.rank]), 0, PETSc.IntType
        for count, entities, kept, classes in parts:
            first, own = np.full(len(entities), -max(self.most), integer), _of(count, kept)
            places, firsts = count_offsets(count, len(entities), place), count_offsets(own, len(kept), number)
            first[kept] = firsts[:-1]
            numbers.append(np.maximum(_runs((classes or entities.halo).update(first), count), -1))
            owned.append(_runs(places[kept], own))
            number, place = firsts[-1], places[-1]
        self.numbers = np.concatenate(numbers, dtype=integer)
        self.owned = np.concatenate(owned, dtype=integer)
        # Most often the owned unknowns come first, and a slice spares the copy that indexing would make.
        leading = self.owned[-1:].max(initial=-1) == len(self.owned) - 1
        self._own: slice | Array = slice(len(self.owned)) if leading else self.owned
        is_ghost = self.numbers >= 0
        is_ghost[self._own] = False
        self.signs: Array | None = None
        self._folding: sp.csr_matrix | None = None
        if mesh.gluing and any(self.most[:-1]):
            signs = np.concatenate(
                [np.repeat(own.signs if own else np.ones(len(part), np.int8), count) for count, part, _, own in parts]
            )
            self.signs, self._folding = signs if mesh.gluing.twisted else None, folding(self.numbers, self.owned, signs)
            is_ghost &= self._folding.diagonal() != 0
        self._ghosts = np.flatnonzero(is_ghost)

    @property
    def unsigned(self) -> "Layout":
        """The same for sizes, such as counts and diagonals, which keep their sign across an antiperiodic pair."""
        if self.signs is None or self._folding is None:
            return self
        other = copy.copy(self)
        other.signs, other._folding = None, abs(self._folding)
        return other

    def seam(self) -> Array | None:
        """Mask of the owned unknowns that some cell sees with the other sign, or None if the mesh has no such pair."""
        return None if self.signs is None else self.unsigned.summed_vector(1.0 * (self.signs < 0)).array > 0

    def keys(self) -> Array:
        """For each owned unknown, a unique number that does not depend on the partition. Not collective."""
        most = self.most
        parts = [
            _runs(sum(most) * entities.keys.astype(np.int64, copy=False) + sum(most[:j]), count)
            for j, (count, entities) in enumerate(zip(self._counts, self._entities, strict=True))
            if most[j]
        ]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts))[self._own]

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
        values[self._own], values[self._ghosts] = vector.array_r, ghosts.array_r
        return values if self._folding is None else self._folding @ values

    def vector(self, values: Array) -> PETSc.Vec:
        """A vector with the owners' local values."""
        return new_vector(self.comm, values[self._own])

    def summed_vector(self, values: Array) -> PETSc.Vec:
        """A vector with the sum of all ranks' local values."""
        values = values if self._folding is None else self._folding.T @ values
        (scatter, ghosts), vector = self._scatter, self.vector(values)
        ghosts.array[:] = values[self._ghosts]
        scatter.scatter(ghosts, vector, addv=PETSc.InsertMode.ADD_VALUES, mode=PETSc.ScatterMode.REVERSE)
        return vector

    def matrix(self, local: sp.csr_matrix, columns: "Layout") -> PETSc.Mat:
        """A matrix with the owners' local rows, which are short. `local` is not changed."""
        if columns._folding is not None:
            local = (local @ columns._folding).sorted_indices()
        own = sp.csr_matrix((local.data.astype(float), local.indices.astype(np.int32), local.indptr), local.shape)
        far = columns._ghost_columns(own, self.owned)
        return from_blocks(self.comm, columns._owned_columns(own, self.owned), far)

    def summed_matrix(self, assemble: Callable[[], sp.csr_matrix]) -> PETSc.Mat:
        """A square matrix with the sum of the local matrices that all ranks `assemble`, without communication.

        It takes over the arrays of the local matrix and overwrites them, so nothing else may keep that.
        """
        with together(self.comm):
            local = assemble().astype(float, copy=False)
            if self._folding is not None:
                local = self._folding.T.tocsr() @ (local @ self._folding)
            local.sum_duplicates()
            local.indices = local.indices.astype(np.int32, copy=False)
            ghost_rows = with_columns(local[self._ghosts], self.numbers, self.size)
        others = summed_rows(self.comm, ghost_rows, self.numbers[self._ghosts], self.starts)
        far = self._ghost_columns(local, self.owned)
        if others.nnz == 0:
            return from_blocks(self.comm, self._owned_columns(local, self.owned), far)
        more, more_far = split_rows(others, int(self.starts[self.comm.rank]), len(self.owned))
        return from_blocks(self.comm, self._owned_columns(local, self.owned, more), far + more_far)

    def _ghost_columns(self, local: sp.csr_matrix, rows: Array) -> sp.csr_matrix:
        """The part of these local rows that is in the columns of other ranks, with global numbers."""
        if len(self._ghosts) == 0:
            return sp.csr_matrix((len(rows), self.size))
        ghosts = self._ghosts[np.argsort(self.numbers[self._ghosts])]
        columns, values = np.empty(local.nnz, np.int32), np.empty(local.nnz)
        starts = self._select(local, rows, ghosts, columns, values)
        parts = values[: starts[-1]].copy(), self.numbers[ghosts][columns[: starts[-1]]], starts
        return sp.csr_matrix(parts, shape=(len(rows), self.size))

    def _owned_columns(self, local: sp.csr_matrix, rows: Array, more: sp.csr_matrix | None = None) -> sp.csr_matrix:
        """The part of these local rows that is in this rank's columns, plus `more`, in the arrays of `local`."""
        shape, columns, values = (len(rows), len(self.owned)), local.indices, local.data
        if shape == local.shape and more is None and local.has_sorted_indices:
            return local
        starts = self._select(local, rows, self.owned, columns, values)
        if more is not None:
            if (needed := int(starts[-1]) + more.nnz) > len(values):
                columns, values = (np.pad(part, (0, needed - len(part))) for part in (columns, values))
            add_in_place(starts, columns, values, _narrow(more.indptr), _narrow(more.indices), more.data)
        return sp.csr_matrix((values[: starts[-1]], columns[: starts[-1]], starts), shape=shape)

    def _select(self, local: sp.csr_matrix, rows: Array, chosen: Array, columns: Array, values: Array) -> Array:
        """Write `local[rows][:, chosen]` into `columns` and `values`, and return the starts of its rows."""
        if local.shape[1] != len(self.numbers) or rows[-1:].max(initial=-1) >= local.shape[0]:
            raise ValueError(f"A local matrix of shape {local.shape} does not fit its layouts.")
        places = np.full(len(self.numbers), -1, np.int32)
        places[chosen] = np.arange(len(chosen), dtype=np.int32)
        return select_entries(_narrow(local.indptr), local.indices, local.data, _narrow(rows), places, columns, values)


def _originals(mesh: Mesh, j: int, removed: Array) -> tuple[Array, Classes | None]:
    """The owned j-entities that have unknowns of their own, and the classes of a periodic mesh."""
    kept = ~removed[: mesh.entities[j].owned]
    if not mesh.gluing or j == mesh.dim:
        return np.flatnonzero(kept), None
    classes = mesh.gluing.classes[j]
    kept[classes.copies] = False
    return np.flatnonzero(kept & (classes.signs[: len(kept)] != 0)), classes


def _of(count: int | Array, entities: Array) -> int | Array:
    return count[entities] if isinstance(count, np.ndarray) else count


def _runs(firsts: Array, count: int | Array) -> Array:
    """`count` consecutive numbers from each of these on."""
    if isinstance(count, np.ndarray):
        return ranges(firsts, count)
    return firsts if count == 1 else (firsts[:, None] + np.arange(count, dtype=firsts.dtype)).ravel()


def _narrow(indices: Array) -> Array:
    return np.ascontiguousarray(indices, np.int32)
