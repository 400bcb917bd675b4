"""Start MPI and PETSc, with the options of the command line. Other modules import both from here."""

import atexit
import gc
import sys
from types import TracebackType

from . import native

_WORDS = [sys.argv[0].lstrip("-") or "python", *sys.argv[1:]]  # the -c of `python -c` is no option

try:
    import petsc4py
    from mpi4py import MPI

    petsc4py.init(_WORDS)
    from petsc4py import PETSc
except (ImportError, ValueError) as error:  # the second comes from a NumPy that is too new for petsc4py
    raise ImportError(
        f"poincare_petsc needs petsc4py and mpi4py, and this Python cannot import them ({error}). On Debian, "
        "run scripts/setup, or install python3-petsc4py-real, python3-slepc4py-real, libpetsc-real-dev, "
        "libslepc-real-dev and python3-mpi4py and use `/usr/bin/python3 -m venv --system-site-packages`. "
        "A PETSC_DIR that is set hides Debian's PETSc, and that of Debian 12 needs `pip install 'numpy<2'`. "
        "docs/installation.md covers conda and clusters."
    ) from error

if PETSc.ScalarType(0).dtype.name != "float64":
    raise ImportError(
        f"poincare_petsc needs PETSc with real double-precision scalars, and this one has "
        f"{PETSc.ScalarType(0).dtype.name}. Point PETSC_DIR and SLEPC_DIR at a real build; on Debian, "
        "install libpetsc-real-dev and libslepc-real-dev and unset both."
    )

__all__ = ["MPI", "PETSc", "as_mpi", "has_package"]


def _add_missed_options() -> None:
    """A plain `from petsc4py import PETSc` before this module has started PETSc without the command line."""
    if len(_WORDS) > 1 and not native.petsc_has_arguments():
        if not native.insert_arguments(_WORDS):
            raise ImportError(f"PETSc cannot take the options {' '.join(_WORDS[1:])}")
        if any(word == "-log_view" for word in _WORDS):
            PETSc.Log.begin()


_add_missed_options()


def as_mpi(comm: "MPI.Comm | PETSc.Comm | None") -> MPI.Comm:
    """An mpi4py communicator; PETSc's world by default."""
    if comm is None:
        comm = PETSc.COMM_WORLD
    return comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external package, such as "hypre" or "mumps"."""
    return bool(PETSc.Sys.hasExternalPackage(name))


@atexit.register
def _settle_objects() -> None:
    """PETSc shuts down after Python, and crashes if it must then destroy a `PC` that is written in Python.

    So keep the objects that are alive for good, and destroy the dropped ones now.
    """
    if PETSc.Sys.isInitialized() and not PETSc.Sys.isFinalized() and not MPI.Is_finalized():
        native.keep_for_good([x for x in gc.get_objects() if issubclass(type(x), PETSc.Object)])
        PETSc.garbage_cleanup()


def _end_all_ranks(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Print an uncaught exception once if all ranks have it. Otherwise abort, since the others would wait."""
    if getattr(error, "on_ranks", 1) == MPI.COMM_WORLD.size:
        if MPI.COMM_WORLD.rank == 0:
            _print_exception(kind, error, trace)
        return
    _print_exception(kind, error, trace)
    sys.stderr.flush()
    MPI.COMM_WORLD.Abort(1)


_print_exception = sys.excepthook
if MPI.COMM_WORLD.size > 1:
    sys.excepthook = _end_all_ranks
