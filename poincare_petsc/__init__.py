"""Parallel spanning-tree solvers for mixed finite element problems, on PETSc.

Example:
    >>> import poincare_petsc as pp
    >>> forms = pp.whitney(pp.read_mesh("cube-without-torus"))
    >>> pp.decompose(forms).betti
    [1, 1, 1, 0]
"""

import importlib
import os
from typing import Any

__version__ = "0.1.0"

# One BLAS thread per rank: more only fight for the cores. This has no effect once NumPy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# The public names and their modules. They load on first use, so that `poincare --help` does not start MPI.
_PUBLIC = {
    "ConvergenceError": "base.errors",
    "InputError": "base.errors",
    "PoincareWarning": "base.errors",
    "Mesh": "mesh.mesh",
    "make_mesh": "mesh.sources",
    "read_mesh": "mesh.sources",
    "Complex": "spaces.complex",
    "complex_from_matrices": "spaces.external.matrix_complex",
    "Forms": "spaces.forms",
    "whitney": "spaces.forms",
    "Decomposition": "decomposition.decomposition",
    "decompose": "decomposition.trees",
    "hodge_decomposition": "solvers.harmonic.hodge_decomposition",
    "harmonic_forms": "solvers.harmonic.space",
    "HodgeLaplace": "solvers.hodge_laplace.solver",
    "Darcy": "physics.porous.darcy",
    "AuxiliarySpacePC": "solvers.shifted.asp",
    "Projection": "solvers.shifted.projection",
    "SaddlePointSystem": "solvers.hodge_laplace.saddle_point",
    "SevenStepPC": "solvers.hodge_laplace.seven_step_pc",
    "poincare_constants": "solvers.eigen.constants",
    "Magnetostatics": "physics.electromagnetics.magnetostatics",
    "FieldDecomposition": "physics.helmholtz.field_decomposition",
    "potential": "physics.helmholtz.potentials",
    "period_basis": "solvers.harmonic.period_basis",
    "write": "output.files",
    "plot": "output.pictures",
}

__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_PUBLIC[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
