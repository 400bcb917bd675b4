"""Wall-clock time by phase, PETSc log events and progress messages."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from .runtime import PETSc

PHASES = ("read", "assemble", "decompose", "solve", "write")

progress = logging.getLogger("poincare_petsc")
seconds: defaultdict[str, float] = defaultdict(float)
"""Time spent by this rank in each phase so far."""

_open: list[str] = []


@contextmanager
def phase(name: str, doing: str = "") -> Iterator[None]:
    """Count a block towards a phase. A nested phase takes its time out of the enclosing one."""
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
    """Show a block under this name in `-log_view`. All ranks must meet new names in the same order."""
    logged = PETSc.Log.Event(name)
    logged.begin()
    try:
        yield
    finally:
        logged.end()
