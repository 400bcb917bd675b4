"""The clusters of cells that cheap facets connect."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, run_starts, sort_order
from ..kernels.peeling import first_in_pieces, join
from ..parallel.collective import rank_offsets, reduced
from ..parallel.exchange import Route
from ..parallel.runtime import MPI
from .peeling import COSTS, Rows


class Clusters:
    """The connected parts of the graph of cells, for each bound on the cost of its facets. All is collective.

    A tree that enters a permeable cluster twice drives the difference between the two branches through tight rock.
    One that enters each cluster once is a minimum spanning tree.

    Attributes:
        parts: for each owned cell, a label of its connected part of the whole graph.
        roots: mask of one owned cell in each part that has no facet to the outside. It lies at a cheapest facet.
        second_cost: the least cost but one. Facets that cost less have no cluster to respect.
    """

    def __init__(self, facets: Rows, priority: Callable[[Array], Array]) -> None:
        """The rows of `facets` list their cells. The `priority` of owned cells breaks ties, and is below 2⁵⁶."""
        matrix = facets.matrix
        self._comm, self._halo = matrix.comm, matrix.column_halo
        size, owned = self._halo.size, self._halo.owned
        pieces, cheapest = np.arange(size, dtype=np.int32), np.full(size, COSTS - 1, dtype=np.int32)
        costs = np.flatnonzero(reduced(self._comm, np.bincount(facets.costs, minlength=COSTS))).tolist()
        border = np.flatnonzero(self._halo.combine(np.ones(size, dtype=np.int32)) > 1)
        self._has_border, self._scratch = self._comm.allreduce(len(border)) > 0, np.zeros(owned, dtype=np.int32)
        self._below: dict[int, tuple[Array, Array, Array]] = {}  # the pieces, those at the border, and their labels
        for cost in costs:
            if cost > costs[0]:
                shared = np.unique(pieces[border][pieces[border] < owned])
                labels = self._labels(pieces)[shared] if self._has_border else shared
                self._below[cost] = pieces[:owned].copy(), shared, labels
            join(matrix.starts, matrix.columns, facets.costs, cost, pieces, cheapest)
        self.parts, self.second_cost = self._labels(pieces), min(self._below, default=COSTS)

        # A piece that leads outside has no root, and one of its outer cells is enough to tell the other ranks.
        pieces, cheapest = pieces[:owned], cheapest[:owned]
        exits = np.full(owned, -1, dtype=np.int32)
        outer = np.flatnonzero(cheapest < 0)
        exits[pieces[outer]] = outer
        cells = np.concatenate([exits[exits >= 0], np.flatnonzero((exits < 0)[pieces])])
        order = (cheapest[cells].astype(np.int64) << 56) | priority(cells)
        self.roots = np.zeros(owned, dtype=bool)
        self.roots[cells] = (order == self.over(self.parts[cells], order, np.minimum)) & (order >= 0)

    def _labels(self, pieces: Array) -> Array:
        """Join the pieces of all ranks: each takes the least number among those that it shares a cell with."""
        least = np.arange(*rank_offsets(self._comm, len(pieces))[self._comm.rank :][:2])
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
        pieces, shared, labels = self._below[cost]
        first, kept = first_in_pieces(pieces, cells, keys, self._scratch), np.zeros(len(cells), dtype=bool)
        kept[first] = True
        if self._has_border:
            _, rivals, slots = np.intersect1d(pieces[cells[first]], shared, assume_unique=True, return_indices=True)
            rivals = first[rivals]
            kept[rivals] = keys[rivals] == self.over(labels[slots], keys[rivals], np.minimum)
        return kept


def _by_label(labels: Array, values: Array, operation: np.ufunc) -> tuple[Array, Array, Array]:
    """The distinct labels, the reduction of each one's values, and the place of each label among them."""
    order = sort_order(labels)
    first = run_starts(labels[order])
    places = np.empty(len(labels), dtype=np.int64)
    places[order] = np.cumsum(first) - 1
    return labels[order[first]], operation.reduceat(values[order], np.flatnonzero(first)), places
