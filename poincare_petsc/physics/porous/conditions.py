"""From the materials and boundary data of Darcy flow to arrays and functionals."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...elements.element import Element, Field
from ...mesh.mesh import Mesh
from ...parallel.collective import together
from ...parallel.runtime import PETSc
from ...spaces.boundary import normal_load, normal_values
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms

ByTag: TypeAlias = Mapping[Any, FieldLike]


class Condition(NamedTuple):
    """One entry of the table `pressure` or `flux`."""

    kind: str
    tag: Any
    facets: Array
    field: Field


class Boundary:
    """The checked conditions on the facets. All methods are collective.

    Attributes:
        essential: mask of the local facets whose flux is given: the boundary without a pressure, and barriers.
        given: the two tables, by their names.
    """

    def __init__(self, forms: Forms, pressure: ByTag, flux: ByTag) -> None:
        self._forms, mesh = forms, forms.mesh
        self.given = {"pressure": pressure, "flux": flux}
        self.conditions: list[Condition] = []
        taken, self.essential = np.full(len(mesh.exterior), -1), mesh.exterior.copy()
        for kind, table in self.given.items():
            if not isinstance(table, Mapping):
                raise InputError(f"{kind} must map facet tags to values, as in {{'left': 1}}.")
            for tag, value in table.items():
                facets, name = mesh.facets_in([tag]), f"{kind}.{tag}"
                with together(mesh.comm):
                    for facet in np.flatnonzero(facets & (taken >= 0))[:1]:
                        other = self.conditions[taken[facet]]
                        raise InputError(
                            f"A facet of cell {_cell_at(mesh, facet)} gets two conditions: "
                            f"{other.kind}.{other.tag} and {name}."
                        )
                    taken[facets] = len(self.conditions)
                    self.conditions.append(Condition(kind, tag, facets, as_field(mesh, value, 1, name)))
                    self._check_interior(self.conditions[-1])
                self.essential[facets] = kind == "flux"
                if mesh.axis is not None:
                    self.essential |= mesh.axis
                    if kind == "pressure" and not mesh.comm.allreduce(int((facets & ~mesh.axis).any())):
                        raise InputError(f"{name} has no facets off the axis, which has no area. Give a well a radius.")

    def _check_interior(self, condition: Condition) -> None:
        mesh, (kind, tag, facets, field) = self._forms.mesh, condition
        wrong = facets & ~mesh.exterior
        if kind == "flux" and wrong.any():
            element = self._forms.element
            wrong = normal_values(element, wrong, lambda *at: np.abs(field(*at)))[
                element.whitney_unknowns(mesh.dim - 1)
            ]
        for facet in np.flatnonzero(wrong)[:1]:
            raise InputError(
                f"{kind}.{tag} is given inside the mesh, on a facet of cell {_cell_at(mesh, facet)}. Facets between "
                "two cells can only be barriers, with a flux of 0. Use a source, or a region that ends there."
            )

    def load(self) -> Array:
        """v′ ↦ -∫ p v′ · n, on the local unknowns and for this rank's facets."""
        return -self._summed("pressure", normal_load)

    def flux(self) -> Array:
        """The local unknowns of the given flux, on this rank's facets."""
        return self._summed("flux", normal_values)

    def _summed(self, kind: str, integrate: Callable[[Element, Array, Field], Array]) -> Array:
        element, mesh = self._forms.element, self._forms.mesh
        total = np.zeros(element.size(mesh.dim - 1))
        with together(mesh.comm):
            for condition in self.conditions:
                if condition.kind == kind:
                    total += integrate(element, condition.facets, condition.field)
        return total


class Loads(NamedTuple):
    """The data of one solve, at one `time` or at none.

    Attributes:
        given: the local unknowns of the given flux.
        supply, imbalance: the source as an n-form, and the largest fraction by which it was corrected.
        g, s: the right-hand sides of the system without the given flux.
    """

    time: float | None
    boundary: Boundary
    source: FieldLike | None
    given: Array
    supply: PETSc.Vec
    imbalance: float
    g: PETSc.Vec
    s: PETSc.Vec


def _cell_at(mesh: Mesh, facet: int) -> int:
    return mesh.cell_ids[mesh.incidence[-1][:, [facet]].nonzero()[0][0]]


def resistance(forms: Forms, permeability: FieldLike, viscosity: FieldLike) -> Array:
    """μ K⁻¹ for each local cell. On a surface, K acts within the cell's plane alone. Collective."""
    mesh = forms.mesh
    tensor, μ = (
        forms.coefficient(mesh.dim - 1, permeability, "permeability"),
        forms.coefficient(mesh.dim, viscosity, "viscosity"),
    )
    with together(mesh.comm), np.errstate(over="ignore", invalid="ignore"):
        result = μ / tensor if tensor.ndim == 1 else μ[:, None, None] * np.linalg.inv(_in_plane(forms, tensor))
        sizes = result if result.ndim == 1 else np.einsum("mii->m", result)
        for cell in np.flatnonzero(~((sizes > 1e-100) & (sizes < 1e100)))[:1]:
            raise InputError(
                f"viscosity / permeability is {sizes[cell]:.1e} in cell {mesh.cell_ids[cell]}, beyond 1e-100 to 1e100. "
                "Leave impermeable cells out of the region."
            )
    return result


def _in_plane(forms: Forms, tensor: Array) -> Array:
    """The tensor without the coupling between a surface and its normal."""
    mesh = forms.mesh
    if mesh.points.shape[1] == mesh.dim:
        return tensor
    sides, normals = mesh.incidence[1].tocoo(), np.zeros((len(tensor), 3))
    tangents, ends = mesh.incidence[0] @ mesh.points, mesh.points[mesh.entities[1].corners[:, 0]]
    np.add.at(
        normals,
        sides.row,
        sides.data[:, None] * np.cross(ends[sides.col] - forms.centres.T[sides.row], tangents[sides.col]),
    )
    across = normals[:, :, None] * normals[:, None, :] / (normals**2).sum(axis=1)[:, None, None]
    along = np.eye(3) - across
    within = along @ tensor @ along
    return within + across * np.einsum("mii->m", within)[:, None, None]


def weight(forms: Forms, density: FieldLike | None, gravity: FieldLike | None) -> Array | None:
    """(cells, coordinates): ρ g in each local cell, if there is gravity. Collective."""
    if (density is None) != (gravity is None):
        raise InputError("Give both gravity and density, or neither: the flow depends on their product.")
    if gravity is None:
        return None
    mesh, ρ, centres = forms.mesh, forms.coefficient(forms.dim, density, "density"), forms.centres
    with together(mesh.comm):
        constant = isinstance(gravity, np.ndarray) and gravity.ndim == 1
        field = as_field(mesh, gravity.tolist() if constant else gravity, len(centres), "gravity")
        return (ρ * field(centres[:, :, None], np.arange(len(ρ)))[:, :, 0]).T if len(ρ) else centres.T
