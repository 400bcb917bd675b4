"""Turn SciPy or PETSc matrices into each rank's own rows, and check their kinds and shapes."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.errors import InputError
from ...parallel.collective import together
from ...parallel.matrices import own_rows
from ...parallel.runtime import MPI, PETSc, as_mpi

STORED = ("aij", "dense", "nest", "is")
"""How the names of the PETSc matrix types end whose entries can be read."""


def communicator(mass: Any, comm: MPI.Comm | PETSc.Comm | None) -> MPI.Comm:
    """The one that is given, or else that of the PETSc matrices, or else the world."""
    first = mass[0] if isinstance(mass, list | tuple) and mass else None
    return as_mpi(first.comm if comm is None and isinstance(first, PETSc.Mat) and first else comm)


def real_array(given: Any, name: str) -> Array:
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must consist of real numbers.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} has entries that are not finite.")
    return values


def own_matrices(comm: MPI.Comm, d: Any, mass: Any) -> tuple[list[sp.csr_matrix], list[sp.csr_matrix], bool]:
    """Copies of this rank's rows of d and of mass, and whether they are SciPy's, all on rank 0. Collective."""
    named, kind = {}, None
    with together(comm):
        if comm.rank == 0:
            named = _named(d, mass)
            kind = len(d), not any(isinstance(matrix, PETSc.Mat) for matrix in named.values())
    dim, on_root = comm.bcast(kind)
    if on_root:
        with together(comm):
            rows = [_from_scipy(matrix, name) for name, matrix in named.items()]
        shapes = comm.bcast([part.shape for part in rows])
        with together(comm):
            if mass is not None and [np.shape(matrix) for matrix in _named(d, mass).values()] != shapes:
                raise InputError(
                    f"The matrices of rank {comm.rank} have other shapes than those of rank 0. SciPy matrices must be "
                    "whole. Give distributed ones as PETSc matrices, or comm=MPI.COMM_SELF for a complex per rank."
                )
        rows = rows or [sp.csr_matrix((0, width)) for _, width in shapes]
    else:
        with together(comm):
            named = _named(d, mass)
            for name, matrix in named.items():
                _check_petsc(comm, matrix, name)
        shapes = [matrix.size for matrix in named.values()]
        rows = [own_rows(matrix.convert("aij", PETSc.Mat())) for matrix in named.values()]
    with together(comm):
        _check_shapes(shapes, dim, "shape")
        if not on_root:
            _check_shapes([matrix.local_size for matrix in named.values()], dim, f"local size, on rank {comm.rank},")
        for name, part in zip(named, rows, strict=False):
            part.sum_duplicates()
            part.data = real_array(part.data, name)
            part.eliminate_zeros()
    return rows[:dim], rows[dim:], on_root


def _named(d: Any, mass: Any) -> dict[str, Any]:
    if not isinstance(d, list | tuple) or not isinstance(mass, list | tuple):
        raise InputError("d and mass must be lists of matrices, one for each degree.")
    if len(d) not in (2, 3) or len(mass) != len(d) + 1:
        raise InputError(
            "A complex has 2 differentials and 3 mass matrices in 2D, or 3 and 4 in 3D, "
            f"but d has {len(d)} and mass has {len(mass)}."
        )
    return {f"{name}[{k}]": matrix for name, given in (("d", d), ("mass", mass)) for k, matrix in enumerate(given)}


def _from_scipy(matrix: Any, name: str) -> sp.csr_matrix:
    if not (sp.issparse(matrix) or isinstance(matrix, np.ndarray)) or matrix.ndim != 2:
        raise InputError(f"{name} must be a SciPy sparse matrix or a PETSc.Mat, not {type(matrix).__name__}.")
    if matrix.dtype.kind not in "iuf":
        raise InputError(f"{name} must consist of real numbers, not of {matrix.dtype}.")
    return sp.csr_matrix(matrix, dtype=float, copy=True)


def _check_petsc(comm: MPI.Comm, matrix: Any, name: str) -> None:
    if not isinstance(matrix, PETSc.Mat):
        raise InputError(f"{name} is a {type(matrix).__name__}, but others are PETSc matrices. Give all of one kind.")
    if not matrix or not matrix.assembled:
        raise InputError(f"{name} is not assembled. Call its assemble() first.")
    if not matrix.type.endswith(STORED):
        raise InputError(f"{name} has the type '{matrix.type}', whose entries cannot be read. Give an AIJ matrix.")
    if MPI.Comm.Compare(as_mpi(matrix.comm), comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError(f"{name} lives on other ranks than the complex: on {matrix.comm.size}, against {comm.size}.")


def _check_shapes(shapes: list[tuple[int, int]], dim: int, what: str) -> None:
    sizes = [rows for rows, _ in shapes[dim:]]
    for k, shape in enumerate(shapes[dim:]):
        if shape[0] != shape[1]:
            raise InputError(f"mass[{k}] must be square, but its {what} is {shape}.")
    for k, shape in enumerate(shapes[:dim]):
        if shape != (sizes[k + 1], sizes[k]):
            raise InputError(
                f"d[{k}] must have the rows of mass[{k + 1}] and the columns of mass[{k}], {sizes[k + 1], sizes[k]}, "
                f"but its {what} is {shape}." + (" Is it transposed?" if shape == (sizes[k], sizes[k + 1]) else "")
            )


def own_coordinates(comm: MPI.Comm, given: Any, owned: int, dim: int, on_root: bool) -> Array | None:
    """The coordinates of this rank's nodal unknowns, if any rank has some. Collective."""
    ignored = on_root and comm.rank > 0
    if not comm.allreduce(given is not None and not ignored, op=MPI.LOR):
        return None
    with together(comm):
        places = np.zeros((0, 0)) if ignored or given is None else real_array(given, "coordinates")
    width = min(max(comm.allreduce(places.shape[-1] if places.ndim == 2 else 0, op=MPI.MAX), dim), 3)
    with together(comm):
        if places.shape != (owned, width) and (owned or places.size):
            raise InputError(
                f"coordinates must have a row for each nodal unknown{'' if on_root else f' of rank {comm.rank}'} "
                f"and a column for each axis, as in the shape {owned, dim}, but it has the shape {places.shape}."
            )
    return places.reshape(owned, width)
