"""Elements of any order on curved triangles and tetrahedra. The straight cells among them keep the affine code."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...mesh.quadratic import quadratic
from ..element import CellMatrices, Element, Field, Samples, Traces, accumulate, summed
from ..mapped import NUDGE, MappedCells, mapped_cells, normal_traces
from ..quadrature import simplex_rule
from .affine import AffineCells
from .barycentric import barycentric
from .element import BATCH, SimplexElement
from .reference import ReferenceBasis, WhitneyBasis, barycentric_differentials, subsimplices

NEWTON_STEPS, SETTLED = 30, 1e-13
"""The search for a point's barycentric coordinates ends after so many steps, or when they change by less."""


class CurvedElement(SimplexElement):
    """The reference basis, pulled back through the quadratic map of each cell.

    Attributes:
        mapped: mask of the local cells that are integrated by quadrature.
    """

    def __init__(self, mesh: Mesh, basis: ReferenceBasis) -> None:
        super().__init__(mesh, basis)
        self._shape = quadratic("triangle" if mesh.dim == 2 else "tetra")
        self._bulges = (
            np.zeros((len(mesh.entities[1]), self._points.shape[1])) if mesh.bulges is None else mesh.bulges[1]
        )
        self.mapped = self._bulges.any(axis=1)[mesh.cell_entities[1]].any(axis=1) | mesh.axisymmetric
        self._rows = np.cumsum(self.mapped) - 1
        self._combinations: dict[int, Array | None] = {}
        self._extra = mesh.dim * mesh.curved + 2 * mesh.axisymmetric
        """What the volume density adds to the degree of an integrand."""

    @cached_property
    def lowest(self) -> Element:
        return type(self)(self.mesh, WhitneyBasis(self.mesh.dim))

    def positions(self, cells: Array, points: Array) -> Array:
        return self._map(cells, points).points

    def _map(self, cells: Array, points: Array, *, paired: bool = False) -> MappedCells:
        """Each cell at all these barycentric points (q, n + 1), or at one of them if they are `paired`."""
        mesh, corners = self.mesh, self.mesh.cell_entities[0][cells]
        nodes = self._shape.means @ (self._points[corners] - self._points[corners[:, :1]])
        nodes[:, mesh.dim + 1 :] += self._bulges[mesh.cell_entities[1][cells]]
        table = np.vstack([self._shape.values(points[:, 1:])[None], self._shape.gradients(points[:, 1:])])
        return mapped_cells(mesh, corners[:, 0], nodes, table, paired, mesh.orientation[cells, None])

    def _rule(self, degree: int) -> tuple[Array, Array]:
        points, weights = simplex_rule(self.mesh.dim, degree)
        return points, weights / math.factorial(self.mesh.dim)

    def _batches(self, values_per_cell: int) -> Iterator[tuple[Array, AffineCells]]:
        return ((cells, self.geometry(cells)) for cells in _split(~self.mapped, values_per_cell))

    def _maps(self, points: Array, values_per_point: int = 9) -> Iterator[tuple[Array, MappedCells]]:
        return ((cells, self._map(cells, points)) for cells in _split(self.mapped, len(points) * values_per_point))

    def _tabulated(self, k: int, points: Array) -> Array:
        """The reference forms that the shape functions of a mapped cell are combined from."""
        return self.basis.tabulate(k, points)

    def _combined(self, k: int) -> Array | None:
        """(mapped cells, reference forms, unknowns): those combinations, unless each form is a shape function."""
        if k < self.mesh.dim:
            return None
        points, weights = self._rule(2 * self.order + self._extra)
        values = self._tabulated(k, points)
        parts = [at.polynomials(values, weights) for _, at in self._maps(points, 9 + values.shape[2])]
        return np.concatenate([np.zeros((0, *values.shape[2:] * 2)), *parts])

    def _combination(self, k: int, cells: Array) -> Array | None:
        if k not in self._combinations:
            self._combinations[k] = self._combined(k)
        return None if (known := self._combinations[k]) is None else known[self._rows[cells]]

    def _coefficients(self, k: int, local: Array, cells: Array) -> Array:
        own, combination = local.take(self.unknowns(k, cells)), self._combination(k, cells)
        return own if combination is None else np.einsum("mfi,mi->mf", combination, own)

    @cached_property
    def measures(self) -> tuple[Array, Array]:
        geometry, (points, weights) = self.geometry(), self._rule(self._extra + 2)
        volumes, centres = geometry.volume, geometry.at(simplex_rule(self.mesh.dim, 1)[0])[:, :, 0]
        for cells, at in self._maps(points):
            self._check(cells, at)
            volumes[cells] = at.density @ weights
            centres[:, cells] = (at.points * at.density) @ weights / volumes[cells]
        return volumes, centres

    def _check(self, cells: Array, at: MappedCells) -> None:
        for cell in cells[~((at.determinant > 0) & (at.density > 0)).all(axis=1)][:1]:
            raise InputError(
                f"Cell {self.mesh.cell_ids[cell]} is inverted by the curve of an edge"
                f"{', or crosses the axis' * self.mesh.axisymmetric}. Refine the mesh there, or leave `curved` off."
            )

    def _mapped_masses(self, k: int, coefficient: Array | None, of: int) -> Iterator[CellMatrices]:
        """As k-forms, of the shape functions of degree `of` = k, or of d of those of degree `of` = k - 1."""
        points, weights = self._rule(2 * self.order + max(self._extra, 2))
        values = self._tabulated(k, points)
        for cells, at in self._maps(points, 9 + values.shape[2]):
            matrices = at.masses(k, values, weights, None if coefficient is None else coefficient[cells])
            for change in (self._combination(k, cells), self.basis.differential(of) if of < k else None):
                if change is not None:
                    matrices = change.swapaxes(-1, -2) @ matrices @ change
            yield CellMatrices(cells, self.unknowns(of, cells), (matrices + matrices.swapaxes(1, 2)) / 2)

    def mass_matrices(self, k: int, coefficient: Array | None) -> Iterator[CellMatrices]:
        yield from super().mass_matrices(k, coefficient)
        yield from self._mapped_masses(k, coefficient, k)

    def _assembled(self, k: int, coefficient: Array | None, of: int) -> sp.csr_matrix:
        curved = summed(self._mapped_masses(k, coefficient, of), self.size(of))
        if self.mapped.all():
            return curved
        return curved + super()._assembled(
            k, ~self.mapped if coefficient is None else (coefficient.T * ~self.mapped).T, of
        )

    def samples(self, k: int, degree: int) -> Iterator[Samples]:
        yield from super().samples(k, degree)
        points, weights = self._rule(degree + self._extra)
        values = self._tabulated(k, points)
        for cells, at in self._maps(points):
            yield self._mapped_samples(k, cells, at, weights, values)

    def _mapped_samples(self, k: int, cells: Array, at: MappedCells, weights: Array, values: Array) -> Samples:
        def evaluate(local: Array) -> Array:
            return at.pushed(k, self._coefficients(k, local, cells) @ values.swapaxes(1, 2))

        def test(field: Array) -> tuple[Array, Array]:
            moments = at.tested(k, field, values)
            if (combination := self._combination(k, cells)) is not None:
                moments = np.einsum("mfi,mf->mi", combination, moments)
            return self.unknowns(k, cells), moments

        return Samples(cells, at.points, at.density * weights, evaluate, test)

    def traces(self, k: int, facets: Array, degree: int) -> Iterator[Traces]:
        n, facets = self.mesh.dim, facets if self.mesh.axis is None else facets[~self.mesh.axis[facets]]
        all_cells, slots = self._sides(facets)
        yield from super().traces(k, facets[~self.mapped[all_cells]], degree)
        points, weights = simplex_rule(n - 1, degree + self._extra)
        for slot, corners in enumerate(subsimplices(n, n - 1)):
            inside, present = points @ np.eye(n + 1)[list(corners)], self._on_side(k, slot)
            values, plain = self._tabulated(k, inside), self.basis.tabulate(k, inside)[:, :, present]
            for chosen in _split(self.mapped[all_cells] & (slots == slot), values.size):
                cells = all_cells[chosen]
                at, combination = self._map(cells, inside), self._combination(k, cells)
                own = (
                    values[:, None, :, present] if combination is None else values[:, None] @ combination[:, :, present]
                )
                outward = -np.tensordot(barycentric_differentials(n)[n - slot], at.gradients, 1)
                slope = np.linalg.norm(outward, axis=0)
                yield Traces(
                    facets[chosen],
                    cells,
                    at.points,
                    at.density * slope * weights / math.factorial(n - 1),
                    outward / slope,
                    self.unknowns(k, cells)[:, present],
                    np.einsum("rcmq,rmqi->cmqi", at.frame(k), own),
                    normal_traces(barycentric_differentials(n)[n - slot], plain) if k == n - 1 else None,
                )

    def interpolate(self, k: int, field: Field) -> tuple[Array, Array]:
        (sums, terms), (points, moments) = super().interpolate(k, field), self.basis.moments(k)
        for cells, at in self._maps(points):
            accumulate(sums, self.unknowns(k, cells), at.interpolated(k, field(at.points, cells), moments))
        return sums, terms

    def _is_thin(self, cells: Array, at: MappedCells) -> Array:
        """(m, q): where the volume density vanishes, as on the axis or in a corner of 180 degrees."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return ~(at.density > NUDGE * self.measures[0][cells, None])

    def values_on(self, k: int, local: Array, cells: Array, points: Array) -> Array:
        result, values = super().values_on(k, local, cells, points), self._tabulated(k, points)
        for rows in _split(self.mapped[cells], 9 * len(points)):
            at = self._map(cells[rows], points)
            with np.errstate(invalid="ignore", divide="ignore"):
                result[:, rows] = at.pushed(k, self._coefficients(k, local, cells[rows]) @ values.swapaxes(1, 2))
            thin, places = np.nonzero(self._is_thin(cells[rows], at))
            result[:, rows[thin], places] = self.values_in(k, local, points[places], cells[rows[thin]])
        return result

    def values_in(self, k: int, local: Array, λ: Array, cells: Array) -> Array:
        result, mapped = super().values_in(k, local, λ, cells), self.mapped[cells]
        cells, λ = cells[mapped], λ[mapped]
        thin = self._is_thin(cells, self._map(cells, λ, paired=True))[:, 0]
        λ[thin] = (1 - NUDGE) * _within(λ[thin]) + NUDGE / λ.shape[1]
        reference = np.einsum("rmf,mf->rm", self._tabulated(k, λ), self._coefficients(k, local, cells))
        values = self._map(cells, λ, paired=True).pushed(k, reference[:, :, None])[:, :, 0]
        if self.mesh.axisymmetric and k < 2:  # on the axis, nothing points away from it or around it
            values[0, thin] = 0
        result[:, mapped] = values
        return result

    def _barycentric(self, points: Array, cells: Array) -> tuple[Array, Array]:
        """By Newton's method, each step of which finds the point in the simplex that is tangent to the map."""
        λ, distances = super()._barycentric(points, cells)
        bent = active = np.flatnonzero(self._bulges[self.mesh.cell_entities[1][cells]].any(axis=(1, 2)))
        λ[:, bent] = 1 / len(λ)
        with np.errstate(invalid="ignore", divide="ignore"):
            for _ in range(NEWTON_STEPS):
                before = λ[:, active]
                at = self._map(cells[active], before.T, paired=True)
                tangents = at.tangents[..., 0]
                offsets = points[:, active] - at.origins[..., 0] - at.offsets[..., 0]
                offsets += np.einsum("am,axm->xm", before[1:], tangents)
                found = barycentric(np.concatenate([0 * tangents[:1], tangents]), offsets)[0]
                λ[:, active] = np.where(np.isfinite(found).all(axis=0), _within(found.T).T, before)
                if len(active := active[np.abs(λ[:, active] - before).max(axis=0) > SETTLED]) == 0:
                    break
        reached = self._map(cells[bent], λ[:, bent].T, paired=True).points[..., 0]
        distances[bent] = np.linalg.norm(points[:, bent] - reached, axis=0)
        return λ, distances

    def hulls(self) -> tuple[Array, Array]:
        """A cell lies among its Bézier points, which bulge twice as far as its nodes."""
        controls = self._points[self.mesh.entities[1].corners].mean(axis=1) + 2 * self._bulges
        table = np.hstack([self.mesh.cell_entities[0], len(self._points) + self.mesh.cell_entities[1]])
        return np.vstack([self._points, controls]), table


def _split(mask: Array, values_per_item: int) -> Iterator[Array]:
    places, step = np.flatnonzero(mask), max(BATCH // values_per_item, 1)
    return (places[start : start + step] for start in range(0, len(places), step))


def _within(λ: Array) -> Array:
    """Barycentric points (m, n + 1), moved into their simplex."""
    λ = np.maximum(λ, 0)
    return λ / λ.sum(axis=1, keepdims=True)
