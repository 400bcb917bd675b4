"""Which entities of a periodic mesh stand for one and the same. `periodic.py` finds that out.

The mesh itself stays unglued, so its cells keep their shapes. Entities that pairs of sides carry onto each other form
a class. The one with the least key is its *original*, and the others are *copies*, whose unknowns are those of the
original times a sign.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, run_starts
from ..parallel.exchange import Halo, Route
from ..parallel.runtime import MPI
from .motions import Motion


class Pair(NamedTuple):
    """Two facet tags, the sign that forms take from one to the other, and the motion between them if it is known."""

    source: str | int
    image: str | int
    sign: int = 1
    motion: Motion | None = None

    def __str__(self) -> str:
        return f"{'periodic' if self.sign > 0 else 'antiperiodic'} {self.source}:{self.image}"


class Links(NamedTuple):
    """Owned entities, the rank and the place there of each one's partner, and the sign between them."""

    entities: Array
    ranks: Array
    places: Array
    signs: Array


class Classes:
    """The classes of the entities of one dimension. All methods are collective.

    Attributes:
        copies: the owned entities that are no originals.
        signs: for each local entity ±1, or 0 if its class is its own negative, as on an antiperiodic axis.
    """

    def __init__(self, comm: MPI.Comm, keys: Array, halo: Halo, links: Links) -> None:
        """Each link must be listed from both of its ends."""
        self._halo, owned = halo, halo.owned
        route = Route(comm, links.ranks)
        ends, link_signs = route.send(links.places), route.send(links.signs)
        # A row has the key, the rank and the place of the least entity yet reached, and the sign of the way there.
        best = np.column_stack([keys[:owned], np.full(owned, comm.rank), np.arange(owned), np.ones(owned, np.int64)])
        while True:
            offers = route.send(best[links.entities])
            offers[:, 3] *= link_signs
            lower = np.flatnonzero(offers[:, 0] < best[ends, 0])
            lower = lower[np.lexsort((offers[lower, 0], ends[lower]))]
            lower = lower[run_starts(ends[lower])]
            best[ends[lower]] = offers[lower]
            if not comm.allreduce(len(lower)):
                break
        self.copies = np.flatnonzero(best[:, 0] != keys[:owned])
        self._originals = Halo(comm, owned, best[self.copies, 1], best[self.copies, 2])
        signs, clashes = np.zeros((2, halo.size), np.int32)
        signs[:owned], clashes[ends[offers[:, 3] != best[ends, 3]]] = best[:, 3], 1
        self.signs = (halo.update(signs) * (self.combine(clashes, MPI.MAX) == 0)).astype(np.int8)

    def update(self, values: Array) -> Array:
        """Give each local entity the value that the owner of its original has, in place and without a sign."""
        copied = values[self.copies]
        self._originals.read(values[: self._halo.owned], copied)
        values[self.copies] = copied
        return self._halo.update(values)

    def combine(self, values: Array, op: MPI.Op) -> Array:
        """Reduce the values of each class on all ranks and give all its members the result, in place."""
        self._halo.collect(values, op)
        self._originals.reduce(values[self.copies], values[: self._halo.owned], op)
        return self.update(values)


@dataclass
class Gluing:
    """What makes a mesh periodic.

    Attributes:
        pairs: each with its motion.
        classes: of the vertices, edges, ... facets.
        facets: mask of the local facets that have a partner. They are not `exterior`.
    """

    pairs: list[Pair]
    classes: list[Classes]
    facets: Array

    @property
    def twisted(self) -> bool:
        """Whether some pair changes the sign."""
        return any(pair.sign < 0 for pair in self.pairs)
