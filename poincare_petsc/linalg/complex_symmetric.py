"""Complex symmetric systems on a real PETSc. Everything here is collective.

A complex vector is a NumPy array of the owned entries. PETSc sees it as a real one of twice the length, in which real
and imaginary parts alternate.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg.blas import zaxpy

from ..base.arrays import Array
from ..parallel.collective import reduced
from ..parallel.garbage import Context
from ..parallel.matrices import Action, matvec, new_vector, transposed_matvec
from ..parallel.runtime import MPI, PETSc
from .krylov import CG, Reason

ComplexAction: TypeAlias = Callable[[Array], Array]

COCG = CG | {"ksp_type": "python", "ksp_python_type": f"{__name__}.ConjugateOrthogonalCG"}
"""The defaults of a `Krylov` for such a system."""


def as_complex(vector: PETSc.Vec) -> Array:
    """A view of the entries, for reading."""
    return vector.array_r.view(complex)


def as_real(comm: MPI.Comm, z: Array) -> PETSc.Vec:
    return new_vector(comm, np.ascontiguousarray(z, complex).view(float))


def parts(comm: MPI.Comm, z: Array) -> tuple[PETSc.Vec, PETSc.Vec]:
    return new_vector(comm, z.real), new_vector(comm, z.imag)


def by_parts(comm: MPI.Comm, action: Action, z: Array) -> Array:
    """Apply a real linear map, which gives new vectors, to a complex vector."""
    given = parts(comm, z)
    real, imaginary = (action(part) for part in given)
    result = np.empty(real.local_size, complex)
    result.real, result.imag = real.array_r, imaginary.array_r
    for vector in (*given, real, imaginary):
        vector.destroy()
    return result


def times(matrix: PETSc.Mat, z: Array, transposed: bool = False) -> Array:
    """A real matrix, or its transpose, times a complex vector."""
    product = transposed_matvec if transposed else matvec
    return by_parts(matrix.comm.tompi4py(), lambda x: product(matrix, x), z)


def inner(comm: MPI.Comm, first: Array, second: Array) -> float:
    """The real part of the Hermitian product."""
    return float(reduced(comm, np.array([np.vdot(first, second).real]))[0])


class ConjugateOrthogonalCG(Context):
    """CG with the bilinear form xᵀy in place of the inner product, as the context of a Python `KSP`.

    The operator and the preconditioner must be complex symmetric. It monitors the residual without the preconditioner.
    See van der Vorst and Melissen, IEEE Trans. Magn. 26, 1990.
    """

    def buildResidual(self, _: PETSc.KSP, *vectors: PETSc.Vec) -> None:
        self._residual.copy(vectors[-1])

    def solve(self, ksp: PETSc.KSP, f: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix, comm = ksp.getOperators()[0], ksp.comm.tompi4py()
        r, direction, work = f.copy(), f * 0, f.duplicate()
        if ksp.getInitialGuessNonzero():
            r.axpy(-1, matvec(matrix, x))
        self._residual, before = r, 1 + 0j

        def product(first: PETSc.Vec, second: PETSc.Vec) -> complex:
            return complex(
                reduced(comm, np.array([as_complex(first) @ as_complex(second)]).view(float)).view(complex)[0]
            )

        def add(target: PETSc.Vec, factor: complex, source: PETSc.Vec) -> None:
            with target as entries:
                if len(entries):
                    zaxpy(as_complex(source), entries.view(complex), a=factor)

        for iteration in range(ksp.max_it + 1):
            ksp.its, ksp.norm = iteration, r.norm()
            ksp.logConvergenceHistory(ksp.norm)
            ksp.monitor(iteration, ksp.norm)
            ksp.reason = ksp.callConvergenceTest(iteration, ksp.norm)
            if ksp.reason or iteration == ksp.max_it:
                break
            ksp.pc.apply(r, work)
            now = product(r, work)
            add(work, now / before, direction)
            direction, work, before = work, direction, now
            matrix.mult(direction, work)
            if not (curvature := product(direction, work)) or not now:
                ksp.reason = Reason.DIVERGED_BREAKDOWN
                break
            add(x, now / curvature, direction)
            add(r, -now / curvature, work)
        ksp.reason = ksp.reason or Reason.DIVERGED_MAX_IT
