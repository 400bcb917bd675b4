"""Regions with a mass term, and the closed forms y that each adds to a form A of the whole. All is collective.

Vectors are NumPy arrays of the owned complex entries, of one region after another.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...decomposition.decomposition import Decomposition
from ...linalg.blocks import block_matrix
from ...linalg.complex_symmetric import by_parts, inner, times
from ...linalg.krylov import Goal
from ...linalg.operators import galerkin
from ...linalg.option_scope import OptionScope
from ...linalg.subspace import SubspaceSolver
from ...parallel.runtime import PETSc

BALANCE = 100
"""At low frequency the residual hardly sees u's closed part. Above this multiple of the tolerance it is removed."""


class Region(NamedTuple):
    """A part of the mesh with a mass term, and with spaces of its own. Regions share no y, even where they touch.

    Attributes:
        split: of the part's complex, whose `mass[k]` has the coefficient.
        restriction: from Vᵏ of the whole to that of the part.
        harmonics: the columns are the harmonic forms that y may have beside the exact ones. They are orthogonal.
    """

    split: Decomposition
    restriction: PETSc.Mat
    harmonics: PETSc.Mat


class Regions:
    """u = `restriction` A + `closed` y in all regions at once.

    Attributes:
        mass: the Gram matrix of u.
        diagonal: the owned diagonal of the Gram matrix of y.
    """

    def __init__(self, regions: Sequence[Region], k: int, scope: OptionScope) -> None:
        self.comm, self._exact = regions[0].split.comm, list[tuple[slice, SubspaceSolver]]()
        self.mass = block_matrix([{i: region.split.complex.mass[k]} for i, region in enumerate(regions)])
        self.restriction = block_matrix([{0: region.restriction} for region in regions])
        rows, diagonals = list[dict[int, PETSc.Mat]](), list[Array]()
        for split, _, harmonics in regions:
            part, start = split.complex, sum(map(len, diagonals))
            rows.append({len(diagonals) + (k > 0): harmonics})
            if k:
                solver = SubspaceSolver(split, k - 1, scope, "conductor_", "The solve for the electric potential")
                self._exact.append((slice(start, start + part.owned(k - 1)), solver))
                rows[-1][len(diagonals)] = part.d[k - 1]
                diagonals.append(part.stiffness[k - 1].getDiagonal().array)
            diagonals.append(
                galerkin(part.mass[k], harmonics).getDiagonal().array if harmonics.size[1] else np.zeros(0)
            )
        self.closed, self.diagonal = block_matrix(rows), np.concatenate(diagonals)
        self._inverse = reciprocals(self.diagonal)

    @property
    def iterations(self) -> int:
        return sum(solver.iterations for _, solver in self._exact)

    def u(self, a: Array, y: Array) -> Array:
        return times(self.restriction, a) + times(self.closed, y)

    def moments(self, u: Array) -> tuple[Array, Array]:
        """The functionals (u, u′) on A′ and on y′."""
        weighted = times(self.mass, u)
        return times(self.restriction, weighted, transposed=True), times(self.closed, weighted, transposed=True)

    def cycle(self, moments: Array) -> Array:
        """About the y that has these moments."""
        y = self._inverse * moments
        for place, solver in self._exact:
            y[place] = by_parts(self.comm, solver.cycle, moments[place])
        return y

    def without_closed(self, u: Array, tolerance: float) -> Array:
        """u less its projection onto the y, unless that is small."""
        weighted = times(self.mass, u)
        norm, moments = math.sqrt(max(inner(self.comm, u, weighted), 0)), times(self.closed, weighted, transposed=True)
        y, goal = self._inverse * moments, Goal(absolute=tolerance * norm)
        if inner(self.comm, y, moments) <= (BALANCE * tolerance * norm) ** 2:
            return u
        for place, solver in self._exact:
            y[place] = by_parts(self.comm, partial(solver.potential, goal=goal), moments[place])
        return u - times(self.closed, y)


def reciprocals(diagonal: Array) -> Array:
    """Of the positive entries, and 0 for the others."""
    return np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
