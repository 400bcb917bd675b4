"""Parallel spanning-tree solvers for mixed finite element problems, on PETSc.

From a mesh and its data to fields. Start with `spaces/complex.py`, on which all solvers work.

Example:
    >>> import poincare_petsc as pp
    >>> forms = pp.whitney(pp.read_mesh("cube-without-torus"))
    >>> pp.decompose(forms).betti
    [1, 1, 1, 0]
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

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
    "Upscaling": "physics.porous.upscaling",
    "AuxiliarySpacePC": "solvers.shifted.asp",
    "Projection": "solvers.shifted.projection",
    "SaddlePointSystem": "solvers.hodge_laplace.saddle_point",
    "SevenStepPC": "solvers.hodge_laplace.seven_step_pc",
    "poincare_constants": "solvers.eigen.constants",
    "Magnetostatics": "physics.electromagnetics.magnetostatics",
    "EddyCurrents": "physics.electromagnetics.eddy_currents",
    "Eigenmodes": "physics.electromagnetics.eigenmodes",
    "FieldDecomposition": "physics.helmholtz.field_decomposition",
    "potential": "physics.helmholtz.potentials",
    "period_basis": "solvers.harmonic.period_basis",
    "adapt": "solvers.bounds.adaptation",
    "Probes": "output.probes",
    "Sections": "output.sections",
    "write": "output.files",
    "TimeSeries": "output.series",
    "plot": "output.pictures",
    "plot_slice": "output.pictures.slices.picture",
    "to_pyvista": "output.in_memory",
}

# The same names for type checkers and editors. They must not see `__getattr__`, or they would accept any name.
if TYPE_CHECKING:
    from .base.errors import ConvergenceError as ConvergenceError
    from .base.errors import InputError as InputError
    from .base.errors import PoincareWarning as PoincareWarning
    from .decomposition.decomposition import Decomposition as Decomposition
    from .decomposition.trees import decompose as decompose
    from .mesh.mesh import Mesh as Mesh
    from .mesh.sources import make_mesh as make_mesh
    from .mesh.sources import read_mesh as read_mesh
    from .output.files import write as write
    from .output.in_memory import to_pyvista as to_pyvista
    from .output.pictures import plot as plot
    from .output.pictures.slices.picture import plot_slice as plot_slice
    from .output.probes import Probes as Probes
    from .output.sections import Sections as Sections
    from .output.series import TimeSeries as TimeSeries
    from .physics.electromagnetics.eddy_currents import EddyCurrents as EddyCurrents
    from .physics.electromagnetics.eigenmodes import Eigenmodes as Eigenmodes
    from .physics.electromagnetics.magnetostatics import Magnetostatics as Magnetostatics
    from .physics.helmholtz.field_decomposition import FieldDecomposition as FieldDecomposition
    from .physics.helmholtz.potentials import potential as potential
    from .physics.porous.darcy import Darcy as Darcy
    from .physics.porous.upscaling import Upscaling as Upscaling
    from .solvers.bounds.adaptation import adapt as adapt
    from .solvers.eigen.constants import poincare_constants as poincare_constants
    from .solvers.harmonic.hodge_decomposition import hodge_decomposition as hodge_decomposition
    from .solvers.harmonic.period_basis import period_basis as period_basis
    from .solvers.harmonic.space import harmonic_forms as harmonic_forms
    from .solvers.hodge_laplace.saddle_point import SaddlePointSystem as SaddlePointSystem
    from .solvers.hodge_laplace.seven_step_pc import SevenStepPC as SevenStepPC
    from .solvers.hodge_laplace.solver import HodgeLaplace as HodgeLaplace
    from .solvers.shifted.asp import AuxiliarySpacePC as AuxiliarySpacePC
    from .solvers.shifted.projection import Projection as Projection
    from .spaces.complex import Complex as Complex
    from .spaces.external.matrix_complex import complex_from_matrices as complex_from_matrices
    from .spaces.forms import Forms as Forms
    from .spaces.forms import whitney as whitney
else:
    __all__ = sorted(_PUBLIC)

    def __getattr__(name: str) -> Any:
        if name not in _PUBLIC:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_PUBLIC[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
