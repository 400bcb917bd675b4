"""The bounds of a solver, in the summary and among the fields."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from ...base.arrays import Array
from .result import Result


def add_bounds(result: Result, errors: Array | None, units: dict[str, str]) -> Result:
    """The result with lines for the `bounds` in its report, if any. `units` has one for each quantity."""
    if errors is None:
        return result
    bounds = result.report["bounds"]
    for key, unit in units.items():
        ends = bounds.get(key, {})
        named = {f"{key} of {name}": pair for name, pair in ends.items()} if isinstance(ends, dict) else {key: ends}
        result.rows += [("bounds", f"the exact {what} is {_between(pair)} {unit}") for what, pair in named.items()]
    result.rows.append(("relative gap", float(f"{bounds['relative_gap']:.3g}")))
    if misfits := bounds["data_misfit"]:
        missed = ", ".join(f"{name} by {size:.2g}" for name, size in misfits.items())
        result.rows.append(("not in the bounds", f"the elements miss {missed} of its size"))
    result.errors = result.fields["error"] = errors
    return result


def _between(ends: Sequence[float]) -> str:
    """Rounded outward, to enough digits to tell the two apart."""
    lower, upper = ends
    digits = min(2 + math.ceil(math.log10(upper / (upper - lower))), 15) if upper > lower else 3
    low, high = (
        float(Context(max(digits, 3), way).create_decimal(end))
        for end, way in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )
    return f"between {low:.15g} and {high:.15g}"


def draw_rounds(rounds: Sequence[dict[str, Any]], accuracy: float, axes: Any) -> None:
    """The gap against the cells, on Matplotlib's axes."""
    axes.loglog([each["cells"] for each in rounds], [each["relative_gap"] or math.nan for each in rounds], marker="o")
    axes.axhline(accuracy, color="grey", linestyle="--")
    axes.set_title("relative gap")
    axes.set_xlabel("cells", size=9)
    axes.tick_params(labelsize=8, which="both")
    axes.grid(alpha=0.3)
