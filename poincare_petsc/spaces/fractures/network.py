"""The facets that are fractures, as cells of one dimension less.

A *ridge* is a side of a facet: a vertex in 2D, and an edge in 3D. A *branch* is a pair of a fracture's facet and one of
its ridges, and carries the flux out of the first into the second. Any number of branches may meet at a ridge.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...elements.element import CellMatrices, Element, accumulate, summed
from ...mesh.mesh import Mesh
from ...mesh.opening import Opening


class Network:
    """The geometry of the opened facets, each of which belongs to the rank that owns it. Making it is collective.

    Attributes:
        mesh: the one that is not opened. `facets` refers to it, and ridges have the same numbers in both.
        facets: the owned facets that are fractures.
        areas, centres: of those, with the shapes (facets,) and (facets, coordinates).
        wall_areas, wall_centres: the same for each wall of the opening.
        parents, ridges: for each branch, the place of its facet among `facets`, and its local ridge.
        arms: (branches, coordinates): from the centre of the facet to that of the ridge.
        is_ridge: mask of the local ridges that lie on a fracture of any rank.
    """

    def __init__(self, opening: Opening, element: Element) -> None:
        """The `element` is of lowest order, on the opened mesh."""
        assert opening.mesh.unopened is not None
        self.opening, self.mesh = opening, opening.mesh.unopened
        mesh, self._of_walls = self.mesh, opening.origins[opening.walls]
        is_fracture = mesh.entities[-2].halo.combine(np.bincount(self._of_walls, minlength=len(mesh.exterior))) > 0
        self.facets = np.flatnonzero(is_fracture[: mesh.entities[-2].owned])
        self.is_ridge = mesh.closure(is_fracture)[-3]
        self.wall_areas, self.wall_centres = _measures(element, opening.walls)
        self.areas, self.centres = self.from_walls(self.wall_areas), self.from_walls(self.wall_centres)

        branches = mesh.incidence[-2][self.facets].tocoo()
        order = np.lexsort((mesh.entities[-3].keys[branches.col], branches.row))
        self.parents, self.ridges = branches.row[order], branches.col[order]
        self.arms = self.middles(self.ridges) - self.centres[self.parents]
        if mesh.dim == 2:
            self._flat_arms, self._normals = self.arms, _unit(self.arms)
        else:
            tangents = branches.data[order, None] * self._tangents(self.ridges)
            across = _unit(self._by_facet(np.cross(self.arms, tangents)))[self.parents]
            self._flat_arms = self.arms - across * (across * self.arms).sum(axis=1, keepdims=True)
            self._normals = np.cross(tangents, across)

    def from_walls(self, values: Array) -> Array:
        """For each of the `facets`, the mean of the values or rows of its two walls. Collective."""
        if values.ndim > 1:
            return np.column_stack([self.from_walls(column) for column in values.T])
        sums = np.zeros(len(self.mesh.exterior))
        accumulate(sums, self._of_walls, values / 2)
        return self.mesh.entities[-2].halo.collect(sums)[self.facets]

    def to_walls(self, values: Array) -> Array:
        """For each wall, the value of its facet. Collective."""
        local = np.zeros(len(self.mesh.exterior))
        local[self.facets] = values
        return self.mesh.entities[-2].halo.update(local)[self._of_walls]

    def at_ridges(self, ridges: Array, values: Array) -> Array:
        """For each local ridge, the sum of the values that all ranks list for it or a periodic partner. Collective."""
        sums = np.zeros(len(self.is_ridge))
        accumulate(sums, ridges, values)
        return self.mesh.combine(self.mesh.dim - 2, sums)

    def touching(self, mesh: Mesh, facets: Array) -> tuple[Array, Array]:
        """Pairs of a place among these facets of either mesh, and a ridge that it shares with a fracture."""
        pairs = mesh.incidence[-2][facets].tocoo()
        kept = self.is_ridge[pairs.col]
        return pairs.row[kept], pairs.col[kept]

    def middles(self, ridges: Array) -> Array:
        """(ridges, coordinates)."""
        return self.mesh.points[self.mesh.entities[-3].corners[ridges]].mean(axis=1)

    def lengths(self, ridges: Array) -> Array:
        """In 2D they are 1, for the unit of depth."""
        return np.ones(len(ridges)) if self.mesh.dim == 2 else np.linalg.norm(self._tangents(ridges), axis=1)

    def mean_flows(self, flux: Array) -> Array:
        """(facets, coordinates): the mean flow per length in each facet, from the flux of each branch."""
        return self._by_facet(self._flat_arms * flux[:, None]) / self.areas[:, None]

    def masses(self, resistance: Array) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """(resistance q, q′) between the branches, for a resistance in each facet, and the inverse of that matrix."""
        batches = list(self._cell_matrices(resistance))
        inverses = [batch._replace(matrices=np.linalg.inv(batch.matrices)) for batch in batches]
        return summed(batches, len(self.ridges)), summed(inverses, len(self.ridges))

    def _cell_matrices(self, resistance: Array) -> Iterator[CellMatrices]:
        """Those of Raviart and Thomas on segments and triangles, and mimetic ones on other polygons.

        With the arms R and the normals N of a facet F as rows, a uniform flow u has the fluxes N u, and Rᵀ N = |F|.
        So R Rᵀ / |F| is exact for it. The rest P = I - N Rᵀ / |F| gets the weights that are exact on a simplex.
        """
        n, counts = self.mesh.dim, np.bincount(self.parents, minlength=len(self.facets))
        for count in np.unique(counts):
            cells, branches = np.flatnonzero(counts == count), np.flatnonzero(counts[self.parents] == count)
            branches = branches.reshape(-1, count)
            arms, areas = self._flat_arms[branches], self.areas[cells, None, None]
            rest = np.eye(count) - self._normals[branches] @ arms.swapaxes(1, 2) / areas
            weights = n / (n + 1) * (arms**2).sum(axis=2, keepdims=True)
            matrices = arms @ arms.swapaxes(1, 2) + rest.swapaxes(1, 2) @ (weights * rest)
            yield CellMatrices(cells, branches, resistance[cells, None, None] / areas * matrices)

    def _tangents(self, edges: Array) -> Array:
        tails, heads = self.mesh.entities[1].corners[edges].T
        return self.mesh.points[heads] - self.mesh.points[tails]

    def _by_facet(self, rows: Array) -> Array:
        return np.column_stack([np.bincount(self.parents, column, len(self.facets)) for column in rows.T])


def _unit(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _measures(element: Element, facets: Array) -> tuple[Array, Array]:
    """The areas and centroids of some rising facets, as the element sees them, so that still water stays still."""
    areas, centres = np.zeros(len(facets)), np.zeros((len(facets), element.mesh.points.shape[1]))
    for traces in element.traces(element.mesh.dim - 1, facets, 1):
        places, first = np.searchsorted(facets, traces.facets), traces.points[:, :, :1]
        areas[places] = traces.weights.sum(axis=1)
        centres[places] = (first[:, :, 0] + ((traces.points - first) * traces.weights).sum(axis=2) / areas[places]).T
    return areas, centres
