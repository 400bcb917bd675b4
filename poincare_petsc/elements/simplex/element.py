"""Elements on triangles and tetrahedra: a reference basis of any order, mapped to each cell."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, offsets
from ...mesh.mesh import Mesh
from ..element import CellMatrices, Element, Field, Samples, Traces, summed
from ..quadrature import simplex_rule
from .affine import AffineCells, dot
from .face_pairs import FacePairs
from .reference import ReferenceBasis, WhitneyBasis, subsimplices

BATCH = 2**17
"""Cells times values per cell that are handled at once, so that the work stays in the cache."""


class SimplexElement(Element):
    def __init__(self, mesh: Mesh, basis: ReferenceBasis) -> None:
        super().__init__(mesh, basis.order)
        self.basis = basis
        self._coordinates = np.ascontiguousarray(mesh.points.T)

    @cached_property
    def lowest(self) -> Element:
        return SimplexElement(self.mesh, WhitneyBasis(self.mesh.dim))

    def counts(self, k: int) -> tuple[int, ...]:
        return self.basis.counts(k)

    def geometry(self, cells: Array) -> AffineCells:
        corners = self.mesh.cell_entities[0].take(cells, axis=0).T
        return AffineCells(self._coordinates.take(corners, axis=1).swapaxes(0, 1), self.mesh.orientation[cells])

    def unknowns(self, k: int, cells: Array) -> Array:
        """(cells, functions): the local unknown of each reference function."""
        blocks = [
            (int(start) + count * table.take(cells, axis=0)[:, :, None] + np.arange(count, dtype=np.int32))
            for start, count, table in zip(self.starts(k), self.counts(k), self.mesh.cell_entities, strict=False)
            if count
        ]
        return np.hstack([block.reshape(len(cells), block.shape[1] * block.shape[2]) for block in blocks])

    def _batches(self, values_per_cell: int) -> Iterator[tuple[Array, AffineCells]]:
        total, step = len(self.mesh.cell_ids), max(BATCH // values_per_cell, 1)
        for start in range(0, total, step):
            cells = np.arange(start, min(start + step, total))
            yield cells, self.geometry(cells)

    def _reference_starts(self, k: int) -> Array:
        n = self.mesh.dim
        return offsets(np.array([count * len(subsimplices(n, j)) for j, count in enumerate(self.counts(k))]))

    def differential(self, k: int) -> sp.csr_matrix:
        mesh = self.mesh
        if self.order == 1:
            return mesh.incidence[k]
        reference, whitney = self.basis.differential(k), mesh.incidence[k].tocoo()
        rows, columns = [self.whitney_unknowns(k + 1)[whitney.row]], [self.whitney_unknowns(k)[whitney.col]]
        entries = [whitney.data]
        for j in range(k + 1, mesh.dim + 1):
            above, below = self.counts(k + 1)[j], self.counts(k)[j]
            first = reference[self._reference_starts(k + 1)[j] :, self._reference_starts(k)[j] :]
            (exact, free), entities = np.nonzero(first[:above, :below]), np.arange(len(mesh.entities[j]))[:, None]
            rows.append((self.starts(k + 1)[j] + above * entities + exact).ravel())
            columns.append((self.starts(k)[j] + below * entities + free).ravel())
            signs = mesh.orientation if k + 1 == mesh.dim else np.ones(len(entities))
            entries.append(np.repeat(signs, len(free)))
        places = (np.concatenate(rows), np.concatenate(columns))
        return sp.csr_matrix((np.concatenate(entries), places), (self.size(k + 1), self.size(k)))

    def _grams(self, k: int, coefficient: Array | None, values_per_cell: int) -> Iterator[tuple[Array, Array]]:
        """Batches of m cells, with the inner products (r², m) of the r forms of their frames.

        The inner products of any k-forms are linear in these, so one matrix product gives those of a whole batch.
        """
        for cells, geometry in self._batches(values_per_cell):
            frame = geometry.frame(k)
            if coefficient is None or coefficient.ndim == 1:
                weighted = frame * (geometry.volume if coefficient is None else geometry.volume * coefficient[cells])
            else:
                weighted = np.einsum("mcd,rdm->rcm", coefficient[cells], frame) * geometry.volume
            yield cells, np.einsum("rcm,scm->rsm", weighted, frame).reshape(-1, len(cells))

    def _reference(self, k: int, of: int) -> Array:
        """(r², functions, functions): what each inner product of the frame adds to those of a basis as k-forms.

        That is the basis of degree `of` = k, or d of the basis of degree `of` = k - 1.
        """
        points, weights = simplex_rule(self.mesh.dim, 2 * self.order)
        values = self.basis.tabulate(k, points)
        if of < k:
            values = values @ self.basis.differential(of)
        reference = np.einsum("rqi,q,sqj->rsij", values, weights, values, optimize=True)
        reference[np.abs(reference) < 1e-12 * np.abs(reference).max()] = 0
        return reference.reshape(-1, *reference.shape[2:])

    def _cell_matrices(self, k: int, coefficient: Array | None, of: int) -> Iterator[CellMatrices]:
        reference = self._reference(k, of)
        for cells, gram in self._grams(k, coefficient, 2 * reference.shape[1]):
            yield CellMatrices(cells, self.unknowns(of, cells), np.tensordot(gram.T, reference, axes=1))

    def _assembled(self, k: int, coefficient: Array | None, of: int) -> sp.csr_matrix:
        if self.order > 1:
            return summed(self._cell_matrices(k, coefficient, of), self.size(of))
        pairs = FacePairs(self.mesh, of)
        reference = self._reference(k, of)[:, pairs.first, pairs.second].T
        return pairs.summed((cells, reference @ gram) for cells, gram in self._grams(k, coefficient, 24))

    def mass_matrices(self, k: int, coefficient: Array | None) -> Iterator[CellMatrices]:
        return self._cell_matrices(k, coefficient, k)

    def mass(self, k: int, coefficient: Array | None) -> sp.csr_matrix:
        return self._assembled(k, coefficient, k)

    def stiffness(self, k: int, coefficient: Array | None) -> sp.csr_matrix:
        return self._assembled(k + 1, coefficient, k)

    def samples(self, k: int, degree: int) -> Iterator[Samples]:
        points, weights = simplex_rule(self.mesh.dim, degree)
        values = self.basis.tabulate(k, points)
        for cells, geometry in self._batches(3 * len(weights)):
            yield self.sampled(k, cells, geometry, points, weights, values)

    def sampled(
        self, k: int, cells: Array, geometry: AffineCells, points: Array, weights: Array, values: Array
    ) -> Samples:
        """Samples at barycentric `points`, where the reference basis has these `values`."""
        frame, unknowns = geometry.frame(k), self.unknowns(k, cells)

        def evaluate(local: Array) -> Array:
            return np.einsum("rcm,rmq->cmq", frame, local[unknowns] @ values.swapaxes(1, 2))

        def test(field: Array) -> tuple[Array, Array]:
            moments = values.swapaxes(1, 2).reshape(-1, len(weights)) @ field.swapaxes(1, 2)
            return unknowns, np.einsum("rcm,crim->im", frame, moments.reshape(len(field), len(frame), -1, len(cells))).T

        return Samples(cells, geometry.at(points), np.outer(geometry.volume, weights), evaluate, test)

    def traces(self, k: int, facets: Array, degree: int) -> Iterator[Traces]:
        n, table = self.mesh.dim, self.mesh.cell_entities[-2]
        places = np.empty(len(self.mesh.exterior), dtype=np.int64)
        places[table.ravel()] = np.arange(table.size)
        all_cells, slots = np.divmod(places[facets], n + 1)
        points, weights = simplex_rule(n - 1, degree)
        homes = [σ for j, count in enumerate(self.counts(k)) for σ in subsimplices(n, j) for _ in range(count)]
        for slot, corners in enumerate(subsimplices(n, n - 1)):
            cells = all_cells[slots == slot]
            if len(cells) == 0:
                continue
            geometry, inside = self.geometry(cells), points @ np.eye(n + 1)[list(corners)]
            opposite = n - slot
            inward = geometry.gradients[opposite - 1] if opposite else -geometry.gradients.sum(axis=0)
            slope = np.sqrt(dot(inward, inward))
            present = [i for i, σ in enumerate(homes) if opposite not in σ]
            yield Traces(
                facets[slots == slot],
                cells,
                geometry.at(inside),
                np.outer(n * geometry.volume * slope, weights),
                np.repeat((-inward / slope)[:, :, None], len(weights), axis=2),
                self.unknowns(k, cells)[:, present],
                np.einsum("rcm,rqi->cmqi", geometry.frame(k), self.basis.tabulate(k, inside)[:, :, present]),
            )

    def interpolate(self, k: int, field: Field) -> tuple[Array, Array]:
        points, moments = self.basis.moments(k)
        unknowns, parts = [np.zeros(0, dtype=np.int32)], [np.zeros(0)]
        for cells, geometry in self._batches(len(points)):
            pulled = np.einsum("rcm,cmq->rmq", geometry.coframe(k), field(geometry.at(points), cells))
            unknowns.append(self.unknowns(k, cells).ravel())
            parts.append((pulled @ moments).sum(axis=0).ravel())
        where, size = np.concatenate(unknowns), self.size(k)
        return np.bincount(where, np.concatenate(parts), minlength=size), np.bincount(where, minlength=size)
