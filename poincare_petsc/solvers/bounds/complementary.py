"""The problem that complements a flux, and the bounds that the two give (Prager and Synge, Q. Appl. Math. 5, 1947).

A flux Φ, such as B or Darcy's v, and a field G, such as H or -∇p, obey R Φ = G up to a given shift. Fluxes without
sources and closed fields are orthogonal complements of each other. So if u meets the constraints of one side with their
data, and x those of the other side without data, then the exact solution has an energy E with

    ‖u‖² - ‖u - x‖² ≤ E ≤ ‖u‖²,

and ‖u - x‖² is the sum of the squared errors of u and x. Nothing here needs either to solve an equation.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.arrays import Array, weighted
from ...base.errors import InputError
from ...decomposition.trees import decompose
from ...elements.element import Field, Samples, accumulate
from ...elements.simplex.affine import applied
from ...elements.simplex.element import SimplexElement
from ...elements.simplex.reference import subsimplices
from ...linalg.arguments import check_mesh
from ...linalg.krylov import RESTART, Goal
from ...linalg.option_scope import OptionScope
from ...linalg.report import Report
from ...linalg.subspace import SubspaceSolver
from ...mesh.mesh import Mesh
from ...mesh.slits import slit
from ...parallel.collective import reduced, together, warn_once
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import event, phase, progress
from ...spaces.forms import Forms
from ...spaces.layout import Layout
from ..harmonic.closed_forms import ClosedProjection

ROUNDING = 1e-12
"""The bounds move apart by this fraction of the upper one, for the rounding of constraints and sums."""
NOTHING = 1e-13
"""A field below this fraction of the terms that it is the sum of is 0 up to rounding."""
HELD, REACH = 1e-7, 10
"""Data that the spaces miss by less than this fraction count as held. The bounds move apart by this multiple of it."""
PASSES = 3
"""Each gains `RESTART`. A first guess can be too large by the square root of the contrast, and more."""
MILD = 1e5
"""Up to this contrast, the rounding errors of the assembled matrix do not hold up the solve."""
ISLANDS = 1e-4
"""The tolerance is at most this over the root of the contrast, by which it hides the level of a conducting island."""
PART_TOLERANCE = 1e-6
"""Of a further solve that splits a flux by its causes. The gap grows by the square of its error."""


@dataclass
class Bracket:
    """Bounds on a squared norm. Those of orthogonal fields add up.

    Attributes:
        errors: (cells,), each local cell's share of the gap.
        noise: an upper bound below this cannot be told from 0.
    """

    lower: float
    upper: float
    errors: Array
    noise: float

    def __add__(self, other: "Bracket") -> "Bracket":
        return Bracket(
            self.lower + other.lower, self.upper + other.upper, self.errors + other.errors, self.noise + other.noise
        )

    def widened(self, misfits: Mapping[str, float]) -> "Bracket":
        """With room for rounding, and for those misfits of the data that are too small to be reported."""
        margin = self.upper * (ROUNDING + REACH * sum(size for size in misfits.values() if size <= HELD))
        return replace(self, lower=max(self.lower - margin, 0.0), upper=self.upper + margin)

    def ends(self, factor: float = 1.0) -> list[float]:
        return [factor * self.lower, factor * self.upper]

    @property
    def relative_gap(self) -> float:
        return (self.upper - self.lower) / (self.upper + self.lower) if self.upper > self.noise else 0.0


def check_guarantee(mesh: Mesh, features: Mapping[str, Any] | None = None) -> None:
    """Refuse a mesh on which the bounds would not hold, and any of the `features` that is in use. Not collective."""
    check_mesh(mesh, "A solver with bounds", axisymmetric=True)
    obstacles = {
        "cells other than triangles and tetrahedra": not mesh.simplicial,
        "a surface in space": mesh.points.shape[1] != mesh.dim,
        "curved cells": mesh.curved,
        "an axisymmetric mesh": mesh.axisymmetric,
    }
    for name, present in (obstacles | dict(features or {})).items():
        if present:
            raise InputError(f"There are no guaranteed bounds with {name}. Leave out `bounds` and `accuracy`.")


def apart(comm: MPI.Comm, misfits: Mapping[str, float]) -> dict[str, float]:
    """Those of the relative misfits that are more than rounding, with a warning. Collective."""
    found = {name: size for name, size in misfits.items() if size > HELD}
    if found:
        warn_once(
            comm,
            f"The elements do not hold {', '.join(found)} exactly. The bounds are those of the problem with the data "
            "that they hold, and `bounds.data_misfit` says how far these are from the given ones.",
        )
    return found


def along(field: Array) -> Array:
    """The vector that a 1-form has along its edges, from the one that shows it. In 2D that one crosses them."""
    return field if len(field) == 3 else np.array([-field[1], field[0]])


def shown(field: Array) -> Array:
    return field if len(field) == 3 else np.array([field[1], -field[0]])


class Complementary:
    """The 1-forms G that complement the fluxes of `primal`. All methods are collective.

    Their tangential part is given on the boundary that the fluxes may cross, and it may jump at walls inside the mesh.
    Forms are passed as local unknowns, given ones included.

    Args:
        primal: has the walls as its essential facets, and R as its coefficient of degree n - 1.
        exact: G is the gradient of a potential. Otherwise it may circulate around holes.

    Attributes:
        forms: on the mesh that is slit at the walls, with the same cells. They vanish where G is given.
        walls: mask of the local facets of that mesh which no flux crosses.
    """

    def __init__(self, primal: Forms, prefix: str, *, exact: bool) -> None:
        assert isinstance(primal.element, SimplexElement)
        self.comm, self._primal, mesh, n = primal.comm, primal, primal.mesh, primal.dim
        self._resistance = resistance = primal.coefficients[n - 1]
        self._conductance = conductance = 1 / resistance if resistance.ndim == 1 else np.linalg.inv(resistance)
        with phase("assemble"):
            opened = slit(mesh, primal.essential)
            self.element = primal.element if opened is mesh else SimplexElement(opened, primal.element.basis)
            self.walls = self._carried(primal.essential)
            self.forms = Forms(self.element, opened.exterior & ~self.walls)
        sizes = [part if part.ndim == 1 else np.einsum("mii->m", part) for part in (conductance, resistance)]
        self._contrast = self.largest(sizes[0]) * self.largest(sizes[1])
        if n == 2 and conductance.ndim > 1:  # turned by a right angle, as the forms are shown
            conductance = np.einsum("mii->m", conductance)[:, None, None] * np.eye(2) - conductance
        self.forms.coefficients = {1: conductance}
        self.split, scope = decompose(self.forms), OptionScope(prefix)
        self._potentials = SubspaceSolver(
            self.split, 0, scope, "bounds_", "The solve for the bounds", mild=self._contrast < MILD
        )
        circulates = not exact and self.split.betti[1] > 0
        self._closed = ClosedProjection(self.split, 1, self._potentials, scope) if circulates else None

    def _carried(self, facets: Array) -> Array:
        """A mask of facets on the slit mesh."""
        mesh, opened = self._primal.mesh, self.element.mesh
        if opened is mesh:
            return facets
        result = np.zeros(len(opened.exterior), bool)
        result[opened.cell_entities[-2]] = facets[mesh.cell_entities[-2]]
        return result

    def lift(self, k: int, pieces: Sequence[tuple[Array, Field]]) -> tuple[Array, float]:
        """The k-form that interpolates fields on masked facets of the boundary, and is 0 elsewhere, for k ≤ 1.

        Also gives by how much, at most, an unknown differs between the facets that share it.
        """
        element, mesh = self.element, self.element.mesh
        opinions: list[tuple[Array, Array]] = []
        with together(self.comm):
            for facets, field in pieces:
                opinions += self._on_facets(k, self._carried(facets), field)
        sums, terms = np.zeros((2, element.size(k)))
        for unknowns, values in opinions:
            accumulate(sums, unknowns, values)
            accumulate(terms, unknowns, np.ones(values.shape))
        whole = Layout(mesh, element.counts(k), [np.zeros(len(part), bool) for part in mesh.entities])
        sums, terms = (each.local(each.summed_vector(part)) for each, part in ((whole, sums), (whole.unsigned, terms)))
        local = sums / np.maximum(terms, 1)
        return local, self.largest(np.array([np.abs(values - local[at]).max() for at, values in opinions]))

    def _on_facets(self, k: int, facets: Array, field: Field) -> Iterator[tuple[Array, Array]]:
        """Unknowns and their values. The field is asked for on the facets alone."""
        element, n = self.element, self.forms.dim
        points, moments = element.basis.moments(k)
        homes = [σ for j, count in enumerate(element.counts(k)) for σ in subsimplices(n, j) for _ in range(count)]
        table = facets[element.mesh.cell_entities[-2]]
        for slot in np.flatnonzero(table.any(axis=0)):
            cells, inside = np.flatnonzero(table[:, slot]), points[:, n - slot] == 0
            geometry, present = element.geometry(cells), [i for i, σ in enumerate(homes) if n - slot not in σ]
            values = field(geometry.at(points[inside]), cells)
            pulled = applied(geometry.coframe(k), shown(values) if k else values)
            yield element.unknowns(k, cells)[:, present], (pulled @ moments[:, inside][:, :, present]).sum(axis=0)

    def largest(self, values: Array) -> float:
        """The greatest modulus on any rank."""
        return self.comm.allreduce(float(np.abs(values).max(initial=0)), op=MPI.MAX)

    def bracket(
        self, report: Report, flux: Array, start: Array | None, *, flux_is_upper: bool, shift: Field | None = None
    ) -> Bracket:
        """Bounds on ∫ R⁻¹ u · u for the exact u, from a flux and the best G that differs from `start` by a closed form.

        Args:
            report: gives the tolerance, and takes the work.
            flux: Φ, in the spaces of the primal problem.
            start: a G with the right curl and boundary values. None stands for 0.
            flux_is_upper: the data are in Φ, so u = R Φ + shift and x = G. Otherwise u = G + shift and x = R Φ.
        """
        field = np.zeros(self.element.size(1)) if start is None else start.copy()
        order, layout, solver = self.element.order, self.forms.layouts[1], self._closed or self._potentials

        def pairs(degree: int) -> Iterator[tuple[Samples, Array, Array]]:
            """u and x at the points of a quadrature."""
            fluxes = self._primal.element.samples(self.forms.dim - 1, degree)
            for primal, at in zip(fluxes, self.element.samples(1, degree), strict=True):
                pair = weighted(self._resistance[at.cells], primal.evaluate(flux)), along(at.evaluate(field))
                u, x = pair if flux_is_upper else pair[::-1]
                yield at, u if shift is None else u + shift(at.points, at.cells), x

        progress.info(f"bounds: {self._potentials.size:,} unknowns")
        with report.step("bounds", "closed 1", self._potentials.size).recording(solver), event("Bounds"):
            first, tolerance = 0.0, min(report.tolerance, ISLANDS / math.sqrt(self._contrast))
            for _ in range(PASSES):
                load, squares = np.zeros(len(field)), np.zeros(2)
                with together(self.comm):
                    for at, u, x in pairs(2 * order - 1):  # a closed form has the degree r - 1
                        conductance, known = self._conductance[at.cells], u if flux_is_upper else x
                        moments = weighted(conductance, u - x) * at.weights
                        accumulate(load, *at.test(shown(moments if flux_is_upper else -moments)))
                        squares += np.vdot(moments, u - x), np.vdot(weighted(conductance, known) * at.weights, known)
                distance, size = np.sqrt(reduced(self.comm, squares))
                first = first or distance
                if not 0 < distance < math.inf:
                    break
                goal = Goal(relative=RESTART, absolute=tolerance * size / distance)
                field += distance * layout.local(self._nearest(layout.summed_vector(load / distance), goal))
                if goal.absolute > RESTART:
                    break
            errors, squares = np.zeros(len(self._resistance)), np.zeros(2)
            with together(self.comm):
                for at, u, x in pairs(2 * order):
                    conductance, difference = self._conductance[at.cells], u - x
                    errors[at.cells] = np.einsum(
                        "cmq,cmq,mq->m", weighted(conductance, difference), difference, at.weights
                    )
                    squares[0] += np.vdot(weighted(conductance, u) * at.weights, u)
            squares[1] = errors.sum()
            upper, gap = reduced(self.comm, squares).tolist()
        if not math.isfinite(upper + gap):
            raise InputError("The bounds are beyond the range of floating point. Scale the data.")
        return Bracket(max(upper - gap, 0.0), upper, errors, (NOTHING * first) ** 2)

    def _nearest(self, load: PETSc.Vec, goal: Goal) -> PETSc.Vec:
        if self._closed:
            return self._closed.project(load, goal)
        gradient = self.forms.d[0]
        return matvec(gradient, self._potentials.potential(transposed_matvec(gradient, load), goal))
