"""(du, du′) = λ (u, u′) on the forms that are orthogonal to the closed ones, and the inverses that SLEPc needs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, scrambled
from ...base.errors import ConvergenceError, InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.factorisation import exact_factor, factor_size
from ...linalg.hiptmair_xu import auxiliary_cycle
from ...linalg.krylov import CG, Goal, Krylov
from ...linalg.ladder import DIGITS, Ladder
from ...linalg.operators import inverse_roots, noise, rough_load
from ...linalg.option_scope import OptionScope
from ...linalg.preconditioners import applied, from_options
from ...linalg.subspace import SubspaceSolver
from ...parallel.collective import reduced
from ...parallel.garbage import free_dropped
from ...parallel.matrices import Action, matvec, new_vector, transposed_matvec
from ...parallel.options import given
from ...parallel.runtime import PETSc
from ..harmonic.space import HarmonicSpace
from ..shifted.asp import projection_matrix

SWEEPS = 2
"""Of Gauss–Seidel. More than one pay, since each cycle is followed by a projection and by SLEPc's products."""
TRIAL_DIGITS = 4
"""A sound cycle gains so many before its rate is first judged."""


class Eigenpairs(NamedTuple):
    """Rising eigenvalues, the owned entries of orthonormal vectors in the rows of an array, and their residuals."""

    values: Array
    vectors: Array
    residuals: Array

    def take(self, chosen: Array | slice) -> "Eigenpairs":
        return Eigenpairs(*(part[chosen] for part in self))


class CoexactPencil:
    """The two matrices of degree k, scaled for SLEPc. All methods are collective, and give new vectors.

    The unknowns are scaled so that `mass` has a unit diagonal. Then ‖Ax - λMx‖ / λ is a relative residual.

    Args:
        unit: that of λ: about the lowest eigenvalue or less, but within a few orders of magnitude.

    Attributes:
        size: the number of eigenvalues that are not 0.
        iterations: how many cycles and solves with a factor have been applied, and `method` names the last.
    """

    def __init__(self, split: Decomposition, k: int, unit: float, prefix: str) -> None:
        self.split, self.k, self.unit, self.prefix = split.trees, k, unit, prefix
        self.complex, self.comm, self.size = split.complex, split.comm, split.gauged_size(k)
        self.scaling = inverse_roots(self.complex.mass[k].getDiagonal())
        self.stiffness, self.mass = self.complex.stiffness[k].copy(), self.complex.mass[k].copy()
        self.stiffness.diagonalScale(self.scaling / unit, self.scaling)
        self.mass.diagonalScale(self.scaling, self.scaling)
        scope = OptionScope(prefix, takes_bare=True)
        self._harmonics = HarmonicSpace(split, k, scope)
        self._potentials = SubspaceSolver(self.split, k - 1, scope, "orthogonal_", "The projection of a mode")
        self.iterations, self._draws = 0, 0
        self.method: str | None = None

    def projected(self, x: PETSc.Vec, share: float) -> PETSc.Vec:
        """x without its closed part, of which about this `share` of x may remain."""
        free_dropped(self.comm)
        d, f = self.complex.d[self.k - 1], matvec(self.mass, x)
        goal = Goal(absolute=share * abs(x.dot(f)) ** 0.5, binding=True)
        f.pointwiseDivide(f, self.scaling)
        closed = matvec(d, self._potentials.potential(transposed_matvec(d, f), goal))
        if self._harmonics.size:
            closed += self._harmonics.project(f)
        closed.pointwiseDivide(closed, self.scaling)
        closed.aypx(-1, x)
        return closed

    def noise(self) -> PETSc.Vec:
        """Other noise at each call, and the same on any number of ranks."""
        self._draws += 1
        return noise(self.comm, scrambled(self.complex.keys(self.k)) ^ self._draws)

    def cycle(self, f: PETSc.Vec) -> PETSc.Vec:
        """Roughly the inverse of `stiffness` + `mass`, but for a closed form."""
        self.iterations, self.method = self.iterations + 1, self._ladder.name
        x = self._ladder.action(f * self._cycle_scaling)
        x.pointwiseDivide(x, self.scaling)
        return x

    @cached_property
    def _cycle_scaling(self) -> PETSc.Vec:
        return new_vector(self.comm, self.unit / self.scaling.array_r)

    @cached_property
    def _ladder(self) -> Ladder:
        """The mass term keeps the cycle from magnifying what rounding leaves of closed forms in a residual."""
        complex, k, prefix = self.complex, self.k, self.prefix
        matrix, mass, unit = projection_matrix(complex, k, self.unit**0.5), complex.mass[k], self.unit
        cycle = auxiliary_cycle(
            self.split, k, matrix, prefix, mass=lambda u: matvec(mass, u) * unit, sweeps=SWEEPS, separate=True
        )
        return Ladder(matrix, cycle, "Hiptmair-Xu", prefix)

    def strengthen(self, solves: int) -> None:
        """Try the cycle out, and take a stronger one if that pays for so many solves. SLEPc cannot have it change."""
        ladder, stiffness = self._ladder, self.complex.stiffness[self.k]
        while ladder.can_climb:
            trial = Krylov(ladder.pc(stiffness), self.prefix + "trial_", {}, CG, "The trial", ladder=ladder)
            trial.solve(rough_load(stiffness), Goal(relative=10.0**-TRIAL_DIGITS))
            self.iterations += trial.iterations
            pace = trial.iterations * DIGITS / TRIAL_DIGITS
            if not (rung := ladder.best(pace, pace * solves)):
                break
            ladder.climb(rung)

    def inverse(self, shift: float) -> Action:
        """The inverse of `stiffness` - `shift` `mass`, by a factor."""
        matrix, prefix = self.stiffness.copy(), self.prefix + "factor_"
        matrix.axpy(-shift, self.mass)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if not factor_size(matrix).fits(self.comm):
            raise InputError(
                f"There is not enough memory to factor {matrix.size[0]:,} unknowns. The lowest modes need no factor."
            )
        factor = from_options(matrix, prefix, given([prefix]), exact_factor())
        if not np.isfinite(applied(factor, self.scaling).norm()):
            raise ConvergenceError(f"The factorisation failed. Its options have the prefix -{prefix}.")

        def solve(f: PETSc.Vec) -> PETSc.Vec:
            self.iterations, self.method = self.iterations + 1, "Cholesky"
            return applied(factor, f)

        return solve

    def best_in(self, vectors: list[PETSc.Vec]) -> Eigenpairs:
        """The Ritz pairs in the span of some nearly orthonormal vectors, with their residuals computed afresh."""
        from scipy.linalg import eigh

        x = np.array([vector.array_r for vector in vectors])
        ax, mx = (np.array([matvec(matrix, v).array for v in vectors]) for matrix in (self.stiffness, self.mass))
        try:
            values, mixing = eigh(*(reduced(self.comm, x @ y.T) for y in (ax, mx)))
        except ValueError:
            raise ConvergenceError("The eigensolver gave modes that are not independent.") from None
        # Signs that do not depend on the ranks, and ranks that agree on a basis whatever their LAPACK does.
        mixing *= np.where(
            reduced(self.comm, x @ noise(self.comm, self.complex.keys(self.k)).array) @ mixing < 0, -1, 1
        )
        values, mixing = self.comm.bcast((values, mixing.T))
        rest = mixing @ ax - (values[:, None] * mixing) @ mx
        return Eigenpairs(values, mixing @ x, np.sqrt(reduced(self.comm, (rest**2).sum(axis=1))) / np.abs(values))
