"""Compile the kernels. The rest of the package is described in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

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

kernels = [
    Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=FLAGS)
    for path in sorted(Path("poincare_petsc/kernels").glob("[!_]*.py"))
]
setup(
    ext_modules=cythonize(kernels, build_dir=f"build/{'checked' if CHECKED else 'c'}", compiler_directives=DIRECTIVES),
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 8)}},
)
