"""What the matching leaves over: pairs of critical unknowns that cancel, and the cohomology."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from ..base.arrays import Array
from ..parallel.collective import joined, reduced
from ..parallel.matrices import matvec, new_vector, transposed_matvec
from ..parallel.runtime import PETSc
from .elimination import reduce_columns
from .lifting import lifted
from .matching import FREE, GAUGED, TARGET, Matching
from .sweeps import Sweeps


class Critical:
    """The unknowns of one degree that are still free, labelled 0, 1, ... in the order of their keys. Collective."""

    def __init__(self, matching: Matching, k: int) -> None:
        self.places = np.flatnonzero(matching.roles[k] == FREE)
        keys = matching.keys[k][self.places] if len(self.places) else np.zeros(0, dtype=np.int64)
        everyone = np.sort(joined(matching.comm, keys))
        self.labels, self.count = np.searchsorted(everyone, keys), len(everyone)

    def among(self, labels: Array) -> tuple[Array, Array]:
        """The owned unknowns that have one of these labels, and where in `labels` each is."""
        where = np.full(self.count, -1)
        where[labels] = np.arange(len(labels))
        found = where[self.labels]
        return self.places[found >= 0], found[found >= 0]


class PartialInverse:
    """The inverse of d[k] from V̂ᵏ to V̆ᵏ⁺¹, extended by zero. All methods are collective.

    It is p₀ + Z S⁻¹ (I - d p₀), where p₀ inverts the matched block, Z has the lifted critical unknowns that cancel,
    and S is dZ on their partners. Making it moves those pairs into the roles of `matching`, so go by rising degree.

    Attributes:
        cocycles: this rank's rows of the closed forms that the other critical unknowns lift to.
    """

    def __init__(self, matching: Matching, k: int) -> None:
        self.comm, self._d = matching.comm, matching.complex.d[k]
        comm, rows, owned = self.comm, matching.d[k], len(matching.roles[k])
        self.sweeps = Sweeps(self._d, rows, matching.pairs[k])
        below, above = Critical(matching, k), Critical(matching, k + 1)
        self.cocycles, self._factor = sp.csc_matrix((owned, 0)), None
        if not below.count:
            return
        forms = lifted(rows, self.sweeps, below.places, below.labels, below.count)
        schur = sp.vstack(comm.allgather(rows.signs(above.places) @ forms), format="csr")
        schur = schur[np.argsort(joined(comm, above.labels))]
        schur.eliminate_zeros()
        reduction = reduce_columns(schur.tocsc())
        self._partners, self._slots = above.among(reduction.pivot_rows)
        matching.roles[k][below.among(reduction.pivot_columns)[0]] = GAUGED
        matching.roles[k + 1][self._partners] = TARGET

        # So far all was in signs. The scalings carry it over to the complex's own unknowns.
        scaling, scaling_above = matching.complex.scaling(k), matching.complex.scaling(k + 1)
        forms = forms[:owned]
        if scaling is not None:
            forms.data /= scaling[forms.indices]
        self._weights = 1.0 if scaling_above is None else scaling_above[self._partners]
        self.cocycles = (forms @ reduction.kernel).tocsc()
        self._forms = forms[:, reduction.pivot_columns]
        block = schur[reduction.pivot_rows][:, reduction.pivot_columns].tocsc()
        self._factor = scipy.sparse.linalg.splu(block) if block.shape[0] else None

    def apply(self, y: PETSc.Vec) -> PETSc.Vec:
        x = self.sweeps.solve(y)
        if self._factor is not None:
            missing = np.zeros(self._forms.shape[1])
            missing[self._slots] = self._weights * (y - matvec(self._d, x)).array[self._partners]
            x.array += self._forms @ self._factor.solve(reduced(self.comm, missing))
        return x

    def apply_transposed(self, x: PETSc.Vec) -> PETSc.Vec:
        if self._factor is None:
            return self.sweeps.solve_transposed(x)
        values = np.zeros(self._d.local_size[0])
        amounts = self._factor.solve(reduced(self.comm, self._forms.T @ x.array_r), trans="T")
        values[self._partners] = self._weights * amounts[self._slots]
        y = new_vector(self.comm, values)
        return y + self.sweeps.solve_transposed(x - transposed_matvec(self._d, y))
