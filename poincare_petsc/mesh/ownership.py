"""Decide which rank owns each entity that several ranks hold."""

import numpy as np

from ..base.arrays import Array, group, renumbered, row_codes, scrambled
from ..parallel.exchange import Halo, Route
from ..parallel.runtime import MPI


def share(comm: MPI.Comm, corner_ids: Array, candidates: Array, count: int) -> tuple[Array, Halo, Array]:
    """Match this rank's `count` entities of one dimension with those of the other ranks. Collective.

    Only the `candidates` can be on another rank too. Each is known by its row of `corner_ids`, and all copies
    meet on a rank chosen by the first id. Returns an order that puts the owned entities first, the halo for
    that order, and a mask, in the old order, of the entities that other ranks hold.
    """
    route = Route(comm, corner_ids[:, 0] % comm.size)
    rows = route.send(corner_ids)
    first, entity = group(row_codes(rows))
    copies = np.bincount(entity, minlength=len(first))
    # Any holder may own an entity: a hash spreads them evenly.
    by_entity = np.argsort(entity, kind="stable")
    chosen = by_entity[np.cumsum(copies) - copies + scrambled(rows[first, 0]) % np.maximum(copies, 1)][entity]
    owners = route.answer(route.senders[chosen])

    is_ghost, shared = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    is_ghost[candidates] = owners != comm.rank
    shared[candidates] = route.answer(copies[entity] > 1)
    places = route.answer(route.send((np.cumsum(~is_ghost) - 1)[candidates])[chosen])
    ghosts = owners != comm.rank
    order = np.concatenate([np.flatnonzero(~is_ghost), candidates[ghosts]])
    return order, Halo(comm, count - int(ghosts.sum()), owners[ghosts], places[ghosts]), shared


def candidates_among(corners: Array, shared_points: Array, ids: Array) -> tuple[Array, Array]:
    """The entities whose corners are all shared, and the ids of those corners."""
    candidates = np.flatnonzero(shared_points[corners[:, 0]])
    candidates = candidates[np.append(shared_points, True)[corners[candidates]].all(axis=1)]
    return renumbered(corners[candidates], ids), candidates
