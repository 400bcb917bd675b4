"""Moving NumPy arrays between ranks."""

import math

import numpy as np

from ..base.arrays import Array, offsets, sort_order
from .runtime import MPI, PETSc

_UNITS = {
    np.dtype(np.float64): MPI.DOUBLE,
    np.dtype(np.int64): MPI.INT64_T,
    np.dtype(np.int32): MPI.INT,
    np.dtype(np.uint8): MPI.UNSIGNED_CHAR,
}


class Route:
    """Sends item i of any array to rank `destinations[i]`, and answers back. All methods are collective.

    Items arrive ordered by sender, and in each sender's order.
    """

    def __init__(self, comm: MPI.Comm, destinations: Array) -> None:
        self.comm = comm
        in_order = bool(np.all(destinations[1:] >= destinations[:-1]))
        self._order = None if in_order else sort_order(destinations)
        self._sent = np.bincount(destinations, minlength=comm.size).astype(np.int64)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @property
    def senders(self) -> Array:
        """The rank that each received item came from."""
        return np.repeat(np.arange(self.comm.size), self._received)

    def send(self, items: Array) -> Array:
        """Deliver the items. Their type and trailing shape must be the same on all ranks."""
        return self._move(items if self._order is None else items[self._order], self._sent, self._received)

    def answer(self, replies: Array) -> Array:
        """Return one reply per received item to its sender, in the sender's order."""
        moved = self._move(replies, self._received, self._sent)
        if self._order is None:
            return moved
        result = np.empty_like(moved)
        result[self._order] = moved
        return result

    def _move(self, items: Array, out: Array, into: Array) -> Array:
        result = np.empty((into.sum(), *items.shape[1:]), dtype=items.dtype)
        item = MPI.BYTE.Create_contiguous(items.itemsize * math.prod(items.shape[1:])).Commit()
        self.comm.Alltoallv(
            [np.ascontiguousarray(items), (out, offsets(out)[:-1]), item],
            [result, (into, offsets(into)[:-1]), item],
        )
        item.Free()
        return result


class Halo:
    """Ties the ghost entries of local arrays to their owners, through a `PETSc.SF`.

    A local array has the `owned` entries first and the ghosts after them. Ghost i is entry `places[i]` of
    rank `owners[i]`. All methods are collective.
    """

    def __init__(self, comm: MPI.Comm, owned: int, owners: Array, places: Array) -> None:
        self.owned, self.size = owned, owned + len(owners)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(owned, None, np.column_stack([owners, places]).astype(PETSc.IntType).ravel())
        self._forest.setUp()

    @classmethod
    def of_numbers(cls, comm: MPI.Comm, starts: Array, ghosts: Array) -> "Halo":
        """For ghosts with these global numbers, given where each rank's share starts."""
        owners = owners_of(starts, ghosts)
        return cls(comm, int(starts[comm.rank + 1] - starts[comm.rank]), owners, ghosts - starts[owners])

    def update(self, values: Array) -> Array:
        """Overwrite the ghosts with their owners' values, in place."""
        self.read(values[: self.owned], values[self.owned :])
        return values

    def collect(self, values: Array, op: MPI.Op = MPI.SUM) -> Array:
        """Reduce the ghosts into their owners, in place."""
        self.reduce(values[self.owned :], values[: self.owned], op)
        return values

    def combine(self, values: Array, op: MPI.Op = MPI.SUM) -> Array:
        """Reduce all copies of each entry and give every copy the result, in place."""
        return self.update(self.collect(values, op))

    def read(self, owned: Array, ghosts: Array) -> None:
        """`update`, for a local array in two parts."""
        unit = self._unit(owned, ghosts)
        self._forest.bcastBegin(unit, owned, ghosts, MPI.REPLACE)
        self._forest.bcastEnd(unit, owned, ghosts, MPI.REPLACE)

    def reduce(self, ghosts: Array, owned: Array, op: MPI.Op = MPI.SUM) -> None:
        """`collect`, for a local array in two parts."""
        unit = self._unit(owned, ghosts)
        self._forest.reduceBegin(unit, ghosts, owned, op)
        self._forest.reduceEnd(unit, ghosts, owned, op)

    def _unit(self, owned: Array, ghosts: Array) -> MPI.Datatype:
        # The SF takes its buffers unchecked.
        assert owned.shape == (self.owned,) and ghosts.shape == (self.size - self.owned,)
        assert owned.flags.c_contiguous and ghosts.flags.c_contiguous and owned.dtype == ghosts.dtype
        return _UNITS[owned.dtype]


def owners_of(starts: Array, numbers: Array) -> Array:
    """The rank that owns each global number, given where each rank's share starts."""
    return np.searchsorted(starts, numbers, side="right") - 1


def fetch(comm: MPI.Comm, starts: Array, share: Array, numbers: Array) -> Array:
    """Entries `numbers` of an array of which each rank holds a consecutive `share`. Collective."""
    route = Route(comm, owners_of(starts, numbers))
    return route.answer(share[route.send(numbers.astype(np.int64)) - starts[comm.rank]])
