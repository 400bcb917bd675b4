"""Leakage: an outflow of conductance · (p - pressure), per area of facets or per volume of cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, run_starts
from ...base.errors import InputError, suggestion
from ...elements.element import CellMatrices, Field, accumulate, summed
from ...mesh.mesh import Mesh
from ...mesh.tags import matching, words_of
from ...parallel.collective import together, warn_once
from ...spaces.boundary import normal_load, owned_traces
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms
from ...spaces.links import Links, cell_links
from .clock import at_time

PLACES = ("cells", "facets")
LEAST, MOST = 1e-100, 1e100
"""The range of a conductance or a storage that is not 0. Its square and its inverse must be numbers too."""


def entries(given: Any, name: str, required: tuple[str, ...], optional: tuple[str, ...]) -> dict[str, Any]:
    """The checked keys of one entry of a table, without those that are None."""
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a table with the keys {', '.join(required + optional)}.")
    found = {key: value for key, value in given.items() if value is not None}
    for key in (key for key in found if key not in required + optional):
        raise InputError(f"There is no key {name}.{key}. {suggestion(str(key), required + optional)}")
    for key in (key for key in required if key not in found):
        raise InputError(f"The key {name}.{key} is missing.")
    return found


def checked_sizes(mesh: Mesh, values: Array, cells: Array, name: str) -> Array:
    """These values of a conductance or a storage in or beside the cells. Not collective."""
    for bad in np.flatnonzero((values != 0) & ~((values > LEAST) & (values < MOST)))[:1]:
        raise InputError(
            f"{name} must be 0, or between {LEAST:g} and {MOST:g}, but it is {values[bad]:g} at cell "
            f"{mesh.cell_ids[cells[bad]]}."
        )
    return values


def at_centres(forms: Forms, given: FieldLike, cells: Array, name: str) -> Array:
    """For each local cell, a conductance or a storage: that at its centre if it is listed, else 0. Not collective."""
    values, field = np.zeros(len(forms.volumes)), as_field(forms.mesh, given, 1, name)
    if len(cells):
        values[cells] = checked_sizes(forms.mesh, field(forms.centres[:, cells, None], cells)[0, :, 0], cells, name)
    return values


class Leak:
    """One entry of the table `leakage`. All methods are collective, but for `outflow`.

    Attributes:
        conductance: by local cell or facet. A facet has it on the rank that owns it.
        pressure: as it was given.
    """

    links: Links
    conductance: Array

    def __init__(self, forms: Forms, tag: Any, given: Mapping[str, Any]) -> None:
        self._forms, self.tag, self.name, self.pressure = forms, tag, f"leakage.{tag}", given["pressure"]
        self.given_conductance = given["conductance"]

    def load(self, time: float | None) -> Array:
        """The right-hand side in the rows of the links."""
        raise NotImplementedError

    def outflow(self, q: Array) -> float:
        """This rank's share, from the fluxes of the links."""
        raise NotImplementedError

    def field(self, time: float | None) -> Field:
        """The pressure on the far side. Not collective."""
        mesh = self._forms.mesh
        return as_field(mesh, at_time(mesh, self.pressure, time), 1, f"{self.name}.pressure")


class CellLeak(Leak):
    def __init__(self, forms: Forms, tag: Any, given: Mapping[str, Any]) -> None:
        super().__init__(forms, tag, given)
        with together(forms.comm):
            cells = np.flatnonzero(forms.mesh.cells_in([tag]))
            self.conductance = at_centres(forms, given["conductance"], cells, f"{self.name}.conductance")
            self.links = cell_links(forms, self.conductance)
        self._means = self.links.drains == forms.element.whitney_unknowns(forms.dim)[self.links.cells]
        empty = not forms.comm.allreduce(len(cells))
        warn_once(forms.comm, f"The tag '{tag}' has no cells in this mesh or region." if empty else None)

    def load(self, time: float | None) -> Array:
        forms = self._forms
        moments = np.zeros(forms.element.size(forms.dim))
        with together(forms.comm):
            field = self.field(time)
            for at in forms.element.samples(forms.dim, 2 * forms.element.order + 1):
                if (inside := self.conductance[at.cells] > 0).any():
                    values = np.zeros((1, *at.weights.shape))
                    values[:, inside] = field(at.points[:, inside], at.cells[inside])
                    accumulate(moments, *at.test(values * at.weights))
        return -moments[self.links.drains]

    def outflow(self, q: Array) -> float:
        return float(q[self._means].sum())


