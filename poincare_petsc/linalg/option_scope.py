"""Which PETSc options belong to which inner solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..parallel.options import given, values

REPORTING = ("ksp_view", "ksp_monitor", "ksp_converged_reason")
_PACKAGES = ("mumps", "superlu", "cholmod", "umfpack", "klu", "spqr", "pastix", "mkl", "strumpack", "coarsen")
OF_PC = ("pc_", "sub_", "mg_", "redundant_", *(f"mat_{package}" for package in _PACKAGES))
"""How the options of a preconditioner start. Others of a `Mat`, such as its type or partitioning, are not for it."""


@dataclass(frozen=True)
class OptionScope:
    """Where the solvers of one owner find their options.

    Attributes:
        prefix: the owner's options prefix.
        takes_bare: whether `-ksp_…` and `-pc_…` right after the prefix count too. They do not if they belong to a
            solver around the owner.
        method: the default of `-subspace_method`.
        defaults: of the `KSP` options of the iterative solvers.
    """

    prefix: str = ""
    takes_bare: bool = False
    method: str = "auxiliary"
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def options(self, name: str, k: int | None, stems: tuple[str, ...], exact: bool) -> dict[str, str]:
        """The options of one solver. An `exact` one takes from the general prefixes only those that print."""
        own = [self.prefix + name] + ([] if k is None else [f"{self.prefix}subspace{k}_"])
        general = given([self.prefix + "subspace_"], stems)
        bare = given([self.prefix], stems) if self.takes_bare else {}
        if values(bare).get("pc_type") == "python":  # it is meant for a KSP of the user's
            bare = {}
        inherited = {key: full for key, full in (bare | general).items() if not exact or key.startswith(REPORTING)}
        return inherited | given(own, stems)
