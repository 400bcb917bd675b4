"""The mixed Laplacian on a complex with fractures: the same refinement and the same tree, on more cells."""

import numpy as np

from ...base.arrays import Array
from ...linalg.cycles import multigrid
from ...linalg.option_scope import OptionScope
from ...parallel.matrices import new_vector
from ...parallel.runtime import PETSc
from ...spaces.forms import Forms
from ...spaces.fractures.complex import FracturedComplex
from ...spaces.fractures.network import Network
from .cell_masses import Batch, CellMasses
from .fractured_hybridisation import FracturedHybridisation
from .multipliers import HybridSolver
from .solver import FlowSolver


class WalledMasses(CellMasses):
    """The rock's mass matrix, with the resistance between each wall and the middle of its fracture on the diagonal."""

    def __init__(self, forms: Forms, network: Network, across: Array) -> None:
        super().__init__(forms)
        self._opening, self._across = network.opening, across
        added = np.zeros(len(forms.essential))
        added[network.opening.walls] = across
        self.diagonal += self._layout.summed_vector(added)
        whole, self.batches = self.batches, []
        for cells, fluxes, mass, inverse in whole:
            walled = added[fluxes].any(axis=1)
            raised = mass[walled] + added[fluxes[walled], None] * np.eye(fluxes.shape[1])
            rest = cells[~walled], fluxes[~walled], mass[~walled], None if inverse is None else inverse[~walled]
            self.batches += [Batch(cells[walled], fluxes[walled], raised), Batch(*rest)]

    def energies(self, v: Array) -> Array:
        """Of the rock alone."""
        result = super().energies(v)
        return result - np.bincount(self._opening.cells, self._across * v[self._opening.walls] ** 2, len(result))


class FracturedSolver(FlowSolver):
    """A `FlowSolver` for the vectors of `complex`. It has the hybrid route alone. All is collective.

    Args:
        forms: of the rock, on the opened mesh.
        along, across: the resistance within each of the network's facets, and that of each wall as a whole.
        outlets: as for `FracturedComplex`.
    """

    def __init__(
        self, forms: Forms, network: Network, along: Array, across: Array, outlets: Array, prefix: str
    ) -> None:
        self._forms, self.masses = forms, WalledMasses(forms, network, across)
        self.complex = FracturedComplex(self.masses.within(forms), network, along, outlets)
        self._set_up(self.complex, "hybrid", prefix)
        self._pinned = True

    def _hybrid_solver(self, forms: FracturedComplex, scope: OptionScope) -> HybridSolver:
        return _Multipliers(
            FracturedHybridisation(forms, self.tree.roots, self.masses), self.tree, self._scale_v, scope
        )

    def _solvable(self, s: PETSc.Vec) -> PETSc.Vec:
        weights = self._scale_s.array_r**-2
        return new_vector(self.comm, s.array_r - weights * self.tree.means(s.array_r, weights))


class _Multipliers(HybridSolver):
    def _cycle(self) -> tuple[PETSc.PC, str]:
        return multigrid(self.system.matrix, self._scope.prefix, definite=True), "multigrid"
