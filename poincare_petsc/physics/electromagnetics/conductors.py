"""All that conducts in a mesh: solid coils, windings and other conductors. Everything here is collective."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...base.arrays import Array, offsets
from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.complex_symmetric import parts
from ...linalg.option_scope import OptionScope
from ...mesh.tags import TagNames
from ...parallel.collective import reduced, together, warn_once
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms
from .coils import Coil, without_divergence
from .conductor import Conductor, Floating, Shorted, Solid

RESOLVED = 0.7
"""The greatest `thickness` of a cell, in skin depths for each order, at which its loss is right to a few percent."""
UNRESOLVED_SHARE = 0.25
"""A region draws a warning if thicker cells have more than this fraction of its loss."""


class Conductors:
    """Sorts the conducting cells. An electric field is an array of the owned entries in each conductor in turn.

    Attributes:
        coils: those given, with the direct current of its conductivity in each solid one.
        regions: the conductors, for the solver.
    """

    def __init__(
        self, split: Decomposition, given: FieldLike, coils: Mapping[str, Coil], shorted: TagNames, scope: OptionScope
    ) -> None:
        assert isinstance(forms := split.complex, Forms)
        mesh, self._forms, self.comm = forms.mesh, forms, forms.comm
        self._conductivity = conductivity = _checked(forms, given)
        self._tags = {str(tag): mesh.cells_in([tag]) for tag in (given if isinstance(given, Mapping) else ["all"])}
        self._sides = {name: _solid_sides(forms, coils, name, conductivity, scope) for name in coils}
        self.coils = {
            name: _with_direct_current(coil, self._sides[name]) if self._sides[name] else coil
            for name, coil in coils.items()
        }
        passive, self._windings = conductivity > 0, np.zeros(len(conductivity), bool)
        for name, coil in coils.items():
            passive[coil.cells], self._windings[coil.cells] = False, not self._sides[name]
        self._windings &= conductivity > 0
        joined = _shorted_cells(forms, passive, shorted)
        self._shorted = Shorted(split, joined, conductivity, scope) if _anywhere(forms, joined) else None
        self._all: list[Conductor] = [self._shorted] if self._shorted else []
        self._all += [side for sides in self._sides.values() for side in sides]
        if _anywhere(forms, passive & ~joined) or not self._all:
            self._all.append(Floating(forms, passive & ~joined, conductivity, scope))
        self.regions = [conductor.region for conductor in self._all]
        self._starts = offsets(np.array([conductor.forms.owned(conductor.k) for conductor in self._all]))

    def closed(self, load: PETSc.Vec) -> tuple[PETSc.Vec, Array]:
        """A load plus the direct current that closes it through the conductors, and the field of that current."""
        field = np.zeros(self._starts[-1])
        if self._shorted is None:
            return load, field
        returning = self._shorted.return_field(load)
        field[: self._starts[1]] = returning.array_r
        return load + self._shorted.load(returning), field

    def direct_field(self, amperes: Mapping[str, complex]) -> Array:
        """The field that these currents would have in the solid coils at frequency 0."""
        field = np.zeros(self._starts[-1], complex)
        for name, value in amperes.items():
            for side in self._sides[name]:
                i = self._all.index(side)
                field[self._starts[i] : self._starts[i + 1]] = value * side.direct.array_r
        return field

    def density(self, field: Array) -> Array:
        """(cells, components): the means of σ E."""
        result = np.zeros((len(self._conductivity), self._forms.element.components(self._forms.dim - 2)), complex)
        for conductor, (real, imaginary) in self._split(field):
            result[conductor.cells] = conductor.current_density(real) + 1j * conductor.current_density(imaginary)
        return result

    def losses(self, field: Array, density: Array) -> Array:
        """The mean Joule heat of each cell: that of the field, and in windings that of this current density."""
        result, wound = np.zeros(len(self._conductivity)), self._windings
        result[wound] = (abs(density[wound]) ** 2).sum(axis=1) * self._resistances / 2
        for conductor, both in self._split(field):
            result[conductor.cells] = conductor.losses(*both)
        return result

    def winding_resistance(self, first: Coil, second: Coil) -> float:
        """∫ J₁ · J₂ / σ over the windings."""
        densities = np.zeros((2, len(self._conductivity), first.density.shape[1]))
        densities[0, first.cells], densities[1, second.cells] = first.density, second.density
        return float(self.comm.allreduce(densities[:, self._windings].prod(axis=0).sum(axis=1) @ self._resistances))

    def by_tag(self, values: Array) -> dict[str, float]:
        """The sums of values by cell over each tag of the conductivity."""
        sums = reduced(self.comm, np.array([values[cells].sum() for cells in self._tags.values()]))
        return dict(zip(self._tags, sums.tolist(), strict=True))

    def check_skin(self, omega: float, reluctivity: Array, losses: Array) -> None:
        """Warn of each region whose loss lies in cells that are too thick for the skin depth."""
        depths, coarse = np.full(len(losses), np.inf), np.zeros(len(losses), bool)
        for conductor in self._all:
            cells, own = conductor.cells, reluctivity[conductor.cells]
            least = own if own.ndim == 1 else np.linalg.eigvalsh(own)[:, 0]
            depths[cells] = np.sqrt(2 * least / (omega * conductor.conductivity))
            coarse[cells] = conductor.thicker_than(RESOLVED * self._forms.element.order * depths[cells])
        whole = self.by_tag(losses)
        for tag, part in self.by_tag(losses * coarse).items():
            if part > UNRESOLVED_SHARE * whole[tag]:
                depth = self.comm.allreduce(depths[self._tags[tag]].min(initial=np.inf), op=MPI.MIN)
                warn_once(
                    self.comm,
                    f"At {omega / (2 * math.pi):g} Hz the cells of '{tag}' do not resolve its skin depth of "
                    f"{depth:.2g} m, so its loss is unreliable. Make those at its surface thinner, or raise the order.",
                )

    @property
    def _resistances(self) -> Array:
        return self._forms.volumes[self._windings] / self._conductivity[self._windings]

    def _split(self, field: Array) -> list[tuple[Conductor, tuple[PETSc.Vec, PETSc.Vec]]]:
        pieces = np.split(field, self._starts[1:-1])
        return [(conductor, parts(self.comm, piece)) for conductor, piece in zip(self._all, pieces, strict=True)]


def _shorted_cells(forms: Forms, passive: Array, shorted: TagNames) -> Array:
    """The conductors that are no coils and have no voltage from outside."""
    named, has_no_ends = forms.mesh.cells_in(shorted), forms.dim == 3 or forms.mesh.axisymmetric
    if _anywhere(forms, named) and has_no_ends:
        raise InputError("shorted is for plane meshes. In 3D and around an axis, the mesh shows what is joined.")
    if _anywhere(forms, named & ~passive):
        raise InputError("shorted has cells that lie in a coil, or have no conductivity.")
    return passive if has_no_ends else named


def _checked(forms: Forms, given: FieldLike) -> Array:
    """σ at the centre of each local cell."""
    ids = forms.mesh.cell_ids
    with together(forms.comm):
        values = as_field(forms.mesh, given, 1, "conductivity")(forms.centres[:, :, None], np.arange(len(ids)))[0, :, 0]
        for cell in np.flatnonzero(values < 0)[:1]:
            raise InputError(f"conductivity must not be negative, but it is {values[cell]} in cell {ids[cell]}.")
    if not _anywhere(forms, values > 0):
        raise InputError("The conductivity is 0 everywhere, so there are no eddy currents. Use magnetostatics.")
    return values


def _anywhere(forms: Forms, mask: Array) -> bool:
    return bool(forms.comm.allreduce(bool(mask.any()), op=MPI.LOR))


def _solid_sides(
    forms: Forms, coils: Mapping[str, Coil], name: str, conductivity: Array, scope: OptionScope
) -> list[Solid]:
    """The conductors of a coil: none if it is a winding, or does not conduct."""
    coil, label = coils[name], f"coils.{name}"
    conducts = conductivity[coil.cells] > 0
    if not _anywhere(forms, conducts):
        return []
    if _anywhere(forms, ~conducts):
        raise InputError(f"{label} has a conductivity in only some of its cells. Give one for all of them, or none.")
    if coil.turns != 1 or coil.is_stranded:
        return []
    for other in coils:
        if other != name and _anywhere(forms, np.isin(coils[other].cells, coil.cells)):
            raise InputError(f"{label} is a solid conductor, so it cannot share cells with the coil '{other}'.")
    sense = np.zeros((len(conductivity), coil.density.shape[1]))
    sense[coil.cells] = coil.density
    sides = [sense] if forms.dim == 3 else [np.maximum(sense, 0), np.minimum(sense, 0)]
    return [Solid(forms, side, conductivity, scope, label) for side in sides if _anywhere(forms, side)]


def _with_direct_current(coil: Coil, sides: list[Solid]) -> Coil:
    """The coil with the current that its conductivity gives it at frequency 0."""
    load, densities = coil.load * 0, [side.current_density(side.direct) for side in sides]
    for side in sides:
        moments = matvec(side.forms.mass[side.k], side.direct)
        load += transposed_matvec(side.restriction, without_divergence(side.split, side.k, moments))
    return replace(coil, load=load, cells=np.concatenate([side.cells for side in sides]), density=np.vstack(densities))
