"""Extend many critical unknowns at once to integer forms whose differential vanishes on the matched rows."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, group, offsets, ranges, run_starts, sort_order
from ..base.errors import InputError
from ..parallel.collective import together
from ..parallel.exchange import Route, owners_of
from ..parallel.matrices import localized
from ..parallel.runtime import MPI
from .peeling import Pairs

LARGEST_ENTRY = 2**31
"""Sums of products of such entries with ±1 are still exact in floating point."""


class _GrowingRows:
    """A sparse integer matrix whose rows are set once each, in any order."""

    def __init__(self, count: int) -> None:
        self.begins, self.lengths = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
        self._entries, self._used = np.zeros((0, 2), dtype=np.int64), 0

    def set(self, rows: Array, entries: Array) -> None:
        """`entries` are pairs of column and value. Those of one row are adjacent."""
        end = self._used + len(rows)
        if end > len(self._entries):
            self._entries = np.concatenate([self._entries[: self._used], np.empty((end, 2), dtype=np.int64)])
        self._entries[self._used : end] = entries
        first = np.flatnonzero(run_starts(rows))
        self.begins[rows[first]], self.lengths[rows[first]] = self._used + first, np.diff(first, append=len(rows))
        self._used = end

    def get(self, rows: Array) -> tuple[Array, Array]:
        """For each entry of these rows, the place of its row in `rows`, and its column and value."""
        places = np.flatnonzero(self.lengths[rows])
        lengths = self.lengths[rows[places]]
        return np.repeat(places, lengths), self._entries[ranges(self.begins[rows[places]], lengths)]


def lifted(
    comm: MPI.Comm, rows: sp.csr_matrix, pairs: Pairs, starts: Array, seeds: Array, labels: Array, width: int
) -> sp.csr_matrix:
    """This rank's rows of (I - p d) E, for the signs of d. Collective.

    Args:
        rows: the rows of d that `pairs` names.
        starts: the layout of d's columns.
        seeds, labels, width: E has `width` columns, and a 1 at each owned unknown `seeds[i]` in column `labels[i]`.
    """
    owned = starts[comm.rank + 1] - starts[comm.rank]
    local, ghosts = localized(rows, starts[comm.rank], owned)
    columns = pairs.columns - starts[comm.rank]
    takers = np.repeat(columns, np.diff(local.indptr))
    signs = np.sign(local.data).astype(np.int64)
    factors = -signs * np.repeat(signs[local.indices == takers], np.diff(local.indptr))
    last = comm.allreduce(int(pairs.rounds.max(initial=0)), op=MPI.MAX)
    bounds = local.indptr[np.searchsorted(pairs.rounds, np.arange(last + 2))]

    # Who wants which of this rank's columns, by the round that settles it. Seeds are settled in round 0.
    route, settled = Route(comm, owners_of(starts, ghosts)), np.zeros(owned, dtype=np.int64)
    settled[columns] = pairs.rounds
    wanted = route.send(ghosts) - starts[comm.rank]
    order = sort_order(settled[wanted])
    wanted, readers, slots = wanted[order], route.senders[order], route.send(owned + np.arange(len(ghosts)))[order]
    due = np.searchsorted(settled[wanted], np.arange(last + 2))

    forms = _GrowingRows(local.shape[1])
    forms.set(seeds, np.column_stack([labels, np.ones_like(labels)]))
    for step in range(last + 1):
        part = slice(bounds[step], bounds[step + 1])
        places, entries = forms.get(local.indices[part])
        if len(places):
            unknowns = takers[part][places]
            first, numbers = group(unknowns * width + entries[:, 0])
            sums = np.bincount(numbers, entries[:, 1] * factors[part][places])
            first, sums = first[sums != 0], np.clip(sums[sums != 0], -LARGEST_ENTRY, LARGEST_ENTRY)
            forms.set(unknowns[first], np.column_stack([entries[first, 0], sums.astype(np.int64)]))
        part = slice(due[step], due[step + 1])
        places, entries = forms.get(wanted[part])
        arrived = Route(comm, readers[part][places]).send(np.column_stack([slots[part][places], entries]))
        forms.set(arrived[:, 0], arrived[:, 1:])

    entries = forms.get(np.arange(owned))[1]
    with together(comm):
        if np.abs(entries[:, 1]).max(initial=0) >= LARGEST_ENTRY:
            raise InputError("The complex is too tangled: its cohomology generators outgrow exact arithmetic.")
    return sp.csr_matrix((entries[:, 1].astype(float), entries[:, 0], offsets(forms.lengths[:owned])), (owned, width))
