"""Bounds on the dissipation in the rock, if there is leakage too.

A flow is now a pair u = (v, q) of a flux and a leakage, with the norm ‖u‖² = ∫ μ K⁻¹ v · v + ∫ q² / conductance. The
balanced flow and that of a continuous pressure differ by δ, and the exact one lies on the sphere that has them as its
poles (Prager and Synge): u = m + e, with ‖e‖ = ‖δ‖ / 2. The dissipation is only the rock's part of the norm. So its
term that is linear in e needs an adjoint problem. Split w = (m's flux, 0) into a balanced flow a without data, the flow
b of a pressure without data, and a rest r. Then

    ‖v‖² = ‖w‖² + (b - a, δ) ± ‖r‖ ‖δ‖ + [0, ‖δ‖² / 4],

whatever a and b are. Two more solves make r as small as δ, so the gap falls with the square of the error.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, weighted
from ...base.errors import InputError
from ...elements.element import CellMatrices, Traces, accumulate, summed
from ...elements.quadrature import simplex_rule
from ...elements.simplex.affine import applied as framed
from ...elements.simplex.element import SimplexElement
from ...linalg.cycles import multigrid, two_level
from ...linalg.krylov import CG, Goal, Krylov
from ...linalg.ladder import Ladder
from ...linalg.operators import galerkin, shifted
from ...linalg.option_scope import OF_PC, OptionScope
from ...linalg.preconditioners import applied, from_options, shell
from ...linalg.report import Report
from ...parallel.collective import reduced, together
from ...parallel.matrices import selection
from ...parallel.timing import event, phase
from ...solvers.bounds.complementary import NOTHING, PART_TOLERANCE, PASSES, Bracket, along, shown
from ...solvers.mixed_poisson.linked import blocks
from ...spaces.boundary import owned_facets
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms
from ...spaces.misfit import misfit
from .bounds import FlowBounds
from .conditions import Boundary
from .leakage import FacetLeak, Leak
from .linked_flow import LinkedFlow

STILL = 1e-16
"""A dissipation below this fraction of the whole norm is 0, if the lower bound allows that."""
SETTLED = 1e-4
"""A pressure is final once the solver can have left no more than this fraction of the distance that it minimises."""


class _Term(NamedTuple):
    """A part of the norm, on a batch of m cells or facets with q points each. Values are (components, m, q)."""

    cells: Array
    weights: Array
    resistance: Array
    is_rock: bool
    of_flow: Callable[[Array], Array]
    """From the local unknowns of fluxes and links."""
    of_pressure: Callable[[Array], Array]
    """From those of a continuous pressure, without the data."""
    of_data: Array | float
    test: Callable[[Array], tuple[Array, Array]]
    """The inner products of weighted values with the flows of the pressure's basis."""

    def product(self, first: Array, second: Array) -> Array:
        return np.einsum("cmq,cmq,mq->m", weighted(self.resistance, first), second, self.weights)


