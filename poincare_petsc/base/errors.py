"""The exceptions and the warning that the package raises."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A mesh, case file, argument or option that cannot be used. The message names the cause."""


class ConvergenceError(RuntimeError):
    """A solve missed its tolerance. `report` holds what was measured up to then."""

    def __init__(self, message: str, report: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.report = report or {}


class PoincareWarning(UserWarning):
    """Input that is usable, but may not mean what its author intended."""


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
