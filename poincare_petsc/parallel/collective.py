"""Agreement between ranks: on errors, on warnings and on small numbers."""

import functools
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.errors import ConvergenceError, InputError, warn
from .runtime import MPI, PETSc, meet

T = TypeVar("T")
P = ParamSpec("P")


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run rank-local work. If it raises on any rank, all raise the exception of the lowest such rank.

    Collective. The block must not communicate: a rank that has left it would never answer.
    """
    error: BaseException | None = None
    try:
        yield
    except (Exception, SystemExit) as caught:
        error = caught
    culprit = meet(comm, failed=error is not None)
    if culprit is None:
        return
    copy = comm.bcast(_portable(error) if comm.rank == culprit else None, root=culprit)
    shared = error if comm.rank == culprit and type(error) is type(copy) else copy
    assert shared is not None
    vars(shared)["on_ranks"] = comm.size
    raise shared


def _portable(error: BaseException | None) -> BaseException:
    """The exception, or a stand-in if it does not survive the trip to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@contextmanager
def unwrapped() -> Iterator[None]:
    """Let the exception of a Python callback out as itself. Newer petsc4py makes it the cause of a `PETSc.Error`.

    slepc4py 3.26 in turn makes every `PETSc.Error` the cause of a `SystemError`.
    """
    try:
        yield
    except (PETSc.Error, SystemError) as wrapper:
        error: BaseException = wrapper
        while isinstance(error, (PETSc.Error, SystemError)) and error.__cause__:
            error = error.__cause__
        raise error from error.__cause__


def collective(function: Callable[P, T]) -> Callable[P, T]:
    """Mark an entry point whose `InputError` and `ConvergenceError` arise on all of its ranks at once.

    If one of them goes uncaught in a script on the world communicator, it is then printed only once.
    """

    @functools.wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            with unwrapped():
                return function(*args, **kwargs)
        except (InputError, ConvergenceError) as error:
            alive = [argument for argument in args if not isinstance(argument, PETSc.Object) or argument]
            owners: list[Any] = [kwargs.get("comm"), *(getattr(argument, "comm", None) for argument in alive)]
            comm = next((owner for owner in owners if owner is not None), MPI.COMM_WORLD)
            vars(error).setdefault("on_ranks", comm.size)
            raise

    return marked


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and give its small result, or its exception, to all ranks. Collective."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)


def warn_once(comm: MPI.Comm, message: str | None) -> None:
    """Give the warning of the lowest rank that has one, on rank 0. Collective."""
    source = meet(comm, failed=bool(message))
    if source is not None:
        text = comm.bcast(message, root=source)
        with together(comm):  # a filter may turn the warning into an exception
            if comm.rank == 0:
                warn(text)


def reduced(comm: MPI.Comm, values: Array, op: MPI.Op = MPI.SUM) -> Array:
    """The entry-wise sum, or another reduction, of an array over all ranks. Collective."""
    result = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op=op)
    return result


def extent_of(comm: MPI.Comm, rows: Array) -> Array:
    """(2, columns): the least and the greatest entry of each column, over all ranks. Collective."""
    least, greatest = rows.min(axis=0, initial=np.inf), rows.max(axis=0, initial=-np.inf)
    return np.array([reduced(comm, least, MPI.MIN), reduced(comm, greatest, MPI.MAX)])


def joined(comm: MPI.Comm, values: Array) -> Array:
    """The small arrays of all ranks, joined in rank order, on every rank. Collective."""
    return np.concatenate(comm.allgather(values))


def rank_offsets(comm: MPI.Comm, count: int) -> Array:
    """Where each rank's share starts in a global numbering, and the total. Collective."""
    return np.cumsum([0, *comm.allgather(int(count))], dtype=np.int64)
