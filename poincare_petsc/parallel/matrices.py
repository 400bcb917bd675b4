"""Between local SciPy matrices and distributed PETSc objects. What takes a communicator is collective.

Rows with global column numbers are as wide as the whole problem. SciPy's products, its transposes and its sums of
unsorted rows all take memory of that width, so they must never meet such rows.
"""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, offsets
from ..kernels.sparse import side_by_side
from .collective import rank_offsets
from .exchange import Route, owners_of
from .garbage import Context
from .native import aij_far_rows, aij_rows
from .runtime import MPI, PETSc

Action = Callable[[PETSc.Vec], PETSc.Vec]


def from_rows(comm: MPI.Comm, rows: sp.csr_matrix, owned_columns: int) -> PETSc.Mat:
    """An AIJ matrix from each rank's own rows, which have global column numbers."""
    owned = int(owned_columns)
    return from_blocks(comm, *split_rows(rows, int(rank_offsets(comm, owned)[comm.rank]), owned))


def split_rows(rows: sp.csr_matrix, start: int, owned: int) -> tuple[sp.csr_matrix, sp.csr_matrix]:
    """The `owned` columns from `start` on, numbered from 0, and the others, which keep theirs. Both are sorted."""
    if owned == rows.shape[1]:
        blocks = rows.copy(), sp.csr_matrix(rows.shape)
    else:
        near = (rows.indices >= start) & (rows.indices < start + owned)
        far = np.flatnonzero(~near)
        far_starts = offsets(np.bincount(np.searchsorted(rows.indptr, far, side="right") - 1, minlength=rows.shape[0]))
        columns = rows.indices[near]
        columns -= start
        blocks = (
            sp.csr_matrix((rows.data[near], columns, rows.indptr - far_starts), shape=(rows.shape[0], owned)),
            sp.csr_matrix((rows.data[far], rows.indices[far], far_starts), shape=rows.shape),
        )
    for block in blocks:
        block.sort_indices()
    return blocks


def from_blocks(comm: MPI.Comm, near: sp.csr_matrix, far: sp.csr_matrix) -> PETSc.Mat:
    """An AIJ matrix from blocks as `split_rows` gives them. It keeps their arrays, which is faster than inserting."""
    near_arrays, far_arrays = (
        (*(part.astype(PETSc.IntType, copy=False) for part in (x.indptr, x.indices)), x.data.astype(float, copy=False))
        for x in (near, far)
    )
    sizes = ((near.shape[0], None), (near.shape[1], far.shape[1]))
    matrix = PETSc.Mat().createAIJWithArrays(
        sizes, (near_arrays, far_arrays) if comm.size > 1 else near_arrays, comm=comm
    )
    matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
    return matrix


def selection(comm: MPI.Comm, owned: int, places: Array | None = None) -> PETSc.Mat:
    """These columns of an identity matrix, or all of them."""
    places = np.arange(owned) if places is None else places
    starts = rank_offsets(comm, len(places))
    entries = (np.ones(len(places)), (places, starts[comm.rank] + np.arange(len(places))))
    return from_rows(comm, sp.csr_matrix(entries, shape=(owned, starts[-1])), len(places))


