"""Free dropped PETSc objects. petsc4py only queues them, since Python may drop them in another order on each rank."""

from typing import Any

from .runtime import MPI, PETSc

_released: list[dict[str, Any]] = []


class Context:
    """The base of every Python object that a PETSc object holds, such as the context of a shell `Mat` or `PC`.

    PETSc loses track of objects that are dropped while it empties its queue. So what a context holds outlives it,
    until the next call of `free_dropped`.
    """

    def __del__(self, keep: Any = _released.append) -> None:
        keep(vars(self))


def free_dropped(comm: MPI.Comm | PETSc.Comm, depth: int = 1) -> None:
    """Destroy the objects that all ranks have dropped, down through this many nested contexts. Collective."""
    for _ in range(depth):
        _released.clear()
        PETSc.garbage_cleanup(comm)
