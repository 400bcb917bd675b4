"""Live bars for the open tasks, below the lines on a terminal."""

import time
from collections.abc import Sequence
from typing import Any

from ...parallel.tasks import Task
from ..failure import printable

PATIENCE = 0.3
"""Seconds until a task gets a bar. Those of the many short solves would only flicker."""
FRAME = 0.1
"""Seconds between two drawings."""


class Bars:
    """A watcher of tasks. It draws when they advance, and needs no thread, which PETSc would hardly let run."""

    def __init__(self) -> None:
        self._live: Any = None
        self._drawn = 0.0

    def __call__(self, tasks: Sequence[Task]) -> None:
        now = time.perf_counter()
        if not (shown := [task for task in tasks if now - task.start >= PATIENCE]):
            self.clear()
        elif now - self._drawn >= FRAME:
            self._drawn = now
            self._draw(shown, now)

    def clear(self) -> None:
        """Make room for a line. The bars come back below it."""
        if self._live:
            live, self._live, self._drawn = self._live, None, 0.0
            live.stop()

    def _draw(self, tasks: Sequence[Task], now: float) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Column, Table
        from rich.text import Text

        table = Table.grid(Column(width=10, justify="right"), Column(width=16), Column(ratio=1), padding=(0, 1))
        table.expand = True
        for task in tasks:
            bar = ProgressBar(total=None if task.done is None else 1, completed=task.done or 0, width=16)
            table.add_row(f"{now - task.start:.0f} s", bar, Text(printable(str(task)), no_wrap=True, overflow="crop"))
        if self._live is None:
            settings: dict[str, Any] = {"auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
            self._live = Live(console=Console(), transient=True, **settings)
            self._live.start()
            self._live.console.show_cursor()  # a run that is killed could not bring it back
        self._live.update(table, refresh=True)
