"""Lowest-order virtual elements on polygons and polyhedra: one unknown per vertex, edge, face and cell."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, cross, group, row_codes, sort_order
from ...mesh.mesh import Mesh
from ...mesh.topology import are_simplices
from ..element import CellMatrices, Element, Field, Samples, Traces, accumulate
from .distances import distances
from .geometry import Geometry, chunks, entries, sums
from .projection import project
from .simplices import whitney_on
from .warp import WarpWatch, flattening

INTERPOLATION_DEGREE = 5
"""Interpolation commutes with d exactly for polynomials up to this degree, as it does for the Whitney forms."""


class VirtualElement(Element):
    """The forms are not known inside a cell. Values are those of a projection: the mean, or for a 0-form a linear
    function. Simplices carry the Whitney forms."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, 1)
        self._is_simplex = are_simplices(mesh.entities[-1].corners)
        self._simplices, others = np.flatnonzero(self._is_simplex), np.flatnonzero(~self._is_simplex)
        self._whitney = whitney_on(mesh, self._simplices)
        self._geometry = Geometry(mesh, others)
        census = [np.diff(self._parts(k, others).indptr) for k in range(mesh.dim)]
        self._batches = _alike(others, np.column_stack(census))
        self._watch = WarpWatch(self._geometry)
        for cells in self._batches:
            if mesh.dim == 2:
                self._watch.note(cells, flattening(self._geometry, cells))
            elif self._geometry.has_warped_face(3, cells):
                self._watch.note(cells, project(self._geometry, 3, 2, cells).matched(np.eye(3)[None])[1])

    def new_warning(self) -> str | None:
        return self._watch.new_warning()

    def _parts(self, k: int, cells: Array) -> sp.csr_matrix:
        """Row i has the k-entities of `cells[i]` as its columns."""
        parts = sp.identity(len(self.mesh.cell_ids), dtype=bool, format="csr")[cells]
        for incidence in self.mesh.incidence[k:][::-1]:
            parts = parts @ incidence.astype(bool)
        return parts

    @cached_property
    def measures(self) -> tuple[Array, Array]:
        n, geometry = self.mesh.dim, self._geometry
        volumes = geometry.measure[n].copy()
        centroids = geometry.placed(n, np.arange(len(volumes)), geometry.centre[n][:, :, None])[:, :, 0]
        volumes[self._simplices], centroids[:, self._simplices] = self._whitney.measures
        return volumes, centroids

    def counts(self, k: int) -> tuple[int, ...]:
        return self._whitney.counts(k)

    def differential(self, k: int) -> sp.csr_matrix:
        return self.mesh.incidence[k]

    def mass_matrices(self, k: int, coefficient: Array | None) -> Iterator[CellMatrices]:
        on_simplices = None if coefficient is None else coefficient[self._simplices]
        for batch in self._whitney.mass_matrices(k, on_simplices):
            yield batch._replace(cells=self._simplices[batch.cells])
        for cells in self._batches:
            if coefficient is not None and coefficient.ndim > 1:
                tensors, width = np.tile(np.eye(3), (len(cells), 1, 1)), coefficient.shape[1]
                tensors[:, :width, :width] = coefficient[cells]
                yield self._mass(k, cells, tensors)
            else:
                batch = self._mass(k, cells, np.eye(3)[None])
                if coefficient is not None:
                    batch.matrices[:] *= coefficient[cells, None, None]
                yield batch

    def _mass(self, k: int, cells: Array, tensor: Array) -> CellMatrices:
        n, geometry = self.mesh.dim, self._geometry
        if k == n:
            return CellMatrices(cells, cells[:, None], 1 / geometry.measure[n][cells, None, None])
        projection = project(geometry, n, k, cells)
        if k == 0:
            return CellMatrices(cells, projection.unknowns, projection.scalar_mass(geometry.covariances(cells)))
        tensor, warps = projection.matched(tensor)
        self._watch.note(cells, warps)
        return CellMatrices(cells, projection.unknowns, projection.vector_mass(tensor, n))

    def samples(self, k: int, degree: int) -> Iterator[Samples]:
        for samples in self._whitney.samples(k, degree):
            yield replace(samples, cells=self._simplices[samples.cells])
        for cells in self._batches:
            yield self._sampled(k, cells, degree)

    def _sampled(self, k: int, cells: Array, degree: int) -> Samples:
        n, geometry = self.mesh.dim, self._geometry
        pieces = geometry.pieces(n, cells)
        row, (points, weights) = pieces.row, pieces.rule(degree)
        if k == n:
            unknowns, trial = cells[:, None], 1 / geometry.measure[n][cells, None, None]
            tests = trial
        else:
            # On a warped cell, testing with the dual vectors keeps the load of a constant field an exact gradient.
            projection = project(geometry, n, k, cells)
            unknowns = projection.unknowns
            trial, tests = projection.vectors[:, :, : geometry.width], projection.dual[:, :, : geometry.width]
            if k == 0:
                trial = tests = np.concatenate([projection.means[:, :, None], trial], axis=2)
                offsets = (points - geometry.centre[n][:, cells[row], None])[: geometry.width]
                monomials = np.concatenate([np.ones_like(offsets[:1]), offsets])

        def evaluate(local: Array) -> Array:
            factors = np.einsum("ms,msc->cm", local[unknowns], trial)[:, row, None]
            return np.repeat(factors, len(weights), axis=2) if k else (factors * monomials).sum(axis=0, keepdims=True)

        def test(field: Array) -> tuple[Array, Array]:
            moments = sums(row, (field if k else field * monomials).sum(axis=2))
            return unknowns, np.einsum("cm,msc->ms", moments, tests)

        volumes = np.outer(geometry.volumes(n, cells, pieces), weights)
        return Samples(cells[row], geometry.placed(n, cells[row], points), volumes, evaluate, test)

    def values_at(self, k: int, local: Array, points: Array, cells: Array) -> Array:
        n, geometry, values = self.mesh.dim, self._geometry, np.empty((self.components(k), len(cells)))
        simple, among_simplices, others = self._by_kind(cells)
        values[:, simple] = self._whitney.values_at(k, local, points[:, simple], among_simplices)
        if k == n:
            values[0, others] = local[cells[others]] / geometry.measure[n][cells[others]]
            return values
        for rows in _alike(others, np.column_stack([np.diff(self._parts(j, cells[others]).indptr) for j in range(n)])):
            batch = cells[rows]
            projection = project(geometry, n, k, batch)
            unknowns = local[projection.unknowns]
            found = np.einsum("ms,msc->cm", unknowns, projection.vectors)[: geometry.width]
            if k == 0:
                offsets = points[:, rows] - geometry.placed(n, batch, geometry.centre[n][:, batch, None])[:, :, 0]
                found = (unknowns * projection.means).sum(axis=1) + (found * offsets).sum(axis=0)
            values[:, rows] = found
        return values

    def distances(self, points: Array, cells: Array) -> Array:
        found, (simple, among_simplices, others) = np.empty(len(cells)), self._by_kind(cells)
        found[simple] = self._whitney.distances(points[:, simple], among_simplices)
        for rows in chunks(others):
            found[rows] = distances(self._geometry, points[:, rows], cells[rows])
        return found

    def _by_kind(self, cells: Array) -> tuple[Array, Array, Array]:
        """The places of the simplices among these cells, their numbers in `_whitney`, and the places of the rest."""
        simple = self._is_simplex[cells]
        return np.flatnonzero(simple), np.searchsorted(self._simplices, cells[simple]), np.flatnonzero(~simple)

    def traces(self, k: int, facets: Array, degree: int) -> Iterator[Traces]:
        sides = self.mesh.incidence[-1].tocoo()
        places = np.empty(sides.shape[1], dtype=np.int64)
        places[sides.col] = np.arange(sides.nnz)
        on_simplex = self._is_simplex[sides.row[places[facets]]]
        for traces in self._whitney.traces(k, facets[on_simplex], degree):
            yield replace(traces, cells=self._simplices[traces.cells])
        facets = facets[~on_simplex]
        for batch in _alike(facets, np.diff(self.mesh.incidence[-2].indptr)[facets, None]):
            yield self._traced(k, batch, sides.row[places[batch]], sides.data[places[batch]], degree)

    def _traced(self, k: int, facets: Array, cells: Array, outward: Array, degree: int) -> Traces:
        """A warped face counts as flat here, with its mean normal."""
        j, m, geometry = self.mesh.dim - 1, len(facets), self._geometry
        pieces = geometry.pieces(j, facets, drop_empty=False)
        points, rule = pieces.rule(degree)
        points, weights = points.reshape(3, m, -1), np.outer(geometry.volumes(j, facets, pieces), rule).reshape(m, -1)
        size = weights.sum(axis=1)
        normal = geometry.normal[:, facets] if j == 2 else cross(pieces.measure, geometry.normal[:, cells])
        normal = normal / np.linalg.norm(normal, axis=0)
        if k == j:
            unknowns, basis = facets[:, None], (normal / size)[: geometry.width, :, None, None]
        elif j == 1:
            along = np.einsum("cmq,cm->mq", points, pieces.measure / size**2)
            unknowns, basis = self.mesh.entities[1].corners[facets], np.stack([1 - along, along], axis=2)[None]
        else:
            projection = project(geometry, 2, k, facets)
            unknowns, vectors = projection.unknowns, np.moveaxis(projection.vectors, 2, 0)
            if k:
                basis = cross(normal[:, :, None], vectors)[:, :, None]
            else:
                offsets = points - geometry.centre[2][:, facets, None]
                basis = (projection.means[:, None] + np.einsum("cmq,cms->mqs", offsets, vectors))[None]
        normals = np.repeat((normal * outward)[: geometry.width, :, None], weights.shape[1], axis=2)
        basis = np.broadcast_to(basis, (len(basis), *weights.shape, unknowns.shape[1]))
        return Traces(facets, cells, geometry.placed(j, facets, points), weights, normals, unknowns, basis)

    def interpolate(self, k: int, field: Field) -> tuple[Array, Array]:
        totals, terms = np.zeros((2, self.size(k)))
        found, counts = self._whitney.interpolate(k, lambda points, cells: field(points, self._simplices[cells]))
        totals[: len(found)], terms[: len(found)] = found, counts
        others = np.flatnonzero(~self._is_simplex)
        parts = self._parts(k, others)
        for rows in chunks(np.arange(len(others))):
            row, entities, _ = entries(parts, rows)
            accumulate(totals, entities, self._integrals(k, entities, others[rows][row], field))
            accumulate(terms, entities, np.ones(len(entities)))
        return totals, terms

    def _integrals(self, k: int, entities: Array, cells: Array, field: Field) -> Array:
        """The integral of a k-form over each entity, as the cell with it sees the form."""
        geometry = self._geometry
        if k == 0:
            return field(self.mesh.points[entities].T[:, :, None], cells)[0, :, 0]
        pieces = geometry.pieces(k, entities)
        (points, weights), measure = pieces.rule(INTERPOLATION_DEGREE), pieces.measure
        values = field(geometry.placed(k, entities[pieces.row], points), cells[pieces.row]) @ weights
        if k == self.mesh.dim:
            measure = geometry.volumes(k, entities, pieces)[None]
        elif self.mesh.dim == 2:
            measure = cross(measure, geometry.normal[:, cells])
        return sums(pieces.row, (values * measure[: len(values)]).sum(axis=0))


def _alike(entities: Array, census: Array) -> list[Array]:
    """Batches of entities with equal rows of `census`."""
    shapes = group(row_codes(census))[1]
    groups = np.split(entities[sort_order(shapes)], np.cumsum(np.bincount(shapes))[:-1])
    return [batch for members in groups for batch in chunks(members)]
