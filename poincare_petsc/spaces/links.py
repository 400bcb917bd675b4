"""Forms with further fluxes that leave single cells: for a river, a leaky layer, a well, or what the rock stores.

A *link* is such a flux. It ends outside, like one through the boundary, or in a *node*: a pressure with no volume, such
as that of a well, which many links may share. Links extend Vⁿ⁻¹ and nodes extend Vⁿ, and d still has the entries ±1.
So the dual tree runs through them, and they balance as cells do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, ranges
from ..parallel.collective import rank_offsets
from ..parallel.exchange import owners_of
from ..parallel.matrices import from_rows, own_rows, selection, summed_rows, with_columns
from ..parallel.runtime import MPI, PETSc
from .forms import Forms
from .layout import Layout


@dataclass
class Links:
    """Some links of one rank's cells. Their fluxes q count out of the cell. Nothing here communicates.

    Attributes:
        cells: the local cell of each.
        drains: the local unknown of Vⁿ that each takes from, or -1 if it only moves fluid about.
        resistance: R between the links, which couples only those of one cell.
        detours: (links, local fluxes): the flux within its cell that carries a unit of q to where the link starts.
            With the mass matrix M of the cell, the dissipation is (v + detoursᵀ q)ᵀ M (v + detoursᵀ q) + qᵀ R q.
        nodes: the node in which each ends, or -1.
    """

    cells: Array
    drains: Array
    resistance: sp.csr_matrix
    detours: sp.csr_matrix
    nodes: Array

    def __len__(self) -> int:
        return len(self.cells)

    @classmethod
    def joined(cls, parts: Sequence["Links"]) -> "Links":
        return cls(
            np.concatenate([part.cells for part in parts]),
            np.concatenate([part.drains for part in parts]),
            sp.block_diag([part.resistance for part in parts], format="csr"),
            sp.vstack([part.detours for part in parts], format="csr"),
            np.concatenate([part.nodes for part in parts]),
        )


def cell_links(forms: Forms, conductance: Array) -> Links:
    """Links for the outflow `conductance` · p per volume: one for each unknown of p, in each cell where it is not 0."""
    element, n, cells = forms.element, forms.dim, np.flatnonzero(conductance)
    counts = np.broadcast_to(element.counts(n)[n], len(conductance))[cells]
    drains = ranges(element.whitney_unknowns(n)[cells], counts)
    resistance = element.mass(n, 1 / np.where(conductance > 0, conductance, 1))[drains][:, drains]
    nothing = sp.csr_matrix((len(drains), element.size(n - 1)))
    return Links(np.repeat(cells, counts), drains, resistance, nothing, np.full(len(drains), -1))


class Appended(Layout):
    """A layout with further local unknowns at its end. Making it is collective.

    Args:
        keys: of the further unknowns.
        shared: whether all ranks list the same ones, which rank 0 then owns. Otherwise each rank has its own.
    """

    def __init__(self, base: Layout, keys: Array, shared: bool = False) -> None:
        self.comm = comm = base.comm
        more = np.arange(0 if shared and comm.rank else len(keys))
        self._base, self._keys, count = base, keys[more], len(base.numbers)
        self.starts = rank_offsets(comm, len(base.owned) + len(more))
        self.size, self.most, self.signs = int(self.starts[-1]), base.most, None
        moved = base.numbers + (self.starts - base.starts)[owners_of(base.starts, base.numbers)]
        home = 0 if shared else comm.rank
        first = self.starts[home] + base.starts[home + 1] - base.starts[home]
        numbers = np.where(base.numbers < 0, -1, moved), first + np.arange(len(keys))
        self.numbers = np.concatenate(numbers, dtype=PETSc.IntType)
        self._own = self.owned = np.concatenate([base.owned, count + more], dtype=PETSc.IntType)
        self._ghosts = np.concatenate([base._ghosts, count + np.arange(len(more), len(keys))])
        parts = [base._folding, sp.identity(len(keys))]
        self._folding = None if base._folding is None else sp.block_diag(parts, format="csr")

    def keys(self) -> Array:
        return np.concatenate([2 * self._base.keys(), 2 * self._keys + 1])


class LinkedForms(Forms):
    """Fluxes and pressures that end with the links and the nodes, in vectors and in local arrays. All is collective.

    The mass matrix of the fluxes is left to `LinkedMasses`. That of the pressures is the identity.

    Attributes:
        divergence: d between the local unknowns, without the rows of the nodes.
    """

    def __init__(self, forms: Forms, links: Links, nodes: int) -> None:
        vars(self).update(vars(forms.with_coefficients({})))
        self._built["d"], self.coefficients, self.links, self.nodes = {}, forms.coefficients, links, nodes
        order = np.argsort(links.cells, kind="stable")
        places = np.empty(len(links), np.int64)
        places[order] = np.arange(len(links)) - np.searchsorted(links.cells[order], links.cells[order])
        most = self.comm.allreduce(int(places.max(initial=0)), op=MPI.MAX) + 1
        *lower, fluxes, pressures = forms.layouts
        keys = most * self.mesh.cell_ids[links.cells].astype(np.int64) + places
        self.layouts = [*lower, Appended(fluxes, keys), Appended(pressures, np.arange(nodes), shared=True)]
        drains = _ones_in_rows(links.drains, self.element.size(self.dim))
        self.divergence = sp.hstack([self.element.differential(self.dim - 1), drains], format="csr")

    def _d(self, k: int) -> PETSc.Mat:
        if k < self.dim - 1:
            raise NotImplementedError("Links extend only the two highest degrees.")
        fluxes, pressures = self.layouts[-2:]
        width, count = self.divergence.shape[1], self.divergence.shape[0]
        d = pressures.matrix(sp.vstack([self.divergence, sp.csr_matrix((self.nodes, width))], format="csr"), fluxes)
        if not self.nodes:
            return d
        ends = np.pad(self.links.nodes, (width - len(self.links), 0), constant_values=-1)
        inflows = with_columns(_ones_in_rows(ends, self.nodes).astype(float), fluxes.numbers, fluxes.size)
        rows = summed_rows(self.comm, inflows, pressures.numbers[count:], pressures.starts)
        rows.sort_indices()
        return from_rows(self.comm, own_rows(d) - rows, len(fluxes.owned))

    def _mass(self, k: int) -> PETSc.Mat:
        return selection(self.comm, self.owned(k)) if k == self.dim else super()._mass(k)


def _ones_in_rows(rows: Array, height: int) -> sp.csr_matrix:
    """A column for each of the rows, with a 1 there unless that is negative."""
    columns = np.flatnonzero(rows >= 0)
    return sp.csr_matrix((np.ones(len(columns), np.int8), (rows[columns], columns)), shape=(height, len(rows)))