class LeakyBounds(FlowBounds):
    """`FlowBounds` for a flow with leakage. All methods are collective."""

    def __init__(
        self, flow: LinkedFlow, free: Forms, force: Array | None, materials: Mapping[str, FieldLike | None], prefix: str
    ) -> None:
        super().__init__(free, force, materials, prefix)
        assert isinstance(free.element, SimplexElement)
        self._flow, self._primal, self._degree = flow, free.element, 2 * free.element.order
        self._gradient, self._layout = self._dual.element.differential(0), self._dual.forms.layouts[0]
        for leak in flow.leaks:
            facets = leak.facets if isinstance(leak, FacetLeak) else None
            for name, given, degree in (
                ("conductance", leak.given_conductance, 0),
                ("pressure", leak.pressure, free.element.order),
            ):
                given = {leak.tag: given} if facets is None and not isinstance(given, Mapping) else given
                self._misfits[f"{leak.name}.{name}"] = misfit(free.element, given, degree, facets)
        with phase("assemble"):
            self._krylov = self._solver(prefix)

    def _bracket(
        self, report: Report, flux: Array, boundary: Boundary, unfed: Callable[[Report], Array] | None
    ) -> tuple[Bracket, float | None]:
        size, part = self._layout.size, Report(max(report.tolerance, PART_TOLERANCE))
        with report.step("bounds", "flux", self._free.size(self._free.dim - 1)).recording() as step:
            flow, a = self._flow.with_rock_part(part)
        step.iterations += sum(each.iterations for each in part.steps)
        with report.step("bounds", "pressure", size).recording(self._krylov), event("Bounds"):
            p, first = self._nearest(self._lifted(boundary)[0], lambda term: term.of_flow(flow) - term.of_data)

            def w(term: _Term) -> Array:
                return term.is_rock * (term.of_flow(flow) + term.of_pressure(p) + term.of_data) / 2

            b = self._nearest(np.zeros(len(p)), lambda term: w(term) - term.of_flow(a))[0]
            sums = np.zeros((4, len(self._free.volumes)))
            with together(self.comm):
                for term in self._terms():
                    δ, middle = term.of_flow(flow) - term.of_pressure(p) - term.of_data, w(term)
                    of_a, of_b = term.of_flow(a), term.of_pressure(b)
                    accumulate(sums[0], term.cells, term.product(middle, middle) + term.product(of_b - of_a, δ))
                    accumulate(sums[1], term.cells, term.product(δ, δ))
                    accumulate(sums[2], term.cells, term.product(*[middle - of_a - of_b] * 2))
                    accumulate(sums[3], term.cells, term.product(*[term.of_flow(flow)] * 2))
        centre, gap, rest, whole = reduced(self.comm, sums.sum(axis=1)).tolist()
        if not math.isfinite(centre + gap + rest):
            raise InputError("The bounds are beyond the range of floating point. Scale the data.")
        doubt = math.sqrt(gap) * math.sqrt(rest)
        errors = sums[1] / 4 + (doubt * (sums[1] / gap + sums[2] / rest) if doubt else 0)
        noise = 0.0 if centre > doubt else (NOTHING * first) ** 2 + STILL * whole
        return Bracket(max(centre - doubt, 0.0), centre + doubt + gap / 4, errors, noise), None

    def _nearest(self, start: Array, goal: Callable[[_Term], Array]) -> tuple[Array, float]:
        """The pressure with the given values of `start` whose flow is nearest to a goal, and the first distance."""
        pressure, distances = start.copy(), list[float]()
        while len(distances) < PASSES:
            load, square = np.zeros(len(pressure)), 0.0
            with together(self.comm):
                for term in self._terms():
                    rest = goal(term) - term.of_pressure(pressure)
                    accumulate(load, *term.test(rest * term.weights))
                    square += term.product(rest, rest).sum()
            distances.append(distance := math.sqrt(self.comm.allreduce(square)))
            if not 0 < distance < math.inf or any(
                PART_TOLERANCE**1.5 * x < SETTLED * distance for x in distances[-2:-1]
            ):
                break
            load = self._layout.summed_vector(load / distance)
            pressure += distance * self._layout.local(self._krylov.solve(load, Goal(relative=PART_TOLERANCE**1.5)))
        return pressure, distances[0]

    def _terms(self) -> Iterator[_Term]:
        yield from self._in_rock()
        first = self._primal.size(self._free.dim - 1)
        for leak in self._flow.leaks:
            links, first = slice(first, first + len(leak.links)), first + len(leak.links)
            yield from self._on_facets(leak, links) if isinstance(leak, FacetLeak) else self._in_cells(leak, links)

    def _in_rock(self) -> Iterator[_Term]:
        element, k, links = self._primal, self._free.dim - 1, self._flow.links
        basis, size = element.basis.tabulate(k, simplex_rule(k + 1, self._degree)[0]), element.size(k)
        hosts = sp.csr_matrix(
            (np.ones(len(links)), (links.cells, np.arange(len(links)))), (len(self._free.volumes), len(links))
        )

        def flux(cells: Array, flow: Array) -> Array:
            """Beside a leaky facet, each cell has a flux of its own."""
            unknowns, own = element.unknowns(k, cells), hosts[cells].multiply(flow[size:]).tocsr() @ links.detours
            values = flow[unknowns] + (blocks(own, np.arange(len(cells))[:, None], unknowns)[:, 0] if own.nnz else 0)
            return framed(element.geometry(cells).frame(k).swapaxes(0, 1), values @ basis.swapaxes(1, 2))

        def descent(at: Any, conductance: Array, pressure: Array) -> Array:
            return -weighted(conductance, along(at.evaluate(self._gradient @ pressure)))

        def test(at: Any, values: Array) -> tuple[Array, Array]:
            slopes = np.zeros(self._gradient.shape[0])
            accumulate(slopes, *at.test(shown(-values)))
            return np.arange(self._gradient.shape[1]), self._gradient.T @ slopes

        for at in self._dual.element.samples(1, self._degree):
            resistance = self._free.coefficients[k][at.cells]
            conductance = 1 / resistance if resistance.ndim == 1 else np.linalg.inv(resistance)
            sinking = 0.0 if self._force is None else weighted(conductance, self._force[at.cells].T[:, :, None])
            maps = partial(flux, at.cells), partial(descent, at, conductance)
            yield _Term(at.cells, at.weights, resistance, True, *maps, sinking, partial(test, at))

    def _in_cells(self, leak: Leak, links: slice) -> Iterator[_Term]:
        n, field, (points, weights) = self._free.dim, leak.field(None), simplex_rule(self._free.dim, self._degree)
        cells, element = np.flatnonzero(leak.conductance), self._dual.element
        if len(cells):
            basis, geometry = element.basis.tabulate(0, points)[0], self._primal.geometry(cells)
            at = self._primal.sampled(n, cells, geometry, points, weights, element.basis.tabulate(n, points))

            def outflow(flow: Array) -> Array:
                local = np.zeros(self._primal.size(n))
                local[leak.links.drains] = flow[links]
                return at.evaluate(local)

            values = np.broadcast_to(basis, (len(cells), *basis.shape))
            yield _leaking(
                at, leak.conductance[cells], outflow, element.unknowns(0, cells), values, field(at.points, cells)
            )

    def _on_facets(self, leak: FacetLeak, links: slice) -> Iterator[_Term]:
        facets, field = owned_facets(self._primal, leak.conductance > 0), leak.field(None)

        def outflow(at: Traces, flow: Array) -> Array:
            local = leak.links.detours.T @ flow[links]
            return np.einsum("cmq,cmqi,mi->mq", at.normals, at.basis, local[at.unknowns])[None]

        both = (self._primal.traces(k, facets, self._degree) for k in (self._free.dim - 1, 0))
        for at, nodal in zip(*both, strict=True):
            pressure = field(at.points, at.cells)
            yield _leaking(
                at, leak.conductance[at.facets], partial(outflow, at), self._opened(nodal), nodal.basis[0], pressure
            )

    def _opened(self, at: Traces) -> Array:
        """The unknowns of the pressure on these facets, in the mesh that is slit at the barriers."""
        slots = (at.unknowns[:, :, None] == self._primal.unknowns(0, at.cells)[:, None]).argmax(axis=2)
        return np.take_along_axis(self._dual.element.unknowns(0, at.cells), slots, axis=1)

    def _matrix(self) -> sp.csr_matrix:
        element, leaks = self._dual.element, self._flow.leaks
        matrix = element.stiffness(0, self._dual.forms.coefficients[1])
        for leak in leaks:
            if not isinstance(leak, FacetLeak):
                matrix = matrix + element.mass(0, leak.conductance)
                continue
            for at in self._primal.traces(0, owned_facets(self._primal, leak.conductance > 0), self._degree):
                products = np.einsum("m,mq,mqi,mqj->mij", leak.conductance[at.facets], at.weights, *[at.basis[0]] * 2)
                matrix = matrix + summed([CellMatrices(at.cells, self._opened(at), products)], element.size(0))
        return matrix

    def _solver(self, prefix: str) -> Krylov:
        element, layout, scope, ladder = self._dual.element, self._layout, OptionScope(prefix), None
        matrix, sources = (
            shifted(layout.summed_matrix(self._matrix)),
            scope.options("bounds_", None, OF_PC, exact=False),
        )
        if "pc_type" in sources:
            pc = from_options(matrix, prefix + "bounds_", sources, {})
        else:
            linear = selection(
                self.comm, len(layout.owned), np.flatnonzero(np.isin(layout.owned, element.whitney_unknowns(0)))
            )
            amg = multigrid(galerkin(matrix, linear), prefix, definite=True)
            cycle = shell(matrix, two_level(matrix, linear, partial(applied, amg), element.order), "multigrid", [amg])
            ladder = Ladder(matrix, cycle, "multigrid", prefix, is_pinned=bool(sources))
            pc = ladder.pc(matrix)
        sources = scope.options("bounds_", None, ("ksp_",), exact=False)
        return Krylov(pc, prefix + "bounds_", sources, CG, "The solve for the bounds", ladder=ladder)


def _leaking(
    at: Any, conductance: Array, outflow: Callable[[Array], Array], unknowns: Array, basis: Array, pressure: Array
) -> _Term:
    """The term of a leakage towards this pressure, from the unknowns (m, s) and the basis (m, q, s) of the own one."""
    factor = conductance[:, None]
    return _Term(
        at.cells,
        at.weights,
        1 / conductance,
        False,
        outflow,
        lambda local: factor * np.einsum("mqi,mi->mq", basis, local[unknowns])[None],
        -factor * pressure,
        lambda values: (unknowns, np.einsum("mq,mqi->mi", values[0], basis)),
    )
