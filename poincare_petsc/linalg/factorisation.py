"""Sparse Cholesky factors, and what they would cost. Everything that takes a `Mat` is collective."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..base.errors import InputError
from ..parallel.collective import reduced
from ..parallel.limits import require_room
from ..parallel.matrices import localized, own_rows
from ..parallel.options import given
from ..parallel.runtime import MPI, PETSc, has_package
from .preconditioners import from_options

MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
CHOLMOD = {"pc_factor_mat_solver_type": "cholmod"}
REDUNDANT = {"pc_type": "redundant", "redundant_pc_type": "lu"}
BYTES_PER_ENTRY = 24
"""Of a factor: its value, the fronts beside it while it is computed, and a margin for the estimate."""
DENSE_ROW = 10
"""A row with this many times the median of entries is eliminated last."""
SMALLEST_PART = 32
"""Nested dissection treats a part of this size as dense."""


def exact_factor() -> dict[str, object]:
    """The options of a direct solver for a definite matrix, on any number of ranks."""
    return {"pc_type": "cholesky", **MUMPS} if has_package("mumps") else dict(REDUNDANT)


def cholesky(matrix: PETSc.Mat, prefix: str) -> PETSc.PC | None:
    """The fastest factor of a definite matrix, or None if rounding breaks it. Its prefix is `prefix` + "factor_"."""
    defaults, prefix = exact_factor(), prefix + "factor_"
    if matrix.comm.size == 1 and has_package("suitesparse"):  # its solves take less than half the time of MUMPS's
        defaults = {"pc_type": "cholesky", **CHOLMOD, "mat_cholmod_print": 0}
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    pc = from_options(matrix, prefix, given([prefix]), defaults)
    x, y = matrix.createVecs()
    x.set(1)
    pc.apply(x, y)
    return pc if 0 < x.dot(y) < np.inf else None


class FactorSize(NamedTuple):
    """The floating-point operations that a factor takes, and its entries."""

    operations: float
    entries: float

    def fits(self, comm: MPI.Comm) -> bool:
        """Whether there is memory for it. Collective."""
        try:
            require_room(comm, "A factor", BYTES_PER_ENTRY * self.entries, 0, self.entries)
        except InputError:
            return False
        return True


def factor_size(matrix: PETSc.Mat) -> FactorSize:
    """An estimate for nested dissection, at the cost of some twenty products with the matrix.

    Each rank dissects its own unknowns. Those that couple ranks form the separators above.
    """
    comm, (start, end) = matrix.comm.tompi4py(), matrix.owner_range
    rows, ghosts = localized(own_rows(matrix), start, end - start)
    operations, entries, shared = reduced(comm, np.array([*_dissected(rows), len(ghosts) / 2]))
    # In a solid, the first of the cuts between P ranks holds about P^(-1/3) of those unknowns.
    first = shared * min(1, (2 / comm.size) ** (1 / 3))
    return FactorSize(operations + (comm.size - 1) ** 0.5 * first**3, entries + first * shared * np.log2(comm.size))


def _dissected(rows: sp.csr_matrix) -> tuple[float, float]:
    """Halve the graph again and again, always following one half, and let it stand for all parts of its size."""
    lengths = np.diff(rows.indptr)
    if not len(lengths):
        return 0.0, 0.0
    part = np.flatnonzero(lengths <= DENSE_ROW * max(np.median(lengths), 1))
    dense, copies = len(lengths) - len(part), 1.0
    operations, entries = dense**3 / 3, dense**2 / 2
    while len(part):
        mine = rows[part]
        around = np.zeros(rows.shape[1], dtype=bool)
        around[mine.indices] = True
        around[part] = False
        separator, half = (len(part), part[:0]) if len(part) <= SMALLEST_PART else _bisected(mine[:, part])
        border = float(around.sum())
        operations += copies * separator * (separator**2 / 3 + separator * border + border**2)
        entries += copies * separator * (separator / 2 + border)
        copies *= (len(part) - separator) / max(len(half), 1)
        part = part[half]
    return operations, entries


def _bisected(graph: sp.csr_matrix) -> tuple[int, Array]:
    """The fewest vertices that cover the cut halfway through a breadth-first search, and the vertices on one side."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_bipartite_matching

    count, labels = connected_components(graph, connection="strong")
    if count > 1:  # as seen from a typical vertex
        sizes = np.bincount(labels)[labels]
        return 0, np.flatnonzero(labels == labels[np.argsort(sizes, kind="stable")[len(sizes) // 2]])
    far_end = breadth_first_order(graph, 0, return_predecessors=False)[-1]
    order = breadth_first_order(graph, far_end, return_predecessors=False)
    half = np.sort(order[: len(order) // 2])
    cut = graph[half][:, np.sort(order[len(order) // 2 :])]
    return int((maximum_bipartite_matching(cut[np.diff(cut.indptr) > 0], "column") >= 0).sum()), half
