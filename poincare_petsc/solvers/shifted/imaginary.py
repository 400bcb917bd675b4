"""(dA, dA′) + iω (u, u′) = f(A′), where the mass term acts in some regions alone. Everything here is collective.

In each region, u is A plus a closed form y of that region. With y among the unknowns, the stiffness never has to cancel
closed forms, so the solver holds at any frequency. The system is singular, and no gauge enters the iteration.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...decomposition.decomposition import Decomposition
from ...linalg.complex_symmetric import COCG, ComplexAction, as_complex, as_real, by_parts, inner, times
from ...linalg.factorisation import exact_factor
from ...linalg.hiptmair_xu import auxiliary_cycle
from ...linalg.krylov import Goal, Krylov
from ...linalg.ladder import Ladder, Rung
from ...linalg.operators import galerkin, shifted
from ...linalg.option_scope import OF_PC, OptionScope
from ...linalg.preconditioners import applied, from_options, shell
from ...linalg.refinement import Residual, refine
from ...linalg.report import Report
from ...parallel.matrices import Action, matvec, operator
from ...parallel.options import values
from ...parallel.runtime import MPI, PETSc
from .regions import Region, Regions, reciprocals

REUSE = 2.5
"""A cycle also serves frequencies within this factor of its own, at the cost of a few iterations."""
SLOWER = 2.5
"""With a sound cycle, COCG takes so many times the iterations of CG. No stronger real cycle would mend that."""
FAINT = 1e-6
"""A mass term below this fraction of the stiffness's diagonal makes no difference to a cycle."""


class State(NamedTuple):
    """The owned complex entries of dA, and of u in each region in turn."""

    derivative: Array
    u: Array


class _PatientLadder(Ladder):
    def note(self, iterations: float, digits: float) -> None:
        super().note(iterations / SLOWER, digits)

    def best(self, pace: float, remaining: float) -> Rung | None:
        return super().best(pace / SLOWER, remaining / SLOWER)


