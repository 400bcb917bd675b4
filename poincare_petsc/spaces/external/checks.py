"""Check that another library's matrices form a complex of lowest order, and clear them of rounding errors.

A matrix is each rank's own rows, with global column numbers. Everything here is collective.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, scrambled
from ...base.errors import InputError
from ...parallel.collective import rank_offsets, together
from ...parallel.exchange import Route, owners_of
from ...parallel.matrices import from_rows, matvec, new_vector, own_rows
from ...parallel.runtime import MPI, PETSc
from .scalings import from_ratios

ROUNDING = 1e-10
"""An entry that is this small against its neighbours may be a rounding error."""
MISFIT = 1e-8
"""The relative error that the other entries may have."""
PROBES = 60
"""How many directions are tried to expose a mass matrix that is not positive definite."""
FLAT = 1e-14
"""With a unit diagonal, a curvature this small cannot be told from 0."""

HINT = (
    "Each d[k] must take the unknowns of a form to those of its derivative, in elements of lowest order, "
    "without a mass matrix in front."
)


class Entries:
    """The entries of a distributed matrix, with access to what belongs to their columns."""

    def __init__(self, comm: MPI.Comm, rows: sp.csr_matrix, owned_columns: int) -> None:
        self.comm, self.rows, self.owned_columns = comm, rows, owned_columns
        self.first_row = rank_offsets(comm, rows.shape[0])[comm.rank]
        self.column_starts = rank_offsets(comm, owned_columns)
        self.row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        self.column, self.values = rows.indices.astype(np.int64), rows.data

    @cached_property
    def _to_columns(self) -> tuple[Route, Array]:
        route = Route(self.comm, owners_of(self.column_starts, self.column))
        return route, route.send(self.column) - self.column_starts[self.comm.rank]

    def at_columns(self, owned: Array) -> Array:
        """For each entry, its column's value in a distributed array."""
        route, places = self._to_columns
        return route.answer(owned[places])

    def column_sums(self, values: Array) -> Array:
        """For each owned column, the sum of one value per entry."""
        route, places = self._to_columns
        return np.bincount(places, route.send(values), minlength=self.owned_columns).astype(float)

    def with_values(self, values: Array) -> "Entries":
        """The same places with other values, except those that are 0."""
        rows = sp.csr_matrix((values, self.rows.indices, self.rows.indptr), shape=self.rows.shape, copy=True)
        rows.eliminate_zeros()
        return Entries(self.comm, rows, self.owned_columns)

    def matrix(self) -> PETSc.Mat:
        return from_rows(self.comm, self.rows, self.owned_columns)

    def first(self, mask: Array) -> Iterator[tuple[int, str]]:
        """The index of this rank's first masked entry, if there is one, and its place in words. Local."""
        for i in np.flatnonzero(mask)[:1]:
            yield i, f"({self.first_row + self.row[i]}, {self.column[i]})"


def checked_mass(mass: Entries, k: int, dim: int) -> tuple[Entries, Array]:
    """The mass matrix, and the norm of each owned basis function."""
    on_diagonal = mass.row + mass.first_row == mass.column
    diagonal = np.zeros(mass.owned_columns)
    diagonal[mass.row[on_diagonal]] = mass.values[on_diagonal]
    with together(mass.comm):
        for i in np.flatnonzero(diagonal <= 0)[:1]:
            raise InputError(
                f"mass[{k}] must be positive definite, but its diagonal has {diagonal[i]:g} in row "
                f"{mass.first_row + i}."
            )
    norms = np.sqrt(diagonal)
    cosines = mass.with_values(mass.values / norms[mass.row] / mass.at_columns(norms) * ~on_diagonal)
    couplings = cosines.matrix()
    skew = Entries(mass.comm, cosines.rows - own_rows(couplings.transpose(PETSc.Mat())), len(norms))
    with together(mass.comm):
        for _, place in skew.first(np.abs(skew.values) > ROUNDING):
            raise InputError(
                f"mass[{k}] is not symmetric: its entry {place} differs from the transposed one. For essential "
                "conditions, remove the rows and the columns."
            )
        for _, place in cosines.first(np.abs(cosines.values) >= 1):
            raise InputError(f"mass[{k}] is not positive definite: its entry {place} outweighs the diagonal.")
        for _, place in cosines.first((np.abs(cosines.values) > ROUNDING) & (k == dim)):
            raise InputError(
                f"mass[{k}], the last one, must be diagonal, as that of piecewise constants is. "
                f"It has an entry at {place}."
            )
    if not _seems_definite(mass.comm, couplings):
        raise InputError(f"mass[{k}] is not positive definite: it gives some form a norm of 0 or less.")
    return mass.with_values(mass.values * on_diagonal) if k == dim else mass, norms


