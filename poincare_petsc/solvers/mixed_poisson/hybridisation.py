"""Hybridisation of the mixed Laplacian in the highest degree.

The system is M v - dᵀ π = g, d v = s, for a flux v in Vⁿ⁻¹ and the moments π = mass[n] u of a pressure. Each cell gets
a copy of its facets' unknowns, and multipliers λ, the pressures on the facets, tie the copies together. Eliminating
v and π cell by cell leaves a symmetric positive definite system for λ.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, run_starts
from ...elements.element import CellMatrices, summed
from ...kernels.hybrid import invert_cells, sides_and_shares, solve_cells, write_leaks
from ...parallel.matrices import new_vector, selection
from ...parallel.runtime import PETSc
from ...parallel.timing import event, phase
from ...spaces.forms import Forms
from ...spaces.layout import Layout
from .cell_masses import CellMasses, narrow


class Eliminated(NamedTuple):
    """A batch of m cells with a unknowns of the flux and b of the pressure each."""

    cells: Array
    pressures: Array
    """(m,) the first local unknown of each."""
    fluxes: Array
    """(m, a) local unknowns."""
    sides: Array
    """(m, a): ±1 for an unknown that another cell has too, by the direction of its facet, and else 0."""
    shares: Array
    """(m, a): the cell's part of the diagonal of M. At a jump, the tighter cell thus decides on the flux."""
    inverse: Array
    """(m, a + b, a + b), which takes the cell's (g, s) to its (v, π)."""


class Hybridisation:
    """The system H λ = f for the multipliers, and the ways to it and back. All methods are collective.

    Attributes:
        layout: of the multipliers, which lie on the facets that have two cells and are not essential.
            The first of each facet is the mean.
    """

    def __init__(
        self, forms: Forms, anchors: Array, masses: CellMasses | None = None, divergence: sp.csr_matrix | None = None
    ) -> None:
        """`anchors` lists one local unknown of Vⁿ in each part that is closed all round, where π is held at 0.

        `divergence` takes the place of the element's, if the cells have further fluxes.
        """
        mesh, element, n = forms.mesh, forms.element, forms.dim
        self.forms, self._fluxes, masses = forms, forms.layouts[n - 1], masses or CellMasses(forms)
        per_cell, firsts = np.broadcast_to(element.counts(n)[n], len(mesh.cell_ids)), element.whitney_unknowns(n)
        facet_of = np.repeat(np.arange(len(mesh.exterior), dtype=np.int32), element.counts(n - 1)[n - 1])
        self._is_mean = run_starts(facet_of)
        with phase("assemble", "eliminating the unknowns of each cell"), event("FormsAssemble"):
            removed = [np.zeros(0, bool)] * (n - 1) + [forms.essential | mesh.exterior, np.zeros(0, bool)]
            self.layout = Layout(mesh, (*element.counts(n - 1)[:-1], 0), removed)
            self.size, self._count = self.layout.size, len(self.layout.numbers)
            free = (self._fluxes.numbers >= 0).view(np.uint8)
            tied, anchored = np.zeros_like(free), np.zeros(element.size(n), np.uint8)
            tied[: self._count], anchored[anchors] = self.layout.numbers >= 0, 1
            weights = self._fluxes.unsigned.local(1 / masses.diagonal)
            d = _signed_rows(element.differential(n - 1) if divergence is None else divergence)
            incidence = _signed_rows(mesh.incidence[-1])
            self.batches = []
            for cells, fluxes, mass, known in masses.batches:
                pressures, size = narrow(firsts[cells]), fluxes.shape[1] + per_cell[cells[:1]].max(initial=1)
                inverse = np.empty((len(cells), size, size)) if known is None else known
                invert_cells(pressures, fluxes, mass, *d, free, anchored, known is not None, inverse)
                sides, shares = sides_and_shares(cells, fluxes, mass, *incidence, facet_of, tied, weights)
                self.batches.append(Eliminated(cells, pressures, fluxes, sides, shares, inverse))

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """H."""
        return self._assembled()

    def _assembled(self) -> PETSc.Mat:
        with phase("assemble"), event("FormsAssemble"):
            size = len(self.layout.numbers)
            return self.layout.summed_matrix(lambda: summed(map(self._coupling, self.batches), size))

    def _coupling(self, batch: Eliminated) -> CellMatrices:
        size = np.count_nonzero(batch.fluxes[:1] < self._count)
        sides = batch.sides[:, :size]
        matrices = batch.inverse[:, :size, :size] * sides[:, :, None]
        matrices *= sides[:, None, :]
        return CellMatrices(batch.cells, batch.fluxes[:, :size], matrices)

    def right_side(self, g: PETSc.Vec, s: PETSc.Vec) -> PETSc.Vec:
        """The right-hand side for λ: the jumps of the flux where λ = 0."""
        loads = self._fluxes.local(g)
        nothing, jumps, pressure = np.zeros(len(loads)), np.zeros(len(loads)), np.empty(s.local_size)
        for batch in self.batches:
            solve_cells(*batch[1:], loads, s.array_r, nothing, batch.sides, jumps, pressure)
        return self._gathered(jumps)

    def _gathered(self, jumps: Array) -> PETSc.Vec:
        """From the local fluxes to the multipliers."""
        return self.layout.summed_vector(jumps[: self._count])

    def _spread(self, multipliers: PETSc.Vec) -> Array:
        """The transpose of `_gathered`."""
        return np.pad(self.layout.local(multipliers), (0, len(self._fluxes.numbers) - self._count))

    def recovered(self, g: PETSc.Vec, s: PETSc.Vec, multipliers: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π) for this λ. The two cells of a facet agree on v only as far as λ solves its system."""
        loads = self._fluxes.local(g)
        values, flux, pressure = self._spread(multipliers), np.zeros(len(loads)), np.empty(s.local_size)
        for batch in self.batches:
            solve_cells(*batch[1:], loads, s.array_r, values, batch.shares, flux, pressure)
        return self._fluxes.summed_vector(flux), new_vector(self.forms.comm, pressure)

    def surplus(self, jumps: PETSc.Vec) -> PETSc.Vec:
        """The s - d v that `recovered` leaves, if these are the residuals of λ."""
        local, leaks = self.layout.local(jumps)[: self._count], np.zeros(self.forms.owned(self.forms.dim))
        for batch in self.batches:
            write_leaks(batch.pressures, batch.fluxes, batch.shares, self._is_mean.view(np.uint8), local, leaks)
        return new_vector(self.forms.comm, leaks)

    def from_facets(self) -> PETSc.Mat:
        """The injection of the multipliers that are constant on each facet."""
        return selection(self.forms.comm, len(self.layout.owned), np.flatnonzero(self._is_mean[self.layout.owned]))


def _signed_rows(matrix: sp.csr_matrix) -> tuple[Array, Array, Array]:
    return narrow(matrix.indptr), narrow(matrix.indices), matrix.data.astype(np.int8, copy=False)
