"""Extend many critical unknowns at once to integer forms whose differential vanishes on the matched rows."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, ranges, run_starts
from ..base.errors import InputError
from ..kernels.sweeps import lift
from ..parallel.collective import together
from ..parallel.exchange import Route, owners_of
from .overlap import Overlap
from .sweeps import Sweeps

LARGEST_ENTRY = 2**31
"""Sums of products of such entries with ±1 are still exact in floating point."""


def lifted(rows: Overlap, sweeps: Sweeps, seeds: Array, labels: Array, width: int) -> sp.csc_matrix:
    """(I - p d) E for the signs of d, with a row for each column of `rows`, ghosts included. Collective.

    E has `width` columns, and a 1 at each owned unknown `seeds[i]` in column `labels[i]`.
    """
    comm, halo = rows.comm, rows.column_halo
    route = Route(comm, owners_of(rows.layouts[1], rows.far_columns))
    wanted = route.send(rows.far_columns) - rows.layouts[1][comm.rank]
    readers, slots, is_due = route.senders, route.send(np.arange(halo.owned, halo.size)), np.ones(len(wanted), bool)
    forms = _Forms(halo.size, width)
    forms.append(np.column_stack([seeds, labels, np.ones_like(labels)]))
    for first, end in [(0, 0), *sweeps.stages]:
        forms.extend_to(rows, sweeps.pivots[first:end], sweeps.targets[first:end])
        sent = np.flatnonzero(is_due & (forms.lengths[wanted] > 0))
        is_due[sent], lengths = False, forms.lengths[wanted[sent]]
        entries = forms.table[ranges(forms.begins[wanted[sent]], lengths)]
        entries[:, 0] = np.repeat(slots[sent], lengths)
        forms.append(Route(comm, np.repeat(readers[sent], lengths)).send(entries))

    unknowns, labels, values = forms.table[: forms.used].T
    with together(comm):
        if np.abs(values).max(initial=0) >= LARGEST_ENTRY:
            raise InputError("The complex is too tangled: its cohomology generators outgrow exact arithmetic.")
    return sp.csc_matrix((values.astype(float), (unknowns, labels)), shape=(halo.size, width))


class _Forms:
    """Sparse integer forms, as a table of unknown, form and value. Each unknown gets all its entries at once."""

    def __init__(self, size: int, width: int) -> None:
        self.begins, self.lengths = np.empty(size, dtype=np.int64), np.zeros(size, dtype=np.int32)
        self.table, self.used, self._width = np.empty((size, 3), dtype=np.int64), 0, width

    def append(self, entries: Array) -> None:
        end = self.used + len(entries)
        if end > len(self.table):
            self.table = np.concatenate([self.table[: self.used], np.empty((end, 3), dtype=np.int64)])
        self.table[self.used : end] = entries
        first = np.flatnonzero(run_starts(entries[:, 0]))
        unknowns = entries[first, 0]
        self.begins[unknowns], self.lengths[unknowns] = self.used + first, np.diff(first, append=len(entries))
        self.used = end

    def extend_to(self, rows: Overlap, pivots: Array, targets: Array) -> None:
        pairs = rows.starts, rows.columns, rows.values, pivots, targets
        self.table, self.used = lift(
            *pairs, self._width, LARGEST_ENTRY, self.begins, self.lengths, self.table, self.used
        )
