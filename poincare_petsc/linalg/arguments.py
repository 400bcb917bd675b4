"""Checks of the arguments that the public solvers share."""

import math
import numbers
from collections.abc import Sequence

from ..base.errors import InputError
from ..decomposition.decomposition import Decomposition
from ..mesh.mesh import Mesh
from ..parallel.options import number
from ..parallel.runtime import PETSc


def check_mesh(mesh: Mesh, owner: str, *, axisymmetric: bool = False) -> None:
    """Refuse anything but a mesh, and an axisymmetric one unless the owner takes that."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"{owner} takes a mesh, as from read_mesh, not {type(mesh).__name__}.")
    if mesh.unopened:
        raise InputError(
            f"{owner} does not take a mesh that was opened along fractures. Give it the one that was read."
        )
    if mesh.axisymmetric and not axisymmetric:
        raise InputError(f"{owner} does not take an axisymmetric mesh. Revolve it into three dimensions.")


def refuse_surface(mesh: Mesh, owner: str) -> None:
    if mesh.points.shape[1] > mesh.dim:
        raise InputError(f"{owner} takes a volume, or a plane mesh in x and y. This mesh is a surface in space.")


def check_split(split: Decomposition, owner: str) -> None:
    if not isinstance(split, Decomposition):
        raise InputError(f"{owner} takes the result of decompose, not {type(split).__name__}.")


def check_problem(split: Decomposition, k: int, owner: str) -> None:
    """Refuse anything but a decomposition and one of its degrees."""
    check_split(split, owner)
    split.complex.check_degree(k)


def checked_tolerance(tolerance: float) -> float:
    if isinstance(tolerance, bool) or not isinstance(tolerance, numbers.Real) or not 0 < tolerance < 1:
        raise InputError(f"The tolerance must be a number between 0 and 1, not {tolerance!r}.")
    return float(tolerance)


def chosen_tolerance(option: str, tolerance: float) -> float:
    """The value of this option if it is set, and else the argument."""
    return number(option, checked_tolerance(tolerance), 1e-300, 1)


def in_range(*vectors: PETSc.Vec) -> tuple[float, Sequence[PETSc.Vec]]:
    """A power of two, and the vectors in that unit. Collective.

    It is 1 unless they are so small or large that a norm, which squares their entries, might come out as 0 or infinite.
    """
    exponent = math.frexp(max(vector.norm(PETSc.NormType.INFINITY) for vector in vectors))[1]
    if abs(exponent) < 200:
        return 1.0, vectors
    unit = 2.0 ** max(-1000, min(exponent, 1000))
    return unit, [vector / unit for vector in vectors]