class ImaginaryShift:
    """Solves by COCG, with a real cycle for A between two for y.

    The cycle for A is that of stiffness + ω mass. It is made anew when ω has changed much, and all else stays.

    Attributes:
        size: the number of complex unknowns.
    """

    def __init__(self, split: Decomposition, k: int, regions: Sequence[Region], scope: OptionScope) -> None:
        self._split, self._k, self._scope, self.comm = split, k, scope, split.comm
        self.regions, self._stiffness = Regions(regions, k, scope), split.complex.stiffness[k]
        self._mass = galerkin(self.regions.mass, self.regions.restriction)
        self._diagonals = self._stiffness.getDiagonal().array, self._mass.getDiagonal().array
        ratios = self._diagonals[1] * reciprocals(self._diagonals[0])
        self._faint = FAINT / (self.comm.allreduce(ratios.max(initial=0), op=MPI.MAX) or 1)
        self.size = self._stiffness.size[0] + self.regions.closed.size[1]
        self._omega, self._cycle_omega, self._earlier = math.nan, math.nan, 0
        self._krylov: Krylov | None = None

    @property
    def iterations(self) -> int:
        """Of all solves so far."""
        return self._earlier + (self._krylov.iterations if self._krylov else 0) + self.regions.iterations

    @property
    def method(self) -> str | None:
        return self._krylov.method if self._krylov else None

    def solve(self, report: Report, omega: float, load: Array, guess: State | None, refinements: int) -> State:
        """The solution for a complex load that vanishes on closed forms, to the tolerance of the report.

        The corrections add up in dA and u, since A and y can be far larger than those.
        """
        k, comm, regions, owned = self._k, self.comm, self.regions, len(load)
        d, mass = self._split.complex.d[k], self._split.complex.mass[k + 1]
        load = by_parts(comm, partial(self._split.gauge_transposed, k), load)
        diagonal = np.concatenate([self._diagonals[0] + omega * self._diagonals[1], omega * regions.diagonal])
        rest, scaling = np.concatenate([load, np.zeros(len(regions.diagonal))]), reciprocals(diagonal)
        size = math.sqrt(inner(comm, rest, scaling * rest))
        state = State(np.zeros(d.local_size[0], complex), np.zeros(regions.mass.local_size[0], complex))

        def added(change: State) -> Residual:
            nonlocal state, rest
            u = regions.without_closed(state.u + change.u, report.tolerance)
            state, rest = (
                State(state.derivative + change.derivative, u),
                np.concatenate(regions.moments(-1j * omega * u)),
            )
            rest[:owned] += load - times(d, times(mass, state.derivative), transposed=True)
            return Residual(math.sqrt(inner(comm, rest, scaling * rest)) / size)

        def correct(aim: float) -> Residual:
            x = as_complex(self._at(omega, diagonal).solve(as_real(comm, rest), Goal(absolute=aim * size)))
            return added(State(times(d, x[:owned]), regions.u(x[:owned], x[owned:])))

        first = added(guess) if size and guess else Residual(float(size != 0))
        if not first.size <= 1:  # the guess is worse than none
            first = added(State(-state.derivative, -state.u))
        refine(report, first, correct, refinements)
        return state

    def _at(self, omega: float, diagonal: Array) -> Krylov:
        if self._krylov and omega == self._omega:
            return self._krylov
        if not 1 / REUSE <= max(omega, self._faint) / self._cycle_omega <= REUSE:
            self._cycle_omega = max(omega, self._faint)
            self._cycle, self._ladder = self._new_cycle(self._cycle_omega)
        comm, scope, size = self.comm, self._scope, 2 * len(diagonal)
        product = _on_real_vectors(comm, partial(_product, self._stiffness, self.regions, omega))
        cycles = _on_real_vectors(comm, partial(_cycles, self._cycle, self.regions, omega))
        pc = shell(
            operator(comm, size, size, product, product), cycles, "a cycle for A between two for y", [self._cycle]
        )
        self._earlier += self._krylov.iterations if self._krylov else 0
        sources, title = scope.options("field_", None, ("ksp_",), False), "The solve for the eddy currents"
        doubled = as_real(comm, (1 + 1j) * diagonal)
        self._krylov = Krylov(pc, scope.prefix + "field_", sources, COCG, title, doubled, ladder=self._ladder)
        self._omega = omega
        return self._krylov

    def _new_cycle(self, omega: float) -> tuple[PETSc.PC, Ladder]:
        k, prefix, mass = self._k, self._scope.prefix, self._mass
        matrix = self._stiffness.copy()
        matrix.axpy(omega, mass, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        sources = self._scope.options("field_", None, OF_PC, False)
        if name := values(sources).get("pc_type"):
            defaults = exact_factor() if name in ("cholesky", "lu") else {}
            cycle = from_options(shifted(matrix), prefix + "field_", sources, defaults)
        else:
            name = "Hiptmair-Xu" if k else "multigrid"
            cycle = auxiliary_cycle(self._split, k, matrix, prefix, mass=lambda a: matvec(mass, a) * omega)
        ladder = _PatientLadder(partial(shifted, matrix), cycle, name, prefix, is_pinned=bool(sources))
        return ladder.pc(matrix), ladder


def _on_real_vectors(comm: MPI.Comm, action: ComplexAction) -> Action:
    return lambda x: as_real(comm, action(as_complex(x)))


def _product(stiffness: PETSc.Mat, regions: Regions, omega: float, x: Array) -> Array:
    a, y = np.split(x, [stiffness.local_size[0]])
    on_a, on_y = regions.moments(1j * omega * regions.u(a, y))
    return np.concatenate([on_a + times(stiffness, a), on_y])


def _cycles(cycle: PETSc.PC, regions: Regions, omega: float, f: Array) -> Array:
    on_a, on_y = np.split(f, [regions.restriction.local_size[1]])
    y = regions.cycle(on_y)
    induced = times(regions.restriction, times(regions.mass, times(regions.closed, y)), transposed=True)
    a = by_parts(regions.comm, partial(applied, cycle), on_a - induced)
    weighted = times(regions.mass, regions.u(1j * omega * a, y))
    y += regions.cycle(on_y - times(regions.closed, weighted, transposed=True))
    return np.concatenate([a, y / (1j * omega)])
