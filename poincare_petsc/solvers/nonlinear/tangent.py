"""The complex of one Newton step, so that the linear solvers serve it as they are. Everything here is collective."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...parallel.matrices import index_set
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...spaces.complex import Complex, Skeleton
from ...spaces.forms import Forms
from .excess import Excess


class Tangent(Complex):
    """A complex like `similar`, but for its stiffness of degree k and its mass of degree k + 1, which functions make.

    `similar` has scalar coefficients near to those, for the nodal multigrid.
    """

    def __init__(
        self, similar: Complex, k: int, stiffness: Callable[[], PETSc.Mat], mass: Callable[[], PETSc.Mat] | None = None
    ) -> None:
        super().__init__(similar.comm, similar.dim)
        self._similar, self._k, self._own_stiffness, self._own_mass = similar, k, stiffness, mass

    def keys(self, k: int) -> Array:
        return self._similar.keys(k)

    def owned(self, k: int) -> int:
        return self._similar.owned(k)

    def positions(self) -> Array | None:
        return self._similar.positions()

    def skeleton(self) -> Skeleton | None:
        return self._similar.skeleton()

    def component_laplacian(self, k: int) -> PETSc.Mat | None:
        return self._similar.component_laplacian(k)

    def coarser(self) -> tuple[Complex, list[Array]] | None:
        if (found := self._similar.coarser()) is None:
            return None
        matrix = self.stiffness[self._k]
        numbers = index_set(self.comm, matrix.owner_range[0] + found[1][self._k])
        return Tangent(found[0], self._k, lambda: matrix.createSubMatrix(numbers, numbers)), found[1]

    def _d(self, k: int) -> PETSc.Mat:
        return self._similar.d[k]

    def _assembled_mass(self, k: int) -> PETSc.Mat:
        with phase("assemble"):  # no message, which would come in every step
            return self._mass(k)

    def _assembled_stiffness(self, k: int) -> PETSc.Mat:
        with phase("assemble"):
            return self._stiffness(k)

    def _mass(self, k: int) -> PETSc.Mat:
        return self._own_mass() if self._own_mass and k == self._k + 1 else self._similar.mass[k]

    def _stiffness(self, k: int) -> PETSc.Mat:
        return self._own_stiffness() if k == self._k else self._similar.stiffness[k]


class Linearisation:
    """Makes the `Tangent` for each `Excess`. The cells with linear laws are assembled once."""

    def __init__(self, forms: Forms, k: int) -> None:
        self._forms, self._k = forms, k

    @cached_property
    def _fixed(self) -> tuple[sp.csr_matrix, sp.csr_matrix, sp.csr_matrix, sp.csr_matrix]:
        element, k = self._forms.element, self._k
        coefficient, d = self._forms.coefficients[k + 1], element.differential(k).astype(float)
        return element.stiffness(k, coefficient), element.mass(k + 1, coefficient), d, d.T.tocsr()

    def at(self, excess: Excess) -> Tangent:
        forms, k = self._forms, self._k

        def stiffness() -> sp.csr_matrix:
            fixed, _, d, transposed = self._fixed
            added = transposed @ (excess.hessian @ d)
            added.sort_indices()
            return fixed + added

        similar, fixed = forms.with_coefficients({}), forms.coefficients[k + 1]
        mean = excess.mean_slopes(forms.volumes, forms.dim)
        similar.coefficients = {k + 1: fixed + (mean if fixed.ndim == 1 else mean[:, None, None] * np.eye(forms.dim))}
        return Tangent(
            similar,
            k,
            lambda: forms.layouts[k].summed_matrix(stiffness),
            lambda: forms.layouts[k + 1].summed_matrix(lambda: self._fixed[1] + excess.hessian),
        )
