"""The part of a distributed matrix that one rank needs to match its columns, in the rank's own numbering."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, offsets, ranges
from ..base.errors import InputError
from ..kernels.peeling import transposed
from ..parallel.exchange import Halo, Route, owners_of
from ..parallel.runtime import MPI

MOST_ENTRIES = np.iinfo(np.int32).max


class Overlap:
    """A rank's own rows, followed by the rows of other ranks that touch its columns. All methods are collective.

    Attributes:
        starts, columns, values: the CSR arrays. The owned columns come first, and the ghosts after them.
        row_halo, column_halo: tie the other ranks' rows and columns to their owners.
        far_rows, far_columns: the global numbers of those, which rise.
    """

    def __init__(
        self, comm: MPI.Comm, starts: Array, columns: Array, values: Array | None, layouts: tuple[Array, Array]
    ) -> None:
        """From the own rows with global columns. `layouts` say where each rank's rows and columns start."""
        self.comm, self.layouts = comm, layouts
        first, end = (int(start) for start in layouts[1][comm.rank : comm.rank + 2])
        has_all = end - first == layouts[1][-1]
        far = np.zeros(0, dtype=np.int64) if has_all else np.flatnonzero((columns < first) | (columns >= end))
        far_rows = np.searchsorted(starts, far.astype(starts.dtype), side="right") - 1
        self._sent, readers = np.divmod(
            np.unique(far_rows * comm.size + owners_of(layouts[1], columns[far])), comm.size
        )
        self._route = Route(comm, readers)
        self.far_rows = self._route.send(self._sent + layouts[0][comm.rank])

        lengths = (starts[self._sent + 1] - starts[self._sent]).astype(np.int64)
        entries, route = ranges(starts[self._sent], lengths), Route(comm, np.repeat(readers, lengths))
        arrived = route.send(columns[entries].astype(np.int64))
        if comm.allreduce(len(columns) + len(arrived), op=MPI.MAX) > MOST_ENTRIES:
            raise InputError("A differential has more than 2³¹ entries on one rank. Use more ranks.")
        self.starts = _followed(starts, len(columns) + offsets(self._route.send(lengths))[1:], np.int32)
        self.values = np.zeros(0) if values is None else _followed(values, route.send(values[entries]), float)

        outside = np.flatnonzero((arrived < first) | (arrived >= end))
        self.far_columns, slots = np.unique(np.concatenate([columns[far], arrived[outside]]), return_inverse=True)
        self.columns = _followed(columns if has_all else columns - first, arrived - first, np.int32)
        self.columns[np.concatenate([far, len(columns) + outside])] = end - first + slots
        self.row_halo = Halo.of_numbers(comm, layouts[0], self.far_rows)
        self.column_halo = Halo.of_numbers(comm, layouts[1], self.far_columns)

    def on_rows(self, values: Array) -> Array:
        """From a value for each own row to one for each row. It may be the same array."""
        return _followed(values, self._route.send(values[self._sent]), values.dtype)

    def transposed(self) -> "Overlap":
        """The same for the pattern of the transpose."""
        rows, columns = self.row_halo, self.column_halo
        is_owned = np.zeros(columns.size, dtype=np.uint8)
        is_owned[: columns.owned] = 1
        starts, numbers = transposed(self.starts, self.columns, np.ones(rows.size, dtype=np.uint8), is_owned)
        numbers = numbers[:-1]
        if rows.owned < self.layouts[0][-1]:
            numbers = np.concatenate([self.layouts[0][self.comm.rank] + np.arange(rows.owned), self.far_rows])[numbers]
        return Overlap(self.comm, starts[: columns.owned + 1], numbers, None, self.layouts[::-1])

    def row_places(self, numbers: Array) -> Array:
        """Where the rows with these global numbers are. Not collective."""
        places = numbers - self.layouts[0][self.comm.rank]
        far = np.flatnonzero((places < 0) | (places >= self.row_halo.owned))
        places[far] = self.row_halo.owned + np.searchsorted(self.far_rows, numbers[far])
        return places

    def signs(self, rows: Array) -> sp.csr_matrix:
        """The signs of the entries in these rows. Not collective."""
        lengths = self.starts[rows + 1] - self.starts[rows]
        entries = ranges(self.starts[rows], lengths)
        parts = np.sign(self.values[entries]), self.columns[entries], offsets(lengths)
        return sp.csr_matrix(parts, shape=(len(rows), self.column_halo.size))


def _followed(own: Array, more: Array, dtype: np.dtype | type) -> Array:
    """Two arrays as one of this type, with no copy that is not needed."""
    return np.concatenate([own, more], dtype=dtype) if len(more) else np.ascontiguousarray(own, dtype)
