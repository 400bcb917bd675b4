"""The flux of a field through tagged facets."""

from collections.abc import Mapping
from itertools import starmap
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..mesh.geometry import corner_means, facet_normals
from ..mesh.mesh import Mesh
from ..mesh.validation.flatness import place
from ..parallel.collective import collective, reduced, together
from ..parallel.runtime import PETSc
from ..spaces.forms import Forms
from .field_values import check_forms
from .fractures import FracturedFlux
from .probes import check_table, coordinates

GRAZING = 1e-6
"""Below this sine of the angle between a vector and a facet, the rounding in a mesh file would pick the side."""


class Sections:
    """Orients tagged facets once, and then gives the flux of any field through them. Collective.

    Args:
        mesh: The mesh with the tags.
        sections: By facet tag, a vector that points to the positive side of all its facets. They may be interior or
            on the boundary. A section is refused if the vector lies in one of them, or if it folds back.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:2", facet_tags={"east": "nx > 0.9"}))
        >>> sections = pp.Sections(forms.mesh, {"east": [-1, 0, 0]})
        >>> round(sections.flux(forms, forms.interpolate(2, ["6*x", 0, 1]))["east"], 9)
        -6.0
    """

    @collective
    def __init__(self, mesh: Mesh, sections: Mapping[Any, Any]) -> None:
        check_table(mesh, sections, "sections", "facet tags to vectors, as in {'outlet': [1, 0]}")
        self.mesh, self.comm = mesh.unopened or mesh, mesh.comm
        self._oriented = {tag: _oriented(self.mesh, tag, vector) for tag, vector in sections.items()}

    @collective
    def flux(self, forms: Forms, field: PETSc.Vec) -> dict[Any, float]:
        """By tag, ∫ field · n toward the positive side, on every rank. In 2D it is per unit of depth. Collective.

        Args:
            forms: The spaces of the field, of any order, on the mesh of the sections.
            field: A form of degree n - 1, such as the Darcy flux or B.
        """
        check_forms(forms)
        if self.mesh not in (forms.mesh, forms.mesh.unopened):
            raise InputError("The forms are on another mesh than the sections.")
        k = forms.dim - 1
        if forms.mesh.unopened:
            parts = list(starmap(FracturedFlux(forms, field).through, self._oriented.values()))
        else:
            through = forms.local(k, field)[forms.element.whitney_unknowns(k)]
            parts = [through[facets] @ signs for facets, signs in self._oriented.values()]
        totals = reduced(self.comm, np.array(parts))
        return dict(zip(self._oriented, totals.tolist(), strict=True))


def _oriented(mesh: Mesh, tag: Any, given: Any) -> tuple[Array, Array]:
    """The owned facets of a tag, and ±1 for whether each points to the positive side. Collective."""
    name, ridges = f"sections.{tag}", mesh.entities[-3]
    facets = np.flatnonzero(mesh.facets_in([tag])[: mesh.entities[-2].owned])
    if not mesh.comm.allreduce(len(facets)):
        raise InputError(f"{name} has no facets in this mesh or region.")
    with together(mesh.comm):
        vector = coordinates(given, mesh.points.shape[1], name)
        sines = facet_normals(mesh, facets) @ vector
        for facet in facets[np.abs(sines) <= GRAZING * np.linalg.norm(vector)][:1]:
            raise InputError(
                f"{name} = {place(vector)} points to neither side of its facet at "
                f"{_middle(mesh, mesh.dim - 1, facet)}. Give a vector that crosses all of its facets."
            )
    # Where two facets meet and face the same way, their boundaries cancel.
    signs, sides = np.sign(sines), mesh.incidence[-2][facets].T
    meeting, net = (ridges.halo.combine(part) for part in (abs(sides) @ np.abs(signs), sides @ signs))
    with together(mesh.comm):
        for ridge in np.flatnonzero((meeting == 2) & (net != 0))[:1]:
            raise InputError(
                f"{name} folds back at {_middle(mesh, mesh.dim - 2, ridge)}, so {place(vector)} does not keep to "
                "one side of it. Give another vector, or split the tag there."
            )
    return facets, signs


def _middle(mesh: Mesh, k: int, entity: int) -> str:
    return place(corner_means(mesh.entities[k].corners[[entity]], mesh.entities[0].keys, mesh.points)[0])
