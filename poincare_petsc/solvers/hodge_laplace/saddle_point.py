"""The Hodge–Laplace problem as one matrix, in the original basis or in that of the decomposition."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_problem
from ...linalg.option_scope import OptionScope
from ...linalg.python_pc import tagged
from ...linalg.subspace import gauged_places
from ...parallel.collective import collective, together
from ...parallel.matrices import from_rows, matvec, new_vector, selection, transposed_matvec
from ...parallel.options import choice
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ..harmonic.space import HarmonicSpace
from .system import Solution, checked_data

BASES = ("original", "decomposed")
NONE = np.zeros(0, dtype=int)
Blocks = dict[tuple[str, str], PETSc.Mat]


class _Part(NamedTuple):
    """One block of unknowns, and its block of equations.

    Attributes:
        field: that `trial` maps the unknowns into: "v", "u" or "phi".
        datum: that the transpose of `test` maps to the right-hand side: "g", "f" or "e".
    """

    field: str
    trial: PETSc.Mat
    datum: str
    test: PETSc.Mat


class SaddlePointSystem:
    """The problem of `HodgeLaplace` as a `MatNest`, for a `KSP` of your own. All methods are collective.

    Args:
        split: the result of `decompose`.
        k: the degree of u.
        basis: "original" has the blocks "v", "u" and "phi". "decomposed" has "step_1" to "step_7", and is block lower
            triangular with definite diagonal blocks, so that a multiplicative `PCFIELDSPLIT` runs the seven steps.
            Empty blocks are left out. Harmonic forms appear as their coefficients in `harmonic_forms`.
        prefix: goes before the options of the solves for harmonic forms.

    Attributes:
        matrix: the `MatNest`. In the original basis it has the attributes that `SevenStepPC` reads.
        splits: the `IS` of each block, by name.

    Example:
        >>> split = pp.decompose(pp.whitney(pp.read_mesh("square-with-hole:6")))
        >>> system = pp.SaddlePointSystem(split, 1, basis="decomposed")
        >>> list(system.splits)
        ['step_1', 'step_3', 'step_4', 'step_5', 'step_6', 'step_7']
    """

    @collective
    def __init__(self, split: Decomposition, k: int, *, basis: str = "original", prefix: str = "") -> None:
        check_problem(split, k, "SaddlePointSystem")
        self.split, self.k, self.comm = split, k, split.comm
        build = _original if choice([], BASES, basis) == "original" else _decomposed
        with phase("assemble"):
            parts, blocks = build(split, k, OptionScope(prefix))
            self._parts = {name: part for name, part in parts.items() if part.trial.size[1]}
            if not self._parts:
                raise InputError(f"The problem of degree {k} has no unknowns, so there is no matrix.")
            rows = [[blocks.get((row, column)) for column in self._parts] for row in self._parts]
            self.matrix = PETSc.Mat().createNest(rows, comm=self.comm)
            self.matrix.assemble()
        self.splits = dict(zip(self._parts, self.matrix.getNestISs()[0], strict=True))
        if basis == "original":
            tagged(self.matrix, decomposition=split, degree=k)

    @collective
    def rhs(self, *, f: PETSc.Vec | None = None, g: PETSc.Vec | None = None, e: PETSc.Vec | None = None) -> PETSc.Vec:
        """The right-hand side as a new vector. Collective.

        Args:
            f, g, e: the data of `HodgeLaplace.solve`.
        """
        data = checked_data(self.split.complex, self.k, f, g, e)
        blocks = [transposed_matvec(part.test, getattr(data, part.datum)).array for part in self._parts.values()]
        return new_vector(self.comm, np.concatenate(blocks))

    @collective
    def fields(self, x: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        """(v, u, φ) as new vectors. Collective.

        Args:
            x: a solution of this system.
        """
        with together(self.comm):
            if not isinstance(x, PETSc.Vec) or x.local_size != self.matrix.local_size[1]:
                raise InputError("x must be a vector of this system, as from its rhs or matrix.createVecRight.")
        complex, start = self.split.complex, x.owner_range[0]
        fields = Solution(complex.vector(self.k - 1), complex.vector(self.k), complex.vector(self.k))
        for name, part in self._parts.items():
            block = new_vector(self.comm, x.array_r[self.splits[name].indices - start])
            getattr(fields, part.field).axpy(1, matvec(part.trial, block))
        return tuple(fields)


def _original(split: Decomposition, k: int, scope: OptionScope) -> tuple[dict[str, _Part], Blocks]:
    complex, harmonic = split.complex, _harmonic_columns(split, k, scope)
    of_v, of_u, mass = *(selection(complex.comm, complex.owned(j)) for j in (k - 1, k)), complex.mass[k]
    weighted = _product(mass, harmonic)
    blocks = {
        ("u", "u"): complex.stiffness[k] if k < complex.dim else of_u * 0,
        ("u", "phi"): -weighted,
        ("phi", "u"): PETSc.Mat().createTranspose(weighted),
    }
    if k:
        coupling = _product(mass, complex.d[k - 1])
        blocks |= {("v", "v"): complex.mass[k - 1], ("v", "u"): -coupling.transpose(PETSc.Mat()), ("u", "v"): coupling}
    parts = {"v": _Part("v", of_v, "g", of_v), "u": _Part("u", of_u, "f", of_u)}
    return parts | {"phi": _Part("phi", harmonic, "e", harmonic)}, blocks


def _decomposed(split: Decomposition, k: int, scope: OptionScope) -> tuple[dict[str, _Part], Blocks]:
    """Each step tests one of the three equations with one subspace. Steps 4 and 6 change its sign."""
    complex = split.complex
    (lower, exact_u), (_, exact_v), (gauged, _) = (_gauged_columns(split, j) for j in (k - 1, k - 2, k))
    below, harmonic = _harmonic_columns(split, k - 1, scope), _harmonic_columns(split, k, scope)
    steps = {
        1: _Part("v", lower, "f", exact_u),
        2: _Part("v", exact_v, "g", exact_v),
        3: _Part("v", below, "g", below),
        4: _Part("phi", harmonic, "f", -harmonic),
        5: _Part("u", gauged, "f", gauged),
        6: _Part("u", exact_u, "g", -lower),
        7: _Part("u", harmonic, "e", harmonic),
    }
    widths, blocks = {step: part.trial.size[1] for step, part in steps.items()}, {}
    for step, degree in ((1, k - 1), (2, k - 2), (5, k), (6, k - 1)):
        if widths[step]:
            unknowns = split.trees.gauged[degree]
            blocks[step, step] = complex.stiffness[degree].createSubMatrix(unknowns, unknowns)
            blocks[step, step].setOption(PETSc.Mat.Option.SPD, True)
    for step in (3, 4, 7):
        blocks[step, step] = selection(complex.comm, steps[step].trial.local_size[1])
    # (row, column): the degree of the inner product, and the two sets of forms in it. All other blocks vanish.
    couplings = {
        (2, 1): (k - 1, exact_v, lower),
        (3, 1): (k - 1, below, lower),
        (5, 1): (k, gauged, exact_u),
        (5, 4): (k, gauged, steps[4].test),
        (6, 1): (k - 1, steps[6].test, lower),
        (6, 2): (k - 1, steps[6].test, exact_v),
        (6, 3): (k - 1, steps[6].test, below),
        (6, 5): (k, exact_u, gauged),
        (7, 5): (k, harmonic, gauged),
    }
    for (row, column), (degree, left, right) in couplings.items():
        if widths[row] and widths[column]:
            if row in (3, 7):  # a row for a harmonic form is as long as the mesh is large, and must not be stored
                blocks[row, column] = PETSc.Mat().createTranspose(_gram(right, complex.mass[degree], left))
            else:
                blocks[row, column] = _gram(left, complex.mass[degree], right)
    named = {(f"step_{row}", f"step_{column}"): block for (row, column), block in blocks.items()}
    return {f"step_{step}": part for step, part in steps.items()}, named


def _gauged_columns(split: Decomposition, k: int) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The basis of V̂ᵏ, and its differential."""
    complex = split.complex
    if not split.gauged_size(k):
        return selection(complex.comm, complex.owned(k), NONE), selection(complex.comm, complex.owned(k + 1), NONE)
    basis = selection(complex.comm, complex.owned(k), gauged_places(split, k))
    return basis, _product(complex.d[k], basis)


def _harmonic_columns(split: Decomposition, k: int, scope: OptionScope) -> PETSc.Mat:
    """The orthonormal harmonic k-forms. Their coefficients lie on rank 0."""
    space = HarmonicSpace(split, k, scope)
    columns = space.orthonormal()[0].T if space.size else np.zeros((split.complex.owned(k), 0))
    return from_rows(split.comm, sp.csr_matrix(columns), space.size * (split.comm.rank == 0))


def _product(left: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    """A copy, since the product itself keeps its factors and work space."""
    return left.matMult(right).copy() if right.size[1] else selection(left.comm.tompi4py(), left.local_size[0], NONE)


def _gram(left: PETSc.Mat, mass: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    return _product(left.transpose(PETSc.Mat()), _product(mass, right))
