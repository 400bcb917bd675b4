"""From the local unknowns of a periodic mesh to one for each global number, and back."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, group


def folding(numbers: Array, owned: Array, signs: Array) -> sp.csr_matrix:
    """The square matrix Q that gives all local unknowns from one representative of each global number.

    The representative is the owned unknown, if the rank has it, and holds the value of the global unknown. So Qᵀ A Q is
    a local matrix like that of any other mesh, with empty rows and columns for the rest.
    """
    is_other = numbers >= 0
    is_other[owned] = False
    rows = np.concatenate([owned, np.flatnonzero(is_other)])
    first, classes = group(numbers[rows])
    return sp.csr_matrix((signs[rows].astype(float), (rows, rows[first][classes])), shape=(len(numbers),) * 2)
