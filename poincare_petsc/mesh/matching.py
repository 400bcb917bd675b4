"""Recognise rows of corners that hold the same points, in whatever order."""

import math

import numpy as np

from ..base.arrays import Array, padded
from ..base.errors import InputError
from ..kernels.corners import falling_rows, rows_within
from ..kernels.numbering import number_rows

MOST_CORNERS = 2**30
"""The kernels count in 32 bits, with up to two slots for each corner of a cell."""


def corner_rows(cells: Array, axis: int = -1) -> Array:
    """The corners as the kernels take them: a row for each face of polyhedra, or with `axis` 1 for each cell."""
    if cells.size > MOST_CORNERS:
        raise InputError(
            f"One rank has {len(cells):.3g} cells, more than its 32-bit numbers can count. "
            "Use more ranks, with a coarser file and --refine, or with XDMF."
        )
    shape = math.prod(cells.shape[:axis]), math.prod(cells.shape[axis:])
    return np.ascontiguousarray(cells, np.int64).reshape(shape)


def as_sets(rows: Array) -> Array:
    """Each row in falling order, which leaves the padding last."""
    if 2 <= rows.shape[1] <= 4:
        return falling_rows(corner_rows(rows))
    return np.ascontiguousarray(np.sort(rows.astype(np.int32), axis=1)[:, ::-1])


def first_equal(rows: Array, point_count: int) -> Array:
    """For each row the first one with the same points. Empty rows stand for themselves."""
    numbers, firsts = number_rows(as_sets(corner_rows(rows, 1)), point_count)
    own = np.arange(len(rows))
    return own if len(firsts) in (0, len(rows)) else np.where(numbers < 0, own, firsts.take(numbers))


def among(rows: Array, marked: Array) -> Array:
    """The places of the rows whose points are all in a mask."""
    if not marked.any():
        return np.zeros(0, dtype=np.int64)
    return rows_within(np.ascontiguousarray(rows, np.int32), marked.view(np.uint8))


def find_sets(table: Array, rows: Array, point_count: int) -> Array:
    """For each row the first place in a table that has the same points, or -1. Both may have any width."""
    touched = np.zeros(point_count + 1, dtype=bool)
    touched[rows] = True
    near, width = among(table, touched), (max(table.shape[1], rows.shape[1]),)
    first = first_equal(np.vstack([padded(table.take(near, axis=0), width), padded(rows, width)]), point_count)
    return np.append(near, -1).take(first[len(near) :], mode="clip")
