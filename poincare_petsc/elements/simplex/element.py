"""Elements on triangles and tetrahedra: a reference basis of any order, mapped to each cell."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, offsets
from ...kernels.assembly import summed_cells
from ...mesh.mesh import Mesh
from ..element import CellMatrices, Element, Field, Samples, Traces, accumulate, sorted_rows
from ..quadrature import simplex_rule
from .affine import AffineCells, applied
from .barycentric import barycentric
from .reference import ReferenceBasis, WhitneyBasis, subsimplices

BATCH = 2**17
"""Cells times values per cell that are handled at once, so that the work stays in the cache."""
ROUNDING = 1e-12
"""Reference integrals this far below the largest are zeros of the basis, and stay out of the sparsity pattern."""


class SimplexElement(Element):
    def __init__(self, mesh: Mesh, basis: ReferenceBasis) -> None:
        super().__init__(mesh, basis.order)
        self.basis = basis
        self._points = np.ascontiguousarray(mesh.points, float)

    @cached_property
    def lowest(self) -> Element:
        return SimplexElement(self.mesh, WhitneyBasis(self.mesh.dim))

    def counts(self, k: int) -> tuple[int, ...]:
        return self.basis.counts(k)

    def geometry(self, cells: Array | None = None) -> AffineCells:
        """The maps of these local cells, or of all."""
        return AffineCells(self._points, _of(self.mesh.cell_entities[0], cells), _of(self.mesh.orientation, cells))

    def unknowns(self, k: int, cells: Array | None = None) -> Array:
        """(cells, functions): the local unknown of each reference function. Do not change it."""
        if self.order == 1:
            return _of(self.mesh.cell_entities[k], cells)
        blocks = []
        for start, count, table in zip(self.starts(k), self.counts(k), self.mesh.cell_entities, strict=False):
            if count:
                slots = np.arange(count * table.shape[1], dtype=np.int32)
                blocks.append(_of(table, cells)[:, slots // count] * count + (slots % count + int(start)))
        return np.hstack(blocks)

    @cached_property
    def measures(self) -> tuple[Array, Array]:
        geometry = self.geometry()
        return geometry.volume, geometry.at(simplex_rule(self.mesh.dim, 1)[0])[:, :, 0]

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

    def _reference(self, k: int, of: int) -> Array:
        """(functions, functions, terms): what each of `AffineCells.products` adds to those of a basis as k-forms.

        That is the basis of degree `of` = k, or d of the basis of degree `of` = k - 1.
        """
        points, weights = simplex_rule(self.mesh.dim, 2 * self.order)
        values = self.basis.tabulate(k, points)
        if of < k:
            values = values @ self.basis.differential(of)
        r, s = np.triu_indices(len(values))
        halves = (values[r].swapaxes(1, 2) * weights) @ values[s] / np.where(r == s, 2, 1)[:, None, None]
        reference = halves + halves.swapaxes(1, 2)
        reference[np.abs(reference) < ROUNDING * np.abs(reference).max()] = 0
        return np.moveaxis(reference, 0, 2)

    def _assembled(self, k: int, coefficient: Array | None, of: int) -> sp.csr_matrix:
        reference, unknowns = self._reference(k, of), self.unknowns(of)
        if not (used := reference.any(axis=(1, 2))).all():  # d vanishes on the exact forms of higher order
            reference, unknowns = reference[used][:, used], unknowns[:, used]
        tables, products = [np.ascontiguousarray(unknowns, np.int32)], [self.geometry().products(k, coefficient)]
        return sorted_rows(*summed_cells(self.size(of), tables, products, np.ascontiguousarray(reference)))

    def mass_matrices(self, k: int, coefficient: Array | None) -> Iterator[CellMatrices]:
        reference = self._reference(k, k)
        for cells, geometry in self._batches(2 * len(reference)):
            products = geometry.products(k, None if coefficient is None else coefficient[cells])
            yield CellMatrices(cells, self.unknowns(k, cells), np.tensordot(products, reference, axes=(1, 2)))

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
            return applied(frame.swapaxes(0, 1), local.take(unknowns) @ values.swapaxes(1, 2))

        def test(field: Array) -> tuple[Array, Array]:
            return unknowns, (applied(frame, field) @ values).sum(axis=0)

        return Samples(cells, geometry.at(points), np.dot(geometry.volume[:, None], weights[None]), evaluate, test)

    def positions(self, cells: Array, points: Array) -> Array:
        """(coordinates, m, q): where barycentric points (q, n + 1) lie in each of these cells."""
        return np.moveaxis(points @ self._points[self.mesh.cell_entities[0][cells]], 2, 0)

    def values_on(self, k: int, local: Array, cells: Array, points: Array) -> Array:
        """(components, m, q): a form at those points."""
        values = self.basis.tabulate(k, points)
        return self.sampled(k, cells, self.geometry(cells), points, np.ones(len(points)), values).evaluate(local)

    def values_at(self, k: int, local: Array, points: Array, cells: Array) -> Array:
        return self.values_in(k, local, self._barycentric(points, cells)[0].T, cells)

    def values_in(self, k: int, local: Array, λ: Array, cells: Array) -> Array:
        """`values_at` for barycentric points (m, n + 1)."""
        reference = np.einsum("rmi,mi->rm", self.basis.tabulate(k, λ), local[self.unknowns(k, cells)])
        return np.einsum("rcm,rm->cm", self.geometry(cells).frame(k), reference)

    def distances(self, points: Array, cells: Array) -> Array:
        return self._barycentric(points, cells)[1]

    def _barycentric(self, points: Array, cells: Array) -> tuple[Array, Array]:
        return barycentric(self.mesh.points[self.mesh.cell_entities[0][cells]].transpose(1, 2, 0), points)

    def _sides(self, facets: Array) -> tuple[Array, Array]:
        """A cell next to each facet, and the facet's place among its sides."""
        table = self.mesh.cell_entities[-2]
        places = np.empty(len(self.mesh.exterior), dtype=np.int64)
        places[table.ravel()] = np.arange(table.size)
        return np.divmod(places[facets], self.mesh.dim + 1)

    def _on_side(self, k: int, slot: int) -> list[int]:
        """The reference functions of the entities in a side."""
        n = self.mesh.dim
        homes = [σ for j, count in enumerate(self.counts(k)) for σ in subsimplices(n, j) for _ in range(count)]
        return [i for i, σ in enumerate(homes) if n - slot not in σ]

    def traces(self, k: int, facets: Array, degree: int) -> Iterator[Traces]:
        n, (all_cells, slots) = self.mesh.dim, self._sides(facets)
        points, weights = simplex_rule(n - 1, degree)
        for slot, corners in enumerate(subsimplices(n, n - 1)):
            cells = all_cells[slots == slot]
            if len(cells) == 0:
                continue
            geometry, inside = self.geometry(cells), points @ np.eye(n + 1)[list(corners)]
            opposite = n - slot
            inward = geometry.gradients[opposite - 1] if opposite else -geometry.gradients.sum(axis=0)
            slope = np.linalg.norm(inward, axis=0)
            present = self._on_side(k, slot)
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
        terms = np.bincount(self.unknowns(k).ravel(), minlength=self.size(k))
        sums = np.zeros(len(terms))
        for cells, geometry in self._batches(len(points)):
            pulled = applied(geometry.coframe(k), field(geometry.at(points), cells))
            accumulate(sums, self.unknowns(k, cells), (pulled @ moments).sum(axis=0))
        return sums, terms


def _of(table: Array, cells: Array | None) -> Array:
    return table if cells is None else table.take(cells, axis=0)
