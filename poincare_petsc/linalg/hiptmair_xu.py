"""Cycles for the whole, singular stiffness matrices of degree 0, and of degree 1 in 3D. All are collective."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..parallel.collective import rank_offsets
from ..parallel.exchange import owners_of
from ..parallel.matrices import Action, from_rows, matvec, new_vector, own_rows, selection
from ..parallel.options import given, values
from ..parallel.runtime import PETSc
from ..spaces.complex import Complex, Skeleton
from .cycles import applied, from_options, multigrid, shell, shifted, two_level

AMS = {
    "pc_hypre_ams_cycle_type": 13,
    "pc_hypre_ams_amg_alpha_options": "10,1,8,6,4",
    "pc_hypre_ams_print_level": 0,
}
SWEEPS = 3
"""Of the smoother at higher order. Three halve the iterations of one, in about the same time."""


def strength(complex: Complex) -> float:
    """BoomerAMG's threshold for strong coupling. At the usual one, flat hexahedra look isotropic to it."""
    return 0.25 if complex.is_plain() else 0.6


def edge_tangents(skeleton: Skeleton) -> list[PETSc.Vec]:
    """The constant 1-forms, one along each axis."""
    comm = skeleton.gradient.comm.tompi4py()
    return [matvec(skeleton.gradient, new_vector(comm, x)) for x in skeleton.coordinates.T]


def lifted_cycle(complex: Complex, k: int, places: Array, lowest: PETSc.PC) -> PETSc.PC:
    """A smoother around the cycle of the lowest-order subcomplex, which these owned unknowns span."""
    matrix, injection = complex.stiffness[k], selection(complex.comm, complex.owned(k), places)
    cycle = two_level(matrix, injection, lambda f: applied(lowest, f), SWEEPS)
    return shell(matrix, cycle, "Gauss-Seidel around the cycle of lowest order", [lowest])


def nodal_multigrid(complex: Complex, prefix: str, shared: dict[Any, Any]) -> PETSc.PC:
    """The multigrid cycle for `stiffness[0]`, which `shared` keeps."""
    key = ("multigrid", *sorted(values(given([prefix + "amg_", prefix], ("pc_", "mg_"))).items()))
    if key not in shared:
        shared[key] = multigrid(complex.stiffness[0], prefix, strong_threshold=strength(complex))
    return shared[key]


def nodal_cycle(complex: Complex, prefix: str, shared: dict[Any, Any]) -> PETSc.PC:
    """Multigrid in degree 0."""
    amg = nodal_multigrid(complex, prefix, shared)
    return shell(complex.stiffness[0], lambda f: applied(amg, f), "one V-cycle on the whole space", [amg])


def edge_cycle(complex: Complex, skeleton: Skeleton, prefix: str, shared: dict[Any, Any]) -> PETSc.PC:
    """Gauss–Seidel for curl-curl, around a correction by nodal vector fields.

    This is the auxiliary space cycle of Hiptmair and Xu without its gradients, which the gauge makes needless.
    One scalar Laplacian serves all three components. Without coefficients it is that of degree 0.
    """
    matrix, comm = complex.stiffness[1], complex.comm
    tangents = edge_tangents(skeleton)
    means = own_rows(complex.d[0])
    means.data[:] = 0.5
    if complex.is_plain():
        amg = nodal_multigrid(complex, prefix, shared)
    else:
        laplacian = mean_laplacian(matrix, tangents, from_rows(comm, means, complex.owned(0)))
        amg = multigrid(laplacian, prefix, strong_threshold=strength(complex))
    cycle = two_level(matrix, vector_interpolation(complex, means, tangents), by_component(amg, len(tangents)))
    return shell(matrix, cycle, "Gauss-Seidel around one V-cycle for each component of a nodal field", [amg])


def mean_laplacian(matrix: PETSc.Mat, tangents: list[PETSc.Vec], means: PETSc.Mat) -> PETSc.Mat:
    """½ Σ Πᵢᵀ A Πᵢ. Each term lacks the derivative in one direction, so the sum is a Laplacian with A's coefficient."""
    total, term = matrix.duplicate(), matrix.duplicate()
    for tangent in tangents:
        matrix.copy(term, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        term.diagonalScale(tangent, tangent)
        total.axpy(0.5, term, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    term.destroy()
    product = total.ptap(means)
    laplacian = product.copy()  # the product keeps its work space
    product.destroy()
    total.destroy()
    return laplacian


def vector_interpolation(complex: Complex, means: sp.csr_matrix, directions: list[PETSc.Vec]) -> PETSc.Mat:
    """[diag(t₁) H, diag(t₂) H, …] for the owned rows H of a matrix on V⁰. A rank holds its components in turn."""
    count, starts = len(directions), rank_offsets(complex.comm, complex.owned(0))
    owners = owners_of(starts, means.indices)
    first, strides = means.indices + (count - 1) * starts[owners], np.diff(starts)[owners]
    lengths = np.diff(means.indptr)
    columns = np.stack([first + c * strides for c in range(count)], axis=1).ravel()
    entries = np.stack([np.repeat(t.array_r, lengths) * means.data for t in directions], axis=1).ravel()
    rows = sp.csr_matrix((entries, columns, count * means.indptr), shape=(means.shape[0], count * starts[-1]))
    return from_rows(complex.comm, rows, count * complex.owned(0))


def by_component(pc: PETSc.PC, count: int) -> Action:
    """Apply a scalar preconditioner to each component of a vector field, laid out as by `vector_interpolation`."""
    x, y = pc.getOperators()[0].createVecs()

    def action(f: PETSc.Vec) -> PETSc.Vec:
        result = f.duplicate()
        for c in range(count):
            part = slice(c * x.local_size, (c + 1) * x.local_size)
            x.array[:] = f.array_r[part]
            pc.apply(x, y)
            result.array[part] = y.array_r
        return result

    return action


def ams_cycle(complex: Complex, skeleton: Skeleton, prefix: str, sources: dict[str, str]) -> PETSc.PC:
    """One cycle of hypre's AMS for curl-curl."""

    def prepare(pc: PETSc.PC) -> None:
        pc.setType("hypre")
        pc.setHYPREType("ams")
        pc.setHYPREDiscreteGradient(skeleton.gradient)
        pc.setHYPRESetEdgeConstantVectors(*edge_tangents(skeleton))
        pc.setHYPRESetBetaPoissonMatrix(None)

    # Without the shift AMS fails on meshes whose edges follow the axes.
    matrix = complex.stiffness[1]
    ams = from_options(
        shifted(matrix, 1e-8), prefix, sources, {**AMS, "pc_hypre_ams_amg_alpha_theta": strength(complex)}, prepare
    )
    return shell(matrix, lambda f: applied(ams, f), "one cycle of AMS on the whole space", [ams])
