"""The mixed Laplacian on `LinkedForms`. A link is eliminated with its cell, and a node is one more multiplier."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, offsets
from ...elements.element import CellMatrices
from ...kernels.hybrid import add_diagonals
from ...linalg.operators import with_diagonal
from ...linalg.option_scope import OptionScope
from ...parallel.runtime import PETSc
from ...spaces.forms import Forms
from ...spaces.links import Appended, LinkedForms, Links
from .cell_masses import Batch, CellMasses, narrow
from .hybridisation import Eliminated, Hybridisation
from .multipliers import HybridSolver, algebraic_cycle
from .solver import FlowSolver


class LinkedMasses(CellMasses):
    """The mass matrix of fluxes and links. Local arrays may leave out the links, which then carry nothing."""

    def __init__(self, forms: LinkedForms, batches: Sequence[Batch]) -> None:
        """The `batches` are those without links, and stay as they are."""
        self._layout, first = forms.layouts[-2], forms.element.size(forms.dim - 1)
        self.batches = list(_extended(batches, forms.links, first))
        diagonal = np.zeros(len(self._layout.numbers))
        for batch in self.batches:
            add_diagonals(batch.fluxes, batch.mass, diagonal)
        self.diagonal = self._layout.summed_vector(diagonal)

    def local_product(self, v: Array) -> Array:
        return super().local_product(self._filled(v))[: len(v)]

    def energies(self, v: Array) -> Array:
        return super().energies(self._filled(v))

    def _filled(self, v: Array) -> Array:
        return v if len(v) == len(self._layout.numbers) else np.pad(v, (0, len(self._layout.numbers) - len(v)))


def _extended(batches: Sequence[Batch], links: Links, first: int) -> Iterator[Batch]:
    """Batches of cells with equally many links, and equally many that end in nodes. Those come first."""
    size = sum(len(batch.cells) for batch in batches)
    counts, tied = (np.bincount(cells, minlength=size) for cells in (links.cells, links.cells[links.nodes >= 0]))
    order, starts, kinds = np.lexsort((links.nodes < 0, links.cells)), offsets(counts), counts * (len(links) + 1) + tied
    for batch in batches:
        for kind in np.unique(kinds[batch.cells]):
            chosen = kinds[batch.cells] == kind
            cells, fluxes, mass, inverse = (None if part is None else part[chosen] for part in batch)
            assert cells is not None and fluxes is not None and mass is not None
            if kind == 0:
                yield Batch(cells, fluxes, mass, inverse)
                continue
            own, a = order[starts[cells, None] + np.arange(counts[cells[0]])], fluxes.shape[1]
            whole = np.zeros((len(cells), *[a + own.shape[1]] * 2))
            whole[:, :a, :a], whole[:, a:, a:] = mass, blocks(links.resistance, own, own)
            if np.diff(links.detours.indptr)[own].any():
                detours = blocks(links.detours, own, fluxes)
                whole[:, a:, :a] = detours @ mass
                whole[:, :a, a:] = whole[:, a:, :a].swapaxes(1, 2)
                whole[:, a:, a:] += detours @ whole[:, :a, a:]
            yield Batch(cells, narrow(np.hstack([fluxes, first + own])), whole)


def blocks(matrix: sp.csr_matrix, rows: Array, columns: Array) -> Array:
    """(m, i, j): the entries in the (m, i) rows and the (m, j) columns."""
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return np.asarray(matrix[rows.flatten(), columns.flatten()]).reshape(rows.shape)


class LinkedHybridisation(Hybridisation):
    """The pressures of the nodes follow those of the facets among the multipliers."""

    def __init__(self, forms: LinkedForms, anchors: Array, masses: CellMasses) -> None:
        self._cells = forms.element.size(forms.dim)
        super().__init__(forms, anchors[anchors < self._cells], masses, forms.divergence)
        self._anchors, self._first = anchors[anchors >= self._cells] - self._cells, len(self.layout.owned)
        self._nodes = np.pad(forms.links.nodes, (forms.element.size(forms.dim - 1), 0), constant_values=-1)
        self._tied = np.flatnonzero(self._nodes >= 0)
        for batch in self.batches:
            batch.sides[:, self._nodes[batch.fluxes[0]] >= 0] = 1
        if forms.nodes:
            self.layout = Appended(self.layout, np.arange(forms.nodes), shared=True)
            self.size = self.layout.size
            self._is_mean = np.pad(self._is_mean, (0, forms.nodes), constant_values=True)

    def _assembled(self) -> PETSc.Mat:
        """As a cell does, an anchored node leaks."""
        matrix = super()._assembled()
        if not self.forms.comm.allreduce(len(self._anchors)):
            return matrix
        diagonal = matrix.getDiagonal()
        diagonal.array[self._first + self._anchors] *= 2
        return with_diagonal(matrix, diagonal)

    def _coupling(self, batch: Eliminated) -> CellMatrices:
        is_tied = self._nodes[batch.fluxes[0]] >= 0
        if not is_tied.any():
            return super()._coupling(batch)
        kept = np.flatnonzero(is_tied | (batch.fluxes[0] < self._count))
        sides, unknowns = batch.sides[:, kept], np.where(is_tied, self._count + self._nodes[batch.fluxes], batch.fluxes)
        matrices = batch.inverse[:, kept[:, None], kept] * sides[:, :, None] * sides[:, None, :]
        return CellMatrices(batch.cells, unknowns[:, kept], matrices)

    def _gathered(self, jumps: Array) -> PETSc.Vec:
        inflows = np.bincount(self._nodes[self._tied], jumps[self._tied], len(self.layout.numbers) - self._count)
        return self.layout.summed_vector(np.concatenate([jumps[: self._count], inflows]))

    def _spread(self, multipliers: PETSc.Vec) -> Array:
        local, values = self.layout.local(multipliers), np.zeros(len(self._nodes))
        values[: self._count], values[self._tied] = local[: self._count], local[self._count + self._nodes[self._tied]]
        return values

    def right_side(self, g: PETSc.Vec, s: PETSc.Vec) -> PETSc.Vec:
        jumps = super().right_side(g, s)
        jumps.array[self._first :] += s.array_r[self._cells :]
        return jumps

    def recovered(self, g: PETSc.Vec, s: PETSc.Vec, multipliers: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        v, pressure = super().recovered(g, s, multipliers)
        pressure.array[self._cells :] = multipliers.array_r[self._first :]
        return v, pressure

    def surplus(self, jumps: PETSc.Vec) -> PETSc.Vec:
        leaks = super().surplus(jumps)
        leaks.array[self._cells :] = jumps.array_r[self._first :]
        return leaks


class _WithNodes(HybridSolver):
    """Continuous pressures have no place for the nodes, so multigrid works on the multipliers themselves."""

    def _cycle(self) -> tuple[PETSc.PC, str]:
        return algebraic_cycle(self.system, self._scope.prefix), "multigrid"


class LinkedSolver(FlowSolver):
    """A `FlowSolver` for the vectors of its `complex`. It has the hybrid route alone. All is collective.

    Args:
        forms, batches: the spaces and the mass matrices without links.
        nodes: how many there are.
    """

    def __init__(self, forms: Forms, batches: Sequence[Batch], links: Links, nodes: int, prefix: str) -> None:
        self._forms = linked = LinkedForms(forms, links, nodes)
        self.masses = LinkedMasses(linked, batches)
        self.complex = self.masses.within(linked)
        self._set_up(self.complex, "hybrid", prefix)
        self._pinned = True

    def _hybrid_solver(self, forms: LinkedForms, scope: OptionScope) -> HybridSolver:
        system = LinkedHybridisation(forms, self.tree.roots, self.masses)
        return (_WithNodes if forms.nodes else HybridSolver)(system, self.tree, self._scale_v, scope)
