"""What the solvers need of a decomposition."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from ..base.errors import InputError
from ..parallel.matrices import matvec, transposed_matvec
from ..parallel.runtime import PETSc
from ..spaces.complex import ByDegree, Complex

if TYPE_CHECKING:
    from .trees import TreeDecomposition

Self = TypeVar("Self", bound="Decomposition")


class Decomposition(ABC):
    """Vᵏ = V̂ᵏ ⊕ V̆ᵏ ⊕ V̊ᵏ in every degree, with its Poincaré operator. Make one with `decompose`.

    It owns its matrices. Products with them, and its methods, are collective.

    Attributes:
        complex: the complex that it splits.
        betti: the dimension of the cohomology, and of V̊ᵏ, for k = 0 … n.
        p: `p[k]` maps Vᵏ onto V̂ᵏ⁻¹, so that d p + p d = I - ρ₀. `multTranspose` applies its transpose.
        rho: `rho[k]` is ρ₀ on Vᵏ, a projection onto the cocycles that vanishes on exact forms.
        cocycles: the columns of `cocycles[k]` are closed forms that span the cohomology.
        periods: `periods[k]` takes a closed form to its coefficients in `cocycles[k]`, and exact forms to 0.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("square-with-hole"))
        >>> split, u = pp.decompose(forms), forms.interpolate(1, ["x*y", "1"])
        >>> parts = forms.d[0] * (split.p[1] * u) + split.p[2] * (forms.d[1] * u) + split.rho[1] * u
        >>> (parts - u).norm() < 1e-12
        True
    """

    p: Sequence[PETSc.Mat]
    rho: Sequence[PETSc.Mat]
    cocycles: Sequence[PETSc.Mat] | ByDegree[PETSc.Mat]
    periods: Sequence[PETSc.Mat]

    def __init__(self, complex: Complex, betti: list[int]) -> None:
        self.complex, self.comm, self.betti = complex, complex.comm, betti

    @property
    @abstractmethod
    def trees(self) -> "TreeDecomposition":
        """The decomposition by trees that this one is, or rests on."""

    def gauged_size(self, k: int) -> int:
        """The dimension of V̂ᵏ, which is 0 outside 0 … n - 1. Not collective.

        Args:
            k: the degree.
        """
        inside = 0 <= k < self.complex.dim
        return self.complex.size(k) - self.betti[k] - self.gauged_size(k - 1) if inside else 0

    def gauge(self, k: int, u: PETSc.Vec) -> PETSc.Vec:
        """p d u: the form in V̂ᵏ with the same differential as u. Collective.

        Args:
            k: the degree of u, from 0 to n - 1.
            u: any k-form. It is not changed.

        Example:
            >>> forms = pp.whitney(pp.read_mesh("cube:2"))
            >>> u = forms.interpolate(1, ["y", "z", "x"])
            >>> (forms.d[1] * (pp.decompose(forms).gauge(1, u) - u)).norm() < 1e-12
            True
        """
        return matvec(self.p[k + 1], matvec(self.complex.d[k], u))

    def gauge_transposed(self, k: int, f: PETSc.Vec) -> PETSc.Vec:
        """The functional that is f on V̂ᵏ and vanishes on closed forms. Collective.

        Args:
            k: the degree, from 0 to n - 1.
            f: any functional on Vᵏ, such as a load. It is not changed.
        """
        return transposed_matvec(self.complex.d[k], transposed_matvec(self.p[k + 1], f))

    def for_complex(self: Self, complex: Complex) -> Self:
        """The same decomposition for the same spaces with other coefficients.

        Args:
            complex: one that shares this one's differentials, as from `Forms.with_coefficients`.
        """
        if not all(mine is theirs for mine, theirs in zip(self.complex.d, complex.d, strict=False)):
            raise InputError("A decomposition only carries over to a complex that shares its differentials.")
        other = copy.copy(self)
        other.complex = complex
        return other

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with Betti numbers {self.betti}>"
