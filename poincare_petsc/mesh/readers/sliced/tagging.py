"""Find the tags among the fields of a file that is read in slices.

Elements with the same values in all fields that could be tags are of one *kind*. The serial reader's rules then
run on a stand-in that has one element of each kind.
"""

from typing import NamedTuple

import numpy as np

from ....base.arrays import Array, find_rows, group, offsets, row_codes
from ....parallel.collective import joined, on_root
from ....parallel.runtime import MPI
from ...shared_tags import Group
from ...validation import RawMesh
from ...validation.screening import everywhere
from ..fields import MOST_VALUES, Field, attach_fields

MOST_KINDS = 10 * MOST_VALUES


class Elements(NamedTuple):
    """One rank's slice of a list of simplices, and of fields (elements, components) on them."""

    corners: Array
    fields: dict[str, Array]

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1


def tag_groups(
    comm: MPI.Comm, lists: list[Elements], names: dict[str, Array]
) -> list[tuple[Array, list[Group]]] | None:
    """For each list the kind of each element, and the tags as groups of kinds. None if there are too many kinds."""
    kinds, tables, crowded = [], [], set()
    for elements in lists:
        scalars = {name: values[:, 0] for name, values in elements.fields.items() if values.shape[1] == 1}
        choices = {name: _choices(comm, values) for name, values in scalars.items()}
        crowded |= {name for name, values in choices.items() if len(values) > MOST_VALUES + 1}
        choices = {name: values[:1] if len(values) > MOST_VALUES + 1 else values for name, values in choices.items()}
        codes = np.zeros((len(elements.corners), 1 + len(scalars)), dtype=np.int64)
        for column, name in enumerate(scalars, 1):
            codes[:, column] = np.searchsorted(choices[name][:-1], scalars[name])
        own = codes[group(row_codes(codes))[0]]
        if comm.allreduce(len(own), op=MPI.MAX) > MOST_KINDS:
            return None
        table = np.unique(joined(comm, own), axis=0)
        kinds.append(find_rows(table, codes))
        tables.append((len(table), {name: choices[name][table[:, i]] for i, name in enumerate(scalars, 1)}))
    starts = offsets(np.array([count for count, _ in tables]))

    def serial_groups() -> list[Group]:
        raw, fields = RawMesh(), []
        for elements, (count, columns) in zip(lists, tables, strict=True):
            places = raw.add(("line", "triangle", "tetra")[elements.dim - 1], np.zeros((count, elements.dim + 1)))
            fields += [Field(name, values, places) for name, values in columns.items()]
        attach_fields(raw, fields, names, crowded)
        return [(found.number, found.name, found.places) for found in raw.groups]

    groups = on_root(comm, serial_groups)
    return [
        (own, [(number, name, places - start) for number, name, places in groups])
        for own, start in zip(kinds, starts, strict=False)
    ]


def _choices(comm: MPI.Comm, values: Array) -> Array:
    """The distinct values of a field over all ranks, as far as they matter. One fraction stands for any others."""
    distinct = np.unique(values)
    known = distinct[~np.isnan(distinct)]
    if everywhere(comm, np.isfinite(known).all() and (known % 1 == 0).all()):
        return np.unique(joined(comm, distinct[: MOST_VALUES + 2]))
    return np.array([0.5])
