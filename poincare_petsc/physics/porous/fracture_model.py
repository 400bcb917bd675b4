"""The equations of the fractures, and their part of the data and of the solution.

Within a fracture of aperture a, the flow per length is q = -(a k / μ) (∇p - ρ g), and div q is what enters through the
walls. Through each wall passes (2 kₙ / μ a) (p of the rock - p) per area. This is the model of Martin, Jaffré and
Roberts (2005) with ξ = 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...parallel.collective import reduced, together
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...solvers.mixed_poisson.cell_masses import Batch
from ...solvers.mixed_poisson.fractured import FracturedSolver
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms
from ...spaces.fractures.attachment import InFractures
from ...spaces.fractures.complex import Resistances
from ...spaces.fractures.network import Network
from ...spaces.links import Links
from .conditions import Boundary
from .fracture_ends import Ends
from .fractures import PROPERTIES, Fractures
from .leakage import FacetLeak, Leak
from .wells import Wells


class FractureModel:
    """What a `LinkedFlow` appends to its vectors: the fluxes of branches and drains, and thin cells. All is collective.

    Args:
        forms: on the opened mesh.
        force: ρ g in each cell.
    """

    def __init__(self, fractures: Fractures, forms: Forms, viscosity: FieldLike, force: Array | None) -> None:
        self._fractures, self._forms = fractures, forms
        with phase("assemble"):
            self._network = network = Network(fractures.opening, forms.element)
            a, k, normal_k = (fractures.on_walls(network, name) for name in PROPERTIES)
            μ = forms.coefficient(forms.dim, viscosity, "viscosity")[network.opening.cells]
            self._along, self._across = 1 / network.from_walls(a * k / μ), μ * a / (2 * normal_k * network.wall_areas)
            self._apertures, self._gravity = network.from_walls(a), np.zeros(len(network.ridges))
            if force is not None:
                weights = network.from_walls(force[network.opening.cells])
                self._gravity = (weights[network.parents] * network.arms).sum(axis=1)

    def connect(self, boundary: Boundary, leaks: Sequence[Leak], wells: Wells | None) -> None:
        """Take the conditions at the ends, and refuse what lies on a fracture."""
        on_facets = [leak for leak in leaks if isinstance(leak, FacetLeak)]
        for kind, tag, facets, _ in boundary.conditions:
            self._fractures.refuse_on_walls(f"{kind}.{tag}", facets)
        for leak in on_facets:
            self._fractures.refuse_on_walls(leak.name, leak.facets)
        if wells:
            self._refuse_near(wells)
        self._ends = Ends(self._network, self._apertures, boundary, on_facets)

    def _refuse_near(self, wells: Wells) -> None:
        """The resistance of a well is that of unbroken rock, and would miss what flows through the fracture."""
        mesh, is_wall = self._forms.mesh, np.zeros(len(self._forms.essential), bool)
        is_wall[self._network.opening.walls] = True
        on_fracture = np.append(mesh.closure(is_wall)[0], False)
        with together(mesh.comm):
            for name, cells in wells.cells().items():
                corners = mesh.entities[-1].corners[cells]
                for cell in cells[on_fracture[corners].any(axis=tuple(range(1, corners.ndim)))][:1]:
                    raise InputError(
                        f"The well {name} passes cell {mesh.cell_ids[cell]}, which touches a fracture. Refine the mesh "
                        "between them. If they meet, leave the well out of the mesh and give its wall a pressure."
                    )

    def solver(self, batches: Sequence[Batch], links: Links, nodes: int, prefix: str) -> FracturedSolver:
        """In place of a `LinkedSolver`."""
        resistances = Resistances(self._along, self._across, self._ends.outlets, self._ends.drains)
        solver = FracturedSolver(self._forms, batches, links, nodes, prefix, self._network, resistances)
        self._thin = solver.complex.thin.owned
        return solver

    def inflows(self, boundary: Boundary) -> Array:
        """The given inflow at the ends, shared out among the cells beside them."""
        network, ends = self._network, self._ends
        given = network.at_ridges(ends.ridges, ends.given(boundary))[network.ridges]
        inflows = np.bincount(network.parents, -given * ends.branch_shares, len(network.facets))
        return np.bincount(network.opening.cells, network.to_walls(inflows) / 2, len(network.mesh.cell_ids))

    def load(self, boundary: Boundary, time: float | None) -> tuple[Array, Array]:
        """The right-hand sides in the rows of the fluxes and of the thin cells."""
        network, ends = self._network, self._ends
        self._given = ends.given(boundary)
        drive = self._gravity - ends.pressures(boundary)[network.ridges], -ends.beyond_drains(time)
        supply = np.pad(-network.at_ridges(ends.ridges, self._given), (0, len(network.mesh.exterior)))
        return np.concatenate(drive), supply[self._thin]

    def outflows(self, fluxes: Array) -> Array:
        """For each local facet of the opened mesh, what leaves through the ends that touch it."""
        return self._ends.outflows(self._given, *np.split(fluxes, [len(self._gravity)]))

    def attach_flux(self, v: PETSc.Vec, fluxes: Array) -> None:
        branches = fluxes[: len(self._gravity)].copy()
        means = self._network.mean_flows(branches) / self._apertures[:, None]
        InFractures(self._network, self._apertures, means, branches, self.outflows(fluxes)).attach(v)

    def attach_pressure(self, p: PETSc.Vec, pressures: Array) -> dict[Any, dict[str, float]]:
        """The `pressures` end with those of the thin cells. Returns the `mean_pressure` of each tag, by area."""
        areas, masks = self._network.areas, self._fractures.masks(self._network)
        values = pressures[len(pressures) - len(areas) :].copy()
        InFractures(self._network, self._apertures, values).attach(p)
        sums = np.array([[values[mask] @ areas[mask], areas[mask].sum()] for mask in masks.values()])
        means = np.divide(*reduced(self._forms.comm, sums).T).tolist()
        return {tag: {"mean_pressure": mean} for tag, mean in zip(masks, means, strict=True)}
