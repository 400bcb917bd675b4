"""`poincare --version`."""

import importlib.metadata
import os
import platform

import numpy as np
import petsc4py

from .. import __version__
from ..parallel.runtime import MPI, PETSc, has_package


def version_text() -> str:
    build = petsc4py.get_config()
    bits = 8 * np.dtype(PETSc.IntType).itemsize
    packages = ", ".join(f"{name}: {'yes' if has_package(name.lower()) else 'no'}" for name in ("hypre", "MUMPS"))
    libraries = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("NumPy", "SciPy", "meshio"))
    return "\n".join(
        [
            f"poincare {__version__}",
            f"PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}, real double precision, {bits}-bit integers",
            f"  {packages}",
            f"  build: {os.path.join(build['PETSC_DIR'], build['PETSC_ARCH']).rstrip('/')}",
            f"{MPI.get_vendor()[0]} {'.'.join(map(str, MPI.get_vendor()[1]))}",
            f"Python {platform.python_version()}, {libraries}",
        ]
    )
