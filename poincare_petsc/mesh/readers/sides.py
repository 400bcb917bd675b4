"""Facets that a file gives as sides of its elements."""

import numpy as np

from ...base.arrays import Array
from ..validation.raw import RawMesh, by_value
from ..validation.shapes import DIMENSIONS, sides_of


def add_sides(raw: RawMesh, places: Array, positions: Array) -> Array:
    """The place of one side of each of these elements, as `sides_of` counts them. New facets are added.

    A negative position stands for the element itself. The side of an element that is no cell has the place -1.
    One call takes all sides of a file, in time linear in them and in its elements.
    """
    dim, blocks = raw.dim, list(raw.blocks)
    owners, rows = np.zeros((2, raw.count), dtype=np.int64)
    for index, block in enumerate(blocks):
        owners[block.places], rows[block.places] = index, np.arange(len(block.places))
    found, proper = np.where(positions < 0, places, -1), np.flatnonzero(positions >= 0)
    for index, members in by_value(owners[places[proper]]):
        block, own = blocks[index], proper[members]
        if DIMENSIONS[block.kind] == dim >= 2:
            corners = sides_of(block.kind, block.corners[rows[places[own]]], positions[own])
            found[own] = raw.add("line" if dim == 2 else "polygon", corners)
    return found
