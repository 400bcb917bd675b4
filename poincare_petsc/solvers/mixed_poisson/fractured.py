"""The mixed Laplacian on a complex with fractures: the same refinement and the same tree, on more cells."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...base.arrays import Array
from ...linalg.cycles import multigrid
from ...linalg.option_scope import OptionScope
from ...parallel.matrices import new_vector
from ...parallel.runtime import PETSc
from ...spaces.forms import Forms
from ...spaces.fractures.complex import FracturedComplex, Resistances
from ...spaces.fractures.network import Network
from ...spaces.links import LinkedForms, Links
from .cell_masses import Batch
from .fractured_hybridisation import FracturedHybridisation
from .linked import LinkedMasses
from .multipliers import HybridSolver
from .solver import FlowSolver


class WalledMasses(LinkedMasses):
    """The rock's mass matrix, with the resistance between each wall and the middle of its fracture on the diagonal."""

    def __init__(self, forms: LinkedForms, batches: Sequence[Batch], network: Network, across: Array) -> None:
        self._opening, self._across, added = network.opening, across, np.zeros(len(forms.essential))
        added[network.opening.walls] = across
        super().__init__(forms, [part for batch in batches for part in _raised(batch, added)])

    def energies(self, v: Array) -> Array:
        """Without the walls."""
        result = super().energies(v)
        return result - np.bincount(self._opening.cells, self._across * v[self._opening.walls] ** 2, len(result))


def _raised(batch: Batch, added: Array) -> Iterator[Batch]:
    """The cells whose diagonals gain something, and the others, which keep their inverses."""
    cells, fluxes, mass, inverse = batch
    own = added[fluxes].any(axis=1)
    yield Batch(cells[own], fluxes[own], mass[own] + added[fluxes[own], None] * np.eye(fluxes.shape[1]))
    yield Batch(cells[~own], fluxes[~own], mass[~own], None if inverse is None else inverse[~own])


class FracturedSolver(FlowSolver):
    """As `LinkedSolver`, on an opened mesh. Its `complex` has the fractures after the links and the nodes."""

    def __init__(
        self,
        forms: Forms,
        batches: Sequence[Batch],
        links: Links,
        nodes: int,
        prefix: str,
        network: Network,
        resistances: Resistances,
    ) -> None:
        self._forms = rock = LinkedForms(forms, links, nodes)
        self.masses = WalledMasses(rock, batches, network, resistances.across)
        self.complex = FracturedComplex(self.masses.within(rock), network, resistances)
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
