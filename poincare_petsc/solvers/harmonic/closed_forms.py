"""The orthogonal projection onto the closed forms, which needs no harmonic basis."""

import numpy as np
import scipy.sparse as sp

from ...decomposition.trees import TreeDecomposition
from ...linalg.krylov import CG, Goal, Krylov
from ...linalg.ladder import Ladder
from ...linalg.operators import galerkin
from ...linalg.option_scope import OptionScope
from ...linalg.preconditioners import restricted, shell
from ...linalg.subspace import SubspaceSolver, gauged_places
from ...parallel.matrices import Action, from_rows, index_set, matvec, new_vector, own_rows, transposed_matvec
from ...parallel.runtime import PETSc

NAME = "harmonic_closed_"


class ClosedProjection:
    """CG for the Gram matrix of [cocycles, d], which spans the closed k-forms. All methods are collective.

    That matrix is the stiffness of degree k - 1, with a border for the jumps across the cuts. Block Gauss–Seidel
    between the two slows down as the holes grow many. A factor of the whole then takes over, if there is room for it.
    """

    def __init__(self, trees: TreeDecomposition, k: int, potentials: SubspaceSolver, scope: OptionScope) -> None:
        """`potentials` solves on V̂ᵏ⁻¹."""
        comm, d, cocycles = trees.comm, trees.complex.d[k - 1], trees.cocycles[k]
        self._trees, self._k = trees, k
        # The amounts of the cocycles lie on rank 0, so they come first in the global order too.
        self._parts = parts = np.split(np.arange(cocycles.local_size[1] + d.local_size[1]), [cocycles.local_size[1]])
        columns = sp.hstack([own_rows(cocycles), own_rows(d)], format="csr")
        self._span = from_rows(comm, columns, sum(map(len, parts)))
        matrix = galerkin(trees.complex.mass[k], self._span)
        cuts, rest = (index_set(comm, matrix.owner_range[0] + part) for part in parts)
        coupling, inverse = matrix.createSubMatrix(rest, cuts), _on_root_inverse(matrix.createSubMatrix(cuts, cuts))

        def sweep(f: PETSc.Vec) -> PETSc.Vec:
            on_cuts, on_rest = (restricted(f, part) for part in parts)
            potential = potentials.cycle(on_rest - matvec(coupling, inverse(on_cuts)))
            return _joined(inverse(on_cuts - transposed_matvec(coupling, potential)), potential)

        cycle = shell(matrix, sweep, "block Gauss-Seidel between cocycles and potentials")
        unknowns = np.concatenate([parts[0], parts[1][gauged_places(trees, k - 1)]])
        ladder = Ladder(matrix, cycle, "block Gauss-Seidel", scope.prefix, unknowns=unknowns, smooths=False)
        sources, title = scope.options(NAME, None, ("ksp_",), exact=True), f"The projection onto closed {k}-forms"
        self._krylov = Krylov(ladder.pc(matrix), scope.prefix + NAME, sources, CG, title, ladder=ladder)

    @property
    def iterations(self) -> int:
        return self._krylov.iterations

    @property
    def method(self) -> str:
        return self._krylov.method

    def project(self, f: PETSc.Vec, goal: Goal) -> PETSc.Vec:
        """The closed z with (z, z′) = f(z′) for all closed z′."""
        moments = self._into_range(transposed_matvec(self._span, f))
        return matvec(self._span, self._krylov.solve(moments, goal, self._into_range))

    def _into_range(self, moments: PETSc.Vec) -> PETSc.Vec:
        on_cuts, on_rest = (restricted(moments, part) for part in self._parts)
        return _joined(on_cuts, self._trees.gauge_transposed(self._k - 1, on_rest))


def _joined(first: PETSc.Vec, second: PETSc.Vec) -> PETSc.Vec:
    return new_vector(first.comm.tompi4py(), np.concatenate([first.array_r, second.array_r]))


def _on_root_inverse(matrix: PETSc.Mat) -> Action:
    """The inverse of a small matrix that lies on rank 0."""
    from scipy.sparse.linalg import splu

    rows, comm = own_rows(matrix), matrix.comm.tompi4py()
    solve = splu(sp.csc_matrix(rows)).solve if rows.shape[0] else np.array
    return lambda f: new_vector(comm, solve(f.array_r.copy()))
