"""What is explicit next to the highest degree, where the mass matrix does not couple cells. All is collective."""

import numpy as np
import scipy.linalg

from ..base.arrays import Array
from ..decomposition.trees import TreeDecomposition
from ..parallel.matrices import Action, matvec, new_vector, operator, transposed_matvec
from ..parallel.runtime import MPI, PETSc
from .cache import cache_of
from .operators import entries, factored_stiffness
from .preconditioners import applied, shell


def is_diagonal(matrix: PETSc.Mat) -> bool:
    """Whether a definite matrix stores its diagonal alone."""
    return bool(entries(matrix) == matrix.size[0])


def cell_mass_inverse(mass: PETSc.Mat) -> Action:
    """The inverse of a matrix whose blocks each lie on one rank."""
    if is_diagonal(mass):
        diagonal = mass.getDiagonal()
        return lambda f: f / diagonal
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(mass.getDiagonalBlock())
    pc.setType("cholesky")
    pc.setFactorOrdering("natural")
    comm = mass.comm.tompi4py()
    return lambda f: new_vector(
        comm, applied(pc, new_vector(MPI.COMM_SELF, f.array_r)).array if f.local_size else f.array_r
    )


class Span:
    """The orthogonal projection onto the columns of an operator whose small side lies on rank 0.

    Attributes:
        gram: the Gram matrix of the columns, on rank 0.
    """

    def __init__(self, columns: PETSc.Mat, mass: PETSc.Mat) -> None:
        self.columns, width = columns, columns.local_size[1]
        self.gram = np.zeros((width, width))
        for j in range(columns.size[1]):
            self.gram[j : j + 1] = transposed_matvec(columns, matvec(mass, column(columns, j))).array
        self._factor = scipy.linalg.cho_factor(self.gram) if width else None

    def combination(self, moments: Array) -> PETSc.Vec:
        """The form whose inner products with the columns are the `moments` of rank 0."""
        amounts = moments if self._factor is None else scipy.linalg.cho_solve(self._factor, moments)
        return matvec(self.columns, new_vector(self.columns.comm.tompi4py(), amounts))

    def project(self, f: PETSc.Vec) -> PETSc.Vec:
        """The form φ in the span with (φ, φ′) = f(φ′) for all φ′ there."""
        return self.combination(transposed_matvec(self.columns, f).array)


def column(matrix: PETSc.Mat, j: int) -> PETSc.Vec:
    """Column j of an operator whose small side lies on rank 0."""
    return matvec(matrix, new_vector(matrix.comm.tompi4py(), np.arange(matrix.local_size[1]) == j))


def top_harmonics(trees: TreeDecomposition) -> Span:
    """The harmonic n-forms. They represent the periods in the inner product, since those vanish on exact forms."""
    n, cache = trees.complex.dim, cache_of(trees)
    if cache.top_harmonics is None:
        periods, inverse = trees.periods[n], cell_mass_inverse(trees.complex.mass[n])
        columns = operator(
            trees.comm,
            periods.local_size[1],
            periods.local_size[0],
            lambda amounts: inverse(transposed_matvec(periods, amounts)),
            lambda f: matvec(periods, inverse(f)),
        )
        cache.top_harmonics = Span(columns, trees.complex.mass[n])
    return cache.top_harmonics


def tree_inverse(trees: TreeDecomposition) -> PETSc.PC:
    """The exact solver on V̂ⁿ⁻¹: a sweep up the dual tree, the inverse mass matrix, and a sweep down."""
    n = trees.complex.dim
    mass, p = trees.complex.mass[n], trees.p[n]
    inverse, harmonics = cell_mass_inverse(mass), top_harmonics(trees) if trees.betti[n] else None

    def solve(f: PETSc.Vec) -> PETSc.Vec:
        moments = transposed_matvec(p, f)
        return matvec(p, inverse(moments) if harmonics is None else inverse(moments) - harmonics.project(moments))

    return shell(factored_stiffness(trees.complex, n - 1), solve, "exact, by two sweeps over the dual tree")
