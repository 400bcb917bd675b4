"""A Laplacian across an antiperiodic pair, as an ordinary one on two copies of the domain. All is collective.

Algebraic multigrid takes constants for smooth, and so does not interpolate across a change of sign. On the two sheets
of Gremban's expansion, u and -u, there is none (Gremban, thesis, Carnegie Mellon University, 1996).
"""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..parallel.collective import rank_offsets
from ..parallel.exchange import fetch
from ..parallel.matrices import from_rows, new_vector, own_rows
from ..parallel.runtime import PETSc
from .preconditioners import applied


def double_cover(matrix: PETSc.Mat, seam: Array) -> PETSc.Mat:
    """The matrix that takes (u, -u) to (A u, -A u). Unknown i becomes 2 i and 2 i + 1.

    Positive couplings of the owned unknowns in the mask `seam` lead to the other sheet.
    """
    comm, entries, owned = matrix.comm.tompi4py(), own_rows(matrix).tocoo(), len(seam)
    starts, crossing = rank_offsets(comm, owned), entries.data > 0
    crossing &= entries.col != entries.row + starts[comm.rank]
    crossing[crossing] = seam[entries.row[crossing]] | fetch(comm, starts, seam, entries.col[crossing])
    rows, columns = 2 * entries.row, 2 * entries.col.astype(np.int64) + crossing
    places = np.concatenate([rows, rows + 1]), np.concatenate([columns, columns ^ 1])
    values = np.tile(np.where(crossing, -entries.data, entries.data), 2)
    return from_rows(comm, sp.csr_matrix((values, places), shape=(2 * owned, 2 * starts[-1])), 2 * owned)


def on_one_sheet(pc: PETSc.PC, f: PETSc.Vec) -> PETSc.Vec:
    """From a preconditioner of the `double_cover`, one of the matrix itself."""
    comm = f.comm.tompi4py()
    both = applied(pc, new_vector(comm, np.outer(f.array_r, [1, -1]).ravel()))
    return new_vector(comm, both.array_r.reshape(-1, 2) @ [0.5, -0.5])
