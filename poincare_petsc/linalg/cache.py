"""What the solvers on one decomposition set up once, and share."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias
from weakref import WeakKeyDictionary

from ..base.arrays import Array
from ..decomposition.decomposition import Decomposition
from ..parallel.runtime import PETSc
from ..spaces.complex import Complex

if TYPE_CHECKING:
    from .subspace import SetUp
    from .top_degree import Span

Settings: TypeAlias = tuple[tuple[str, str], ...]
"""The sorted names and values of the options that went into a set-up."""


@dataclass
class Cache:
    """Nothing in here may refer back to the decomposition, which would then never be freed.

    Attributes:
        subspaces: the preconditioners on V̂ᵏ, by degree, method and options.
        multigrids: for `stiffness[0]` at lowest order, by options.
        lowest: the result of `Complex.coarser`, in a list once it has been asked for.
        bases: orthonormal harmonic forms and their triangular factor, by degree and tolerance.
        top_harmonics: the harmonic n-forms.
    """

    subspaces: dict[tuple[int, str, Settings], "SetUp"] = field(default_factory=dict)
    multigrids: dict[Settings, PETSc.PC] = field(default_factory=dict)
    lowest: list[tuple[Complex, list[Array]] | None] = field(default_factory=list)
    bases: dict[tuple[int, float], tuple[Array, Array]] = field(default_factory=dict)
    top_harmonics: "Span | None" = None


_caches: WeakKeyDictionary[Decomposition, Cache] = WeakKeyDictionary()


def cache_of(split: Decomposition) -> Cache:
    """The cache of its trees, which lives as long as they do."""
    return _caches.setdefault(split.trees, Cache())


def coarser(split: Decomposition) -> tuple[Complex, list[Array]] | None:
    """The `coarser` of its complex, built once. Collective."""
    found = cache_of(split).lowest
    if not found:
        found.append(split.complex.coarser())
    return found[0]
