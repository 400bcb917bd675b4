"""A cycle for α² M + A in any degree, on the forms that are far from closed. Everything here is collective."""

import math

import numpy as np
import scipy.sparse as sp

from ..base.matrices import from_rows, new_vector, own_rows, times, transposed_times
from ..base.runtime import PETSc
from ..spaces.complex import Complex, Skeleton
from .auxiliary import by_component, mean_laplacian, vector_interpolation
from .cycles import multigrid, shell, two_level, with_diagonal

SWEEPS = 2
SWEEPS_AT_HIGHER_ORDER = 6


def field_cycle(complex: Complex, k: int, alpha: float, matrix: PETSc.Mat, prefix: str) -> PETSc.PC:
    """Gauss–Seidel for `matrix`, around a correction by k-forms with nodal components, for k < n.

    One scalar multigrid hierarchy for α² - Δ serves all components.
    """
    lowest, places = complex.coarser() or (complex, None)
    comm, sweeps = complex.comm, SWEEPS if places is None else SWEEPS_AT_HIGHER_ORDER
    means, constants = _nodal_forms(lowest, k)
    amg = multigrid(_nodal_matrix(lowest, k, alpha, from_rows(comm, means, lowest.owned(0)), constants), prefix)
    if places is not None:
        injection = sp.identity(complex.owned(k), format="csc")[:, places[k]].tocsr()
        means, constants = injection @ means, [new_vector(comm, injection @ form.array_r) for form in constants]
    transfer = vector_interpolation(lowest, means, constants)
    cycle = two_level(matrix, transfer, by_component(amg, len(constants)), sweeps)
    return shell(matrix, cycle, "Gauss-Seidel around one V-cycle for each component of a nodal field", [amg])


def _nodal_matrix(complex: Complex, k: int, alpha: float, means: PETSc.Mat, constants: list[PETSc.Vec]) -> PETSc.Mat:
    """α² - Δ with the coefficients of degrees k and k + 1, and a lumped mass."""
    # Summed over the constant forms, the mass counts C(n, k) times, and each derivative C(n - 1, k) times.
    if k == 0 or (k == 1 and complex.is_plain()):
        laplacian = complex.stiffness[0]
    else:
        laplacian = mean_laplacian(complex.stiffness[k], constants, means)
        laplacian.scale(2 / math.comb(complex.dim - 1, k))
    weights = new_vector(complex.comm, sum((form * times(complex.mass[k], form)).array for form in constants))
    lumped = abs(transposed_times(means, weights)) * (alpha**2 / math.comb(complex.dim, k))
    return with_diagonal(laplacian, laplacian.getDiagonal() + lumped)


def _nodal_forms(complex: Complex, k: int) -> tuple[sp.csr_matrix, list[PETSc.Vec]]:
    """The owned rows of the mean over the vertices of each k-cell, and the constant k-forms, for k ≤ 2."""
    comm = complex.comm
    if k == 0:
        ones = new_vector(comm, np.ones(complex.owned(0)))
        return sp.eye(ones.local_size, ones.size, ones.owner_range[0], format="csr"), [ones]
    skeleton = complex.skeleton()
    assert skeleton is not None
    tangents = [times(skeleton.gradient, new_vector(comm, x)) for x in skeleton.coordinates.T]
    means = own_rows(complex.d[0])
    means.data[:] = 0.5
    if k == 1:
        return means, tangents
    over_edges = _averaging(complex.d[1])
    product = over_edges.matMult(from_rows(comm, means, complex.owned(0)))
    return own_rows(product), _areas(complex.d[1], over_edges, skeleton, tangents)


def _areas(curl: PETSc.Mat, over_edges: PETSc.Mat, skeleton: Skeleton, tangents: list[PETSc.Vec]) -> list[PETSc.Vec]:
    """½ ∮ (x - c) × dx around each face with centre c. Where edges are essential it falls short, which does no harm."""
    comm, over_ends = curl.comm.tompi4py(), _averaging(skeleton.gradient)
    middles = [times(over_ends, new_vector(comm, x)) for x in skeleton.coordinates.T]
    known = times(over_edges, times(over_ends, new_vector(comm, np.ones(len(skeleton.coordinates)))))
    known.reciprocal()
    centres, gaps = [times(over_edges, x) * known for x in middles], [times(curl, t) for t in tangents]
    return [
        (times(curl, middles[i] * tangents[j] - middles[j] * tangents[i]) - centres[i] * gaps[j] + centres[j] * gaps[i])
        / 2
        for i, j in ((1, 2), (2, 0), (0, 1))
    ]


def _averaging(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix with the same pattern that takes the mean over each row."""
    rows = own_rows(matrix)
    lengths = np.diff(rows.indptr)
    rows.data[:] = 1 / np.repeat(lengths, lengths)
    return from_rows(matrix.comm.tompi4py(), rows, matrix.local_size[1])
