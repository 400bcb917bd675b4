"""The weighted dual tree alone, for solvers that need no more of a decomposition."""

from functools import partial

import numpy as np

from ..base.arrays import Array
from ..parallel.timing import event, phase
from ..spaces.complex import Complex
from .matching import GAUGED, Matching
from .sweeps import Sweeps
from .twists import TwistedSweeps


class DualTree:
    """The tree of cells of `decompose(complex, trees="weighted")`. All methods are collective.

    Attributes:
        sweeps: `solve` is p on Vⁿ, for forms with zero sum over each closed part, and `solve_transposed` is pᵀ.
        facets: mask of the owned unknowns of Vⁿ⁻¹ that form the tree.
        roots: the owned unknowns of Vⁿ where the tree starts, one in each part that is closed all round.
        closed_parts: how many such parts there are.
    """

    def __init__(self, complex: Complex) -> None:
        comm, k = complex.comm, complex.dim - 1
        with phase("decompose", "growing the dual tree"), event("Decompose"):
            matching = Matching(complex)
            matching.weigh(k)
            self._clusters = matching.spanning()
            sweeps = Sweeps(complex.d[k], matching.d[k], matching.pairs[k])
            self.sweeps: Sweeps | TwistedSweeps = sweeps
            self.facets = matching.roles[k] == GAUGED
            if complex.seam() is not None:
                self.sweeps = TwistedSweeps(complex.d[k], sweeps, self._clusters, partial(matching.priority, k))
                self.facets |= self.sweeps.facets
                self._clusters.roots &= ~self.sweeps.cells
            self.roots = np.flatnonzero(self._clusters.roots)
            self.closed_parts: int = comm.allreduce(len(self.roots))
            nowhere = self._clusters.roots
            self._closed = np.flatnonzero(self._total(slice(None), 1.0 * nowhere) if self.closed_parts else nowhere)

    def _total(self, cells: Array | slice, values: Array) -> Array:
        return self._clusters.over(self._clusters.parts[cells], values[cells], np.add)

    def totals(self, values: Array) -> Array:
        """For each owned unknown of Vⁿ, the sum of the values over its closed part, or 0 if it lies in none."""
        sums = np.zeros(len(values))
        if self.closed_parts:
            sums[self._closed] = self._total(self._closed, values)
        return sums

    def means(self, amounts: Array, weights: Array) -> Array:
        """The ratio of two `totals`, or 0 where the second vanishes."""
        whole = self.totals(weights)
        return self.totals(amounts) / np.where(whole > 0, whole, np.inf)
