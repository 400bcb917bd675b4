"""How far the loops of a run have come: iterations, Newton steps, frequencies, time steps and rounds.

A loop opens a `task`, and calls `advance` or `approach` in each pass. Nothing here communicates.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from .timing import progress

INTERVAL = 5.0
"""Seconds between the log's lines about the open tasks. So ten seconds have one, even if an iteration takes five."""


@dataclass(eq=False)
class Task:
    """A loop that is running.

    Attributes:
        done: from 0 to 1, if that can be known.
        first: the size from which it began to `approach` its goal.
    """

    name: str
    start: float
    state: str = ""
    done: float | None = None
    first: float | None = None

    def __str__(self) -> str:
        return f"{self.name}: {self.state}" if self.state else self.name


Watcher: TypeAlias = Callable[[Sequence[Task]], None]
"""Is told the open tasks, the outermost first, whenever one advances or ends."""


class LogLines:
    """The watcher that logs one line in each `INTERVAL`."""

    def __init__(self) -> None:
        self._last = time.perf_counter()

    def __call__(self, tasks: Sequence[Task]) -> None:
        if tasks and (now := time.perf_counter()) - self._last >= INTERVAL:
            self._last = now
            progress.info("; ".join(map(str, tasks)), extra={"is_heartbeat": True})


_open: list[Task] = []
_watchers: list[Watcher] = [LogLines()]


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Within the block, this watcher takes the place of the present one."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.pop()


@contextmanager
def task(name: str) -> Iterator[None]:
    """A loop, within those that are open."""
    _open.append(Task(name, time.perf_counter()))
    try:
        yield
    finally:
        _open.pop()
        _watchers[-1](_open)


def advance(state: str, done: float | None = None) -> None:
    """Say where the innermost task stands, and what fraction of it is done."""
    if _open:
        _open[-1].state, _open[-1].done = state, done
        _watchers[-1](_open)


def approach(state: str, size: float, goal: float) -> None:
    """`advance` for a size, such as a residual, that falls by a like factor in each pass until it meets a goal."""
    if _open:
        first = _open[-1].first = _open[-1].first or size
        is_known = 0 < goal < first < math.inf and size > 0
        advance(state, min(max(math.log(first / size, first / goal), 0), 1) if is_known and size < math.inf else None)
