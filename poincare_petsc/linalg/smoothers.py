"""Smoothers for semidefinite matrices. Everything here is collective."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..kernels import clusters
from ..parallel.collective import together
from ..parallel.matrices import Action, far_rows, from_rows, matvec, new_vector, own_rows
from ..parallel.runtime import MPI, PETSc
from .factorisation import cholesky
from .operators import inverse_roots, shifted, with_diagonal
from .preconditioners import applied, shell, trial

SOR = PETSc.Mat.SORType
STRONG, FAIR = 0.45, 0.3
"""Sizes of aᵢⱼ / √(aᵢᵢ aⱼⱼ). Round cells hardly reach the first, and the second joins about half of their unknowns."""
LARGEST_STRONG, LARGEST_FAIR = 20_000, 300
"""The largest cluster that such couplings may form: a plane through a large mesh, and a small patch."""
DAMPING = 1.4
"""Over the largest eigenvalue. Anything below 2 converges, and the rest is a margin for the estimate of that."""


class GaussSeidel:
    """Gauss–Seidel within each rank.

    Rows that couple strongly to other ranks get a larger diagonal, so that it converges on any partition.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        comm, diagonal = matrix.comm.tompi4py(), matrix.getDiagonal()
        extra, roots = 1.0 * (diagonal.array_r <= 0), inverse_roots(diagonal)
        if comm.size > 1:
            coupling = (matvec(from_rows(comm, abs(far_rows(matrix)), roots.local_size), roots) * roots).array
            extra += np.maximum(coupling / 2 - 1 / 3, 0) * diagonal.array_r
        self._extra = new_vector(comm, extra) if comm.allreduce(int(extra.any())) else None
        self._work = roots
        self._matrix = matrix if self._extra is None else with_diagonal(matrix, diagonal + self._extra)
        # PETSc would invert the blocks of rows with equal patterns, which can be singular.
        self._matrix.setOption(PETSc.Mat.Option.USE_INODES, False)

    def forward(self, f: PETSc.Vec, sweeps: int = 1) -> PETSc.Vec:
        """Sweep from zero."""
        x = f.duplicate()
        self._matrix.SOR(f, x, sortype=SOR.LOCAL_FORWARD_SWEEP | SOR.ZERO_INITIAL_GUESS)
        for _ in range(sweeps - 1):
            self._sweep(f, x, SOR.LOCAL_FORWARD_SWEEP)
        return x

    def backward(self, f: PETSc.Vec, x: PETSc.Vec, sweeps: int = 1) -> None:
        """Improve x by the adjoint sweeps."""
        for _ in range(sweeps):
            self._sweep(f, x, SOR.LOCAL_BACKWARD_SWEEP)

    def _sweep(self, f: PETSc.Vec, x: PETSc.Vec, direction: int) -> None:
        if self._extra is not None:
            self._work.pointwiseMult(self._extra, x)
            self._work.axpy(1, f)
        self._matrix.SOR(f if self._extra is None else self._work, x, sortype=direction)


def strong_fraction(matrix: PETSc.Mat) -> float:
    """How many strong couplings there are for each unknown. Round tetrahedra have about 0.05."""
    count = len(_couplings(own_rows(matrix.getDiagonalBlock()), STRONG)[0])
    return matrix.comm.tompi4py().allreduce(count) / max(matrix.size[0], 1)


def cluster_smoother(matrix: PETSc.Mat, prefix: str) -> Action | None:
    """Damped block Jacobi on clusters of strongly coupled unknowns, or None if there are none.

    Across flat cells the clusters are lines, and along thin ones planes. They end where a rank's unknowns do.
    """
    comm, rows, factor = matrix.comm.tompi4py(), own_rows(matrix.getDiagonalBlock()), None
    with together(comm):
        places, blocks = _blocks(rows)
        if len(places):
            factor = cholesky(shifted(from_rows(MPI.COMM_SELF, blocks, len(places))), prefix)
    if not comm.allreduce(int(factor is not None)):
        return None

    def solve(f: PETSc.Vec, weight: float) -> PETSc.Vec:
        x = np.zeros(f.local_size)
        if factor is not None:
            x[places] = applied(factor, new_vector(MPI.COMM_SELF, weight * f.array_r[places])).array_r
        return new_vector(comm, x)

    ksp = trial(shell(matrix, lambda f: solve(f, 1), "block Jacobi"))
    largest = max(1.0, *ksp.computeEigenvalues().real, 0.0)
    ksp.destroy()
    return lambda f: solve(f, DAMPING / largest)


def _couplings(rows: sp.csr_matrix, least: float) -> tuple[Array, Array, Array]:
    scaling = inverse_roots(new_vector(MPI.COMM_SELF, rows.diagonal())).array
    starts, columns = (np.ascontiguousarray(x, np.int32) for x in (rows.indptr, rows.indices))
    return clusters.strong_couplings(starts, columns, rows.data, scaling, least)


def _blocks(rows: sp.csr_matrix) -> tuple[Array, sp.csr_matrix]:
    """The unknowns that lie in a cluster with others, and their entries within the clusters."""
    first, second, sizes = _couplings(rows, FAIR)
    order = np.argsort(-sizes)
    limits = np.where(sizes[order] > STRONG, LARGEST_STRONG, LARGEST_FAIR).astype(np.int32)
    labels = clusters.merged(rows.shape[0], first[order], second[order], limits)
    rows.data *= np.repeat(labels, np.diff(rows.indptr)) == labels[rows.indices]
    rows.eliminate_zeros()
    places = np.flatnonzero(np.diff(rows.indptr) > 1)
    return places, rows[places][:, places]
