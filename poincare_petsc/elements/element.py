"""What a family of finite elements provides. It works on one rank's cells and never communicates.

The *local unknowns* of degree k are those of all the rank's entities, ghosts and essential ones included. They
are ordered by the dimension of their entity, then by entity. The first unknown of each k-entity is the
integral of the form over that entity.

Values are shown as scalars or vectors in the coordinates of the mesh. In 2D and on surfaces, a 1-form is the
Raviart–Thomas field whose flux through an edge, to the right of its direction, is the edge's unknown. An n-form
is a density. A *coefficient* is None, (cells,) or (cells, components, components).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, offsets
from ..base.errors import InputError
from ..kernels.assembly import scatter_add, summed_cells
from ..mesh.mesh import Mesh

Field = Callable[[Array, Array], Array]
"""Takes points (coordinates, m, q) and the m cells that they lie in, and gives values (components, m, q)."""
Counts = tuple[int | Array, ...]
"""The unknowns per vertex, edge, ... cell. Where the local entities of a dimension differ, there is one for each."""


class CellMatrices(NamedTuple):
    """A batch of m cells with equally many unknowns."""

    cells: Array
    unknowns: Array
    """(m, size) local unknowns."""
    matrices: Array
    """(m, size, size)."""


@dataclass
class Samples:
    """Quadrature on a batch of m cells, or of parts of cells, with q points each."""

    cells: Array
    """(m,) the local cell of each row. A cell may recur."""
    points: Array
    """(coordinates, m, q)."""
    weights: Array
    """(m, q)."""
    evaluate: Callable[[Array], Array]
    """From the local unknowns of a form to its values (components, m, q)."""
    test: Callable[[Array], tuple[Array, Array]]
    """The transpose of `evaluate`: from values to local unknowns and what to add to them, of equal shapes."""


@dataclass
class Traces:
    """Quadrature on a batch of m facets, with the traces of the basis functions that do not vanish there."""

    facets: Array
    """(m,) local facets. Each is in one row of one batch."""
    cells: Array
    """(m,) a local cell next to each."""
    points: Array
    """(coordinates, m, q)."""
    weights: Array
    """(m, q)."""
    normals: Array
    """(coordinates, m, q): unit normals that point out of `cells`."""
    unknowns: Array
    """(m, size) local unknowns."""
    basis: Array
    """(components, m, q, size). Rely only on the normal part of an (n-1)-form and the tangential part of a
    1-form in 3D."""
    tests: Array | None = None
    """(q, size): polynomials, constants among them, whose moments fix the normal part of an (n-1)-form. By default
    they are the normal parts of the `basis`."""


class Element(ABC):
    """Spaces of all degrees on one mesh."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, order

    @abstractmethod
    def counts(self, k: int) -> Counts:
        """The unknowns of degree k."""

    @abstractmethod
    def differential(self, k: int) -> sp.csr_matrix:
        """d between the local unknowns. Its entries are ±1."""

    @abstractmethod
    def mass_matrices(self, k: int, coefficient: Array | None) -> Iterator[CellMatrices]:
        """(coefficient u, u′) on each cell."""

    @abstractmethod
    def samples(self, k: int, degree: int) -> Iterator[Samples]:
        """Quadrature over all cells, exact for polynomials of this degree."""

    @abstractmethod
    def traces(self, k: int, facets: Array, degree: int) -> Iterator[Traces]:
        """Quadrature over the facets with these local numbers, for k < n."""

    @abstractmethod
    def interpolate(self, k: int, field: Field) -> tuple[Array, Array]:
        """The commuting interpolant, as sums and their numbers of terms: each cell may have its own opinion."""

    @abstractmethod
    def values_at(self, k: int, local: Array, points: Array, cells: Array) -> Array:
        """(components, m): the form with these local unknowns at points (coordinates, m), each in or near its cell."""

    @abstractmethod
    def distances(self, points: Array, cells: Array) -> Array:
        """(m,): about how far each of the points (coordinates, m) is from its cell. Inside, it is 0 to rounding."""

    def hulls(self) -> tuple[Array, Array]:
        """Points (points, coordinates), and for each cell a padded row of those whose bounding box contains it."""
        corners = self.mesh.entities[-1].corners
        return self.mesh.points, corners.reshape(len(corners), int(np.prod(corners.shape[1:])))

    @property
    @abstractmethod
    def measures(self) -> tuple[Array, Array]:
        """The volumes (cells,) and the centroids (coordinates, cells)."""

    @property
    def lowest(self) -> "Element":
        """The subcomplex of the `whitney_unknowns`."""
        return self

    def new_warning(self) -> str | None:
        """What set-up or assembly has found on this rank's cells since the last call, if the user should know."""
        return None

    def mass(self, k: int, coefficient: Array | None) -> sp.csr_matrix:
        """(coefficient u, u′) between the local unknowns."""
        return summed(self.mass_matrices(k, coefficient), self.size(k))

    def stiffness(self, k: int, coefficient: Array | None) -> sp.csr_matrix:
        """(coefficient du, du′) between the local unknowns."""
        d = self.differential(k).astype(float)
        return d.T.tocsr() @ (self.mass(k + 1, coefficient) @ d)

    def integrals(self, k: int, degree: int, integrand: Callable[[Samples], Array], components: int) -> Array:
        """(components, cells): the integrals over each cell of values (components, m, q) at the `samples`."""
        result = np.zeros((components, len(self.mesh.cell_ids)))
        for samples in self.samples(k, degree):
            for total, values in zip(result, integrand(samples), strict=True):
                accumulate(total, samples.cells, np.einsum("mq,mq->m", values, samples.weights))
        return result

    def starts(self, k: int) -> Array:
        """Where the local unknowns of each entity dimension start, and their total."""
        return offsets(np.array(list(map(total_count, self.counts(k), map(len, self.mesh.entities)))))

    def firsts(self, k: int) -> list[Array]:
        """By dimension, where the local unknowns of each entity start, and where those of the last one end."""
        parts = zip(self.starts(k), self.counts(k), self.mesh.entities, strict=False)
        return [count_offsets(count, len(entities), start) for start, count, entities in parts]

    def whitney_unknowns(self, k: int) -> Array:
        """The local unknown that is the integral over each k-entity."""
        return count_offsets(self.counts(k)[k], len(self.mesh.entities[k]))[:-1]

    def size(self, k: int) -> int:
        return int(self.starts(k)[-1])

    def components(self, k: int) -> int:
        return 1 if k in (0, self.mesh.dim) else self.mesh.points.shape[1]


