"""The Hodge–Laplace system in its original basis, and the scaled residual by which a solve is judged."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...kernels.sparse import squared_row_norms
from ...linalg.operators import inverse_roots
from ...linalg.top_degree import is_diagonal
from ...parallel.collective import rank_offsets
from ...parallel.exchange import fetch
from ...parallel.garbage import free_dropped
from ...parallel.matrices import fetch_rows, from_rows, localized, matvec, new_vector, own_rows, transposed_matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...spaces.complex import Complex


class Data(NamedTuple):
    """Right-hand sides: g on Vᵏ⁻¹, f on Vᵏ, and e on Vᵏ, of which only the values on harmonic forms count."""

    g: PETSc.Vec
    f: PETSc.Vec
    e: PETSc.Vec


def checked_data(complex: Complex, k: int, f: PETSc.Vec | None, g: PETSc.Vec | None, e: PETSc.Vec | None) -> Data:
    """A user's right-hand sides, with zero for those not given. Collective."""
    parts = []
    for name, degree, vector in (("g", k - 1, g), ("f", k, f), ("e", k, e)):
        if vector is not None:
            complex.check_vector(degree, vector, name)
        parts.append(complex.vector(degree) if vector is None else vector)
    return Data(*parts)


class Solution(NamedTuple):
    v: PETSc.Vec
    u: PETSc.Vec
    phi: PETSc.Vec


class System:
    """The rows (v, v′) - (u, dv′) = g and (dv, u′) + (du, du′) - (φ, u′) = f. All methods are collective.

    Attributes:
        scale_v: diag(M)^(-1/2), for the rows of v.
        scale_u: diag(B diag(M)⁻¹ Bᵀ + A)^(-1/2), for the rows of u.
    """

    def __init__(self, complex: Complex, k: int) -> None:
        self.complex, self.k = complex, k
        with phase("assemble"):
            self.scale_v = inverse_roots(complex.mass[k - 1].getDiagonal()) if k else complex.vector(-1)
            diagonal = np.zeros(complex.owned(k))
            if k:
                diagonal += _schur_diagonal(complex.mass[k], complex.d[k - 1], self.scale_v)
            if k < complex.dim:
                diagonal += stiffness_diagonal(complex, k)
            # A row can hold nothing but the mass term of φ, as for a single cell under essential conditions.
            lonely = diagonal == 0
            self.scale_u = inverse_roots(
                new_vector(complex.comm, diagonal + lonely * complex.mass[k].getDiagonal().array)
            )

        free_dropped(complex.comm)

    def norm(self, g: PETSc.Vec, f: PETSc.Vec) -> float:
        """‖S (g, f)‖."""
        return math.hypot((g * self.scale_v).norm(), (f * self.scale_u).norm())

    def residual(self, data: Data, x: Solution) -> Data:
        """b - A x."""
        complex, k = self.complex, self.k
        free_dropped(complex.comm)
        weighted = matvec(complex.mass[k], x.u)
        g, closed = data.g, x.phi
        if k:
            g = g - matvec(complex.mass[k - 1], x.v) + transposed_matvec(complex.d[k - 1], weighted)
            closed = closed - matvec(complex.d[k - 1], x.v)
        free_dropped(complex.comm)
        f = matvec(complex.mass[k], closed)
        del closed  # here the memory of a solve peaks
        f += data.f
        if k < complex.dim:
            f -= transposed_matvec(complex.d[k], matvec(complex.mass[k + 1], matvec(complex.d[k], x.u)))
        weighted.aypx(-1, data.e)
        return Data(g, f, weighted)


def stiffness_diagonal(complex: Complex, k: int) -> Array:
    """The owned diagonal of `stiffness[k]`, without that matrix where the solvers need none. Collective."""
    if k < complex.dim - 1 or not is_diagonal(complex.mass[k + 1]):
        return complex.stiffness[k].getDiagonal().array
    squares = from_rows(complex.comm, own_rows(complex.d[k]).power(2), complex.owned(k))
    return transposed_matvec(squares, complex.mass[k + 1].getDiagonal()).array


def _schur_diagonal(mass: PETSc.Mat, d: PETSc.Mat, scale: PETSc.Vec) -> Array:
    """The squared row norms of M d diag(scale), without holding that product."""
    comm = mass.comm.tompi4py()
    if is_diagonal(mass):
        squares = from_rows(comm, own_rows(d).power(2), d.local_size[1])
        return matvec(squares, scale * scale).array * mass.getDiagonal().array ** 2
    starts, below = rank_offsets(comm, d.local_size[0]), rank_offsets(comm, d.local_size[1])
    rows, ghosts = localized(own_rows(mass), starts[comm.rank], d.local_size[0])
    needed = np.concatenate([np.arange(starts[comm.rank], starts[comm.rank + 1]), ghosts])
    right, far = localized(fetch_rows(comm, starts, own_rows(d), needed), below[comm.rank], d.local_size[1])
    weights = np.concatenate([scale.array_r, fetch(comm, below, scale.array_r, far)]) ** 2
    arrays = [
        (x.indptr.astype(np.int32, copy=False), x.indices.astype(np.int32, copy=False), x.data) for x in (rows, right)
    ]
    return squared_row_norms(*arrays[0], *arrays[1], weights)
