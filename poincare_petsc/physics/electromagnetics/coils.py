"""Coils: from a region of cells to the current density that carries one ampere. Everything here is collective."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, suggestion
from ...decomposition.decomposition import Decomposition
from ...decomposition.trees import decompose
from ...linalg.option_scope import OptionScope
from ...linalg.top_degree import column
from ...mesh.tags import TagNames, words_of
from ...parallel.collective import reduced
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...solvers.harmonic.space import HarmonicSpace
from ...spaces.forms import Forms
from ...spaces.subregion import Subregion
from .coil_sense import chosen_winding

CoilsLike: TypeAlias = TagNames | Mapping[Any, Mapping[str, Any]]
"""Cell tags, each of which is a coil, or a mapping from names to `SETTINGS`."""

SETTINGS = {2: ("region", "turns", "return_region"), 3: ("region", "turns", "axis", "direction", "stranded")}
EVENING_PASSES = 3
"""How often a stranded coil's conductivity is adjusted. More passes would drain the current from wide places."""


@dataclass
class Coil:
    """What one ampere in each turn amounts to.

    Attributes:
        load: the functional A′ ↦ ∫ J · A′. It vanishes on gradients.
        cells: the local cells that carry the current.
        density: (cells, components), the mean of J on each of them.
        sense: which way a positive current flows, in words.
        is_stranded: whether it is a winding, whose current has been spread evenly.
        field: in 3D, the forms on those cells and the electric field there. Their coefficient is the conductivity.
    """

    turns: float
    load: PETSc.Vec
    cells: Array
    density: Array
    sense: str
    is_stranded: bool
    field: tuple[Forms, PETSc.Vec] | None = None


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def make_coils(forms: Forms, given: CoilsLike, scope: OptionScope) -> dict[str, Coil]:
    """The coils by name. A coil without a `region` lies in the cell tag of its name."""
    if not isinstance(given, Mapping):
        given = {tag: {} for tag in words_of(forms.mesh.cell_tags, given)}
    coils = {}
    for name, settings in given.items():
        label, known = f"coils.{name}", SETTINGS[forms.dim]
        if not isinstance(settings, Mapping):
            raise InputError(f"{label} must be a mapping of settings, such as {{'turns': 100}}, not {settings!r}.")
        for key in settings:
            if key not in known:
                raise InputError(f"{label} has no setting {key!r} in {forms.dim}D. {suggestion(str(key), known)}")
        turns = settings.get("turns", 1)
        if not (is_number(turns) and turns > 0):
            raise InputError(f"{label}.turns must be a positive number, not {turns!r}.")
        cells = _cells(forms, settings.get("region", [name]), label)
        if forms.dim == 2:
            coils[str(name)] = _plane_coil(forms, cells, float(turns), settings, label)
        else:
            coils[str(name)] = _loop(forms, cells, float(turns), settings, label, scope)
    return coils


def _cells(forms: Forms, tags: TagNames, label: str) -> Array:
    cells = forms.mesh.cells_in(tags)
    if not forms.comm.allreduce(bool(cells.any()), op=MPI.LOR):
        raise InputError(f"{label}: the tag {tags!r} has no cells in this mesh or region.")
    return cells


def _plane_coil(forms: Forms, cells: Array, turns: float, settings: Mapping[str, Any], label: str) -> Coil:
    areas, sense = forms.volumes, "along +z"
    if forms.mesh.axisymmetric:
        areas = forms.element.integrals(2, 0, lambda at: 1 / (2 * np.pi * at.points[:1]), 1)[0]
        sense = "right-handed about +y"

    def spread(mask: Array) -> Array:
        return mask * turns / forms.comm.allreduce(areas[mask].sum())

    density = spread(cells)
    if "return_region" in settings:
        back = _cells(forms, settings["return_region"], label)
        if forms.comm.allreduce(bool((back & cells).any()), op=MPI.LOR):
            raise InputError(f"{label}: its region and its return_region overlap.")
        density -= spread(back)
    carrying = np.flatnonzero(density)
    return Coil(turns, forms.load(0, density), carrying, density[carrying, None], sense, turns != 1)


def _loop(
    whole: Forms, cells: Array, turns: float, settings: Mapping[str, Any], label: str, scope: OptionScope
) -> Coil:
    """J is a harmonic 1-form of the region, and its inner product with a cocycle is the current through that cut."""
    stranded = settings.get("stranded", turns != 1)
    if not isinstance(stranded, bool):
        raise InputError(f"{label}.stranded must be true or false, not {stranded!r}.")
    part = Subregion(whole, cells)
    forms, split = part.forms, decompose(part.forms)
    _check_topology(forms, split, label)
    space = HarmonicSpace(split, 1, scope)
    crossings, sense = chosen_winding(forms, space, settings, label)
    conductivity, conducting = np.ones(len(part.cells)), forms
    for remaining in range(EVENING_PASSES * stranded, -1, -1):
        basis, factor = space.orthonormal()
        field = space.form(np.linalg.solve(factor, turns * crossings) @ basis)
        density = conductivity[:, None] * forms.cell_averages(1, field)
        if remaining:
            strength = np.linalg.norm(density, axis=1)
            total, volume = reduced(forms.comm, np.array([strength @ forms.volumes, forms.volumes.sum()]))
            conductivity = conductivity / np.clip(strength * volume / total, 0.1, 10)
            conducting = forms.with_coefficients({1: conductivity})
            space = HarmonicSpace(split.for_complex(conducting), 1, scope)
    load = without_divergence(split, 1, matvec(space.complex.mass[1], field))
    return Coil(turns, part.extended(1, load), part.cells, density, sense, stranded, (conducting, field))


def without_divergence(split: Decomposition, k: int, load: PETSc.Vec) -> PETSc.Vec:
    """Remove what an iteration has left of a divergence, so that no part of it is closed outside the coil."""
    return split.gauge_transposed(k, load) + transposed_matvec(split.rho[k], load) if k else load


def _check_topology(forms: Forms, split: Decomposition, label: str) -> None:
    """Admit one loop, which may close through the walls, and a hollow ring."""
    on_walls = forms.comm.allreduce(bool(forms.essential.any()), op=MPI.LOR)
    pieces, loops, cavities = split.betti[0] + on_walls, split.betti[1], split.betti[2]
    if pieces > 1:
        raise InputError(f"{label} consists of {pieces} separate pieces. Give each a tag, and make it a coil.")
    if loops == 0:
        raise InputError(
            f"{label} is no closed loop, and does not join two separate patches of boundary with zero normal B. "
            "Name all of its parts in `region`, or give a current_density."
        )
    if loops > 1 and (loops, cavities, on_walls) != (2, 1, False):
        raise InputError(
            f"{label} has {loops} independent loops, so one current does not determine its flow. Look for turns that "
            "touch and for separate pieces. Make each loop a coil, or give a current_density."
        )
    for j in range(loops):
        entries = column(split.cocycles[1], j).array
        if forms.comm.allreduce(np.abs(entries - np.round(entries)).max(initial=0), op=MPI.MAX) > 1e-9:
            raise InputError(f"{label} is too tangled to count its windings. Give a current_density.")
