"""From materials and boundary tags to the spaces of magnetic fields and of cavities."""

from collections.abc import Mapping

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...elements.families import element_on
from ...linalg.arguments import check_mesh, refuse_surface
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames, words_of
from ...parallel.collective import together, warn_once
from ...parallel.timing import phase
from ...spaces.fields import FieldLike, as_coefficient
from ...spaces.forms import Forms

MU0 = 4e-7 * np.pi
EPS0 = 1 / (MU0 * 299792458**2)
TURN = np.array([[0.0, -1.0], [1.0, 0.0]])
"""In the plane a 1-form is a flux, and E is that flux turned by this right angle."""


def magnetic_forms(
    mesh: Mesh,
    relative_permeability: FieldLike,
    natural: TagNames,
    essential: TagNames | None,
    order: int,
    iron: Array | None = None,
) -> Forms:
    """The forms that vanish on the facets with zero normal B, with 1/μ as the coefficient of B. Collective.

    Where `iron`, of shape (cells,), is not 0, it takes the place of the relative permeability.
    """
    check_mesh(mesh, "Magnetostatics", axisymmetric=True)
    if mesh.points.shape[1] != mesh.dim:
        raise InputError("Magnetostatics needs a volume, or a plane mesh in x and y. This mesh is a surface in space.")
    with phase("assemble"):
        forms = _walled_forms(mesh, natural, essential, order)
        relative = _relative(forms, relative_permeability, iron)
        warn_once(mesh.comm, _doubt(mesh, relative))
        return forms.with_coefficients({mesh.dim - 1: _reluctivity(relative)})


def cavity_forms(
    mesh: Mesh,
    relative_permittivity: FieldLike,
    relative_permeability: FieldLike,
    natural: TagNames,
    essential: TagNames | None,
    order: int,
) -> Forms:
    """The forms that vanish on perfect conductors, with ε as the coefficient of E and 1/μ as that of B. Collective."""
    check_mesh(mesh, "Eigenmodes")
    refuse_surface(mesh, "Eigenmodes")
    with phase("assemble"):
        forms = _walled_forms(mesh, natural, essential, order)
        electric = forms.coefficient(1, relative_permittivity, "relative_permittivity")
        magnetic = forms.coefficient(2, relative_permeability, "relative_permeability")
        warn_once(mesh.comm, _doubt(mesh, electric, "relative_permittivity", "F/m") or _doubt(mesh, magnetic))
        electric = TURN.T @ electric @ TURN if electric.shape[1:] == TURN.shape else electric
        return forms.with_coefficients({1: EPS0 * electric, 2: _reluctivity(magnetic)})


def principal_values(coefficient: Array) -> Array:
    """(2, cells): the least and the greatest eigenvalue of a scalar or a tensor in each cell."""
    return np.array([coefficient] * 2) if coefficient.ndim == 1 else np.linalg.eigvalsh(coefficient).T[[0, -1]]


def _reluctivity(relative: Array) -> Array:
    return (1 / relative if relative.ndim == 1 else np.linalg.inv(relative)) / MU0


def _walled_forms(mesh: Mesh, natural: TagNames, essential: TagNames | None, order: int) -> Forms:
    walls = _walls(mesh, natural, essential)
    with together(mesh.comm):
        element = element_on(mesh, order)
    warn_once(mesh.comm, element.new_warning())
    return Forms(element, walls)


def _relative(forms: Forms, given: FieldLike, iron: Array | None) -> Array:
    mesh, n, name = forms.mesh, forms.dim, "relative_permeability"
    with together(mesh.comm):
        relative = as_coefficient(mesh, given, n, forms.element.measures[1], name, None if iron is None else 1.0)
    if iron is None:
        return relative
    one, cells = np.eye(n) if relative.ndim > 1 else 1.0, np.flatnonzero(iron)
    is_overruled = isinstance(given, Mapping) and (relative[cells] != one).any()
    warn_once(mesh.comm, f"{name} is ignored in the cells that have a bh_curve." if is_overruled else None)
    relative[cells] = np.multiply.outer(iron[cells], one)
    return relative


def _walls(mesh: Mesh, natural: TagNames, essential: TagNames | None) -> Array:
    named, rest = mesh.facets_in(() if essential is None else essential), mesh.exterior.copy()
    for tag in words_of(mesh.facet_tags, natural):
        facets = mesh.facets_in([tag])
        with together(mesh.comm):
            if (facets & ~mesh.exterior).any():
                raise InputError(f"The tag '{tag}' has facets inside the mesh, where no tangential H can be given.")
            if (facets & named).any():
                raise InputError(f"Facets of the tag '{tag}' get two conditions: a tangential H, and `essential`.")
        rest &= ~facets
    return rest if essential is None else named


def _doubt(mesh: Mesh, relative: Array, name: str = "relative_permeability", unit: str = "H/m") -> str | None:
    largest = principal_values(relative)[1]
    for cell in np.flatnonzero(largest < 0.01)[:1]:
        return (
            f"{name} is {largest[cell]:.3g} in cell {mesh.cell_ids[cell]}. "
            f"It is a multiple of that of vacuum, so air has 1. It is not in {unit}."
        )
    return None
