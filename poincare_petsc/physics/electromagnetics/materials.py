"""From materials and boundary tags to the spaces of magnetostatics."""

from collections.abc import Mapping

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...elements.families import element_on
from ...linalg.arguments import check_mesh
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames, words_of
from ...parallel.collective import together, warn_once
from ...parallel.timing import phase
from ...spaces.fields import FieldLike, as_coefficient
from ...spaces.forms import Forms

MU0 = 4e-7 * np.pi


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
        walls = _walls(mesh, natural, essential)
        with together(mesh.comm):
            element = element_on(mesh, order)
        warn_once(mesh.comm, element.new_warning())
        forms = Forms(element, walls)
        relative = _relative(forms, relative_permeability, iron)
        warn_once(mesh.comm, _doubt(mesh, relative))
        inverse = 1 / relative if relative.ndim == 1 else np.linalg.inv(relative)
        return forms.with_coefficients({mesh.dim - 1: inverse / MU0})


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


def _doubt(mesh: Mesh, relative: Array) -> str | None:
    largest = relative if relative.ndim == 1 else np.linalg.eigvalsh(relative)[:, -1]
    for cell in np.flatnonzero(largest < 0.01)[:1]:
        return (
            f"relative_permeability is {largest[cell]:.3g} in cell {mesh.cell_ids[cell]}. "
            "It is a multiple of that of vacuum, so air has 1. It is not in H/m."
        )
    return None
