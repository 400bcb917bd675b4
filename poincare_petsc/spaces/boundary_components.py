"""Connected patches of facets, such as electrodes and the walls of cavities, and where sets of entities lie."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base.arrays import LARGEST, Array
from ..parallel.collective import joined, reduced
from ..parallel.runtime import MPI
from .forms import Forms

TIE = 1e-6
"""Distances that agree this closely count as equal, so that rounding does not choose between symmetric members."""


def locate(forms: Forms, k: int, entities: Array, sets: Array, count: int) -> tuple[Array, Array]:
    """A point on each of `count` sets, and the diagonal of the box around it. Collective.

    The local k-entity `entities[i]` is in the set `sets[i]`. The point is the middle of a central member.
    """
    comm, mesh = forms.comm, forms.mesh
    if k == mesh.dim:
        points = lows = highs = forms.centres.T[entities]
    else:
        corners = mesh.entities[k].corners[entities]
        present = (corners >= 0)[:, :, None]
        points = (mesh.points[corners] * present).sum(axis=1) / present.sum(axis=1)
        filled = mesh.points[np.where(corners < 0, corners[:, :1], corners)]
        lows, highs = filled.min(axis=1), filled.max(axis=1)

    def least(values: Array, start: float) -> Array:
        result = np.full((count, *values.shape[1:]), start, dtype=values.dtype)
        np.minimum.at(result, sets, values)
        return reduced(comm, result, MPI.MIN)

    low, high = least(lows, np.inf), -least(-highs, np.inf)
    distances = np.linalg.norm(points - (low + high)[sets] / 2, axis=1)
    near = distances <= least(distances, np.inf)[sets] * (1 + TIE)
    keys = np.where(near, mesh.entities[k].keys[entities].astype(np.int64), LARGEST)
    chosen = keys == least(keys, LARGEST)[sets]
    return least(np.where(chosen[:, None], points, np.inf), np.inf), np.linalg.norm(high - low, axis=1)


class Patches:
    """The connected parts of the essential facets, or of the rest of the boundary. All methods are collective.

    Essential facets connect at any vertex, since a potential has one value there. The others connect across the
    edges (in 2D, vertices) that are not essential.

    Attributes:
        facets, members: the local facets, and the patch of each.
        joints: the patch of each local vertex or edge that connects them, or -1.
        is_plain: mask of the patches that cross no antiperiodic pair, so that a constant on them has a meaning.
        tags: for each patch, the places in `mesh.facet_tags` of the tags on it.
        places, sizes: as from `locate`.
    """

    def __init__(self, forms: Forms, essential: bool) -> None:
        self._mesh = mesh = forms.mesh
        comm, n = mesh.comm, mesh.dim
        self.facets = np.flatnonzero(forms.essential if essential else mesh.exterior & ~forms.essential)
        links = abs(mesh.incidence[n - 2][self.facets]).astype(float)
        if not essential:
            links = links @ sp.diags(1.0 * ~mesh.closure(forms.essential)[n - 2], shape=(links.shape[1],) * 2)
        elif n == 3:
            links = links @ abs(mesh.incidence[0])
        links.eliminate_zeros()
        ends, size = links.tocoo(), sum(links.shape)
        graph = sp.csr_matrix((ends.data, (ends.row, len(self.facets) + ends.col)), shape=(size, size))
        count, pieces = connected_components(graph, directed=False)
        of_facets, of_joints = np.split(pieces, [len(self.facets)])

        # Each patch takes the least key of its facets as its label.
        labels, j = np.full(count, LARGEST), 0 if essential else n - 2
        np.minimum.at(labels, of_facets, mesh.entities[n - 1].keys[self.facets])
        while True:
            agreed = mesh.combine(j, labels[of_joints], MPI.MIN)
            lower = agreed < labels[of_joints]
            if not comm.allreduce(int(lower.any())):
                break
            np.minimum.at(labels, of_joints[lower], agreed[lower])
        everyone = np.unique(joined(comm, np.unique(labels[of_facets])))
        self.count, self.members = len(everyone), np.searchsorted(everyone, labels[of_facets])
        self.joints = np.where(agreed < LARGEST, np.searchsorted(everyone, agreed), -1)
        flipped = self.joints[mesh.gluing.classes[j].signs <= 0] if mesh.gluing else self.joints[:0]
        self.is_plain = reduced(comm, np.bincount(flipped[flipped >= 0], minlength=self.count)) == 0
        self.places, self.sizes = locate(forms, n - 1, self.facets, self.members, self.count)
        self.tags: list[list[int]] = [[] for _ in everyone]
        for index, tag in enumerate(mesh.facet_tags):
            for patch in np.flatnonzero(self.meeting(np.isin(mesh.facet_labels, tag.labels))):
                self.tags[patch].append(index)

    def meeting(self, facets: Array) -> Array:
        """Mask of the patches that have one of the masked local facets."""
        return reduced(self._mesh.comm, np.bincount(self.members[facets[self.facets]], minlength=self.count)) > 0
