"""Start MPI and PETSc, with the options of the command line. Other modules import both from here."""

import sys

from . import native

_WORDS = [sys.argv[0].lstrip("-") or "python", *sys.argv[1:]]  # the -c of `python -c` is no option

try:
    import petsc4py
    from mpi4py import MPI
    from petsc4py import lib as petsc4py_lib

    _STARTED_HERE = not petsc4py_lib.ImportPETSc().Sys.isInitialized()
    if _STARTED_HERE:  # a second `init` would add a collective exit handler, perhaps on some ranks only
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

__all__ = ["MPI", "PETSc", "as_mpi", "has_package", "meet"]


def _add_missed_options() -> None:
    """A plain `from petsc4py import PETSc` before this module has started PETSc without the command line."""
    if len(_WORDS) > 1 and not native.petsc_has_arguments():
        if not native.insert_arguments(_WORDS):
            raise ImportError(f"PETSc cannot take the options {' '.join(_WORDS[1:])}")
        if any(word == "-log_view" for word in _WORDS):
            PETSc.Log.begin()


_add_missed_options()

from .ending import meet, watch  # noqa: E402  (it needs a PETSc that runs)

watch(on_all_ranks=_STARTED_HERE)


def as_mpi(comm: "MPI.Comm | PETSc.Comm | None") -> MPI.Comm:
    """An mpi4py communicator; PETSc's world by default."""
    if comm is None:
        comm = PETSc.COMM_WORLD
    return comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external package, such as "hypre" or "mumps"."""
    return bool(PETSc.Sys.hasExternalPackage(name))
