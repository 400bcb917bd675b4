"""The harmonic forms whose periods are 1 and 0."""

from dataclasses import dataclass

from ...base.arrays import Array
from ...decomposition.decomposition import Decomposition
from ...linalg.option_scope import OptionScope
from ...mesh.tags import TagNames
from ...parallel.collective import collective
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from .periods import Label, Periods
from .space import HarmonicSpace


@dataclass
class PeriodBasis:
    """The result of `period_basis`. The caller owns the vectors.

    Attributes:
        forms: harmonic forms. Period i of form j is 1 if i = j, and 0 otherwise.
        gram: their inner products, with the coefficient, on every rank.
        cuts: closed forms with whole entries and the same periods.
        periods: for each form, its `kind`, and the `tags` and a `place` of what it belongs to. An "electrode" is a
            connected part of the essential facets, on which the potential is 1. A "terminal" is one of the other
            boundary, through which a unit flux enters. The others are a "part" of the mesh, or a "cycle" around a
            tunnel or handle.
        grounds: the same for the electrodes and terminals that have no form, and close the circuits of the others.
    """

    forms: list[PETSc.Vec]
    gram: Array
    cuts: list[PETSc.Vec]
    periods: list[Label]
    grounds: list[Label]


@collective
def period_basis(split: Decomposition, k: int, *, ground: TagNames | None = None, prefix: str = "") -> PeriodBasis:
    """The harmonic k-forms with unit periods, their Gram matrix and their cuts. Collective.

    The Gram matrix is a conductance, capacitance or inductance matrix, or its inverse. The solves are those of
    `harmonic_forms`, and the result does not depend on the number of ranks.

    Args:
        split: the result of `decompose`.
        k: the degree, from 0 to n.
        ground: facet tags of the electrode or terminal that gets no form. By default it is the widest one in each
            part of the mesh.
        prefix: as for `harmonic_forms`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:3"), essential="left,right", coefficients={1: 5.8e7})
        >>> conductance = pp.period_basis(pp.decompose(forms), 1, ground="left").gram[0, 0]
        >>> print(f"{conductance:.4g}")
        5.8e+07
    """
    with phase("solve"):
        periods = Periods(split, k, ground=ground, prefix=prefix)
        space = HarmonicSpace(split, k, OptionScope(prefix, takes_bare=True))
        orthonormal, factor = space.orthonormal()
        factor = periods.combinations @ factor
        forms = [space.form(row @ orthonormal) for row in factor]
        return PeriodBasis(forms, factor @ factor.T, periods.cuts(), periods.labels, periods.grounds)
