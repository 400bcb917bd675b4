"""Hybridisation of the mixed Laplacian in the highest degree.

The system is M v - dᵀ π = g, d v = s, for a flux v in Vⁿ⁻¹ and the moments π = mass[n] u of a pressure. Each cell gets
a copy of its facets' unknowns, and multipliers λ, the pressures on the facets, tie the copies together. Eliminating
v and π cell by cell leaves a symmetric positive definite system for λ.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, add_at
from ...elements.element import CellMatrices, summed
from ...parallel.collective import together
from ...parallel.matrices import from_rows, new_vector, with_columns
from ...parallel.runtime import PETSc
from ...parallel.timing import event, phase
from ...spaces.forms import Forms
from ...spaces.layout import Layout

JUMP = 4.0


class _Cells(NamedTuple):
    """A batch of m cells with a unknowns of the flux and b of the pressure each."""

    fluxes: Array
    """(m, a) local unknowns."""
    pressures: Array
    """(m, b) local unknowns."""
    signs: Array
    """(m, a): ±1 for an unknown that another cell has too, by the direction of its facet, and else 0."""
    shares: Array
    """(m, a): the cell's part of the diagonal of M. At a jump, the tighter cell thus decides on the flux."""
    inverse: Array
    """(m, a + b, a + b), which takes the cell's (g, s) to its (v, π)."""


