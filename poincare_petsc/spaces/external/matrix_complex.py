"""A complex from the matrices of another finite element library."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...base.arrays import Array, sort_order
from ...base.errors import InputError
from ...parallel.collective import collective, rank_offsets, together
from ...parallel.exchange import Route, fetch
from ...parallel.matrices import from_rows, renamed, send_rows
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import phase
from ..complex import Complex
from . import checks
from .inputs import communicator, own_coordinates, own_matrices, real_array


@collective
def complex_from_matrices(
    d: Sequence[Any] | None,
    mass: Sequence[Any] | None,
    *,
    coordinates: Any = None,
    comm: MPI.Comm | PETSc.Comm | None = None,
) -> "MatrixComplex":
    """The complex of another library's lowest-order elements, in its numbering, signs and scaling. Collective.

    The matrices are checked and copied. `PETSc.Mat`s keep their parallel layout, so that the library's vectors
    serve as they are. SciPy matrices are taken from rank 0 and spread over the ranks; `scatter` and `gather` of
    the result move vectors in and out.

    Args:
        d: the n differentials, from the nodal space to the piecewise constants. `d[k]` takes the unknowns of a
            form to those of its derivative, and must be an incidence matrix up to diagonal scalings.
        mass: the n + 1 mass matrices, with any coefficients. Essential unknowns are left out of all matrices.
        coordinates: one row for each column of `d[0]`; with PETSc matrices, for those that this rank owns.
            They speed up the solves in 3D.
        comm: the ranks that share the complex. By default those of the PETSc matrices, or else all.

    Example:
        >>> rot = np.array([[-1, 1, 0], [0, -1, 1], [1, 0, -1]])  # the edges of one triangle
        >>> forms = pp.complex_from_matrices([rot, np.ones((1, 3))], [np.eye(3), np.eye(3), np.eye(1)])
        >>> flux, pressure, _ = pp.HodgeLaplace(pp.decompose(forms), 2).solve(f=forms.scatter(2, [6.0]))
        >>> forms.gather(2, pressure).round(6).tolist()
        [2.0]
    """
    comm = communicator(mass, comm)
    with phase("assemble"):
        d_rows, mass_rows, on_root = own_matrices(comm, d, mass)
        dim, sizes = len(d_rows), [rows.shape[0] for rows in mass_rows]
        places = own_coordinates(comm, coordinates, sizes[0], dim, on_root)
        masses, norms = zip(
            *(checks.checked_mass(checks.Entries(comm, rows, sizes[k]), k, dim) for k, rows in enumerate(mass_rows)),
            strict=True,
        )
        cleaned = [
            checks.without_rounding(checks.Entries(comm, rows, sizes[k]), norms[k], norms[k + 1])
            for k, rows in enumerate(d_rows)
        ]
        for k in range(dim):
            checks.check_pattern(cleaned[k], k, dim)
        for k in range(dim - 1):
            checks.check_composition(cleaned[k], cleaned[k + 1], k)
        s = checks.scalings(cleaned)
        d_rows = [checks.scaled_incidence(cleaned[k], k, s[k], s[k + 1]).rows for k in range(dim)]
        ranks = _slabs(comm, d_rows) if on_root else [np.full(size, comm.rank) for size in sizes]
        return MatrixComplex(comm, d_rows, [entries.rows for entries in masses], s, places, ranks)


def _slabs(comm: MPI.Comm, d: list[sp.csr_matrix]) -> list[Array]:
    """A rank for each unknown of rank 0, with even shares of each degree, in which neighbours mostly stay together."""
    sizes = [d[0].shape[1] if comm.rank == 0 else 0, *(rows.shape[0] for rows in d)]
    ranks = np.zeros(sum(sizes), dtype=np.int64)
    with together(comm):
        if len(ranks) and comm.size > 1:
            graph = sp.block_diag([sp.csr_matrix((sizes[0], 0)), *map(abs, d), sp.csr_matrix((0, sizes[-1]))], "csr")
            order = reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)
            degrees = np.repeat(np.arange(len(sizes)), sizes)[order]
            for k, size in enumerate(sizes):
                ranks[order[degrees == k]] = np.arange(size) * comm.size // max(size, 1)
    return np.split(ranks, np.cumsum(sizes)[:-1])


class MatrixComplex(Complex):
    """A complex without a mesh. Make one with `complex_from_matrices`.

    `keys(k)` has the library's number of each unknown that this rank owns, in rising order.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        d: list[sp.csr_matrix],
        mass: list[sp.csr_matrix],
        scalings: list[Array],
        coordinates: Array | None,
        ranks: list[Array],
    ) -> None:
        """Take each rank's checked rows, and move unknown i of degree k to rank `ranks[k][i]`."""
        super().__init__(comm, len(d))
        routes = [Route(comm, destinations) for destinations in ranks]
        starts = [rank_offsets(comm, len(destinations)) for destinations in ranks]
        self._keys = [route.send(np.arange(*starts[k][comm.rank :][:2])) for k, route in enumerate(routes)]
        self._scalings = [route.send(s) for route, s in zip(routes, scalings, strict=True)]
        self._coordinates = None if coordinates is None else routes[0].send(coordinates)

        def moved(rows: sp.csr_matrix, above: int, k: int) -> PETSc.Mat:
            numbers = routes[k].answer(rank_offsets(comm, self.owned(k))[comm.rank] + np.arange(self.owned(k)))
            columns = fetch(comm, starts[k], numbers, rows.indices)
            arrived = send_rows(comm, renamed(rows, columns, rows.shape[1]), ranks[above])[0]
            return from_rows(comm, arrived, self.owned(k))

        self._differentials = [moved(rows, k + 1, k) for k, rows in enumerate(d)]
        self._masses = [moved(rows, k, k) for k, rows in enumerate(mass)]

    def keys(self, k: int) -> Array:
        return self._keys[k]

    def scaling(self, k: int) -> Array:
        return self._scalings[k]

    def positions(self) -> Array | None:
        return self._coordinates

    def _d(self, k: int) -> PETSc.Mat:
        return self._differentials[k]

    def _mass(self, k: int) -> PETSc.Mat:
        return self._masses[k]

    @collective
    def scatter(self, k: int, values: Any) -> PETSc.Vec:
        """A new vector in Vᵏ from an array of rank 0. Collective.

        Args:
            k: the degree, from 0 to n.
            values: (size(k),), in the library's numbering. What the other ranks pass is ignored.
        """
        self.check_degree(k)
        size, whole = self.size(k), np.zeros(0)
        with together(self.comm):
            if self.comm.rank == 0:
                whole = real_array(values, "The array")
                if whole.shape != (size,):
                    raise InputError(f"An array of degree {k} must have shape ({size},), not {whole.shape}.")
        vector = self.vector(k)
        vector.array[:] = fetch(self.comm, rank_offsets(self.comm, len(whole)), whole, self.keys(k))
        return vector

    @collective
    def gather(self, k: int, vector: PETSc.Vec) -> Array | None:
        """(size(k),): a vector as an array in the library's numbering, on rank 0. The others get None. Collective.

        Args:
            k: the degree, from 0 to n.
            vector: in Vᵏ.
        """
        self.check_degree(k)
        self.check_vector(k, vector, "The vector")
        route = Route(self.comm, np.zeros(self.owned(k), dtype=np.int64))
        values = route.send(vector.array_r)[sort_order(route.send(self.keys(k)))]
        return values if self.comm.rank == 0 else None