def stacked(blocks: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
    """One AIJ matrix from rows of blocks, with None for zeros. A rank holds its share of each block in turn."""
    comm = next(block for block in blocks[0] if block is not None).comm.tompi4py()
    widths = [next(x.local_size[1] for x in column if x is not None) for column in zip(*blocks, strict=True)]
    starts = np.array([rank_offsets(comm, width) for width in widths])
    # Column c of block j on rank r moves by the other blocks of the lower ranks, and by the earlier ones of its own.
    shifts = (starts.sum(axis=0) - starts)[:, :-1] + np.diff(starts).cumsum(axis=0) - np.diff(starts)

    def moved(j: int, block: PETSc.Mat) -> sp.csr_matrix:
        rows = own_rows(block)
        columns = rows.indices + shifts[j][owners_of(starts[j], rows.indices)]
        return renamed(rows, columns, int(starts[:, -1].sum())).sorted_indices()

    rows = [reduce(add, (moved(j, block) for j, block in enumerate(row) if block is not None)) for row in blocks]
    return from_rows(comm, sp.vstack(rows, format="csr"), sum(widths))


def own_rows(matrix: PETSc.Mat) -> sp.csr_matrix:
    """A copy of this rank's rows, with global column numbers. Not collective."""
    if matrix.type in ("seqaij", "mpiaij") and matrix.assembled:  # petsc4py would ask for each row, and twice
        arrays = aij_rows(matrix.handle, matrix.type == "mpiaij", PETSc.IntType, PETSc.ScalarType)
    else:
        arrays = matrix.getValuesCSR()[::-1]
    return sp.csr_matrix(arrays, shape=(matrix.local_size[0], matrix.size[1]))


def far_rows(matrix: PETSc.Mat) -> sp.csr_matrix:
    """The entries of `own_rows` that lie in the columns of other ranks. Not collective."""
    if matrix.type == "mpiaij" and matrix.assembled:
        arrays = aij_far_rows(matrix.handle, PETSc.IntType, PETSc.ScalarType)
        return sp.csr_matrix(arrays, shape=(matrix.local_size[0], matrix.size[1]))
    if matrix.comm.size == 1:
        return sp.csr_matrix(matrix.size)
    return split_rows(own_rows(matrix), matrix.getOwnershipRangeColumn()[0], matrix.local_size[1])[1]


def renamed(rows: sp.csr_matrix, columns: Array, width: int) -> sp.csr_matrix:
    """The same entries in these columns. It shares no array with `rows`, since SciPy sorts entries in place."""
    return sp.csr_matrix((rows.data.copy(), columns, rows.indptr.copy()), shape=(rows.shape[0], width))


def with_columns(rows: sp.csr_matrix, numbers: Array, width: int) -> sp.csr_matrix:
    """Rename column j to `numbers[j]`, and drop it if that is negative."""
    columns = numbers.astype(PETSc.IntType, copy=False)[rows.indices]
    if columns.min(initial=0) >= 0:
        return renamed(rows, columns, width)
    kept = columns >= 0
    return sp.csr_matrix((rows.data[kept], columns[kept], offsets(kept)[rows.indptr]), shape=(rows.shape[0], width))


def scaled_rows(rows: sp.csr_matrix, factors: Array) -> sp.csr_matrix:
    """diag(factors) times the rows, without the entries that vanish."""
    result = rows.astype(float)
    result.data *= np.repeat(factors, np.diff(rows.indptr))
    result.eliminate_zeros()
    return result


def scaled_copies(matrix: PETSc.Mat, factors: list[Array]) -> PETSc.Mat:
    """[diag(f₁) A, diag(f₂) A, …], from the owned parts of the f. A rank holds its columns of each copy in turn."""
    comm, count, owned = matrix.comm.tompi4py(), len(factors), matrix.local_size[1]
    starts = rank_offsets(comm, owned)
    near, far = own_rows(matrix.getDiagonalBlock()), far_rows(matrix)
    owners = owners_of(starts, far.indices)
    first, strides = far.indices + (count - 1) * starts[owners], np.diff(starts)[owners]
    width, columns = count * int(starts[-1]), first[:, None] + strides[:, None] * np.arange(count)
    rows = np.searchsorted(far.indptr, np.arange(far.nnz), side="right") - 1
    entries = far.data[:, None] * np.column_stack([factor[rows] for factor in factors])
    far = sp.csr_matrix((entries.ravel(), columns.ravel(), count * far.indptr), shape=(far.shape[0], width))
    far.sort_indices()
    pattern = near.indptr.astype(np.int32, copy=False), near.indices.astype(np.int32, copy=False)
    arrays = side_by_side(*pattern, near.data, np.array(factors), owned)
    return from_blocks(comm, sp.csr_matrix(arrays[::-1], shape=(near.shape[0], count * owned)), far)


def localized(rows: sp.csr_matrix, start: int, owned: int) -> tuple[sp.csr_matrix, Array]:
    """Number the `owned` columns from `start` on as 0, 1, ..., and the others after them. Returns those others too.

    The result takes over the arrays of `rows`, which is of no use afterwards.
    """
    if owned == rows.shape[1]:
        return rows, np.zeros(0, np.int64)
    columns = rows.indices
    far = np.flatnonzero((columns < start) | (columns >= start + owned))
    ghosts, slots = np.unique(columns[far], return_inverse=True)
    columns -= start
    columns[far] = owned + slots
    shape = rows.shape[0], owned + len(ghosts)
    return sp.csr_matrix((rows.data, columns, rows.indptr), shape), ghosts.astype(np.int64)


def send_rows(comm: MPI.Comm, rows: sp.csr_matrix, destinations: Array) -> tuple[sp.csr_matrix, Route]:
    """Deliver row i to rank `destinations[i]`. The route can carry more data along with the rows."""
    lengths = np.diff(rows.indptr).astype(np.int64)
    route, entries = Route(comm, destinations), Route(comm, np.repeat(destinations, lengths))
    indptr = offsets(route.send(lengths))
    parts = (entries.send(rows.data), entries.send(rows.indices.astype(np.int64)), indptr)
    return sp.csr_matrix(parts, shape=(len(indptr) - 1, rows.shape[1])), route


def fetch_rows(comm: MPI.Comm, starts: Array, share: sp.csr_matrix, numbers: Array) -> sp.csr_matrix:
    """Rows `numbers` of a matrix of which each rank holds a consecutive `share`. The result may be that."""
    places = numbers - starts[comm.rank]
    far = np.flatnonzero((places < 0) | (places >= share.shape[0]))
    far = far[np.argsort(numbers[far], kind="stable")]
    route = Route(comm, owners_of(starts, numbers[far]))
    wanted = route.send(numbers[far].astype(np.int64)) - starts[comm.rank]
    arrived = send_rows(comm, share[wanted], route.senders)[0]
    places[far] = share.shape[0] + np.arange(len(far))
    rows = sp.vstack([share, arrived], format="csr") if len(far) else share
    return rows if np.array_equal(places, np.arange(rows.shape[0])) else rows[places]


def summed_rows(comm: MPI.Comm, rows: sp.csr_matrix, numbers: Array, starts: Array) -> sp.csr_matrix:
    """This rank's share of the matrix to whose row `numbers[i]` each rank adds its row i."""
    received, route = send_rows(comm, rows, owners_of(starts, numbers))
    places = route.send(numbers.astype(np.int64)) - starts[comm.rank]
    touched, places = np.unique(places, return_inverse=True)  # often a small part of the share
    gather = sp.csr_matrix((np.ones(len(places)), (places, np.arange(len(places)))), shape=(len(touched), len(places)))
    used, slots = np.unique(received.indices, return_inverse=True)
    sums = gather @ renamed(received, slots, len(used))
    size = int(starts[comm.rank + 1] - starts[comm.rank])
    indptr = np.repeat(sums.indptr, np.diff(touched, prepend=-1, append=size))
    return sp.csr_matrix((sums.data, used[sums.indices], indptr), shape=(size, rows.shape[1]))


def new_vector(comm: MPI.Comm, values: Array) -> PETSc.Vec:
    """A distributed vector with a copy of each rank's values."""
    vector = PETSc.Vec().create(comm)
    vector.setSizes((len(values), None))
    vector.setType("standard")
    vector.array[:] = values
    return vector


def forget_norms(vector: PETSc.Vec) -> None:
    """Make the next norm of a user's vector a collective one. Call it on all ranks.

    PETSc keeps a vector's norms, and a rank drops them as Python frees the `array` that it took. So after a look at
    that on one rank, the others would skip the reduction. And an array that is still held could change unseen.
    """
    vector.stateIncrease()


def index_set(comm: MPI.Comm, numbers: Array) -> PETSc.IS:
    return PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=comm)


