"""k-forms with nodal components: their interpolation into Vᵏ, and the Laplacian for one component. All is collective.

A nodal field φ along the constant form e has the unknowns diag(e) H φ, where H takes the mean over each k-cell.
"""

import math

import numpy as np

from ..parallel.matrices import Action, from_rows, matvec, new_vector, own_rows, scaled_copies, transposed_matvec
from ..parallel.runtime import PETSc
from ..spaces.complex import Complex, Skeleton
from .operators import galerkin, with_diagonal
from .preconditioners import applied


def edge_tangents(skeleton: Skeleton) -> list[PETSc.Vec]:
    """The constant 1-forms, one along each axis."""
    comm = skeleton.gradient.comm.tompi4py()
    return [matvec(skeleton.gradient, new_vector(comm, x)) for x in skeleton.coordinates.T]


def nodal_forms(complex: Complex, k: int, skeleton: Skeleton, all_vertices: bool) -> tuple[PETSc.Mat, list[PETSc.Vec]]:
    """H and the constant k-forms, for k = 1 or 2. The vertices are those of V⁰, or also the essential ones."""
    if known := complex.nodal_forms(k, all_vertices):
        return known
    tangents, gradient = edge_tangents(skeleton), skeleton.gradient if all_vertices else complex.d[0]
    halves = own_rows(gradient)
    halves.data[:] = 0.5
    means = from_rows(complex.comm, halves, gradient.local_size[1])
    if k == 1:
        return means, tangents
    over_edges = _averaging(complex.d[1])
    return over_edges.matMult(means), _areas(complex.d[1], over_edges, skeleton, tangents)


def interpolation(means: PETSc.Mat, constants: list[PETSc.Vec]) -> PETSc.Mat:
    """[diag(e₁) H, diag(e₂) H, …]. A rank holds its components in turn."""
    return scaled_copies(means, [form.array_r for form in constants])


def by_component(pc: PETSc.PC, count: int) -> Action:
    """Apply a scalar preconditioner to each component of a field, laid out as by `interpolation`."""
    x = pc.getOperators()[0].createVecRight()

    def action(f: PETSc.Vec) -> PETSc.Vec:
        result = f.duplicate()
        for given, found in zip(f.array_r.reshape(count, -1), result.array.reshape(count, -1), strict=True):
            x.array[:] = given
            found[:] = applied(pc, x).array_r
        return result

    return action


def nodal_laplacian(complex: Complex, k: int, means: PETSc.Mat, constants: list[PETSc.Vec]) -> PETSc.Mat:
    """-Δ with the coefficient of degree k + 1: the sum of Hᵀ diag(e) A diag(e) H over the constant forms e.

    Each term lacks some derivatives, and in the sum each derivative counts C(n - 1, k) times.
    """
    if (assembled := complex.component_laplacian(k)) is not None:
        return assembled
    matrix, same = complex.stiffness[k], PETSc.Mat.Structure.SAME_NONZERO_PATTERN
    total, term = matrix.duplicate(), matrix.duplicate()
    for form in constants:
        matrix.copy(term, same)
        term.diagonalScale(form, form)
        total.axpy(1 / math.comb(complex.dim - 1, k), term, same)
    term.destroy()
    laplacian = galerkin(total, means)
    total.destroy()
    return laplacian


def with_lumped_mass(laplacian: PETSc.Mat, mass: Action, means: PETSc.Mat, constants: list[PETSc.Vec]) -> PETSc.Mat:
    """A copy of a nodal Laplacian, plus this mass term on its diagonal."""
    weights = new_vector(means.comm.tompi4py(), np.mean([(form * mass(form)).array for form in constants], axis=0))
    return with_diagonal(laplacian, laplacian.getDiagonal() + abs(transposed_matvec(means, weights)))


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
