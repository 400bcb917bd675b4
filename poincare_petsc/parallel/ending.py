"""End a run without a hang, whichever rank ends first and whatever Python has freed on each.

The ranks of a communicator have a private line, on which they only ever `meet`. A rank that ends comes to one last
meeting. If the others come to it for more work, they would wait for ever, and so it aborts them.
"""

import atexit
import gc
import math
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from . import native

GRACE = 10.0
"""Seconds that a rank which ends in failure waits for the others to end, before it aborts them."""

_FAILED, _ENDING, _WORKING = range(3)
"""A meeting finds the lowest rank in each of these states."""


@dataclass(eq=False)
class _Line:
    comm: MPI.Comm
    inner: PETSc.Comm
    """PETSc's own copy of the communicator, held so that it exists on all ranks or on none.

    PETSc frees it with the last object on it, and some objects, such as an `SF`, go the moment that Python drops
    them. The next call that needs the copy would then start with `MPI_Comm_dup` on some ranks only.
    """

    def attend(self, failed: bool, ending: bool) -> tuple[MPI.Request, np.ndarray]:
        rank, nobody = self.comm.rank, self.comm.size
        lowest = np.array([rank if state else nobody for state in (failed, ending, not ending)], dtype=np.int32)
        return self.comm.Iallreduce(MPI.IN_PLACE, lowest, MPI.MIN), lowest


_lines: dict[int, _Line] = {}
"""By the handles of both a communicator and PETSc's copy of it."""
_closing: dict[_Line, tuple[MPI.Request, np.ndarray]] = {}
"""The lines of communicators that the program has freed, with their last meetings."""
_failure: tuple[int, Callable[[], None]] | None = None
"""The status with which this rank is about to end, and a function that prints what is still unsaid."""


def _line(comm: MPI.Comm) -> _Line:
    """The line of a communicator. Collective the first time."""
    if comm.py2f() not in _lines:
        for line in [line for line, (request, _) in _closing.items() if request.Test()]:
            line.comm.Free()
            del _closing[line]
        inner = PETSc.Comm(comm).duplicate()
        if (handle := inner.tompi4py().py2f()) not in _lines:
            _lines[handle] = _Line(comm.Dup(), inner)
        if handle != comm.py2f() and comm != MPI.COMM_WORLD:
            comm.Set_attr(_FREED, True)
        _lines[comm.py2f()] = _lines[handle]
    return _lines[comm.py2f()]


def _close_line(comm: MPI.Comm, *_: object) -> None:
    """MPI calls this as a program frees its communicator. Freeing more now would disturb MPI, so that waits."""
    if line := _lines.get(comm.py2f()):
        for handle in [handle for handle, other in _lines.items() if other is line]:
            del _lines[handle]
        _closing[line] = line.attend(failed=False, ending=True)


_FREED = MPI.Comm.Create_keyval(delete_fn=_close_line)


def meet(comm: MPI.Comm, failed: bool = False) -> int | None:
    """The lowest rank that has `failed`, if any. Collective. If a rank has ended instead, so does the run."""
    if comm.size == 1:
        return 0 if failed else None
    request, lowest = _line(comm).attend(failed, ending=False)
    request.Wait()
    if lowest[_ENDING] < comm.size:
        _flush()
        time.sleep(3 * GRACE)  # that rank knows why, and aborts
        MPI.COMM_WORLD.Abort(1)
    return int(lowest[_FAILED]) if lowest[_FAILED] < comm.size else None


def _last_meeting() -> None:
    """Wait until all ranks that this one has worked with end too. Abort if they need it, or if it has failed."""
    status, explain = _failure or (0, lambda: None)
    world = MPI.COMM_WORLD
    deadline = time.monotonic() + GRACE * (1 + world.rank / world.size)  # so the lowest of the failed ranks speaks
    waiting = _closing | {line: line.attend(bool(status), ending=True) for line in dict.fromkeys(_lines.values())}
    first_to_fail = True
    while waiting:
        for line in [line for line, (request, _) in waiting.items() if request.Test()]:
            lowest = waiting.pop(line)[1]
            if lowest[_WORKING] < line.comm.size:
                time.sleep(0 if lowest[_ENDING] == line.comm.rank else GRACE)
                _abort(status, explain)
            first_to_fail &= bool(lowest[_FAILED] >= line.comm.rank)
        if waiting and status and time.monotonic() > deadline:
            _abort(status, explain)
        time.sleep(0.0005 if waiting else 0)
    if first_to_fail:
        explain()


def _abort(status: int, explain: Callable[[], None]) -> NoReturn:
    explain()
    rank = MPI.COMM_WORLD.rank
    print(f"poincare_petsc: rank {rank} has ended while other ranks go on, so all are stopped.", file=sys.stderr)
    _flush()
    MPI.COMM_WORLD.Abort(status or 1)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        if stream and not stream.closed:
            stream.flush()


def _at_exit() -> None:
    """PETSc shuts down after Python, and crashes if it must then destroy a `PC` that is written in Python.

    So keep the objects that are alive for good, and destroy the dropped ones now.
    """
    if not PETSc.Sys.isInitialized() or PETSc.Sys.isFinalized() or MPI.Is_finalized():
        return
    _last_meeting()
    gc.unfreeze()  # or `get_objects` would miss some
    everything = gc.get_objects()
    kinds = {kind for kind in set(map(type, everything)) if issubclass(kind, PETSc.Object)}
    native.keep_for_good([_lines, _closing, [thing for thing in everything if type(thing) in kinds]])
    # A script may use this package on some ranks only, so the world is not ours to call on unless it has a line.
    if PETSc.COMM_WORLD.size == 1 or PETSc.COMM_WORLD.tompi4py().py2f() in _lines:
        PETSc.garbage_cleanup(PETSc.COMM_WORLD)
    elif _failure:
        signal.alarm(math.ceil(GRACE))  # ends this rank, and so the run, if the others never come to shut MPI down
    PETSc.garbage_cleanup(PETSc.COMM_SELF)


def _uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Print an exception once if all ranks should have it. Otherwise abort, since the others would wait."""
    global _failure
    if getattr(error, "on_ranks", 1) < MPI.COMM_WORLD.size or not _lines:
        _print_exception(kind, error, trace)
        _flush()
        MPI.COMM_WORLD.Abort(1)
    elif MPI.COMM_WORLD.rank == 0:
        _print_exception(kind, error, trace)
        _failure = 1, lambda: None
    else:
        _failure = 1, lambda: _print_exception(kind, error, trace)


class _Exit(SystemExit):
    """Python tells exit handlers nothing of the status. But it reads `code` just before, from outside all frames."""

    def __getattribute__(self, name: str) -> Any:
        global _failure
        value = super().__getattribute__(name)
        if name == "code" and sys._getframe().f_back is None:
            _failure = value if isinstance(value, int) else 1, lambda: None
        return value


def _exit(status: Any = None, /) -> NoReturn:
    """`sys.exit`, which also lets the exit handler know of a failure."""
    if status:
        raise _Exit(status)
    _plain_exit(status)


_print_exception, _plain_exit = sys.excepthook, sys.exit


def watch(on_all_ranks: bool) -> None:
    """Install the hooks. Collective over PETSc's world if `on_all_ranks` says that each of its ranks calls this."""
    atexit.register(_at_exit)
    if MPI.COMM_WORLD.size > 1:
        sys.excepthook, sys.exit = _uncaught, _exit
    if on_all_ranks:
        meet(PETSc.COMM_WORLD.tompi4py())
