"""The short summary that ends a run."""

from collections.abc import Sequence
from typing import Any

from .report import plain

_ENTITIES = {2: ("vertices", "edges", "cells"), 3: ("vertices", "edges", "faces", "cells")}
_COLUMNS = ("step", "space", "size", "iterations", "seconds")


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
    return "\n".join(["", *_steps(report.get("steps") or ()), *labelled])


def _steps(steps: Sequence[dict[str, Any]]) -> list[str]:
    if not steps:
        return []
    table = [list(_COLUMNS)]
    for step in steps:
        seconds = step.get("seconds")
        table.append([*(_text(step.get(name)) for name in _COLUMNS[:-1]), "-" if seconds is None else f"{seconds:.2f}"])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip("<<>>>", widths, strict=True))
    return [*(layout.format(*row) for row in table), ""]


def _text(value: Any, digits: int = 6) -> str:
    if isinstance(value, list):
        return ", ".join(f"[{_text(entry)}]" if isinstance(entry, list) else _text(entry) for entry in value)
    return "-" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)
