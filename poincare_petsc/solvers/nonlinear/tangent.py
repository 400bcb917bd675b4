"""The complex of one Newton step, so that the linear solvers serve it as they are. Everything here is collective."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...parallel.matrices import index_set, matvec, operator
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...spaces.complex import Complex, Skeleton
from ...spaces.forms import Forms
from .excess import Excess


class Tangent(Complex):
    """A complex like `similar`, but for its stiffness of degree k and its mass of degree k + 1.

    `similar` has scalar coefficients near to those, for the nodal multigrid.
    """

    def __init__(
        self, similar: Complex, k: int, stiffness: Callable[[], PETSc.Mat], mass: PETSc.Mat | None = None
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
        return self._mass(k)

    def _assembled_stiffness(self, k: int) -> PETSc.Mat:
        with phase("assemble"):  # with no message, which would come in every step
            return self._stiffness(k)

    def _mass(self, k: int) -> PETSc.Mat:
        return self._own_mass if self._own_mass is not None and k == self._k + 1 else self._similar.mass[k]

    def _stiffness(self, k: int) -> PETSc.Mat:
        return self._own_stiffness() if k == self._k else self._similar.stiffness[k]


class Linearisation:
    """Makes the `Tangent` for an `Excess`. The cells with linear laws are assembled once."""

    def __init__(self, forms: Forms, k: int) -> None:
        self._forms, self._k = forms, k
        self._hessian: list[PETSc.Mat] = []

    @cached_property
    def _fixed(self) -> tuple[sp.csr_matrix, sp.csr_matrix, sp.csr_matrix]:
        d = self._forms.element.differential(self._k).astype(float)
        return self._forms.element.stiffness(self._k, self._forms.coefficients[self._k + 1]), d, d.T.tocsr()

    def scalars(self, excess: Excess) -> Array:
        """On the cells with a law, the scalar coefficient that is nearest to the Hessian. Not collective."""
        forms, fixed = self._forms, self._forms.coefficients[self._k + 1]
        return (fixed if fixed.ndim == 1 else fixed[:, 0, 0]) + excess.mean_slopes(forms.volumes, forms.dim)

    def move_to(self, excess: Excess) -> None:
        """Change the mass matrix of every `Tangent` made so far. Their stiffness stays, as a preconditioner."""
        with phase("assemble"):
            self._hessian[:] = [self._forms.layouts[self._k + 1].summed_matrix(lambda: excess.hessian.copy())]

    def at(self, excess: Excess) -> Tangent:
        forms, k, hessian = self._forms, self._k, self._hessian
        self.move_to(excess)

        def stiffness() -> sp.csr_matrix:
            fixed, d, transposed = self._fixed
            added = transposed @ (excess.hessian @ d)
            added.sort_indices()
            return fixed + added

        def product(b: PETSc.Vec) -> PETSc.Vec:
            moments = matvec(forms.mass[k + 1], b)
            hessian[0].multAdd(b, moments, moments)
            return moments

        similar, size = forms.with_coefficients({}), forms.owned(k + 1)
        fixed, mean = forms.coefficients[k + 1], excess.mean_slopes(forms.volumes, forms.dim)
        similar.coefficients = {
            k + 1: fixed + (mean if fixed.ndim == 1 else np.multiply.outer(mean, np.eye(forms.dim)))
        }
        mass = operator(forms.comm, size, size, product, product)
        return Tangent(similar, k, lambda: forms.layouts[k].summed_matrix(stiffness), mass)