def total_count(count: int | Array, entities: int) -> int:
    """The unknowns of the first so many entities, for one item of `Counts`."""
    return int(count[:entities].sum()) if isinstance(count, np.ndarray) else count * entities


def count_offsets(count: int | Array, entities: int, start: int = 0) -> Array:
    """Where the unknowns of each of so many entities start, and where they end, for one item of `Counts`."""
    if isinstance(count, np.ndarray) or count == 0:
        return start + offsets(np.broadcast_to(count, entities))
    return np.arange(start, start + count * entities + 1, count)


def accumulate(target: Array, places: Array, values: Array) -> None:
    """Add values to a contiguous vector, at as many places, which may repeat."""
    if places.size != values.size or places.min(initial=0) < 0 or places.max(initial=-1) >= len(target):
        raise IndexError("The places do not fit the values or the vector.")
    scatter_add(target, np.ascontiguousarray(places, np.int32).ravel(), np.ascontiguousarray(values, float).ravel())


def summed(batches: Iterable[CellMatrices], size: int) -> sp.csr_matrix:
    """Add cell matrices up, to sorted rows without zeros. All are held at once: about as much memory as the sum."""
    tables, data = [], []
    for _, unknowns, matrices in batches:
        tables.append(np.ascontiguousarray(unknowns, np.int32))
        data.append(np.ascontiguousarray(matrices, float).reshape(len(unknowns), unknowns.shape[1] ** 2))
    return sorted_rows(*summed_cells(size, tables, data))


def sorted_rows(starts: Array, columns: Array, values: Array) -> sp.csr_matrix:
    """The square matrix with these arrays, marked as sorted so that SciPy need not look."""
    if len(values) > np.iinfo(np.int32).max:
        raise InputError(f"A matrix has {len(values):.2g} entries on one rank, and 2.1e+09 fit. Use more ranks.")
    matrix = sp.csr_matrix((values, columns, starts.astype(np.int32)), shape=(len(starts) - 1,) * 2)
    matrix.has_canonical_format = True
    return matrix
