"""One matrix from blocks."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from ..base.arrays import offsets
from ..parallel.exchange import owners_of
from ..parallel.matrices import from_rows, own_rows, renamed
from ..parallel.runtime import PETSc


def block_matrix(rows: Sequence[Mapping[int, PETSc.Mat]]) -> PETSc.Mat:
    """An AIJ matrix from block rows, each of which has its blocks by the number of their column. Collective.

    A rank holds its rows, and its columns, of each block in turn. No block row or column may be missing.
    """
    typical = dict(sorted({j: block for row in rows for j, block in row.items()}.items()))
    ranges = np.array([block.getOwnershipRangesColumn() for block in typical.values()], np.int64)
    starts = offsets(np.diff(ranges).T.ravel())
    shifts = starts[:-1].reshape(-1, len(ranges)).T - ranges[:, :-1]

    def placed(j: int, block: PETSc.Mat) -> sp.csr_matrix:
        own = own_rows(block)
        return renamed(own, own.indices + shifts[j][owners_of(ranges[j], own.indices)], int(starts[-1]))

    parts = [[placed(j, block) for j, block in row.items()] for row in rows]
    whole = sp.vstack([sum(others, first) for first, *others in parts], format="csr")
    return from_rows(typical[0].comm.tompi4py(), whole, sum(block.local_size[1] for block in typical.values()))
