"""Repeat a solve on its true residual until that is small."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..base.errors import ConvergenceError
from ..parallel.options import number
from .report import Report

REFINEMENTS = 10
FIRST_AIM, LATER_AIM = 0.8, 0.2
"""The fractions of the target that a correction aims at. A repeat aims lower, to be the last."""
STALL = 0.7
"""A repeat that leaves more than this fraction of the residual has met the floor of rounding."""


class Residual(NamedTuple):
    """The true residual, relative to the data.

    Attributes:
        target: what it must reach, if that is not the tolerance.
        wish: a lower value, which is sought for as long as the residual falls.
    """

    size: float
    target: float | None = None
    wish: float = math.inf


def most_refinements(option: str) -> int:
    """The value of an option such as `-hodge_max_refinements`."""
    return int(number(option, REFINEMENTS, 0))


def refine(report: Report, first: Residual, correct: Callable[[float], Residual], limit: int = REFINEMENTS) -> None:
    """Correct a solution until its residual meets the tolerance, or raise `ConvergenceError`. Collective.

    Args:
        report: has the tolerance. It gets the residual, and the refinements are added to it.
        first: the residual of the first guess.
        correct: improves the solution so that about this relative residual remains, and measures the true one.
        limit: how many corrections may follow the first.
    """
    now, passes, stalled = first, 0, False
    while True:
        report.residual, target = now.size, report.tolerance if now.target is None else now.target
        if now.size <= min(target, now.wish) or passes > limit or stalled:
            break
        report.refinements += passes > 0
        before, now = now, correct(min(target, now.wish) * (LATER_AIM if passes else FIRST_AIM))
        passes += 1
        stalled = passes > 2 and not now.size < STALL * before.size
    if not now.size <= target:
        needed = "" if target == report.tolerance else f", which here needs {target:.1e}"
        raise ConvergenceError(
            f"The residual is {now.size:.1e} after {passes - 1} refinements, above the tolerance {report.tolerance:g}"
            f"{needed}.{' Refinement no longer lowers it, as when rounding is the limit.' if stalled else ''}"
        )
