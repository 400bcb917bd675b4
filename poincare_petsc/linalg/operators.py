"""Matrices and scalings that are derived from those of a complex. Everything here is collective."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import LARGEST, Array, scrambled
from ..parallel.matrices import from_rows, matvec, new_vector, operator, own_rows, transposed_matvec
from ..parallel.runtime import MPI, PETSc
from ..spaces.complex import Complex

SHIFT = 1e-10
"""The fraction of its diagonal that makes a semidefinite matrix definite. Its inverse magnifies rounding in the kernel,
and a larger one would hide the small eigenvalues that a high contrast brings."""


def inverse_roots(diagonal: PETSc.Vec) -> PETSc.Vec:
    """1/√x for each positive entry, and 0 for the others."""
    positive = diagonal.array_r > 0
    return new_vector(diagonal.comm.tompi4py(), positive / np.sqrt(np.where(positive, diagonal.array_r, 1)))


def noise(comm: MPI.Comm, keys: Array) -> PETSc.Vec:
    """Entries between -½ and ½ that look random, and depend on their keys alone."""
    return new_vector(comm, scrambled(keys) / LARGEST - 0.5)


def rough_load(matrix: PETSc.Mat) -> PETSc.Vec:
    """A vector in the range of a semidefinite matrix, whose solution has about the same energy in each unknown."""
    x = noise(matrix.comm.tompi4py(), np.arange(*matrix.owner_range))
    return matvec(matrix, x * inverse_roots(matrix.getDiagonal()))


def factored_stiffness(complex: Complex, k: int) -> PETSc.Mat:
    """dᵀ M d as an operator that applies the three in turn."""
    d, mass = complex.d[k], complex.mass[k + 1]

    def product(u: PETSc.Vec) -> PETSc.Vec:
        return transposed_matvec(d, matvec(mass, matvec(d, u)))

    return operator(complex.comm, d.local_size[1], d.local_size[1], product, product)


def with_diagonal(matrix: PETSc.Mat, diagonal: PETSc.Vec) -> PETSc.Mat:
    """A copy of a square matrix with another diagonal."""
    present = matrix.getDiagonal()
    if present.min()[1] > 0:
        copy = matrix.copy()
        copy.setDiagonal(diagonal)
        return copy
    rows = own_rows(matrix)
    places = np.arange(rows.shape[0])
    change = sp.csr_matrix(((diagonal - present).array, (places, places + matrix.owner_range[0])), shape=rows.shape)
    return from_rows(matrix.comm.tompi4py(), rows + change, len(places))


def shifted(matrix: PETSc.Mat, shift: float = SHIFT) -> PETSc.Mat:
    """A definite copy of a semidefinite matrix: the diagonal grows by this fraction, and is 1 in empty rows."""
    diagonal = matrix.getDiagonal()
    diagonal.array[:] = np.where(diagonal.array_r > 0, diagonal.array_r * (1 + shift), 1)
    return with_diagonal(matrix, diagonal)


def galerkin(matrix: PETSc.Mat, transfer: PETSc.Mat) -> PETSc.Mat:
    """Pᵀ A P, without the work space that PETSc keeps with a product."""
    product = matrix.ptap(transfer)
    result = product.copy()
    product.destroy()
    return result


def entries(matrix: PETSc.Mat) -> float:
    """How many entries a matrix stores on all ranks."""
    return matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
