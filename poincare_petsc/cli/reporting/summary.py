"""The short summary that ends a run."""

from collections.abc import Sequence
from typing import Any

from ...parallel.timing import step_table
from .report import plain

_ENTITIES = {2: ("vertices", "edges", "cells"), 3: ("vertices", "edges", "faces", "cells")}


def summary(report: dict[str, Any], rows: Sequence[tuple[str, Any]], written: Sequence[str]) -> str:
    """The table of steps, if the report has any, and then labelled lines."""
    counts = zip(report["counts"], _ENTITIES[len(report["counts"]) - 1], strict=True)
    lines: list[tuple[str, Any]] = [("mesh", ", ".join(f"{count} {name}" for count, name in counts)), *rows]
    if "residual" in report and "tolerance" in report:
        lines.append(("residual", f"{_text(report['residual'], 2)} (tolerance {_text(report['tolerance'])})"))
    lines.append(("seconds", ", ".join(f"{name} {seconds:.2f}" for name, seconds in report["timings"].items())))
    ranks = f" on the largest of {report['ranks']} ranks" if report["ranks"] > 1 else ""
    lines.append(("peak memory", f"{max(report['peak_memory_mb']):.0f} MB{ranks}"))
    lines += [("wrote", path) for path in written]
    width = max(len(label) for label, _ in lines)
    labelled = [f"{label:<{width}}  {_text(plain(value))}" for label, value in lines]
    steps = [*step_table(report["steps"]), ""] if report.get("steps") else []
    return "\n".join(["", *steps, *labelled])


def _text(value: Any, digits: int = 6) -> str:
    if isinstance(value, list):
        return ", ".join(f"[{_text(entry)}]" if isinstance(entry, list) else _text(entry) for entry in value)
    return "-" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)