class Hybridisation:
    """The system for the multipliers, and the ways to it and back. All methods are collective.

    Attributes:
        layout: of the multipliers, which lie on the facets that have two cells and are not essential.
        matrix: H.
    """

    def __init__(self, forms: Forms, anchors: Array) -> None:
        """`anchors` lists one local unknown of Vⁿ in each part that is closed all round, where π is held at 0."""
        mesh, element, n = forms.mesh, forms.element, forms.dim
        self.forms, self._fluxes = forms, forms.layouts[n - 1]
        self._per_facet = element.counts(n - 1)[n - 1]
        with phase("assemble", "eliminating the unknowns of each cell"), event("FormsAssemble"):
            removed = [*mesh.closure(forms.essential)[:-2], forms.essential | mesh.exterior, np.zeros(0, bool)]
            self.layout = Layout(mesh, (*element.counts(n - 1)[:-1], 0), removed)
            self._count, diagonal = len(self.layout.numbers), self._fluxes.local(forms.mass[n - 1].getDiagonal())
            anchored = np.zeros(element.size(n), dtype=bool)
            anchored[anchors] = True
            with together(forms.comm):
                d, batches = element.differential(n - 1), element.mass_matrices(n - 1, forms.coefficients.get(n - 1))
                self._batches = [self._eliminated(batch, d, diagonal, anchored) for batch in batches]
            self.matrix = self.layout.summed_matrix(lambda: summed(map(self._coupling, self._batches), self._count))

    def _eliminated(self, batch: CellMatrices, d: sp.csr_matrix, diagonal: Array, anchored: Array) -> _Cells:
        cells, fluxes, mass = batch
        element, n = self.forms.element, self.forms.dim
        pressures = cells[:, None] * element.counts(n)[n] + np.arange(element.counts(n)[n])
        free, own = self._fluxes.numbers[fluxes] >= 0, np.einsum("mii->mi", mass)
        on_facets = fluxes[:, : self._on_facets(fluxes)]
        signs = np.zeros(fluxes.shape)
        signs[:, : on_facets.shape[1]] = _entries(
            self.forms.mesh.incidence[-1], cells[:, None], on_facets // self._per_facet
        )
        signs[:, : on_facets.shape[1]] *= self.layout.numbers[on_facets] >= 0

        # An essential unknown keeps only its diagonal, and then drops out of the inverse.
        both = free[:, :, None] & free[:, None, :]
        weights = np.linalg.inv(np.where(both | np.eye(fluxes.shape[1], dtype=bool), mass, 0)) * both
        divergence = _entries(d, pressures[:, :, None], fluxes[:, None, :])
        driven = divergence @ weights
        schur = driven @ divergence.swapaxes(1, 2)
        schur[:, 0, 0] += anchored[pressures[:, 0]] / own[:, 0]
        compliance = 1 / schur if schur.shape[1] == 1 else np.linalg.inv(schur)
        lifts = driven.swapaxes(1, 2) @ compliance
        inverse = np.block([[weights - lifts @ driven, lifts], [-lifts.swapaxes(1, 2), compliance]])
        return _Cells(fluxes, pressures, signs, own / np.where(free, diagonal[fluxes], np.inf), inverse)

    def _coupling(self, cells: _Cells) -> CellMatrices:
        size = self._on_facets(cells.fluxes)
        signs = cells.signs[:, :size]
        matrices = cells.inverse[:, :size, :size] * signs[:, :, None] * signs[:, None, :]
        return CellMatrices(cells.pressures[:, 0], cells.fluxes[:, :size], matrices)

    def _solved(self, cells: _Cells, g: Array, s: Array, multipliers: Array | None) -> tuple[Array, Array]:
        """Each cell's own flux and pressure."""
        load = cells.shares * g[cells.fluxes]
        if multipliers is not None:
            load -= cells.signs * multipliers[cells.fluxes]
        both = np.einsum("mij,mj->mi", cells.inverse, np.hstack([load, s[cells.pressures]]))
        return both[:, : load.shape[1]], both[:, load.shape[1] :]

    def right_side(self, g: PETSc.Vec, s: PETSc.Vec) -> PETSc.Vec:
        """The right-hand side for λ: the jumps of the flux where λ = 0."""
        loads = self._fluxes.local(g)
        jumps = np.zeros(len(loads))
        for cells in self._batches:
            add_at(jumps, cells.fluxes, cells.signs * self._solved(cells, loads, s.array_r, None)[0])
        return self.layout.summed_vector(jumps)

    def recovered(self, g: PETSc.Vec, s: PETSc.Vec, multipliers: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π) for this λ. The two cells of a facet agree on v only as far as λ solves its system."""
        loads = self._fluxes.local(g)
        values, flux, pressure = np.zeros(len(loads)), np.zeros(len(loads)), np.zeros(s.local_size)
        values[: self._count] = self.layout.local(multipliers)
        for cells in self._batches:
            own, pressure[cells.pressures] = self._solved(cells, loads, s.array_r, values)
            add_at(flux, cells.fluxes, cells.shares * own)
        return self._fluxes.summed_vector(flux), new_vector(self.forms.comm, pressure)

    def surplus(self, jumps: PETSc.Vec) -> PETSc.Vec:
        """The s - d v that `recovered` leaves, if these are the residuals of λ."""
        local, result = self.layout.local(jumps), np.zeros(self.forms.owned(self.forms.dim))
        for cells in self._batches:
            means = slice(0, self._on_facets(cells.fluxes), self._per_facet)
            leaks = np.einsum("mi,mi->m", 1 - cells.shares[:, means], local[cells.fluxes[:, means]])
            result[cells.pressures[:, 0]] = leaks
        return new_vector(self.forms.comm, result)

    def from_facets(self) -> PETSc.Mat:
        """The injection of the multipliers that are constant on each facet."""
        step, starts = self._per_facet, self.layout.starts
        first, last = starts[self.forms.comm.rank : self.forms.comm.rank + 2] // step
        means = np.arange(last - first)
        entries = (np.ones(len(means)), (step * means, first + means))
        return from_rows(self.forms.comm, sp.csr_matrix(entries, (step * len(means), starts[-1] // step)), len(means))

    def from_vertices(self) -> PETSc.Mat:
        """The multipliers of the continuous, piecewise linear pressures that vanish on the open boundary.

        This is for simplices at order 1.
        """
        mesh = self.forms.mesh
        removed = mesh.closure(mesh.exterior & ~self.forms.essential)
        vertices = Layout(mesh, self.forms.element.counts(0), removed)
        corners = mesh.entities[-2].corners[self.layout.owned]
        entries = (np.full(corners.size, 1 / mesh.dim), corners.ravel(), mesh.dim * np.arange(len(corners) + 1))
        rows = sp.csr_matrix(entries, shape=(len(corners), len(mesh.points)))
        return from_rows(mesh.comm, with_columns(rows, vertices.numbers, vertices.size), len(vertices.owned))

    def roughness(self) -> float:
        """The fraction of the multipliers' facets across which the coefficient changes by more than `JUMP`."""
        mesh, coefficient = self.forms.mesh, self.forms.coefficients.get(self.forms.dim - 1)
        if coefficient is None:
            return 0.0
        sizes = coefficient if coefficient.ndim == 1 else np.einsum("mii->m", coefficient)
        sides, facets, step = abs(mesh.incidence[-1]).T, mesh.entities[-2], self._per_facet
        # (a + b) (1/a + 1/b) depends on the ratio alone.
        spread = facets.halo.combine(sides @ sizes) * facets.halo.combine(sides @ (1 / sizes))
        jumps = np.count_nonzero(spread[self.layout.owned[::step] // step] > 2 + JUMP + 1 / JUMP)
        return mesh.comm.allreduce(jumps) * step / max(self.layout.size, 1)

    def _on_facets(self, fluxes: Array) -> int:
        """How many of a cell's unknowns belong to its facets. They come first."""
        return np.count_nonzero(fluxes[0] < self._count)


def _entries(matrix: sp.csr_matrix, rows: Array, columns: Array) -> Array:
    """The entries at these places, which are broadcast against each other."""
    rows, columns = (np.array(part) for part in np.broadcast_arrays(rows, columns))
    return np.asarray(matrix[rows.ravel(), columns.ravel()], dtype=float).reshape(rows.shape)
