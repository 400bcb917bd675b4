"""Open a mesh along facets inside it, so that each of their two cells has a facet of its own."""

import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..parallel.exchange import Halo
from .mesh import Entities, Mesh
from .periodic import inherit_gluing


class Opening(NamedTuple):
    """A mesh in which each opened facet is replaced by its two *walls*. All other entities keep their numbers.

    Vertices and edges are not doubled, so even a single facet can be opened. A wall has one cell, whose rank owns it,
    but is not `exterior`. Only the wall that its facet points away from keeps the tags.
    """

    mesh: Mesh
    origins: Array
    """For each local facet, the one that it was before."""
    walls: Array
    """The local facets that are walls."""
    cells: Array
    """The local cell of each wall."""
    signs: Array
    """+1 for a wall that points out of its cell, and -1 for one that points into it."""


def opened(mesh: Mesh, facets: Array) -> Opening:
    """Open the masked facets, none of which may be on the outline. Collective."""
    old, sides = mesh.entities[-2], mesh.incidence[-1]
    entries = np.flatnonzero(facets[sides.indices])
    parents, signs = sides.indices[entries], sides.data[entries]
    cells = np.searchsorted(sides.indptr, entries, side="right") - 1
    kept = np.flatnonzero(~facets)
    first = int(np.searchsorted(kept, old.owned))
    walls, origins = first + np.arange(len(entries)), np.concatenate([kept[:first], parents, kept[first:]])
    numbers = np.zeros(len(old), np.int32)
    numbers[kept] = np.delete(np.arange(len(origins)), walls)
    ranks, places = (old.halo.update(x)[kept[first:]] for x in (np.full(len(old), mesh.comm.rank), numbers.copy()))

    result, keys = copy.copy(mesh), 2 * old.keys[origins].astype(np.int64)
    keys[walls] += signs < 0
    new = Entities(old.corners[origins], keys, Halo(mesh.comm, first + len(walls), ranks, places))
    columns = numbers[sides.indices]
    columns[entries] = walls
    sides = sp.csr_matrix((sides.data.copy(), columns, sides.indptr.copy()), shape=(sides.shape[0], len(new)))
    result.entities = [*mesh.entities[:-2], new, mesh.entities[-1]]
    result.incidence = [*mesh.incidence[:-2], mesh.incidence[-2][origins], sides]
    if mesh.cell_entities:
        before = mesh.cell_entities[-2]
        table = numbers[before]
        table[cells, np.argmax(before[cells] == parents[:, None], axis=1)] = walls
        result.cell_entities = [*mesh.cell_entities[:-2], table, mesh.cell_entities[-1]]
    result.counts = [*mesh.counts[:-2], mesh.comm.allreduce(new.owned), mesh.counts[-1]]
    result.facet_labels = mesh.facet_labels[origins]
    result.facet_labels[walls[signs < 0]] = 0
    result.exterior, result.gluing, result.unopened = mesh.outline[origins], None, mesh
    inherit_gluing(result, mesh)
    return Opening(result, origins, walls, cells, signs)
