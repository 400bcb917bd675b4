"""The resistance between a well and its cells, from a small solve on the cells around it.

The elements cannot follow ln r within a cell. So a patch of them solves for a line source in a uniform rock, with the
exact flow on its boundary. What its pressure at the well lacks of the exact one is the resistance. That is
Peaceman's idea (SPE J. 18, 1978), for any cells, order, anisotropy and direction. On a square at order 1, it comes to
ln(0.414 h / radius).
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...elements.families import element_on
from ...linalg.report import Report
from ...mesh.data import MeshData
from ...mesh.mesh import Mesh
from ...parallel.collective import together
from ...parallel.matrices import new_vector
from ...parallel.runtime import MPI
from ...parallel.timing import progress
from ...solvers.mixed_poisson.linked import LinkedMasses
from ...solvers.mixed_poisson.solver import FlowSolver
from ...spaces.forms import Forms
from ...spaces.links import LinkedForms, Links
from .well_images import CLOSED, OPEN, images
from .well_paths import Crossing, Frame, Segment, detours

MARGIN = 1.2
"""A patch has the cells within so many widths of a perforated one: two layers of a regular grid."""
FLATTEST = 6.0
"""Across flat cells it reaches as far as they are wide, but through at most this many times as many layers."""
NEAR = 0.7
"""A facet on the boundary of a patch is near the well within this fraction of their mean distance."""
ARMS = (0.6, 0.3, 0.0, None)
"""A link starts at the well, so that it feels the gradient in its cell. In the tip of a cell, the elements can then put
too much resistance into the cell itself. So its *arm* from the centre shrinks to these fractions, as far as needed."""
TOLERANCE = 1e-6


class Patch(NamedTuple):
    """One small solve, for some cells of one segment.

    Attributes:
        permeability: (3, 3), of any scale.
        least: the logarithm that leaves the well enough resistance.
        ids, low, high: the numbers of those cells in the source, and the corners of their boxes.
    """

    segment: Segment
    permeability: Array
    least: float
    ids: Array
    low: Array
    high: Array

    def reach(self) -> tuple[Array, Array]:
        """The corners of a box around each of those cells. The patch has the cells that meet any of them."""
        n, sizes, scales = self.low.shape[1], self.high - self.low, np.sqrt(np.diag(self.permeability))
        along = self.segment.along / scales
        sideways = np.sqrt(np.maximum(1 - along**2 / (along @ along), 0))[:n]
        widest = (sizes * sideways / scales[:n]).max(axis=1, keepdims=True)
        margins = MARGIN * np.clip(widest * sideways * scales[:n], sizes, FLATTEST * sizes) + 2 * self.segment.radius
        return self.low - margins, self.high + margins


def logarithms(forms: Forms, patches: Sequence[Patch], cells: Sequence[Array], prefix: str) -> list[Array]:
    """For the `ids` of each patch, rows of 2π κ times the resistance of a unit length, and of the arm. Collective.

    Args:
        cells: the local ones that belong to each patch.
    """
    mesh, comm, found = forms.mesh, forms.comm, []
    parcels = [[_parcel(forms, chosen) for chosen in cells[rank :: comm.size]] for rank in range(comm.size)]
    parcels = comm.alltoall(parcels)
    with together(comm), _in_silence():
        for patch, parts in zip(patches[comm.rank :: comm.size], zip(*parcels, strict=True), strict=True):
            found.append(_solved(_serial_mesh(mesh.dim, parts), forms.element.order, patch, prefix + "well_index_"))
    by_rank = comm.allgather(found)
    return [by_rank[i % comm.size][i // comm.size] for i in range(len(patches))]


@contextmanager
def _in_silence() -> Iterator[None]:
    """The whole mesh has said all that there is to say of its cells."""
    before, progress.disabled = progress.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        progress.disabled = before


def _parcel(forms: Forms, cells: Array) -> tuple[Array, ...]:
    """These cells, their points and their facets on the boundary, by the numbers that they have in the source."""
    mesh, keys = forms.mesh, forms.mesh.entities[0].keys
    facets = mesh.incidence[-1][cells].indices
    facets = facets[mesh.exterior[facets]]
    corners, rims = mesh.entities[-1].corners[cells], mesh.entities[-2].corners[facets]
    used, labels = np.unique(corners[corners >= 0]), np.where(forms.essential[facets], CLOSED, OPEN).astype(np.int32)
    corners, rims = (np.where(table < 0, -1, keys[table]) for table in (corners, rims))
    return mesh.cell_ids[cells], corners, keys[used], mesh.points[used], rims, labels


def _serial_mesh(dim: int, parcels: Sequence[tuple[Array, ...]]) -> Mesh:
    """It does not depend on where the parcels came from."""
    ids, corners, keys, points, rims, labels = map(np.concatenate, zip(*parcels, strict=True))
    order, (keys, first) = np.argsort(ids), np.unique(keys, return_index=True)
    cells, facets = (np.where(table < 0, -1, np.searchsorted(keys, table)) for table in (corners[order], rims))
    data = MeshData(dim, points[first], keys, cells, ids[order], np.zeros(len(ids), np.int32), facets, labels)
    return Mesh(MPI.COMM_SELF, data)


def well_links(forms: Forms, cells: Array, offsets: Array, resistances: Array, nodes: Array) -> Links:
    """Links that start at these offsets (links, coordinates) from the centres of their cells. Not collective."""
    element, n = forms.element, forms.dim
    rows = detours(forms.mesh, cells, offsets / forms.volumes[cells, None])
    parts = rows.data, element.whitney_unknowns(n - 1)[rows.indices], rows.indptr
    ways = sp.csr_matrix(parts, shape=(len(cells), element.size(n - 1)))
    diagonal = sp.csr_matrix((resistances, np.arange(len(cells)), np.arange(len(cells) + 1)), shape=(len(cells),) * 2)
    return Links(cells, element.whitney_unknowns(n)[cells], diagonal, ways, nodes)


def _solved(mesh: Mesh, order: int, patch: Patch, prefix: str) -> Array:
    source = _LineSource(mesh, order, patch, prefix)
    arms, wanted = np.ones(len(mesh.cell_ids)), np.searchsorted(mesh.cell_ids, patch.ids)
    for shorter in ARMS:
        logs = source.logarithms(arms)
        if shorter is None or (logs[wanted] >= patch.least).all():
            break
        arms[logs < patch.least] = shorter
    return np.column_stack([logs, arms])[wanted]


class _LineSource:
    """A unit source per length on the whole line of a segment, in a patch whose κ is 1."""

    def __init__(self, mesh: Mesh, order: int, patch: Patch, prefix: str) -> None:
        n, count, segment = mesh.dim, len(mesh.cell_ids), patch.segment
        permeability = np.eye(3)
        permeability[:n, :n] = patch.permeability[:n, :n] / Frame(segment, patch.permeability).conductivity
        frame, closed = Frame(segment, permeability), mesh.exterior & (mesh.facet_labels != OPEN)
        self._forms = Forms(element_on(mesh, order), closed)
        self._forms.coefficients = {n - 1: np.tile(np.linalg.inv(permeability[:n, :n]), (count, 1, 1))}
        self._solver, self._facets = FlowSolver(self._forms, "hybrid", prefix), np.flatnonzero(closed)
        crossing = Crossing(mesh, np.arange(count), segment, frame)
        self._lengths, self._places, _ = crossing.pieces()
        self._given, self._outward = crossing.fluxes.mean(axis=1), mesh.incidence[-1].T @ np.ones(count)
        mirrored, strengths = images(mesh, segment, frame)
        if len(mirrored):
            self._given += Crossing(mesh, np.arange(count), segment, frame, mirrored).fluxes @ strengths
        (self._logs, self._drops), self._beside = np.zeros((2, len(mesh.exterior))), np.zeros(len(mesh.exterior), int)
        for at in self._forms.element.traces(n - 1, np.flatnonzero(mesh.exterior), 2 * order + 3):
            offsets = np.einsum("ic,mqc->imq", frame.rows[:2, :n], np.moveaxis(at.points, 0, 2) - segment.start)
            logs = np.log(np.maximum(np.hypot(*offsets) / frame.radius, 1))
            self._logs[at.facets], self._beside[at.facets] = np.average(logs, 1, at.weights), at.cells
            for image, strength in zip(mirrored, strengths, strict=True):
                logs += strength * np.log(np.abs((offsets[0] + 1j * offsets[1]) / image - 1))
            self._drops[at.facets] = np.average(logs, 1, at.weights) / (2 * np.pi)

    def logarithms(self, arms: Array) -> Array:
        """For each cell, 2π times what its pressure lacks of the well's, at the start of a link with this arm."""
        forms, solver, element, n = self._forms, self._solver, self._forms.element, self._forms.dim
        means, fluxes, d = element.whitney_unknowns(n), element.whitney_unknowns(n - 1), element.differential(n - 1)
        cells, facets, size = np.flatnonzero(self._lengths > 0), self._facets, element.size(n - 1)
        offsets = arms[cells, None] * (self._places[cells] - forms.centres.T[cells])
        links = well_links(forms, cells, offsets, np.zeros(len(cells)), np.full(len(cells), -1))
        masses = LinkedMasses(LinkedForms(forms, links, 0), solver.masses.batches)
        flux, supply = np.concatenate([np.zeros(size), -self._lengths[cells]]), np.zeros(element.size(n))
        flux[fluxes[facets]], supply[means] = self._given[facets], self._lengths
        load = -masses.local_product(flux)[:size]
        load[fluxes] += self._outward * self._drops
        g = forms.layouts[n - 1].summed_vector(load)
        v, moments = solver.solve(Report(TOLERANCE), g, new_vector(forms.comm, supply - d @ flux[:size]))
        flux[:size] += forms.layouts[n - 1].local(v)
        drag, pressure = masses.local_product(flux), moments.array_r

        # With no given pressure, the level is open. The facets that drain the patch decide, unless they are near.
        logs, outflows = self._logs[facets], np.maximum(self._outward * self._given, 0)[facets]
        weights = outflows * np.minimum(np.exp(logs - logs @ outflows / (outflows.sum() or 1)) / NEAR, 1) ** 4
        lacks = -self._drops[facets] - (self._outward * (d.T @ pressure - drag[:size])[fluxes])[facets]
        sums = (np.bincount(means[self._beside[facets]], part, len(supply)) for part in (weights * lacks, weights))
        at_well = (pressure + solver.tree.means(*sums))[means]
        at_well[cells] -= drag[size:]
        return -2 * np.pi * at_well
