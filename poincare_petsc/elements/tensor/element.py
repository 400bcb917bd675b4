"""Elements on products of simplices: a reference basis for each shape, mapped to each cell point by point.

Forms of degree k < n are pulled back as usual. An n-form is shown as the mapped polynomial that has its moments, which
is its L² projection. On an affine cell that is the form itself. On others it keeps the constants in the space, so that
the level of a pressure does not enter its error.
"""

import functools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, cross
from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ..element import CellMatrices, Counts, Element, Field, Samples, Traces, accumulate, summed
from ..mapped import MappedCells, normal_traces
from .basis import product_basis
from .cells import Block, blocks_of
from .maps import control_points, located, mapped
from .shapes import SHAPES, Shape, shape_of

BATCH = 2**19
"""Cells times values per cell that are handled at once."""
ROUNDING = 1e-13
"""Functions with a cosine below this are orthogonal, as many are on boxes, and stay out of the sparsity pattern."""
STEPS, COLLAPSED = 4, 1e-9
"""On a lattice with so many steps along each edge, a Jacobian must exceed this fraction of its mean."""


class TensorElement(Element):
    def __init__(self, mesh: Mesh, order: int) -> None:
        super().__init__(mesh, order)
        self.blocks = blocks_of(mesh, order)
        self._excess = (mesh.dim + mesh.axisymmetric) * (1 + mesh.curved) - 1
        """The degree of a Jacobian in each factor, which every quadrature adds to that of its integrand."""
        self._shapes = [self._shapes_of(j) for j in range(1, mesh.dim + 1)]
        self._counts = [self._counted(k) for k in range(mesh.dim + 1)]
        self._firsts = [self.firsts(k) for k in range(mesh.dim + 1)]
        self._refuse_folds()

    def _shapes_of(self, j: int) -> Array:
        """For each local j-entity, its place in `SHAPES[j]`."""
        found = np.zeros(len(self.mesh.entities[j]), np.int8)
        for block in self.blocks:
            found[block.entities[j]] = [SHAPES[j].index(shape_of(j, len(σ))) for σ in block.shape.entities[j]]
        return found

    def _refuse_folds(self) -> None:
        folded = []
        for block in self.blocks:
            points = block.shape.lattice(STEPS) / STEPS
            for part in self._batches(block, 10 * len(points)):
                tangents = mapped(self.mesh, part, points).tangents
                a, b, *c = np.pad(tangents, ((0, 0), (0, 3 - tangents.shape[1]), (0, 0), (0, 0)))
                measure = (cross(a, b) * c[0]).sum(axis=0, keepdims=True) if c else cross(a, b)
                mean = measure.mean(axis=2, keepdims=True)
                folded += list(part.cells[((measure - COLLAPSED * mean) * mean).sum(axis=0).min(axis=1) <= 0])
        if folded:
            mesh = self.mesh
            causes = {"axisymmetric": mesh.axisymmetric, "curved": mesh.curved, f"order {self.order}": self.order > 1}
            raise InputError(
                f"With {' and '.join(cause for cause, holds in causes.items() if holds)}, cells must be convex at "
                f"every corner, and cell {mesh.cell_ids[folded].min()} has an angle of 180 degrees or more, or is "
                "twisted. Improve the mesh there, or split such cells into simplices."
            )

    @cached_property
    def lowest(self) -> Element:
        return type(self)(self.mesh, 1) if self.order > 1 else self

    def _inner(self, k: int, j: int) -> Array:
        """(shapes, 3): how many Whitney, exact and free k-forms a j-entity of each shape has."""
        return np.array([product_basis(shape, self.order).inner(k) for shape in SHAPES[j]])

    def counts(self, k: int) -> Counts:
        return self._counts[k]

    def _counted(self, k: int) -> Counts:
        counts = [self._inner(k, j).sum(axis=1)[shapes] for j, shapes in enumerate(self._shapes, 1)]
        return int(k == 0), *(own if own.size and np.ptp(own) else int(own.max(initial=0)) for own in counts)

    def unknowns(self, k: int, block: Block) -> Array:
        """(m, functions): the local unknowns of each cell, in the order of the reference functions."""
        sizes = iter(np.diff(product_basis(block.shape, self.order).starts[k]))
        firsts = [self._firsts[k][j][column] for j, table in enumerate(block.entities) for column in table.T]
        return np.hstack([first[:, None] + np.arange(next(sizes)) for first in firsts])

    @staticmethod
    def _batches(block: Block, values_per_cell: int) -> Iterator[Block]:
        step = max(BATCH // values_per_cell, 1)
        return (block[start : start + step] for start in range(0, len(block.cells), step))

    def _among(self, cells: Array) -> Iterator[tuple[Array, Block]]:
        """For each shape, the places of its cells in this list, and those cells."""
        for block in self.blocks:
            rows = np.searchsorted(block.cells, cells)
            if len(places := np.flatnonzero(block.cells.take(rows, mode="clip") == cells)):
                yield places, block[rows[places]]

    @cached_property
    def measures(self) -> tuple[Array, Array]:
        volumes, centroids = (
            np.empty(len(self.mesh.cell_ids)),
            np.empty(self.mesh.points.shape[1:] + self.mesh.cell_ids.shape),
        )
        for block in self.blocks:
            points, weights = block.shape.rule(2 * self._excess)
            for part in self._batches(block, 10 * len(points)):
                at = mapped(self.mesh, part, points)
                volumes[part.cells] = at.density @ weights
                centroids[:, part.cells] = at.origins[..., 0] + at.offsets * at.density @ weights / volumes[part.cells]
        return volumes, centroids

    def differential(self, k: int) -> sp.csr_matrix:
        whitney = self.mesh.incidence[k].tocoo()
        rows, columns = [self.whitney_unknowns(k + 1)[whitney.row]], [self.whitney_unknowns(k)[whitney.col]]
        for j in range(k + 1, self.mesh.dim + 1):
            for shape, (_, exact, free) in enumerate(self._inner(k, j)):
                entities = np.flatnonzero(self._shapes[j - 1] == shape)[:, None]
                rows.append((self._firsts[k + 1][j][entities] + (j == k + 1) + np.arange(free)).ravel())
                columns.append((self._firsts[k][j][entities] + exact + np.arange(free)).ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        entries = np.pad(whitney.data, (0, len(places[0]) - whitney.nnz), constant_values=1)
        return sp.csr_matrix((entries, places), (self.size(k + 1), self.size(k)))

    def _reference_order(self, k: int) -> int:
        """That of the reference forms from which the shape functions are combined."""
        return self.order

    def _combinations(self, k: int, block: Block) -> Array | None:
        """(m, reference forms, functions): those combinations, unless each form is a shape function."""
        if k < self.mesh.dim:
            return None
        (points, weights), values = self._tabulated(block.shape, k, 2 * self.order - 2 + self._excess)
        return mapped(self.mesh, block, points).polynomials(values, weights)

    def _tabulated(self, shape: Shape, k: int, degree: int) -> tuple[tuple[Array, Array], Array]:
        return _tabulated(shape, self._reference_order(k), k, degree)

    def _coefficients(self, k: int, block: Block, local: Array) -> Array:
        """(m, reference forms): a form in terms of those."""
        own = block.to_reference(self.order, k, local[self.unknowns(k, block)])
        return own if (change := self._combinations(k, block)) is None else np.einsum("mij,mj->mi", change, own)

    def _tested(self, k: int, block: Block, values: Array) -> Array:
        """The transpose of `_coefficients`, for values (m, rows, reference forms)."""
        change = self._combinations(k, block)
        return block.tested(self.order, k, values if change is None else values @ change)

    def _matrices(self, k: int, coefficient: Array | None, of: int) -> Iterator[CellMatrices]:
        """The inner products as k-forms of the basis of degree `of` = k, or of d of that of degree `of` = k - 1."""
        for block in self.blocks:
            degree = 2 * self._reference_order(k) - 1 + self._excess
            (points, weights), values = self._tabulated(block.shape, k, degree)
            basis = product_basis(block.shape, self.order)
            d = basis.differential(of) if of < k else np.eye(basis.size(k))
            used = np.flatnonzero(d.any(axis=0))
            if self._combinations(k, block[:1]) is None:
                values = values @ d[:, used]
            for part in self._batches(block, values.size):
                own = None if coefficient is None else coefficient[part.cells]
                inner = mapped(self.mesh, part, points).masses(k, values, weights, own)
                if (change := self._combinations(k, part)) is not None:
                    change = change @ d[:, used]
                    inner = change.swapaxes(1, 2) @ inner @ change
                inner = part.tested(self.order, of, part.tested(self.order, of, inner, used).swapaxes(1, 2), used)
                inner = (inner + inner.swapaxes(1, 2)) / 2
                sizes = np.sqrt(np.einsum("mii->mi", inner))
                inner[np.abs(inner) < ROUNDING * sizes[:, :, None] * sizes[:, None]] = 0
                yield CellMatrices(part.cells, self.unknowns(of, part)[:, used], inner)

    def mass_matrices(self, k: int, coefficient: Array | None) -> Iterator[CellMatrices]:
        return self._matrices(k, coefficient, k)

    def stiffness(self, k: int, coefficient: Array | None) -> sp.csr_matrix:
        return summed(self._matrices(k + 1, coefficient, k), self.size(k))

    def samples(self, k: int, degree: int) -> Iterator[Samples]:
        for block in self.blocks:
            (points, weights), values = self._tabulated(block.shape, k, degree + self._excess)
            for part in self._batches(block, (values.shape[2] if k == self.mesh.dim else 10) * len(points)):
                yield self.sampled(k, part, points, weights, values)

    def sampled(self, k: int, block: Block, points: Array, weights: Array, values: Array) -> Samples:
        """Samples at reference `points`, where the reference basis has these `values`."""
        at = mapped(self.mesh, block, points)

        def evaluate(local: Array) -> Array:
            return at.pushed(k, self._coefficients(k, block, local) @ values.swapaxes(1, 2))

        def test(field: Array) -> tuple[Array, Array]:
            return self.unknowns(k, block), self._tested(k, block, at.tested(k, field, values)[:, None])[:, 0]

        return Samples(block.cells, at.points, at.density * weights, evaluate, test)

    def map(self, block: Block, points: Array) -> MappedCells:
        return mapped(self.mesh, block, points)

    def values_on(self, k: int, local: Array, block: Block, points: Array) -> Array:
        """(components, m, q): a form at the same reference points (q, n) in each cell."""
        values = product_basis(block.shape, self._reference_order(k)).tabulate(k, points)
        parts = self._batches(block, 10 * len(points) + values.shape[2] ** 2)
        return np.hstack(
            [self.sampled(k, part, points, np.ones(len(points)), values).evaluate(local) for part in parts]
        )

    def values_at(self, k: int, local: Array, points: Array, cells: Array) -> Array:
        result = np.empty((self.components(k), len(cells)))
        for places, block in self._among(cells):
            basis, done = product_basis(block.shape, self.order), 0
            for part in self._batches(block, basis.size(k) ** (1 + (k == self.mesh.dim))):
                own, done = places[done : done + len(part.cells)], done + len(part.cells)
                result[:, own] = self.values_in(k, local, located(self.mesh, part, points[:, own])[0], part)
        return result

    def values_in(self, k: int, local: Array, inside: Array, block: Block) -> Array:
        """`values_at` for one reference point, of (m, n), in each cell."""
        values = product_basis(block.shape, self._reference_order(k)).tabulate(k, inside)
        reference = np.einsum("rmi,mi->rm", values, self._coefficients(k, block, local))
        return mapped(self.mesh, block, inside, paired=True).pushed(k, reference[:, :, None])[:, :, 0]

    def distances(self, points: Array, cells: Array) -> Array:
        result = np.empty(len(cells))
        for places, block in self._among(cells):
            result[places] = located(self.mesh, block, points[:, places])[1]
        return result

    def hulls(self) -> tuple[Array, Array]:
        if not self.mesh.curved:
            return super().hulls()
        boxes = np.empty((len(self.mesh.cell_ids), 2, self.mesh.points.shape[1]))
        for block in self.blocks:
            points = control_points(self.mesh, block)
            boxes[block.cells] = np.stack([points.min(axis=1), points.max(axis=1)], axis=1)
        return boxes.reshape(-1, boxes.shape[2]), np.arange(2 * len(boxes)).reshape(-1, 2)

    def traces(self, k: int, facets: Array, degree: int) -> Iterator[Traces]:
        wanted, n = np.zeros(len(self.mesh.exterior), dtype=bool), self.mesh.dim
        wanted[facets] = True if self.mesh.axis is None else ~self.mesh.axis[facets]
        for block in self.blocks:
            shape, basis = block.shape, product_basis(block.shape, self.order)
            for facet, column in zip(shape.entities[-2], block.entities[-2].T, strict=True):
                rows = np.flatnonzero(wanted[column])
                own, first = np.unique(column[rows], return_index=True)
                if len(own) == 0:
                    continue
                wanted[own], part, side = False, block[rows[first]], shape_of(n - 1, len(facet))
                (points, weights), (origin, axes) = side.rule(degree + self._excess), shape.embedding(side, facet)
                at = mapped(self.mesh, part, origin + points @ axes.T)
                areas = np.tensordot(shape.outward(facet), at.gradients, 1) * at.density
                sizes = np.linalg.norm(areas, axis=0)
                is_on = [set(σ) <= set(facet) for entities in shape.entities for σ in entities]
                present = np.flatnonzero(np.repeat(is_on, np.diff(basis.starts[k])))
                plain = basis.tabulate(k, origin + points @ axes.T)[..., present]
                if (change := self._combinations(k, part)) is None:
                    values = np.einsum("rcmq,rqi->mcqi", at.frame(k), plain)
                else:
                    forms = product_basis(shape, self._reference_order(k)).tabulate(k, origin + points @ axes.T)
                    values = np.einsum("rcmq,rmqi->mcqi", at.frame(k), forms[:, None] @ change[:, :, present])
                turned = part.tested(self.order, k, values.reshape(len(own), -1, len(present)), present)
                yield Traces(
                    own,
                    part.cells,
                    at.points,
                    sizes * weights,
                    areas / sizes,
                    self.unknowns(k, part)[:, present],
                    turned.reshape(values.shape).swapaxes(0, 1),
                    normal_traces(shape.outward(facet), plain) if k == n - 1 else None,
                )

    def interpolate(self, k: int, field: Field) -> tuple[Array, Array]:
        sums, terms = np.zeros((2, self.size(k)))
        for block in self.blocks:
            points, moments = product_basis(block.shape, self.order).moments(k)
            for part in self._batches(block, 10 * len(points)):
                at, unknowns = mapped(self.mesh, part, points), self.unknowns(k, part)
                found = at.interpolated(k, field(at.points, part.cells), moments)
                accumulate(sums, unknowns, part.from_reference(self.order, k, found))
                accumulate(terms, unknowns, np.ones(unknowns.shape))
        return sums, terms


@functools.cache
def _tabulated(shape: Shape, order: int, k: int, degree: int) -> tuple[tuple[Array, Array], Array]:
    rule = shape.rule(degree)
    return rule, product_basis(shape, order).tabulate(k, rule[0])
