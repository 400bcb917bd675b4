"""The exceptions and the warning that the package raises."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A mesh, case file, argument or option that cannot be used. The message names the cause. All ranks raise it.

    Example:
        >>> try:
        ...     pp.whitney(pp.read_mesh("square:2"), essential="lfet")
        ... except pp.InputError as error:
        ...     print("Did you mean 'left'?" in str(error))
        True
    """


class ConvergenceError(RuntimeError):
    """A solve missed its tolerance. All ranks raise it.

    Args:
        message: Which solve it was, and by how much it missed.
        report: What was measured up to then. It becomes the attribute `report`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("square:4"))
        >>> solver = pp.HodgeLaplace(pp.decompose(forms), 1, tolerance=1e-30)
        >>> try:
        ...     solver.solve(f=forms.load(1, ["y", "x*x"]))
        ... except pp.ConvergenceError as error:
        ...     print(error.report["converged"])
        False
    """

    def __init__(self, message: str, report: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.report = report or {}


class PoincareWarning(UserWarning):
    """Input that is usable, but may not mean what its author intended. Rank 0 gives it.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=pp.PoincareWarning):  # stop at any doubt
        ...     mesh = pp.read_mesh("square:2")
    """


def warn(message: str) -> None:
    """Warn on the calling rank. Collective code calls `collective.warn_once` instead."""
    warnings.warn(message, PoincareWarning, stacklevel=2)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest valid name, and the valid names."""
    names = list(choices)
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.5)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    hint = f"Did you mean '{folded[near[0]]}'? " if near else ""
    return hint + (f"Valid: {listed}." if names else "There are none.")
