"""Wall-clock time by phase, PETSc log events and progress messages."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from .runtime import PETSc

PHASES = ("read", "assemble", "decompose", "solve", "write")
EVENTS = (
    *("MeshRead", "FormsAssemble", "Decompose", "TreeSweeps", "HarmonicBasis", "PoincareConstant", "FieldsWrite"),
    *("MeshBisect", "Eigenmodes"),
    *("ASPSetUp", "ASPApply", "HybridSetUp", "Escalate", "Bounds", "Magnetostatics", "EddyCurrents"),
    *(f"Subspace{k}SetUp" for k in range(4)),
    *(f"Step{step}" for step in range(1, 8)),
)
"""PETSc numbers events as they are registered, and `-log_view` adds up the ranks by number. So all are registered
here, and not on first use, which differs between ranks that work on communicators of their own."""

for _name in EVENTS:
    PETSc.Log.Event(_name)

progress = logging.getLogger("poincare_petsc")
seconds: defaultdict[str, float] = defaultdict(float)
"""Time spent by this rank in each phase so far."""

_open: list[str] = []


@contextmanager
def phase(name: str, doing: str = "") -> Iterator[None]:
    """Count a block towards one of `PHASES`, and log what it is `doing`. A nested phase pauses the enclosing one."""
    if doing:
        progress.info(doing)
    start = time.perf_counter()
    _open.append(name)
    try:
        yield
    finally:
        _open.pop()
        elapsed = time.perf_counter() - start
        seconds[name] += elapsed
        if _open:
            seconds[_open[-1]] -= elapsed


@contextmanager
def event(name: str) -> Iterator[None]:
    """Show a block in `-log_view`, under a name from `EVENTS`."""
    logged = PETSc.Log.Event(name)
    logged.begin()
    try:
        yield
    finally:
        logged.end()


def step_table(steps: Sequence[Mapping[str, Any]]) -> list[str]:
    """The lines of a table of a report's steps."""
    formats = {"step": "", "space": "", "size": "", "iterations": "", "seconds": ".2f"}
    table = [list(formats)]
    for step in steps:
        table.append(["-" if step.get(name) is None else format(step[name], spec) for name, spec in formats.items()])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip("<<>>>", widths, strict=True))
    methods = "; ".join(dict.fromkeys(step["preconditioner"] for step in steps if step.get("preconditioner")))
    return [layout.format(*row) for row in table] + [f"preconditioned by {methods}"] * bool(methods)


def report_text(report: Mapping[str, Any]) -> str:
    """The steps and the residual of a solve, as a table."""
    return "\n".join([*step_table(report["steps"]), f"residual {report['residual']:.1e}"])
