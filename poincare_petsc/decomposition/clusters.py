"""The clusters of cells that cheap facets connect."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Array, run_starts, sort_order
from ..parallel.collective import rank_offsets, reduced
from ..parallel.exchange import Halo, Route, owners_of
from ..parallel.matrices import localized
from ..parallel.runtime import MPI
from .peeling import Rows

COSTS = 128


class Clusters:
    """The connected parts of the graph of cells, for each bound on the cost of its facets. All is collective.

    A tree that enters a permeable cluster twice drives the difference between the two branches through tight rock.
    One that enters each cluster once is a minimum spanning tree.

    Attributes:
        parts: for each owned cell, a label of its connected part of the whole graph.
        roots: mask of one owned cell in each part that has no facet to the outside. It lies at a cheapest facet.
    """

    def __init__(self, comm: MPI.Comm, facets: Rows, starts: Array, priority: Array) -> None:
        """The rows of `facets` list their cells, which `starts` lays out. `priority` breaks ties below 2⁵⁶."""
        self._comm, owned = comm, len(priority)
        pattern, ghosts = localized(facets.pattern, starts[comm.rank], owned)
        owners = owners_of(starts, ghosts)
        self._halo = Halo(comm, owned, owners, ghosts - starts[owners])
        is_link = np.diff(pattern.indptr) == 2
        first, link_costs = pattern.indptr[:-1][is_link], facets.costs[is_link]
        ends = np.stack([pattern.indices[first], pattern.indices[first + 1]])

        self._below: dict[int, Array] = {}
        count, pieces, labels = self._halo.size, np.arange(self._halo.size), None
        cheapest = np.full(count, COSTS - 1, dtype=np.int64)
        for cost in np.flatnonzero(reduced(comm, np.bincount(facets.costs, minlength=COSTS))):
            if labels is not None:
                self._below[int(cost)] = labels
            cells = ends.compress(link_costs == cost, axis=1)
            cheapest[cells] = np.minimum(cheapest[cells], cost)
            links = sp.csr_matrix((np.ones(cells.shape[1]), tuple(pieces[cells])), shape=(count, count))
            count, merged = connected_components(links, directed=False)
            pieces = merged[pieces]
            labels = self._labels(pieces, count)
        self.parts = starts[comm.rank] + np.arange(owned) if labels is None else labels

        cheapest[pattern[np.flatnonzero(~is_link)].indices] = -1
        order = (self._halo.combine(cheapest, MPI.MIN)[:owned] << 56) | priority
        self.roots = (order == self.over(self.parts, order, np.minimum)) & (order >= 0)

    def _labels(self, pieces: Array, count: int) -> Array:
        """Join the pieces of all ranks: each takes the least number among those that it shares a cell with."""
        least = rank_offsets(self._comm, count)[self._comm.rank] + np.arange(count)
        while True:
            mine = least[pieces]
            agreed = self._halo.combine(mine.copy(), MPI.MIN)
            lower = np.flatnonzero(agreed < mine)
            if not self._comm.allreduce(len(lower)):
                return mine[: self._halo.owned]
            np.minimum.at(least, pieces[lower], agreed[lower])

    def over(self, labels: Array, values: Array, operation: np.ufunc) -> Array:
        """For each value, the sum or another reduction of the values of all ranks that have its label."""
        distinct, partial, places = _by_label(labels, values, operation)
        route = Route(self._comm, distinct % self._comm.size)
        _, totals, slots = _by_label(route.send(distinct), route.send(partial), operation)
        return route.answer(totals[slots])[places]

    def admitted(self, cost: int, cells: Array, keys: Array) -> Array:
        """Of the owned cells that facets of this cost and with these keys reach, a mask of one in each cluster."""
        if cost not in self._below:
            return np.ones(len(cells), dtype=bool)
        return keys == self.over(self._below[cost][cells], keys, np.minimum)


def _by_label(labels: Array, values: Array, operation: np.ufunc) -> tuple[Array, Array, Array]:
    """The distinct labels, the reduction of each one's values, and the place of each label among them."""
    order = sort_order(labels)
    first = run_starts(labels[order])
    places = np.empty(len(labels), dtype=np.int64)
    places[order] = np.cumsum(first) - 1
    return labels[order[first]], operation.reduceat(values[order], np.flatnonzero(first)), places
