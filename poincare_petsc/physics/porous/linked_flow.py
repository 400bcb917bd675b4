"""Flow with leakage, wells and fractures, as the rock sees it."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...decomposition.dual import DualTree
from ...linalg.report import Report
from ...parallel.collective import reduced
from ...parallel.matrices import new_vector
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import phase
from ...solvers.mixed_poisson.cell_masses import CellMasses
from ...solvers.mixed_poisson.linked import LinkedSolver
from ...spaces.forms import Forms
from ...spaces.links import Links, cell_links
from .conditions import Boundary, Loads
from .leakage import FacetLeak, leaks_of
from .wells import Wells

if TYPE_CHECKING:
    from ...solvers.mixed_poisson.fractured import FracturedSolver
    from .fracture_model import FractureModel


class _CellTree(DualTree):
    """The sums of a `DualTree` over closed parts, for values that wells and fractures have no share in."""

    def __init__(self, tree: DualTree, nodes: int) -> None:
        self._tree, self._nodes, self.closed_parts = tree, nodes, tree.closed_parts

    def totals(self, values: Array) -> Array:
        return self._tree.totals(np.pad(values, (0, self._nodes)))[: len(values)]


class LinkedFlow:
    """Takes the place of a `FlowSolver`, with the vectors of the rock. All methods are collective.

    It holds the data of the links and of the wells from `load`, and their part of the solution from `solve`.

    Args:
        forms: the fluxes that vanish where they are given, with μ K⁻¹ as their coefficient.
        force: ρ g in each cell.
    """

    def __init__(
        self,
        forms: Forms,
        boundary: Boundary,
        force: Array | None,
        leakage: Any,
        wells: Any,
        fractures: "FractureModel | None",
        prefix: str,
    ) -> None:
        if forms.mesh.gluing and forms.mesh.gluing.twisted:
            raise InputError("An antiperiodic mesh cannot have leakage, wells or storage. Mesh a whole period.")
        self._forms, self.comm, self._prefix, self.cell_mass = forms, forms.comm, prefix, forms.mass[forms.dim]
        with phase("assemble"):
            self.leaks = [] if leakage is None else leaks_of(forms, leakage, force)
            self.check_apart(boundary)
        with phase("assemble", "placing the wells" if wells else ""):
            self.wells = None if wells in (None, {}) else Wells(forms, wells, force, prefix)
        self._parts = [leak.links for leak in self.leaks] + ([self.wells.links] if self.wells else [])
        self._fluxes, self._cells = forms.owned(forms.dim - 1), forms.owned(forms.dim)
        self._fractures = fractures
        if fractures:
            fractures.connect(boundary, self.leaks, self.wells)
        self._begin()

    def _begin(self) -> None:
        self._set_up(CellMasses(self._forms), self._parts or [cell_links(self._forms, 0 * self._forms.volumes)])

    def _set_up(self, masses: CellMasses, parts: list[Links]) -> None:
        with phase("assemble"):
            self.links, nodes = Links.joined(parts), len(self.wells.nodes) if self.wells else 0
            make = self._fractures.solver if self._fractures else partial(LinkedSolver, self._forms)
            self._solver: LinkedSolver | FracturedSolver = make(masses.batches, self.links, nodes, self._prefix)
        self.masses, self._ends = self._solver.masses, np.cumsum([len(part) for part in parts])
        self.tree = _CellTree(self._solver.tree, self._solver.complex.owned(self._forms.dim) - self._cells)

    def check_apart(self, boundary: Boundary) -> None:
        """Refuse a facet with two conditions, and two flows with one name."""
        taken = [(f"{each.kind}.{each.tag}", each.tag, each.facets) for each in boundary.conditions]
        for leak in self.leaks:
            for name, tag, facets in taken:
                if isinstance(leak, FacetLeak) and self.comm.allreduce(int((facets & leak.facets).any())):
                    raise InputError(f"A facet gets two conditions: {name} and {leak.name}.")
                if str(tag) == str(leak.tag):
                    raise InputError(f"{name} and {leak.name} would have one name in the report. Rename one tag.")
            taken += [(leak.name, leak.tag, leak.facets)] if isinstance(leak, FacetLeak) else []

    def inflows(self, boundary: Boundary, time: float | None) -> Array | float:
        """What wells by rate and the ends of fractures give to each local cell, roughly, and to each part exactly."""
        ends = self._fractures.inflows(boundary) if self._fractures else 0.0
        return ends + self.wells.inflows(self.wells.values(time)) if self.wells else ends

    def load(self, loads: Loads) -> None:
        """Take the data of the links and the nodes for the time of these loads."""
        self._loads, rows, self._rates = loads, [leak.load(loads.time) for leak in self.leaks], np.zeros(0)
        if self.wells:
            self._values = self.wells.values(loads.time)
            heads, self._rates = self.wells.load(self._values)
            rows.append(heads)
        self._drive = -self.masses.local_product(np.pad(loads.given, (0, len(self.links))))[len(loads.given) :]
        self._drive[: sum(map(len, rows))] += np.concatenate([np.zeros(0), *rows])
        self._thin = self._fractures.load(loads.boundary, loads.time) if self._fractures else (np.zeros(0),) * 2

    def solve(self, report: Report, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        self._v, self._pressure = self._solver.solve(report, *self._data(g, s))
        return self._in_rock()

    def residual(self, g: PETSc.Vec, s: PETSc.Vec, v: PETSc.Vec, pressure: PETSc.Vec) -> float:
        return self._solver.residual(*self._data(g, s), self._v, self._whole(pressure))

    def rounding(self, g: PETSc.Vec, s: PETSc.Vec, pressure: PETSc.Vec) -> float:
        return self._solver.rounding(*self._data(g, s), self._whole(pressure))

    def link_fluxes(self) -> list[Array]:
        """Those of each leak, and then of the wells. Not collective."""
        return np.split(self._v.array_r[self._fluxes :], self._ends)[:-1]

    def crossing(self) -> Array:
        """This rank's share of what leakage adds to the local fluxes through facets. Not collective."""
        total = np.zeros(len(self._loads.given))
        for leak, q in zip(self.leaks, self.link_fluxes(), strict=False):
            total += leak.crossing(q) if isinstance(leak, FacetLeak) else 0
        return total

    def with_rock_part(self, report: Report) -> tuple[Array, Array]:
        """As local fluxes and links: the flow, and the balanced one without data that is nearest to its flux alone."""
        assert isinstance(self._solver, LinkedSolver)
        layout, count = self._solver.complex.layouts[-2], len(self._loads.given)
        flow = layout.local(self._v) + np.pad(self._loads.given, (0, len(self.links)))
        drag = self.masses.local_product(flow)
        drag[count:] -= self.links.resistance @ flow[count:]
        return flow, layout.local(self._solver.solve(report, layout.summed_vector(drag), self._pressure * 0)[0])

    def account(self, report: Report, most: float) -> None:
        """Add to the report of the rock, whose largest flux through a facet is `most`."""
        means = np.concatenate([self._forms.element.whitney_unknowns(self._forms.dim), self._nodes()])
        lost = self._solver.remainder(*self._data(self._loads.g, self._loads.s), self._v, self._pressure)[1].array_r[
            means
        ]
        sizes = [np.abs(part).max(initial=0) for part in (lost, self._v.array_r[self._fluxes :])]
        lost, largest = reduced(self.comm, np.array(sizes), MPI.MAX).tolist()
        report.details["mass_error"] = lost / (max(most, largest) or np.inf)
        flows = reduced(self.comm, self._flows()).tolist()
        report.details["boundary_flux"] |= {leak.tag: flow for leak, flow in zip(self.leaks, flows, strict=False)}
        if self.wells:
            rates = zip(self.wells.wells, flows[len(self.leaks) :], strict=True)
            report.details["wells"] = {name: {"rate": rate} for name, rate in rates}

    def attach_flux(self, v: PETSc.Vec) -> None:
        """Let the rock's flux carry that of the fractures."""
        if self._fractures:
            self._fractures.attach_flux(v, self._in_fractures())

    def add_pressures(self, report: Report, moments: PETSc.Vec, p: PETSc.Vec) -> None:
        """Report those of wells and fractures, at the level of these of the rock. p then carries the fractures'."""
        further = self._whole(moments).array[self._cells :]
        if self._fractures:
            report.details["fractures"] = self._fractures.attach_pressure(p, further)
        if self.wells:
            pressures = self.wells.pressures(self._values, further[: len(self._rates)])
            for entry, pressure in zip(report.details["wells"].values(), pressures.tolist(), strict=True):
                entry["pressure"] = pressure

    def _flows(self) -> Array:
        """This rank's share of the outflow of each leak, and then of the inflow of each well."""
        fluxes = self.link_fluxes()
        ends = self._through_ends()
        outflows = [
            leak.outflow(q) + (ends[leak.facets].sum() if isinstance(leak, FacetLeak) else 0)
            for leak, q in zip(self.leaks, fluxes, strict=False)
        ]
        return np.concatenate([outflows, self.wells.rates(fluxes[len(self.leaks)]) if self.wells else []])

    def _in_fractures(self) -> Array:
        return self._v.array_r[self._fluxes + len(self.links) :]

    def _through_ends(self) -> Array:
        """For each local facet, what leaves through the ends of fractures there."""
        return (
            self._fractures.outflows(self._in_fractures()) if self._fractures else np.zeros(len(self._forms.essential))
        )

    def _nodes(self) -> Array:
        """And the thin cells of the fractures."""
        return np.arange(self._cells, self._pressure.local_size)

    def _data(self, g: PETSc.Vec, s: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self._joined(g, self._drive, self._thin[0]), self._joined(s, self._rates, self._thin[1])

    def _joined(self, vector: PETSc.Vec, *tails: Array) -> PETSc.Vec:
        return new_vector(self.comm, np.concatenate([vector.array_r, *tails]))

    def _in_rock(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        v, pressure = self._v.array_r[: self._fluxes], self._pressure.array_r[: self._cells]
        return new_vector(self.comm, v), new_vector(self.comm, pressure)

    def _whole(self, moments: PETSc.Vec) -> PETSc.Vec:
        """All pressures, given the rock's, which differ from those of `solve` by a constant in each closed part."""
        found, cells = self._pressure.array_r, self._forms.element.whitney_unknowns(self._forms.dim)
        rise, is_rock = np.zeros((2, len(found)))
        rise[cells], is_rock[cells] = moments.array_r[cells] - found[cells], 1
        return self._joined(moments, (found + self._solver.tree.means(rise, is_rock))[self._cells :])