def matvec(matrix: PETSc.Mat, x: PETSc.Vec) -> PETSc.Vec:
    """A x, as a new vector."""
    y = matrix.createVecLeft()
    matrix.mult(x, y)
    return y


def transposed_matvec(matrix: PETSc.Mat, y: PETSc.Vec) -> PETSc.Vec:
    """Aᵀ y, as a new vector."""
    x = matrix.createVecRight()
    matrix.multTranspose(y, x)
    return x


def move(source: PETSc.Vec, target: PETSc.Vec) -> None:
    """Copy a temporary vector, and free it at once."""
    source.copy(target)
    source.destroy()


class _Shell(Context):
    def __init__(self, action: Action, transposed: Action) -> None:
        self._action, self._transposed = action, transposed

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        move(self._action(x), y)

    def multTranspose(self, _: PETSc.Mat, y: PETSc.Vec, x: PETSc.Vec) -> None:
        move(self._transposed(y), x)


def operator(comm: MPI.Comm, rows: int, columns: int, action: Action, transposed: Action) -> PETSc.Mat:
    """A matrix-free `Mat` of these local sizes, from functions that return new vectors."""
    shell = PETSc.Mat().createPython(((rows, None), (columns, None)), _Shell(action, transposed), comm=comm)
    shell.setUp()
    return shell


def product(left: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    """The product of two operators, without forming it."""
    return operator(
        left.comm.tompi4py(),
        left.local_size[0],
        right.local_size[1],
        lambda u: matvec(left, matvec(right, u)),
        lambda f: transposed_matvec(right, transposed_matvec(left, f)),
    )
