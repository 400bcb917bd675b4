"""Free dropped PETSc objects. petsc4py only queues them, since Python may drop them in another order on each rank."""

import gc
from typing import Any

from .runtime import MPI, PETSc, as_mpi, meet

_released: list[dict[str, Any]] = []
_SELF = PETSc.COMM_SELF.duplicate()
"""Older PETScs queue even the objects of one rank. Holding their communicator saves making it anew at each call."""


class Context:
    """The base of every Python object that a PETSc object holds, such as the context of a shell `Mat` or `PC`.

    PETSc loses track of objects that are dropped while it empties its queue. So what a context holds outlives it,
    until the next call of `free_dropped`.
    """

    def __del__(self, keep: Any = _released.append) -> None:
        keep(vars(self))


def free_dropped(comm: MPI.Comm | PETSc.Comm, depth: int = 1) -> None:
    """Destroy the objects that all ranks have dropped, down through this many nested contexts. Collective.

    It takes some microseconds and three small reductions, and which calls it makes does not depend on what was dropped.
    """
    meet(as_mpi(comm))
    collecting = gc.isenabled()
    gc.disable()  # what the collector dropped in the midst of this would be lost on this rank, and so kept on all
    try:
        for _ in range(depth):
            _released.clear()
            PETSc.garbage_cleanup(comm)
        PETSc.garbage_cleanup(_SELF)
    finally:
        if collecting:
            gc.enable()
