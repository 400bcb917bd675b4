"""A cycle for α² M + A in any degree, on the forms that are far from closed. Everything here is collective."""

import math

import numpy as np

from ..parallel.collective import warn_once
from ..parallel.matrices import (
    Action,
    from_rows,
    matvec,
    new_vector,
    own_rows,
    scaled_rows,
    selection,
    transposed_matvec,
)
from ..parallel.options import given
from ..parallel.runtime import PETSc
from ..spaces.complex import Complex, Skeleton
from .cycles import Smoother, applied, from_options, multigrid, shell, shifted, two_level, with_diagonal
from .hiptmair_xu import by_component, edge_tangents, mean_laplacian, vector_interpolation
from .subspace import NO_COORDINATES, exact_factor

SWEEPS = 2
SWEEPS_IF_SEPARATE = 4
SWEEPS_AT_HIGHER_ORDER = 6
ALWAYS_COARSEN = 1.0
"""By default BoomerAMG leaves out rows in which α² dominates. If that is all rows, hypre 3.2's cycle is unsymmetric."""


def field_cycle(complex: Complex, k: int, alpha: float, matrix: PETSc.Mat, prefix: str, separate: bool) -> PETSc.PC:
    """Gauss–Seidel for `matrix`, around a correction by k-forms with nodal components, for k < n.

    One multigrid hierarchy for α² - Δ serves all components, unless they are `separate`. That costs about twice as
    much, but can tell the components that a boundary leaves free from those that it holds.
    """
    lowest, places = complex.coarser() or (complex, None)
    comm, sweeps, skeleton = complex.comm, SWEEPS if places is None else SWEEPS_AT_HIGHER_ORDER, lowest.skeleton()
    if k and skeleton is None:
        return _factored(matrix, prefix)
    separate = separate and k > 0
    means, constants = _nodal_forms(lowest, k, skeleton, separate)
    laplacian = None if separate else _nodal_matrix(lowest, k, alpha, means, constants)
    if places is not None:
        injection = selection(comm, complex.owned(k), places[k])
        means, constants = injection.matMult(means), [matvec(injection, form) for form in constants]
    rows = own_rows(means)
    if laplacian is None:
        transfers = [from_rows(comm, scaled_rows(rows, t.array_r), means.local_size[1]) for t in constants]
        cycles = [multigrid(matrix.ptap(each).copy(), prefix, max_row_sum=ALWAYS_COARSEN) for each in transfers]
        cycle = _in_turn(matrix, list(zip(transfers, cycles, strict=True)), max(sweeps, SWEEPS_IF_SEPARATE))
    else:
        cycles = [multigrid(laplacian, prefix, max_row_sum=ALWAYS_COARSEN)]
        transfer = vector_interpolation(lowest, rows, constants)
        cycle = two_level(matrix, transfer, by_component(cycles[0], len(constants)), sweeps)
    return shell(matrix, cycle, "Gauss-Seidel around V-cycles for the components of a nodal field", cycles)


def _in_turn(matrix: PETSc.Mat, levels: list[tuple[PETSc.Mat, PETSc.PC]], sweeps: int) -> Action:
    """Forward sweeps, a correction by each transfer and its cycle, and the same in reverse."""
    smoother = Smoother(matrix)

    def cycle(f: PETSc.Vec) -> PETSc.Vec:
        x = smoother.forward(f, sweeps)
        for transfer, pc in levels + levels[-2::-1]:
            transfer.multAdd(applied(pc, transposed_matvec(transfer, f - matvec(matrix, x))), x, x)
        smoother.backward(f, x, sweeps)
        return x

    return cycle


def _factored(matrix: PETSc.Mat, prefix: str) -> PETSc.PC:
    """The shift keeps the factors definite where rounding has swallowed α² M."""
    warn_once(matrix.comm.tompi4py(), NO_COORDINATES)
    return from_options(shifted(matrix, 1e-10), prefix + "whole_", given([prefix + "whole_"]), exact_factor())


def _nodal_matrix(complex: Complex, k: int, alpha: float, means: PETSc.Mat, constants: list[PETSc.Vec]) -> PETSc.Mat:
    """α² - Δ with the coefficients of degrees k and k + 1, and a lumped mass."""
    # Summed over the constant forms, the mass counts C(n, k) times, and each derivative C(n - 1, k) times.
    if k == 0 or (k == 1 and complex.is_plain()):
        laplacian = complex.stiffness[0]
    else:
        laplacian = mean_laplacian(complex.stiffness[k], constants, means)
        laplacian.scale(2 / math.comb(complex.dim - 1, k))
    weights = new_vector(
        complex.comm, np.sum([(form * matvec(complex.mass[k], form)).array for form in constants], axis=0)
    )
    lumped = abs(transposed_matvec(means, weights)) * (alpha**2 / math.comb(complex.dim, k))
    return with_diagonal(laplacian, laplacian.getDiagonal() + lumped)


def _nodal_forms(
    complex: Complex, k: int, skeleton: Skeleton | None, all_vertices: bool
) -> tuple[PETSc.Mat, list[PETSc.Vec]]:
    """The mean over the vertices of each k-cell, and the constant k-forms, for k ≤ 2.

    The vertices are those of V⁰, or also those under essential conditions.
    """
    comm = complex.comm
    if k == 0 or skeleton is None:
        ones = new_vector(comm, np.ones(complex.owned(0)))
        return selection(comm, ones.local_size), [ones]
    tangents = edge_tangents(skeleton)
    gradient = skeleton.gradient if all_vertices else complex.d[0]
    halves = own_rows(gradient)
    halves.data[:] = 0.5
    means = from_rows(comm, halves, gradient.local_size[1])
    if k == 1:
        return means, tangents
    over_edges = _averaging(complex.d[1])
    return over_edges.matMult(means), _areas(complex.d[1], over_edges, skeleton, tangents)


def _areas(curl: PETSc.Mat, over_edges: PETSc.Mat, skeleton: Skeleton, tangents: list[PETSc.Vec]) -> list[PETSc.Vec]:
    """½ ∮ (x - c) × dx around each face with centre c. Where edges are essential it falls short, which does no harm."""
    comm, over_ends = curl.comm.tompi4py(), _averaging(skeleton.gradient)
    middles = [matvec(over_ends, new_vector(comm, x)) for x in skeleton.coordinates.T]
    known = matvec(over_edges, matvec(over_ends, new_vector(comm, np.ones(len(skeleton.coordinates)))))
    known.reciprocal()
    centres, gaps = [matvec(over_edges, x) * known for x in middles], [matvec(curl, t) for t in tangents]
    return [
        (
            matvec(curl, middles[i] * tangents[j] - middles[j] * tangents[i])
            - centres[i] * gaps[j]
            + centres[j] * gaps[i]
        )
        / 2
        for i, j in ((1, 2), (2, 0), (0, 1))
    ]


def _averaging(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix with the same pattern that takes the mean over each row."""
    rows = own_rows(matrix)
    lengths = np.diff(rows.indptr)
    rows.data[:] = 1 / np.repeat(lengths, lengths)
    return from_rows(matrix.comm.tompi4py(), rows, matrix.local_size[1])