class FacetLeak(Leak):
    """The links of a facet start in one of its cells, whose flux through the facet is then the facet's plus theirs.

    Attributes:
        facets: mask of the local ones.
    """

    def __init__(self, forms: Forms, tag: Any, given: Mapping[str, Any], force: Array | None) -> None:
        super().__init__(forms, tag, given)
        mesh, element, k = forms.mesh, forms.element, forms.dim - 1
        self.facets = mesh.facets_in([tag]) & (True if mesh.axis is None else ~mesh.axis)
        self.conductance, hosts = np.zeros(len(self.facets)), np.full(element.size(k), -1)
        places, blocks, name = np.zeros(element.size(k), int), [], f"{self.name}.conductance"
        with together(forms.comm):
            field = as_field(mesh, given["conductance"], 1, name)
            for at in owned_traces(element, k, self.facets):
                means = (field(at.points, at.cells)[0] * at.weights).sum(axis=1) / at.weights.sum(axis=1)
                self.conductance[at.facets] = checked_sizes(mesh, means, at.cells, name)
                normal = np.einsum("cmq,cmqi->mqi", at.normals, at.basis)
                products = np.einsum("mqi,mq,mqj->mij", normal, at.weights, normal)
                blocks.append(CellMatrices(at.cells, at.unknowns, products / np.where(means, means, 1)[:, None, None]))
                hosts[at.unknowns[means > 0]], places[at.unknowns] = at.cells[means > 0, None], at.facets[:, None]
            self._unknowns = unknowns = np.flatnonzero(hosts >= 0)
            cells, facets, count = hosts[unknowns], places[unknowns], len(unknowns)
            self._signs = np.asarray(mesh.incidence[-1][cells, facets], float).ravel() if count else np.zeros(0)
            self._means = unknowns == element.whitney_unknowns(k)[facets]
            self._shares = np.where(mesh.exterior[facets], 1, 0.5)
            self.links = Links(
                cells,
                np.where(self._means, element.whitney_unknowns(k + 1)[cells], -1),
                summed(blocks, len(hosts))[unknowns][:, unknowns],
                sp.csr_matrix((self._signs, unknowns, np.arange(count + 1)), shape=(count, len(hosts))),
                np.full(count, -1),
            )
            self._gravity = 0.0 if force is None else self._weights(force, hosts)[unknowns]

    def _weights(self, force: Array, hosts: Array) -> Array:
        """The load of gravity on each local flux, within its host alone."""
        loads, element = np.zeros(len(hosts)), self._forms.element
        for at in element.samples(self._forms.dim - 1, 2 * element.order + 1):
            unknowns, values = at.test(force[at.cells].T[:, :, None] * at.weights)
            cells = at.cells if len(at.cells) == len(unknowns) else at.cells[run_starts(at.cells)]
            accumulate(loads, unknowns, values * (hosts[unknowns] == cells[:, None]))
        return loads

    def load(self, time: float | None) -> Array:
        with together(self._forms.comm):
            pressures = normal_load(self._forms.element, self.facets, self.field(time))
        return self._signs * (self._gravity - pressures[self._unknowns])

    def outflow(self, q: Array) -> float:
        return float(q[self._means].sum())

    def crossing(self, q: Array) -> Array:
        """What the links add to the local fluxes: all on the boundary, and between two cells the mean of both sides."""
        return self.links.detours.T @ (self._shares * q)


def leaks_of(forms: Forms, leakage: Any, force: Array | None) -> list[Leak]:
    """The checked entries of the table. Collective."""
    if not isinstance(leakage, Mapping):
        raise InputError("leakage must map tags to tables, as in {'top': {'pressure': 0, 'conductance': 1e-9}}.")
    leaks = list[Leak]()
    for tag, entry in leakage.items():
        given = entries(entry, f"leakage.{tag}", ("pressure", "conductance"), ("on",))
        in_cells = _place(forms.mesh, tag, given.get("on")) == "cells"
        leaks.append(CellLeak(forms, tag, given) if in_cells else FacetLeak(forms, tag, given, force))
    return leaks


def _place(mesh: Mesh, tag: Any, given: Any) -> str:
    """Whether a tag means cells or facets."""
    if given is not None:
        if given not in PLACES:
            raise InputError(f"leakage.{tag}.on cannot be {given!r}. {suggestion(str(given), PLACES)}")
        return str(given)
    found = [
        place
        for place, tags, implied in zip(PLACES, (mesh.cell_tags, mesh.facet_tags), ("all", "boundary"), strict=True)
        if all(matching(tags, word) or str(word).casefold() == implied for word in words_of(tags, [tag]))
    ]
    if len(found) > 1:
        raise InputError(f'leakage.{tag} names both cells and facets. Add on = "cells" or on = "facets".')
    if not found:
        names = [*map(str, mesh.cell_tags + mesh.facet_tags), "all", "boundary"]
        raise InputError(f"leakage.{tag} names no tag of cells or of facets. {suggestion(str(tag), names)}")
    return found[0]
