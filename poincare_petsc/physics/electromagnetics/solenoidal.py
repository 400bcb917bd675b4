"""Current densities that are the curl of an edge element field, as the bounds need them. All is collective."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, weighted
from ...decomposition.dual import DualTree
from ...elements.element import Element, Field, accumulate
from ...elements.simplex.element import SimplexElement
from ...linalg.report import Report
from ...parallel.collective import reduced, together
from ...parallel.matrices import new_vector
from ...solvers.bounds.complementary import Complementary
from ...solvers.mixed_poisson.solver import FlowSolver
from ...spaces.forms import Forms
from ...spaces.subregion import Subregion
from .coils import Coil

EXACT, ROUGH = 1e-10, 1e-5
"""The tolerances of a projection. The first leaves a given current that the spaces hold as it is, to well within what
counts as held. The second is for a coil, whose current they never hold."""


class Current(NamedTuple):
    """A 2-form of the complementary spaces."""

    unknowns: Array
    misfit: float = 0.0
    """Its relative distance from the current density that it stands for."""
    distances: Array | float = 0.0
    """(cells,): the square of that distance in each local cell, not relative."""


class Currents:
    """Finds the `Current` of coils and of given densities."""

    def __init__(self, dual: Complementary, prefix: str) -> None:
        self._dual, self._prefix, self._degree = dual, prefix + "bounds_", 2 * dual.element.order + 1

    def of_coil(self, report: Report, coil: Coil) -> Current:
        """That of one ampere in each turn."""
        element = self._dual.element
        if coil.field is None:
            local = np.zeros(element.size(2))
            local[element.whitney_unknowns(2)[coil.cells]] = coil.density[:, 0] * element.measures[0][coil.cells]
            return Current(local)
        forms, field = coil.field
        conductivity, unknowns = forms.coefficients.get(1, np.ones(len(coil.cells))), forms.local(1, field)

        def density(_: Element) -> Iterable[Array]:
            batches = forms.element.samples(1, self._degree)
            return (weighted(conductivity[at.cells], at.evaluate(unknowns)) for at in batches)

        current, share = self._nearest(report, coil.cells, 1 / conductivity, density, np.zeros(element.size(2)), ROUGH)
        # The electric field is closed, so its product with any current is the voltage times the amperes.
        return current._replace(unknowns=current.unknowns / share)

    def of_density(self, report: Report, field: Field | None, conductivity: Array, given: Array) -> Current:
        """Its projection. In 3D, that is the nearest without divergence which stays in the cells with current.

        On the boundary where the tangential H is prescribed, it has the values of `given`.
        """
        element, comm = self._dual.element, self._dual.comm
        if field is None:
            return Current(np.zeros(len(given)))
        with together(comm):
            if element.mesh.dim == 2:
                return Current(element.interpolate(2, field)[0])
            strength = element.integrals(3, self._degree, lambda at: abs(field(at.points, at.cells)), 3).sum(axis=0)
        cells = np.flatnonzero(strength)
        if not comm.allreduce(len(cells)):
            return Current(np.zeros(len(given)))

        def density(part: Element) -> Iterable[Array]:
            return (field(at.points, cells[at.cells]) for at in part.samples(2, self._degree))

        return self._nearest(report, cells, 1 / conductivity[cells], density, given, EXACT)[0]

    def excess(self, current: Array, rest: Array, conductivity: Array) -> Array:
        """In 2D, what to take from a current so that `rest` has no sum over any part without walls."""
        element, result = self._dual.element, np.zeros(len(current))
        if self._dual.split.betti[2]:
            tree, cells = DualTree(self._dual.forms), element.whitney_unknowns(2)
            result[cells] = conductivity * element.measures[0]
            carrying = result * (current != 0)
            result = np.where(tree.totals(carrying) > 0, carrying, result)
            result *= tree.means(rest, result)
        return result

    def _nearest(
        self,
        report: Report,
        cells: Array,
        resistivity: Array,
        density: Callable[[Element], Iterable[Array]],
        given: Array,
        tolerance: float,
    ) -> tuple[Current, float]:
        """The flow in these cells that the force ρ J drives, and its product with ρ J over that of J itself."""
        whole, comm = self._dual.element, self._dual.comm
        chosen = np.zeros(len(whole.mesh.cell_ids), bool)
        chosen[cells] = True
        part = Subregion(Forms(whole, self._dual.walls), chosen).forms
        element = part.element
        assert isinstance(element, SimplexElement)
        forms = Forms(element, part.mesh.exterior & ~part.essential)
        forms.coefficients = {2: resistivity}
        layout, places = forms.layouts[2], np.zeros(element.size(2), int)
        places[element.unknowns(2)] = whole.unknowns(2, cells)
        fixed = np.where(self._dual.forms.layouts[2].numbers < 0, given, 0)[places]
        load = np.zeros(len(fixed))
        with together(comm):
            batches = list(zip(element.samples(2, self._degree), density(element), strict=True))
            for at, J in batches:
                accumulate(load, *at.test(weighted(resistivity[at.cells], J) * at.weights))
        flow, own = FlowSolver(forms, "hybrid", self._prefix), Report(tolerance)
        supply, volumes = -(element.differential(2) @ fixed), np.zeros(element.size(3))
        volumes[element.whitney_unknowns(3)] = forms.volumes
        supply -= volumes * flow.tree.means(supply, volumes)
        with report.step("bounds", "currents", layout.size).recording() as step:
            force = layout.summed_vector(load - flow.masses.local_product(fixed))
            local = layout.local(flow.solve(own, force, new_vector(comm, supply))[0]) + fixed
        step.iterations += sum(each.iterations for each in own.steps)
        result, distances, square = np.zeros(whole.size(2)), np.zeros(len(chosen)), 0.0
        for at, J in batches:
            distances[cells[at.cells]] = ((at.evaluate(local) - J) ** 2 * at.weights).sum(axis=(0, 2))
            square += (J**2 * resistivity[at.cells, None] * at.weights).sum()
        missed, square, product = reduced(comm, np.array([distances[cells] @ resistivity, square, load @ local]))
        result[places] = local
        return Current(result, math.sqrt(missed / square), distances), product / square
