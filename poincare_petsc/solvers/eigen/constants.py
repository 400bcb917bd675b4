"""Poincaré and inf-sup constants."""

import math
from dataclasses import dataclass
from typing import Any

from ...base.errors import ConvergenceError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_split
from ...linalg.report import Report
from ...parallel.collective import collective
from ...parallel.garbage import free_dropped
from ...parallel.runtime import PETSc
from ...parallel.timing import phase, progress
from ..harmonic.hodge_decomposition import HodgeDecomposition
from .gauged_eigenproblem import Eigenpair, largest_eigenpair


@dataclass(frozen=True)
class PoincareConstants:
    """The least c with ‖u‖ ≤ c ‖du‖ on two subspaces of Vᵏ. Where d vanishes, c and the fields are 0.

    Attributes:
        tree: on V̂ᵏ, the paper's ĉ. It is at least `exact`. In degree 0 it is for functions of zero mean, and equal.
        exact: on the forms that are orthogonal to the closed ones. That is the constant of the whole space.
        tree_field: a form of norm 1 for which `tree` is attained. The caller owns it.
        exact_field: the same for `exact`.
        report: `residual`, `tolerance`, and the `size`, `iterations` and `seconds` of the eigensolves in `steps`.
    """

    tree: float
    exact: float
    tree_field: PETSc.Vec
    exact_field: PETSc.Vec
    report: dict[str, Any]

    @property
    def inf_sup(self) -> float:
        """(1 + `exact`²)^(-1/2), the inf-sup constant of the pair Vᵏ × Vᵏ⁺¹."""
        return 1 / math.hypot(1, self.exact)

    @property
    def inf_sup_bound(self) -> float:
        """The lower bound on `inf_sup` that `tree` gives."""
        return 1 / math.hypot(1, self.tree)


@collective
def poincare_constants(split: Decomposition, k: int, *, prefix: str = "") -> PoincareConstants:
    """The Poincaré constants of degree k < n, in the norms of the mass matrices. Collective.

    Each takes an eigensolve, whose residual is computed afresh. A miss raises `ConvergenceError`.

    Args:
        split: the result of `decompose` or `hodge_decomposition`.
        k: the degree, from 0 to n - 1.
        prefix: goes before all options: SLEPc's `-eps_tol`, and `-constants_ksp_type` for the inner solves.

    Example:
        >>> constants = pp.poincare_constants(pp.decompose(pp.whitney(pp.read_mesh("square:24"))), 0)
        >>> round(1 / constants.exact, 2)
        3.14
    """
    check_split(split, "poincare_constants")
    split.complex.check_degree(k, split.complex.dim - 1)
    report = Report(0.0)

    def solved(name: str, space: str, decomposition: Decomposition) -> Eigenpair:
        step = report.step(name, f"{space} {k}", split.gauged_size(k))
        progress.info(f"{name} constant of degree {k}: {step.size:,} unknowns")
        with step.recording():
            found = largest_eigenpair(decomposition, k, prefix, f"The {name} constant of degree {k}")
        step.iterations = found.iterations
        return found

    with phase("solve"):
        is_orthogonal = isinstance(split, HodgeDecomposition)
        exact = solved("exact", "coexact", split if is_orthogonal else HodgeDecomposition(split.trees, prefix))
        # With one vertex pinned in place of a zero mean, the constant would grow without bound under refinement.
        tree = exact if is_orthogonal or k == 0 else solved("tree", "gauged", split)
    free_dropped(split.comm, depth=5)
    if tree.constant < (1 - tree.tolerance) * exact.constant:
        raise ConvergenceError(f"The eigensolver missed the largest eigenvalue on the trees in degree {k}.")
    report.residual, report.tolerance, report.converged = max(tree.residual, exact.residual), exact.tolerance, True
    tree_field = split.complex.vector(k)
    tree.field.copy(tree_field)
    # Where the two coincide, rounding must not put the bound below the constant.
    return PoincareConstants(
        max(tree.constant, exact.constant), exact.constant, tree_field, exact.field, report.as_dict(split.comm)
    )