def _seems_definite(comm: MPI.Comm, couplings: PETSc.Mat) -> bool:
    """Whether conjugate gradients on I + couplings meet only directions of positive curvature."""
    residual = new_vector(comm, scrambled(np.arange(*couplings.getOwnershipRange())) / 2.0**62 - 1)
    direction, squared = residual.copy(), residual.dot(residual)
    enough = squared * ROUNDING
    for _ in range(PROBES):
        if squared <= enough:
            break
        image = direction + matvec(couplings, direction)
        curvature = direction.dot(image)
        if curvature <= FLAT * direction.dot(direction):
            return False
        residual.axpy(-squared / curvature, image)
        before, squared = squared, residual.dot(residual)
        direction.aypx(squared / before, residual)
    return True


def without_rounding(d: Entries, norms_below: Array, norms_above: Array) -> Entries:
    """Drop the entries that are negligible both as they stand and between basis functions of norm 1.

    The first measure alone would be misled by extreme scalings, and the second by extreme coefficients.
    """

    def share(sizes: Array) -> Array:
        return sizes / np.maximum(np.bincount(d.row, sizes)[d.row], d.at_columns(d.column_sums(sizes)))

    sizes = np.abs(d.values)
    plain, normalised = share(sizes), share(sizes * norms_above[d.row] / d.at_columns(norms_below))
    return d.with_values(d.values * ((plain > ROUNDING) | (normalised > np.sqrt(ROUNDING))))


def check_pattern(d: Entries, k: int, dim: int) -> None:
    """An edge has two ends at most, a facet two cells at most, and everything but a cell bounds something."""
    in_row, in_column = np.diff(d.rows.indptr), d.column_sums(np.ones(len(d.values))).astype(int)
    first_column = d.column_starts[d.comm.rank]
    with together(d.comm):
        for i in np.flatnonzero((in_row > 2) & (k == 0))[:1]:
            raise InputError(
                f"Row {d.first_row + i} of d[0] has {in_row[i]} entries, but an edge has two ends. "
                f"The complex must start with the nodal space. {HINT}"
            )
        for j in np.flatnonzero((in_column > 2) & (k == dim - 1))[:1]:
            raise InputError(
                f"Column {first_column + j} of d[{k}] has {in_column[j]} entries, but a facet has two cells at most. "
                f"The complex must end with the piecewise constants. {HINT}"
            )
        for j in np.flatnonzero(in_column == 0)[:1]:
            raise InputError(
                f"Column {first_column + j} of d[{k}] is zero, so that unknown belongs to no cell. Remove unused "
                "and essential unknowns from all the matrices; do not set their entries to zero."
            )


def check_composition(below: Entries, above: Entries, k: int) -> None:
    """d[k+1] d[k] must vanish against the sizes of its terms."""
    product = own_rows(above.matrix().matMult(below.matrix()))
    left, right = (d.with_values(np.abs(d.values)).matrix() for d in (above, below))
    excess = Entries(below.comm, abs(product) - MISFIT * own_rows(left.matMult(right)), below.owned_columns)
    with together(below.comm):
        for i, place in excess.first(excess.values > 0):
            raise InputError(
                f"d[{k + 1}] d[{k}] must be zero, but it has {product[excess.row[i], excess.column[i]]:.3g} at "
                f"{place}. Do both use the same numbering, signs, scaling and essential conditions in degree {k + 1}?"
            )


def scalings(d: list[Entries]) -> list[Array]:
    """Positive s with |d[k]| = s[k] / s[k+1] entry by entry, if there are such, as `Complex.scaling` has them."""
    comm, sizes = d[0].comm, [d[0].owned_columns, *(part.rows.shape[0] for part in d)]
    starts, ends = rank_offsets(comm, sum(sizes)), np.cumsum(sizes)[:-1]
    if comm.allreduce(all((np.abs(part.values) == 1).all() for part in d), op=MPI.LAND):
        return [np.ones(size) for size in sizes]
    nodes = np.split(np.arange(starts[comm.rank], starts[comm.rank + 1]), ends)
    columns = np.concatenate([part.at_columns(nodes[k]) for k, part in enumerate(d)])
    rows = np.concatenate([nodes[k + 1][part.row] for k, part in enumerate(d)])
    ratios = np.concatenate([np.abs(part.values) for part in d])
    return np.split(from_ratios(comm, starts, columns, rows, ratios), ends)


def scaled_incidence(d: Entries, k: int, below: Array, above: Array) -> Entries:
    """The matrix with the signs of d and exactly these scalings. It must be d up to rounding."""
    values = np.sign(d.values) * d.at_columns(below) / above[d.row]
    with together(d.comm):
        for i, place in d.first(~(np.abs(values / d.values - 1) <= MISFIT)):
            raise InputError(
                f"d[{k}] is no incidence matrix up to diagonal scalings: its entry {place} is {d.values[i]:.12g}, "
                f"but the other entries call for {values[i]:.12g}. {HINT}"
            )
    return d.with_values(values)
