"""Flow through rock and fractures, as the rock sees it.

Within a fracture of aperture a, the flow per length is q = -(a k / μ) (∇p - ρ g), and div q is what enters through the
walls. Through each wall passes (2 kₙ / μ a) (p of the rock - p) per area. This is the model of Martin, Jaffré and
Roberts (2005) with ξ = 1.
"""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ...decomposition.dual import DualTree
from ...linalg.report import Report
from ...parallel.collective import reduced
from ...parallel.matrices import matvec
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import phase
from ...solvers.mixed_poisson.fractured import FracturedSolver
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms
from ...spaces.fractures.attachment import InFractures
from ...spaces.fractures.network import Network
from .conditions import Boundary
from .fracture_ends import Ends
from .fractures import PROPERTIES, Fractures


class RockTree(DualTree):
    """The sums of a `DualTree` over closed parts, for values that thin cells and wells have no share in."""

    def __init__(self, tree: DualTree, thin: int) -> None:
        self._tree, self._thin, self.closed_parts = tree, thin, tree.closed_parts

    def totals(self, values: Array) -> Array:
        return self._tree.totals(np.pad(values, (0, self._thin)))[: len(values)]


class FracturedFlow:
    """Takes the place of a `FlowSolver`, with the vectors of the rock. All methods are collective.

    It holds the fractures' part of the data from `load`, and their part of the solution from `solve`.

    Args:
        forms: on the opened mesh, with the rock's resistance.
        force: ρ g in each cell.
    """

    def __init__(
        self,
        fractures: Fractures,
        forms: Forms,
        boundary: Boundary,
        viscosity: FieldLike,
        force: Array | None,
        prefix: str,
    ) -> None:
        for kind, tag, facets, _ in boundary.conditions:
            fractures.refuse_on_walls(f"{kind}.{tag}", facets)
        with phase("assemble"):
            self._network = network = Network(fractures.opening, forms.element)
            a, k, normal_k = (fractures.on_walls(network, name) for name in PROPERTIES)
            μ = forms.coefficient(forms.dim, viscosity, "viscosity")[network.opening.cells]
            along, across = 1 / network.from_walls(a * k / μ), μ * a / (2 * normal_k * network.wall_areas)
            self._apertures, self._gravity = network.from_walls(a), np.zeros(len(network.ridges))
            if force is not None:
                weights = network.from_walls(force[network.opening.cells])
                self._gravity = (weights[network.parents] * network.arms).sum(axis=1)
            self._ends, self._masks = Ends(network, self._apertures, boundary), fractures.masks(network)
        self._solver = FracturedSolver(forms, network, along, across, self._ends.outlets, prefix)
        self._complex, self.masses, self.cell_mass = self._solver.complex, self._solver.masses, forms.mass[forms.dim]
        self.tree = RockTree(self._solver.tree, len(self._complex.thin.owned))

    def load(self, boundary: Boundary) -> Array:
        """Take the conditions at the ends. Returns the given inflow there, shared out among the cells beside them."""
        network = self._network
        self._ends = ends = Ends(network, self._apertures, boundary)
        inflows = np.bincount(network.parents, -ends.given[network.ridges] * ends.branch_shares, len(network.facets))
        return np.bincount(network.opening.cells, network.to_walls(inflows) / 2, len(network.mesh.cell_ids))

    def solve(self, report: Report, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        n, (g, s) = self._complex.dim, self._data(g, s)
        v, self._found = self._solver.solve(report, g, s)
        self._lost = self._complex.parted(n, s - matvec(self._complex.d[n - 1], v))[1]
        v, self._branches = self._complex.parted(n - 1, v)
        return v, self._complex.parted(n, self._found)[0]

    def residual(self, g: PETSc.Vec, s: PETSc.Vec, v: PETSc.Vec, pressure: PETSc.Vec) -> float:
        return self._solver.residual(*self._data(g, s), self._complex.joined(v, self._branches), self._whole(pressure))

    def rounding(self, g: PETSc.Vec, s: PETSc.Vec, pressure: PETSc.Vec) -> float:
        return self._solver.rounding(*self._data(g, s), self._whole(pressure))

    def attach_flux(self, v: PETSc.Vec) -> Array:
        """Returns the largest imbalance of a thin cell, and the largest flux of a branch."""
        means = self._network.mean_flows(self._branches) / self._apertures[:, None]
        ends = self._ends.outflows(self._branches)
        InFractures(self._network, self._apertures, means, self._branches, ends).attach(v)
        largest = np.array([np.abs(values).max(initial=0) for values in (self._lost, self._branches)])
        return reduced(self._complex.comm, largest, MPI.MAX)

    def attach_pressure(self, p: PETSc.Vec, moments: PETSc.Vec) -> dict[Any, dict[str, float]]:
        """Returns the `mean_pressure` of each tag, by area."""
        thin, areas = self._complex.parted(self._complex.dim, self._whole(moments))[1], self._network.areas
        values = thin[len(thin) - len(areas) :]
        InFractures(self._network, self._apertures, values).attach(p)
        sums = np.array([[values[mask] @ areas[mask], areas[mask].sum()] for mask in self._masks.values()])
        means = np.divide(*reduced(self._complex.comm, sums).T).tolist()
        return {tag: {"mean_pressure": mean} for tag, mean in zip(self._masks, means, strict=True)}

    def _data(self, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        complex, ends = self._complex, self._ends
        supply = np.pad(-ends.given, (0, len(self._network.mesh.exterior)))[complex.thin.owned]
        return complex.joined(g, self._gravity - ends.pressures[self._network.ridges]), complex.joined(s, supply)

    def _whole(self, moments: PETSc.Vec) -> PETSc.Vec:
        """All pressures, given the rock's, which differ from those of `solve` by a constant in each closed part."""
        cells, found = moments.local_size, self._found.array_r
        rise, is_rock = np.zeros((2, len(found)))
        rise[:cells], is_rock[:cells] = moments.array_r - found[:cells], 1
        return self._complex.joined(moments, (found + self._solver.tree.means(rise, is_rock))[cells:])
