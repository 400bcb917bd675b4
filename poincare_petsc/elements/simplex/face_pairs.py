"""Add up symmetric cell matrices of Whitney forms, with no search and no sort.

Two k-faces of a cell together span one of its faces. That face and a slot in it name their entry of the matrix, and
all cells around the face agree on both, since corners are sorted alike. So each entry has a place known beforehand.
"""

from collections.abc import Iterable
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from ...parallel.runtime import MPI, PETSc
from .reference import subsimplices


def _spanning(j: int, k: int) -> list[tuple[tuple[int, ...], ...]]:
    """The pairs of k-faces that span a j-simplex."""
    return [(a, b) for a, b in combinations_with_replacement(subsimplices(j, k), 2) if len({*a, *b}) == j + 1]


class FacePairs:
    """The pairs of k-faces of a cell, each once, ordered by the face that they span.

    Attributes:
        first, second: the two members of each pair, as places in `Mesh.cell_entities[k]`.
    """

    def __init__(self, mesh: Mesh, k: int) -> None:
        self._mesh, self._k, n = mesh, k, mesh.dim
        faces, table, self._size = subsimplices(n, k), [], 0
        for j in range(k, n + 1):
            slots = _spanning(j, k)
            for face, corners in enumerate(subsimplices(n, j)):
                for slot, pair in enumerate(slots):
                    members = [faces.index(tuple(corners[i] for i in member)) for member in pair]
                    table.append((*members, j, face, len(slots), self._size + slot))
            self._size += len(slots) * len(mesh.entities[j])
        self.first, self.second, *rest = np.array(table).T
        self._dims, self._faces, self._strides, self._offsets = rest

    def summed(self, batches: Iterable[tuple[Array, Array]]) -> sp.csr_matrix:
        """The matrix with sorted rows, from batches of m cells and their entries (pairs, m)."""
        half = self._half(batches)
        return half + half.T.tocsr()

    def _half(self, batches: Iterable[tuple[Array, Array]]) -> sp.csr_matrix:
        """H, of which the matrix is H + Hᵀ."""
        tables, size = self._mesh.cell_entities, len(self._mesh.entities[self._k])
        values, rows, columns = np.zeros(self._size), np.empty(self._size, np.int32), np.empty(self._size, np.int32)
        sums = PETSc.Vec().createWithArray(values, comm=MPI.COMM_SELF)
        for cells, entries in batches:
            faces = [table.take(cells, axis=0).T for table in tables]
            places = np.array([faces[j][face] for j, face in zip(self._dims, self._faces, strict=True)])
            places = places * self._strides[:, None] + self._offsets[:, None]
            sums.setValues(places.astype(PETSc.IntType).ravel(), entries.ravel(), addv=PETSc.InsertMode.ADD_VALUES)
            members = np.ascontiguousarray(faces[self._k])
            rows[places], columns[places] = members[self.first], members[self.second]
        sums.destroy()
        values[:size] /= 2  # the diagonal comes first
        # Two transpositions bring the entries into rows, and sort those as they go.
        by_column = sp.csr_matrix((values, columns, np.arange(self._size + 1)), shape=(self._size, size)).tocsc()
        del values, columns
        return sp.csc_matrix((by_column.data, rows[by_column.indices], by_column.indptr), (size, size)).tocsr()
