"""Recover numbers from ratios between pairs of them, on a distributed graph."""

import numpy as np

from ...base.arrays import Array, run_starts, sort_order
from ...parallel.exchange import Route, fetch, owners_of
from ...parallel.runtime import MPI


def from_ratios(comm: MPI.Comm, starts: Array, a: Array, b: Array, ratio: Array) -> Array:
    """This rank's share of an s with s[a] / s[b] = ratio along a spanning forest of the pairs. Collective.

    `starts` says which entries each rank owns, and any rank may hold any pair. The first entry of each connected
    part is 1. Trees merge by hooking and pointer jumping, so the rounds grow only with the logarithm of the size.
    """
    first = starts[comm.rank]
    parent = np.arange(first, starts[comm.rank + 1])
    s = np.ones(len(parent))  # relative to the parent

    def above(nodes: Array) -> tuple[Array, Array]:
        return fetch(comm, starts, parent, nodes), fetch(comm, starts, s, nodes)

    while comm.allreduce(len(a)):
        # Every pair joins two roots. Each root hangs itself on the lowest one that it is paired with.
        a, b, ratio = np.maximum(a, b), np.minimum(a, b), np.where(a > b, ratio, 1 / ratio)
        route = Route(comm, owners_of(starts, a))
        roots, targets, ratios = route.send(a) - first, route.send(b), route.send(ratio)
        order = sort_order(targets)
        order = order[sort_order(roots[order])]
        chosen = order[run_starts(roots[order])]
        parent[roots[chosen]], s[roots[chosen]] = targets[chosen], ratios[chosen]

        moving = np.arange(len(parent))
        while comm.allreduce(len(moving)):
            grandparent, factor = above(parent[moving])
            moved = grandparent != parent[moving]
            parent[moving], s[moving] = grandparent, s[moving] * factor
            moving = moving[moved]

        (a, s_a), (b, s_b) = above(a), above(b)
        apart = a != b
        a, b, ratio = a[apart], b[apart], (ratio * s_b / s_a)[apart]
    return s
