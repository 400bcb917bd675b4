"""End all ranks after an error on any of them, with one message and the right exit status."""

import os
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from ..base.errors import ConvergenceError, InputError

MISSED, BAD_INPUT, FAULT, INTERRUPTED = 1, 2, 3, 130
GRACE = 3.0
"""Seconds that a failed rank waits for the others before it aborts them."""

_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
"""Without a launcher there is one rank, for which Open MPI need neither start a daemon nor probe the network."""
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


def launcher_rank() -> int:
    """This process's rank as its launcher tells it, without starting MPI."""
    for name in _RANK_VARIABLES:
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name])
    return 0


def is_launched() -> bool:
    """Whether a launcher such as `mpiexec` or `srun` has started this process."""
    return any(name in os.environ for name in _RANK_VARIABLES)


def printable(text: str) -> str:
    """Text without the control characters by which a name from a file could garble a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def describe(error: BaseException) -> tuple[int, str]:
    """The exit status and the message for an exception."""
    if isinstance(error, ConvergenceError):
        return MISSED, str(error)
    if isinstance(error, InputError | ImportError | OSError):
        return BAD_INPUT, str(error)
    if isinstance(error, MemoryError):
        return BAD_INPUT, "Out of memory. Use a coarser mesh, a lower order or more nodes."
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted."
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if "poincare_petsc" in frame.filename]
    place = f" in {Path(ours[-1].filename).name}, line {ours[-1].lineno}" if ours else ""
    return FAULT, (
        f"Unexpected {type(error).__name__}{place}: {error}\n"
        "To see where it arose, run `python -X dev -m poincare_petsc` with the same arguments."
    )


class Ranks:
    """A private line between all ranks, which works whatever the others are waiting for. Collective to make."""

    def __init__(self) -> None:
        self._comm: Any = None
        if "mpi4py.MPI" not in sys.modules and not is_launched():
            os.environ.update(_ALONE | dict(os.environ))
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            return
        self._comm = MPI.COMM_WORLD.Dup()

    def fail(self, error: BaseException) -> int:
        """Print the error once. Return the exit status if all ranks have failed, and abort them otherwise."""
        status, comm = describe(error)[0], self._comm
        if comm is None:
            if launcher_rank() == 0:
                _print(error)
            else:
                time.sleep(GRACE)  # the launcher ends rank 0 as soon as another rank has left
            return status
        arrival = comm.Ibarrier()
        if _within(GRACE, arrival.Test):
            if comm.rank == 0:
                _print(error)
            return comm.bcast(status)
        # The lowest of the failed ranks speaks: each tells those above it to keep quiet.
        notes = [comm.isend(None, rank) for rank in range(comm.rank + 1, comm.size)]
        if _within(GRACE / 6, comm.iprobe):
            time.sleep(10 * GRACE)
        _print(error)
        comm.Abort(status)
        del notes
        return status


def _within(seconds: float, done: Any) -> bool:
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _print(error: BaseException) -> None:
    if sys.flags.dev_mode:
        traceback.print_exception(error)
    print(f"poincare: error: {printable(describe(error)[1])}", file=sys.stderr, flush=True)
