"""The Hodge decomposition, in which the three subspaces are orthogonal."""

from dataclasses import replace
from functools import partial

from ...decomposition.decomposition import Decomposition
from ...decomposition.trees import TreeDecomposition, decompose
from ...linalg.krylov import Goal
from ...linalg.operators import inverse_roots
from ...linalg.option_scope import OptionScope
from ...linalg.subspace import SubspaceSolver
from ...parallel.collective import collective
from ...parallel.matrices import matvec, operator, product, transposed_matvec
from ...parallel.options import choice, number
from ...parallel.runtime import PETSc
from ...spaces.complex import Complex
from .space import HarmonicSpace

DECOMPOSITIONS = ("trees", "hodge")
TOLERANCE = 1e-13


@collective
def hodge_decomposition(complex: Complex, *, prefix: str = "") -> Decomposition:
    """Split every space into coexact, exact and harmonic forms, by L² projections. Collective.

    It serves wherever the result of `decompose` does. Its p is the pseudo-inverse of d, so that its Poincaré
    constants are the least possible, but each use of p or ρ₀ takes solves.

    Args:
        complex: as from `whitney` or `complex_from_matrices`.
        prefix: goes before the options of those solves, such as `-orthogonal_rtol`.

    Example:
        >>> split = pp.hodge_decomposition(pp.whitney(pp.read_mesh("square-with-hole:6")))
        >>> harmonic_part = split.rho[1] * split.complex.interpolate(1, ["x", "y"])
    """
    return HodgeDecomposition(decompose(complex), prefix)


def chosen_decomposition(split: TreeDecomposition, name: str, prefix: str = "") -> Decomposition:
    """The decomposition that one of `DECOMPOSITIONS` names: these trees, or the Hodge decomposition. Collective."""
    return HodgeDecomposition(split, prefix) if choice([], DECOMPOSITIONS, name) == "hodge" else split


class _Projections:
    """The operators of one degree."""

    def __init__(self, trees: TreeDecomposition, k: int, prefix: str) -> None:
        self.complex, self.k, scope = trees.complex, k, OptionScope(prefix)
        self.harmonics = HarmonicSpace(trees, k, scope)
        self._solver = SubspaceSolver(trees, k - 1, scope, "orthogonal_", f"The projection onto exact {k}-forms")
        self._goal = Goal(relative=number(prefix + "orthogonal_rtol", TOLERANCE, 1e-16, 1), binding=True)

    def weighted(self, u: PETSc.Vec) -> PETSc.Vec:
        return matvec(self.complex.mass[self.k], u)

    def potential(self, f: PETSc.Vec) -> PETSc.Vec:
        """A v with (dv, dv′) = f(dv′) for all v′. An exact part that is negligible against f takes no solve."""
        size = (f * inverse_roots(self.complex.mass[self.k].getDiagonal())).norm()
        goal = replace(self._goal, absolute=0.1 * self._goal.relative * size)
        return self._solver.potential(transposed_matvec(self.complex.d[self.k - 1], f), goal)

    def exact(self, f: PETSc.Vec) -> PETSc.Vec:
        """dv for the v with (dv, dv′) = f(v′), where f vanishes on closed forms."""
        return matvec(self.complex.d[self.k - 1], self._solver.potential(f, self._goal))

    def closed(self, f: PETSc.Vec) -> PETSc.Vec:
        """The closed z with (z, z′) = f(z′) for all closed z′."""
        harmonic = self.harmonics.project(f)
        return harmonic + matvec(self.complex.d[self.k - 1], self.potential(f)) if self.k else harmonic

    def gauge(self, u: PETSc.Vec) -> PETSc.Vec:
        return u - self.closed(self.weighted(u))

    def gauge_transposed(self, f: PETSc.Vec) -> PETSc.Vec:
        return f - self.weighted(self.closed(f))

    def rho(self, u: PETSc.Vec) -> PETSc.Vec:
        return self.harmonics.project(self.weighted(u))

    def rho_transposed(self, f: PETSc.Vec) -> PETSc.Vec:
        return self.weighted(self.harmonics.project(f))

    def p(self, below: "_Projections", u: PETSc.Vec) -> PETSc.Vec:
        return below.gauge(self.potential(self.weighted(u)))

    def p_transposed(self, below: "_Projections", f: PETSc.Vec) -> PETSc.Vec:
        return self.weighted(self.exact(below.gauge_transposed(f)))


class HodgeDecomposition(Decomposition):
    """V̂ᵏ is the orthogonal complement of the closed forms, and the cocycles are harmonic.

    The trees serve only to make the singular systems behind its projections consistent.
    """

    def __init__(self, trees: TreeDecomposition, prefix: str) -> None:
        complex, comm = trees.complex, trees.comm
        super().__init__(complex, trees.betti)
        self._trees, self._prefix, self.periods = trees, prefix, trees.periods
        self._parts = parts = [_Projections(trees, k, prefix) for k in range(complex.dim + 1)]
        self.rho = [operator(comm, complex.owned(x.k), complex.owned(x.k), x.rho, x.rho_transposed) for x in parts]
        self.p = [trees.p[0]] + [
            operator(comm, complex.owned(x.k - 1), complex.owned(x.k), partial(x.p, y), partial(x.p_transposed, y))
            for x, y in zip(parts[1:], parts, strict=False)
        ]
        self.cocycles = [product(rho, cocycles) for rho, cocycles in zip(self.rho, trees.cocycles, strict=True)]

    @property
    def trees(self) -> TreeDecomposition:
        return self._trees

    def gauge(self, k: int, u: PETSc.Vec) -> PETSc.Vec:
        return self._parts[k].gauge(u)

    def gauge_transposed(self, k: int, f: PETSc.Vec) -> PETSc.Vec:
        return self._trees.gauge_transposed(k, self._parts[k].gauge_transposed(f))

    def for_complex(self, complex: Complex) -> "HodgeDecomposition":
        return HodgeDecomposition(self._trees.for_complex(complex), self._prefix)
