"""The complex of one Newton step, so that the linear solvers serve it as they are. Everything here is collective."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...parallel.matrices import index_set, matvec, operator
from ...parallel.runtime import PETSc
from ...parallel.timing import event, phase
from ...spaces.complex import Complex
from ...spaces.forms import Forms
from .excess import Excess


class Tangent(Forms):
    """These forms with another `stiffness[k]`, and perhaps `mass[k + 1]`, than their coefficient would give.

    That is constant on each cell, and near enough for the nodal multigrid.
    """

    is_fleeting = True

    def __init__(self, similar: Complex, k: int, stiffness: PETSc.Mat, mass: PETSc.Mat | None = None) -> None:
        vars(self).update(vars(similar))
        self._k, self._built["stiffness"][k] = k, stiffness
        if mass is not None:
            self._built["mass"][k + 1] = mass

    def coarser(self) -> tuple[Complex, list[Array]] | None:
        if (found := super().coarser()) is None:
            return None
        matrix = self.stiffness[self._k]
        numbers = index_set(self.comm, matrix.owner_range[0] + found[1][self._k])
        return Tangent(found[0], self._k, matrix.createSubMatrix(numbers, numbers)), found[1]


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
        fixed = self._forms.coefficients[self._k + 1]
        return (fixed if fixed.ndim == 1 else fixed[:, 0, 0]) + excess.mean_slopes

    def move_to(self, excess: Excess) -> None:
        """Change the mass matrix of every `Tangent` made so far. Their stiffness stays, as a preconditioner."""
        with phase("assemble"), event("FormsAssemble"):
            self._hessian[:] = [self._forms.layouts[self._k + 1].summed_matrix(lambda: excess.hessian.copy())]

    def at(self, excess: Excess) -> Tangent:
        forms, k, hessian = self._forms, self._k, self._hessian

        def local_stiffness() -> sp.csr_matrix:
            fixed, d, transposed = self._fixed
            return fixed + (transposed @ (excess.hessian @ d)).sorted_indices()

        def product(b: PETSc.Vec) -> PETSc.Vec:
            moments = matvec(forms.mass[k + 1], b)
            hessian[0].multAdd(b, moments, moments)
            return moments

        self.move_to(excess)
        with phase("assemble"), event("FormsAssemble"):
            stiffness = forms.layouts[k].summed_matrix(local_stiffness)
        similar, size, fixed = forms.with_coefficients({}), forms.owned(k + 1), forms.coefficients[k + 1]
        one = 1.0 if fixed.ndim == 1 else np.eye(forms.dim)
        similar.coefficients = {k + 1: fixed + np.multiply.outer(excess.mean_slopes, one)}
        return Tangent(similar, k, stiffness, operator(forms.comm, size, size, product, product))
