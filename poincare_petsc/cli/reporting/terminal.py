"""Progress, summaries and warnings: plain lines, once, from rank 0."""

import logging
import os
import sys
import time
import warnings
from contextlib import ExitStack
from typing import Any

from ...base.errors import PoincareWarning
from ...parallel.runtime import MPI
from ...parallel.timing import progress
from ..failure import printable


class Terminal(logging.Handler):
    """Within its `with` block, progress goes to standard output, and warnings to standard error."""

    def __init__(self, comm: MPI.Comm, quiet: bool) -> None:
        super().__init__()
        self._comm, self._silent = comm, quiet or comm.rank > 0
        self._start = time.perf_counter()
        self._warnings: list[str] = []
        self._undo = ExitStack()

    def __enter__(self) -> "Terminal":
        self._undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", PoincareWarning)
        warnings.showwarning = self._warn
        self._undo.callback(progress.setLevel, progress.level)
        self._undo.callback(progress.removeHandler, self)
        progress.setLevel(logging.INFO)
        progress.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def emit(self, record: logging.LogRecord) -> None:
        self.say(f"[{time.perf_counter() - self._start:6.1f} s] {record.getMessage()}")

    def say(self, text: str) -> None:
        """Print on rank 0. Output that nobody reads any more, as behind `| head`, does not end the run."""
        if self._silent:
            return
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        try:
            print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def _warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in self._warnings:
            self._warnings.append(text)
            if self._comm.rank == 0:
                print(f"poincare: warning: {printable(text)}", file=sys.stderr, flush=True)

    def warnings(self) -> list[str]:
        """The warnings of all ranks, on rank 0, which now prints those of the others. Collective."""
        for theirs in self._comm.gather(self._warnings) or ():
            for text in list(theirs):
                self._warn(text)
        return self._warnings
