"""Compile the kernels, and choose the NumPy that suits petsc4py. The rest is in pyproject.toml."""

import os
import subprocess
import sys
from pathlib import Path

# petsc4py, slepc4py and mpi4py are needed too, but must match the machine's PETSc and MPI. Listed here,
# they would make pip compile a second PETSc over Debian's, which it cannot always see.
DEPENDENCIES = ["scipy>=1.10", "networkx>=2.8", "meshio>=5.3", "h5py>=3.7", "resfo>=4", "rich>=13"]

CHECKED = bool(os.environ.get("POINCARE_CHECK_BOUNDS"))
"""Whether each index is checked, for scripts/check-kernels."""
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
}
# Without contraction, a cell has the same rounding errors on every processor.
FLAGS = ["-O2", "-g0", "-ffp-contract=off", "-fno-math-errno"]
JOBS = min(os.cpu_count() or 1, 8)


def petsc4py_binaries() -> list[Path]:
    """The extension modules of the petsc4py that is installed, if any.

    Build tools hide it: pip through variables, which -E ignores, and `build` in an environment of its own.
    """
    locate = (
        "import importlib.util, sys; sys.path[:0] = sys.argv[1:]; print(importlib.util.find_spec('petsc4py').origin)"
    )
    beside_petsc = Path(os.environ.get("PETSC_DIR", "none"), os.environ.get("PETSC_ARCH", ""), "lib")
    for python in (sys.executable, getattr(sys, "_base_executable", sys.executable)):
        found = subprocess.run([python, "-E", "-c", locate, beside_petsc], capture_output=True, text=True)
        if found.returncode == 0:
            return list(Path(found.stdout.strip()).parent.glob("lib/**/PETSc*.so"))
    return []


def numpy_requirement() -> str:
    """A petsc4py that was compiled with NumPy 1 does not load under NumPy 2. Only the latter has `numpy._core`."""
    old = any(b"numpy._core._multiarray_umath" not in path.read_bytes() for path in petsc4py_binaries())
    return "numpy>=1.24,<2" if old else "numpy>=1.24"


if __name__ == "__main__":
    from Cython.Build import cythonize
    from setuptools import Extension, setup

    kernels = [
        Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=FLAGS)
        for path in sorted(Path("poincare_petsc/kernels").glob("[!_]*.py"))
    ]
    folder = "build/checked" if CHECKED else "build/c"
    setup(
        install_requires=[numpy_requirement(), *DEPENDENCIES],
        ext_modules=cythonize(kernels, build_dir=folder, compiler_directives=DIRECTIVES, nthreads=JOBS),
        options={"build_ext": {"parallel": JOBS}},
    )
