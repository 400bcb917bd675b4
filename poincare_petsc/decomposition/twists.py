"""Closed parts in which a path of cells can come back with the other sign, as across an antiperiodic pair.

On such a part d is onto. One more facet, which closes such a path, does for the tree what a way out would.
"""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..parallel.matrices import from_rows, matvec, new_vector, own_rows, transposed_matvec
from ..parallel.runtime import PETSc
from .clusters import Clusters
from .sweeps import Sweeps

JUMP = 2
"""What the signs of the cells jump by across a facet that closes a twisted path."""


class TwistedSweeps:
    """The inverse of d on a dual tree and one such facet in each twisted part. All methods are collective.

    Attributes:
        facets: mask of those facets among the owned unknowns.
        cells: mask of the owned unknowns of Vⁿ in the twisted parts.
    """

    def __init__(self, d: PETSc.Mat, sweeps: Sweeps, clusters: Clusters, priority: Callable[[Array], Array]) -> None:
        """The facet with the least `priority` is chosen."""
        self._d, self._sweeps, self._clusters, self._comm = d, sweeps, clusters, d.comm.tompi4py()
        roots = new_vector(self._comm, 1.0 * clusters.roots)
        signs = roots - sweeps.solve_transposed(transposed_matvec(d, roots))
        is_closed = self._totals(roots.array_r) > 0
        sides = from_rows(self._comm, abs(own_rows(d)), d.local_size[1])
        twists = np.flatnonzero(np.abs(transposed_matvec(d, signs).array_r) > JUMP / 2)
        parts = transposed_matvec(sides, new_vector(self._comm, clusters.parts / 2)).array_r[twists].astype(np.int64)
        self.facets = np.zeros(d.local_size[1], dtype=bool)
        self.facets[twists] = priority(twists) == clusters.over(parts, priority(twists), np.minimum)
        self.cells = self._totals(matvec(sides, new_vector(self._comm, 1.0 * self.facets)).array_r) > 0
        self._signs = signs.array_r * self.cells
        if self._comm.allreduce(int((is_closed & ~self.cells & (signs.array_r < 0)).any())):
            raise InputError(
                "Closed parts of the mesh meet across an antiperiodic pair alone, which leaves their pressures open. "
                "Give a pressure on one of them."
            )

    def _totals(self, values: Array) -> Array:
        return self._clusters.over(self._clusters.parts, values, np.add)

    def _shared_out(self, y: PETSc.Vec) -> PETSc.Vec:
        return new_vector(self._comm, self._signs * self._totals(self._signs * y.array_r) / JUMP**2)

    def solve(self, y: PETSc.Vec) -> PETSc.Vec:
        """As `Sweeps.solve`."""
        x = transposed_matvec(self._d, self._shared_out(y))
        x.array[~self.facets] = 0
        return x + self._sweeps.solve(y - matvec(self._d, x))

    def solve_transposed(self, x: PETSc.Vec) -> PETSc.Vec:
        """As `Sweeps.solve_transposed`."""
        y = self._sweeps.solve_transposed(x)
        rest = x - transposed_matvec(self._d, y)
        rest.array[~self.facets] = 0
        return y + self._shared_out(matvec(self._d, rest))
