"""Every call through `ctypes`: the functions of PETSc, Python and the C library that have no wrapper."""

import ctypes
import os
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..base.arrays import Array


@cache
def _petsc() -> ctypes.CDLL:
    """PETSc and all that it is linked with."""
    from petsc4py import PETSc  # not at the top, where it would start PETSc before `runtime` does

    return ctypes.CDLL(PETSc.__file__)


def option_was_used(name: str) -> bool:
    """Whether anything has read this option, named without its dash. Asking does not count as a use."""
    used = ctypes.c_int(1)
    _petsc().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value & 0xFF)  # a PetscBool is an enum or, in newer releases, one byte


def scotch_integer_bytes() -> int | None:
    """The size of the integers of the PT-Scotch that PETSc has loaded, or None if there is none."""
    size = getattr(_petsc(), "SCOTCH_numSizeof", None)
    return None if size is None else int(size())


def petsc_has_arguments() -> bool:
    """Whether PETSc was started with a command line."""
    count, words = ctypes.c_int(), ctypes.c_void_p()
    _petsc().PetscGetArgs(ctypes.byref(count), ctypes.byref(words))
    return count.value > 0


def insert_arguments(words: Sequence[str]) -> bool:
    """Add a command line to the options of a PETSc that runs already. Returns whether PETSc took it."""
    arguments = (ctypes.c_char_p * len(words))(*map(os.fsencode, words))
    return not _petsc().PetscOptionsInsertArgs(None, len(words), arguments)


def _call(name: str, *arguments: object) -> None:
    if code := getattr(_petsc(), name)(*arguments):
        raise RuntimeError(f"{name} failed with PETSc's error code {code}.")


def _copied(address: ctypes.c_void_p, count: int, dtype: type) -> Array:
    result: Array = np.empty(count, dtype)
    ctypes.memmove(result.ctypes.data, address, result.nbytes)
    return result


def aij_rows(handle: int, distributed: bool, integer: type, scalar: type) -> tuple[Array, Array, Array]:
    """Copies of the values, global columns and row starts that this rank has of an assembled SeqAIJ or MPIAIJ."""
    matrix, byref = ctypes.c_void_p(handle), ctypes.byref
    rows, done = ctypes.c_int64(), ctypes.c_int()
    starts, columns, values = (ctypes.c_void_p() for _ in range(3))
    if distributed:
        _call("MatMPIAIJGetLocalMat", ctypes.c_void_p(handle), 0, byref(matrix := ctypes.c_void_p()))
    pattern = matrix, ctypes.c_int64(0), 0, 0, byref(rows), byref(starts), byref(columns), byref(done)
    _call("MatGetRowIJ", *pattern)
    _call("MatSeqAIJGetArrayRead", matrix, byref(values))
    indptr = _copied(starts, int(np.frombuffer(bytes(rows), integer)[0]) + 1, integer)
    arrays = _copied(values, indptr[-1], scalar), _copied(columns, indptr[-1], integer), indptr
    _call("MatSeqAIJRestoreArrayRead", matrix, byref(values))
    _call("MatRestoreRowIJ", *pattern)
    if distributed:
        _call("MatDestroy", byref(matrix))
    return arrays


def aij_far_rows(handle: int, integer: type, scalar: type) -> tuple[Array, Array, Array]:
    """The same for the entries of an MPIAIJ that lie in the columns of other ranks."""
    near, far, numbers = (ctypes.c_void_p() for _ in range(3))
    _call("MatMPIAIJGetSeqAIJ", ctypes.c_void_p(handle), *map(ctypes.byref, (near, far, numbers)))
    values, columns, starts = aij_rows(far.value or 0, False, integer, scalar)
    return values, _copied(numbers, columns.max(initial=-1) + 1, integer)[columns], starts


def has_cell_coordinates(dm: int) -> bool:
    """Whether cells of this rank keep their own copies of their corners' coordinates, as on a periodic `DMPlex`."""
    flag = ctypes.c_int(0)
    _call("DMGetCoordinatesLocalizedLocal", ctypes.c_void_p(dm), ctypes.byref(flag))
    return bool(flag.value & 0xFF)


def cell_coordinates(dm: int, cell: int, integer: type, scalar: type) -> Array:
    """A copy of the coordinates of a cell of a `DMPlex`, vertex by vertex in the order of its closure."""
    own, count, array, values = ctypes.c_int(), ctypes.c_int64(), ctypes.c_void_p(), ctypes.c_void_p()
    arguments = ctypes.c_void_p(dm), ctypes.c_int64(cell), *map(ctypes.byref, (own, count, array, values))
    _call("DMPlexGetCellCoordinates", *arguments)
    result = _copied(values, int(np.frombuffer(bytes(count), integer)[0]), scalar)
    _call("DMPlexRestoreCellCoordinates", *arguments)
    return result


def periods_of(dm: int, dim: int, width: int, real: type) -> Array:
    """(width,): the period of a `DM` along each axis. It is not positive where there is none."""
    lengths = ctypes.c_void_p()
    _call("DMGetPeriodicity", ctypes.c_void_p(dm), None, None, ctypes.byref(lengths))
    return np.pad(_copied(lengths, dim, real), (0, width - dim)) if lengths else np.zeros(width)


def keep_for_good(thing: object) -> None:
    """Add a reference that is never given back, so that not even the end of the interpreter frees this object."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


def keep_freed_memory() -> None:
    """Let glibc reuse large blocks. It would return each to the system, and the first touch of a fresh page is slow."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        m_trim_threshold, m_mmap_max = -1, -4  # from malloc.h
        mallopt(m_trim_threshold, -1)
        mallopt(m_mmap_max, 0)
