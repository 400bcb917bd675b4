"""Progress, summaries and warnings: each line once, from rank 0."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

from ...base.errors import PoincareWarning
from ...parallel.runtime import MPI
from ...parallel.tasks import LogLines, Task, watched
from ...parallel.timing import progress
from ..failure import is_launched, printable
from .bars import Bars


class Terminal(logging.Handler):
    """Within its `with` block, progress goes to standard output, and warnings to standard error.

    Loops get live bars on a terminal. They get plain lines elsewhere, and if the output is `shared` with PETSc.
    """

    def __init__(self, comm: MPI.Comm, quiet: bool, shared: bool = False) -> None:
        super().__init__()
        self._comm, self._silent = comm, quiet or comm.rank > 0
        self._start = time.perf_counter()
        self._warnings: list[str] = []
        self._said: set[str] = set()
        self._bars = Bars() if not (self._silent or shared) and _is_interactive() else None
        self._undo = ExitStack()

    def __enter__(self) -> "Terminal":
        self._undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", PoincareWarning)
        warnings.showwarning = self._warn
        self._undo.callback(progress.setLevel, progress.level)
        self._undo.callback(progress.removeHandler, self)
        progress.setLevel(logging.INFO)
        progress.addHandler(self)
        self._undo.enter_context(watched(self._show if self._bars else LogLines()))
        self._undo.callback(self._show, ())
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def emit(self, record: logging.LogRecord) -> None:
        """Work that recurs, as for each coil or frequency, is announced once. The lines of the loops go on."""
        if (text := record.getMessage()) not in self._said or hasattr(record, "is_heartbeat"):
            self._said.add(text)
            self.say(f"[{time.perf_counter() - self._start:6.1f} s] {text}")

    def _show(self, tasks: Sequence[Task]) -> None:
        if self._bars:
            with suppress(OSError):  # the terminal has gone, and the run goes on
                self._bars(tasks)

    def say(self, text: str) -> None:
        """Print on rank 0. Output that nobody reads any more, as behind `| head`, does not end the run."""
        if self._silent:
            return
        self._show(())
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        try:
            print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def _warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in self._warnings:
            self._warnings.append(text)
            if self._comm.rank == 0:
                self._show(())
                print(f"poincare: warning: {printable(text)}", file=sys.stderr, flush=True)

    def warnings(self) -> list[str]:
        """The warnings of all ranks, on rank 0, which now prints those of the others. Collective."""
        for theirs in self._comm.gather(self._warnings) or ():
            for text in list(theirs):
                self._warn(text)
        return self._warnings


def _is_interactive() -> bool:
    """A launcher gives its ranks a terminal of their own, even if its output goes to a file."""
    return sys.stdout is not None and sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and not is_launched()
