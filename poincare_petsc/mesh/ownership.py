"""Decide which rank owns each entity that several ranks hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, group, row_codes, scrambled
from ..parallel.exchange import Halo, Route
from ..parallel.runtime import MPI


@dataclass
class Sharing:
    """Which of a rank's entities of one dimension other ranks hold too."""

    shared: Array
    ghosts: Array
    """Those that another rank owns, in rising order."""
    halo: Halo
    """For the order in which the ghosts come last."""

    def owned_first(self, values: Array) -> Array:
        """The rows of an array in the order of the halo."""
        return values.take(self.order, axis=0) if len(self.ghosts) else values

    def rows_owned_first(self, matrix: sp.csr_matrix) -> sp.csr_matrix:
        return matrix[self.order] if len(self.ghosts) else matrix

    @cached_property
    def order(self) -> Array:
        return np.concatenate([np.delete(np.arange(self.halo.size), self.ghosts), self.ghosts])

    @cached_property
    def _numbers(self) -> Array:
        numbers = np.full(self.halo.size + 1, -1, dtype=np.int32)
        numbers[self.order] = np.arange(self.halo.size, dtype=np.int32)
        return numbers

    def renumbered(self, entities: Array) -> Array:
        """The places of some entities in the order of the halo, with the padding of -1 kept."""
        return self._numbers.take(entities) if len(self.ghosts) else entities


def share(comm: MPI.Comm, corner_ids: Array, candidates: Array, count: int) -> Sharing:
    """Match this rank's `count` entities of one dimension with those of the other ranks. Collective.

    Only the `candidates`, in rising order, can be on another rank too. Each is known by its row of `corner_ids`, and
    all copies meet on a rank chosen by the first id.
    """
    route = Route(comm, corner_ids[:, 0] % comm.size)
    rows = route.send(corner_ids)
    first, entity = group(row_codes(rows))
    copies = np.bincount(entity, minlength=len(first))
    # Any holder may own an entity: a hash spreads them evenly.
    by_entity = np.argsort(entity, kind="stable")
    chosen = by_entity[np.cumsum(copies) - copies + scrambled(rows[first, 0]) % np.maximum(copies, 1)][entity]
    owners = route.answer(route.senders[chosen])
    away = owners != comm.rank
    places = route.answer(route.send(candidates - np.cumsum(away))[chosen])
    halo = Halo(comm, count - int(away.sum()), owners[away], places[away])
    return Sharing(candidates[route.answer(copies[entity] > 1)], candidates[away], halo)
