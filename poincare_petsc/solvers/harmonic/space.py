"""Harmonic forms: closed, and orthogonal to all exact forms."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_split
from ...linalg.cache import cache_of
from ...linalg.krylov import NEARLY, Goal
from ...linalg.operators import inverse_roots
from ...linalg.option_scope import OptionScope
from ...linalg.subspace import SubspaceSolver
from ...linalg.top_degree import Span, column, top_harmonics
from ...parallel.collective import collective, reduced
from ...parallel.limits import require_room
from ...parallel.matrices import forget_norms, matvec, transposed_matvec
from ...parallel.options import number
from ...parallel.runtime import PETSc
from ...parallel.timing import event, phase, progress
from .closed_forms import ClosedProjection

TOLERANCE = 1e-12
ROUGHEST = 1e-8
"""A harmonic form that rounding keeps from the tolerance is refused if its exact part is above this fraction."""
DENSE_LIMIT = 24
"""The most forms for which a solve computes a basis. Each takes a solve, and the memory of three vectors."""


@collective
def harmonic_forms(split: Decomposition, k: int, *, prefix: str = "") -> list[PETSc.Vec]:
    """An orthonormal basis of the harmonic k-forms, as new vectors. Collective.

    Each is a combination of the cocycles minus its exact part, which takes one solve on V̂ᵏ⁻¹. The basis does not
    depend on the number of ranks.

    Args:
        split: the result of `decompose`.
        k: the degree, from 0 to n.
        prefix: goes before the options of those solves, such as `-harmonic_rtol` and `-harmonic_ksp_monitor`.

    Example:
        >>> split = pp.decompose(pp.whitney(pp.read_mesh("square-with-hole:6")))
        >>> (vortex,) = pp.harmonic_forms(split, 1)
        >>> round(split.complex.norm(1, vortex), 9)
        1.0
    """
    check_split(split, "harmonic_forms")
    split.complex.check_degree(k)
    with phase("solve"):
        space = HarmonicSpace(split, k, OptionScope(prefix, takes_bare=True))
        return [space.form(values) for values in space.orthonormal()[0]]


class HarmonicSpace:
    """The harmonic forms of one degree. All methods are collective.

    A basis, once computed, stays with the decomposition. With more than `-harmonic_dense_limit` forms, `project`
    does without one.
    """

    def __init__(self, split: Decomposition, k: int, scope: OptionScope) -> None:
        self.trees, self.complex, self.k, self._scope = split.trees, split.complex, k, scope
        self.size = split.betti[k] if k >= 0 else 0
        self._tolerance = number(scope.prefix + "harmonic_rtol", TOLERANCE, 1e-15, 1)
        self._bases, self._key = cache_of(split).bases, (k, self._tolerance)
        self._limit = number(scope.prefix + "harmonic_dense_limit", DENSE_LIMIT)
        scope = replace(scope, defaults={})  # an owner may be content with single cycles, but a basis is not
        self._exact = SubspaceSolver(self.trees, k - 1, scope, "harmonic_", f"The solve for harmonic {k}-forms")

    @property
    def iterations(self) -> int:
        """Of all solves so far."""
        return self._exact.iterations + (self._closed.iterations if "_closed" in vars(self) else 0)

    @property
    def method(self) -> str | None:
        """The preconditioner of its solves, if there have been any."""
        return self._closed.method if "_closed" in vars(self) else self._exact.method

    @property
    def is_explicit(self) -> bool:
        """Whether `project` takes no solve, once `prepare` has run."""
        has_basis = self.size <= self._limit or self._key in self._bases
        return has_basis or self.k in (0, self.complex.dim)

    def prepare(self) -> None:
        """Compute the basis, if `project` uses one."""
        if self.is_explicit and 0 < self.k < self.complex.dim:
            self.orthonormal()

    def form(self, values: Array) -> PETSc.Vec:
        """A new k-form with these owned entries."""
        vector = self.complex.vector(self.k)
        vector.array[:] = values
        return vector

    def project(self, f: PETSc.Vec) -> PETSc.Vec:
        """The harmonic φ with (φ, φ′) = f(φ′) for all harmonic φ′."""
        forget_norms(f)  # the transpose of ρ passes a user's vector on as it is
        if not self.size or f.norm() == 0:
            return f * 0
        if self.k in (0, self.complex.dim):
            return self._span.project(f)
        if not self.is_explicit:
            return self._project_without_basis(f)
        basis = self.orthonormal()[0]
        return self.form(reduced(self.trees.comm, basis @ f.array_r) @ basis)

    def orthonormal(self) -> tuple[Array, Array]:
        """The owned entries Φ of an orthonormal basis, a form in each row, and a triangular L.

        The rows of L Φ are the harmonic forms with unit periods, and L Lᵀ is their Gram matrix.
        """
        if self._key not in self._bases:
            entries = self.size * self.complex.size(self.k)
            require_room(self.trees.comm, f"A basis of {self.size} harmonic forms", 24 * entries, 0, 0)
            with event("HarmonicBasis"):
                self._bases[self._key] = self._gram_schmidt()
        return self._bases[self._key]

    def _gram_schmidt(self) -> tuple[Array, Array]:
        basis, factor = np.zeros((self.size, self.complex.owned(self.k))), np.zeros((self.size, self.size))
        for j in range(self.size):
            if 0 < self.k < self.complex.dim:
                progress.info(f"computing harmonic {self.k}-form {j + 1} of {self.size}")
            form, error, before = self._start(j), np.inf, np.inf
            # Either projection may cancel most of the form, so repeat both until they change nothing.
            while True:
                weighted = matvec(self.complex.mass[self.k], form)
                overlaps = reduced(self.trees.comm, basis[:j] @ weighted.array_r)
                form.array -= overlaps @ basis[:j]
                factor[j, :j] += overlaps
                norm = self.complex.norm(self.k, form)
                before, error = error, max(self._remove_exact(form, norm), float(np.linalg.norm(overlaps))) / norm
                if error <= NEARLY * self._tolerance or not error < before / 2:
                    break
            if not error <= max(ROUGHEST, NEARLY * self._tolerance):
                raise ConvergenceError(f"A harmonic {self.k}-form is orthogonal to the exact ones only to {error:.1e}.")
            basis[j], factor[j, j] = form.array_r / norm, norm
        return basis, factor

    def _start(self, j: int) -> PETSc.Vec:
        """A closed form whose period j is 1, and whose others are 0."""
        if self.k < self.complex.dim:
            return column(self.trees.cocycles[self.k], j)
        return self._span.combination(1.0 * (np.arange(len(self._span.gram)) == j))

    def _remove_exact(self, form: PETSc.Vec, norm: float) -> float:
        """Subtract the exact part, unless it is within the tolerance. Returns an estimate of its norm."""
        if self.k in (0, self.complex.dim):
            return 0.0
        d = self.complex.d[self.k - 1]
        moments = transposed_matvec(d, matvec(self.complex.mass[self.k], form))
        size = (moments * self._scaling).norm()
        if size > NEARLY * self._tolerance * norm:
            form.axpy(-1, matvec(d, self._exact.potential(moments, Goal(absolute=self._tolerance * norm))))
        return size

    @cached_property
    def _scaling(self) -> PETSc.Vec:
        return inverse_roots(self.complex.stiffness[self.k - 1].getDiagonal())

    @cached_property
    def _span(self) -> Span:
        return top_harmonics(self.trees) if self.k else Span(self.trees.cocycles[0], self.complex.mass[0])

    def _project_without_basis(self, f: PETSc.Vec) -> PETSc.Vec:
        """Take the exact part out of f, and project the rest onto the closed forms: two solves for any Betti number."""
        d, mass = self.complex.d[self.k - 1], self.complex.mass[self.k]
        goal = Goal(absolute=NEARLY * self._tolerance * (f * inverse_roots(mass.getDiagonal())).norm(), binding=True)
        rest = f - matvec(mass, matvec(d, self._exact.potential(transposed_matvec(d, f), goal)))
        return self._closed.project(rest, goal)

    @cached_property
    def _closed(self) -> ClosedProjection:
        return ClosedProjection(self.trees, self.k, self._exact, self._scope)
