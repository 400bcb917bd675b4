"""A mesh as its source lists it, before any check."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, run_starts, sort_order
from ...base.errors import InputError
from ..data import Partners
from .shapes import CORNERS, DIMENSIONS


class Block(NamedTuple):
    """Elements of one kind: their corners, and their places among all elements of the source."""

    kind: str
    corners: Array
    places: Array
    further: Array
    """The nodes that follow the corners in elements of higher order."""

    @property
    def curved(self) -> bool:
        return self.further.shape[-1] > 0


class Group(NamedTuple):
    """A tag of the source, with the places of its elements. They can have any dimensions."""

    number: int | None
    name: str | None
    places: Array


@dataclass
class RawMesh:
    """Points, and elements of all dimensions. The elements of the highest dimension become the cells."""

    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    point_ids: Array | None = None
    """The numbers by which elements refer to the points, unless they count from 0."""
    blocks: list[Block] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    element_data: dict[str, Array] = field(default_factory=dict)
    """Fields by place. They may end after the last cell."""
    point_data: dict[str, Array] = field(default_factory=dict)
    element_ids: Array | None = None
    """The numbers that the source gives its elements, by place. They may end after the last cell."""
    periodic: bool = False
    """Whether the source declares periodicity in a way that is not read."""
    partners: Callable[[], list[Partners]] | None = None
    """As in `MeshData`."""
    ordering: str = "arrays"
    """Whose convention the further nodes of elements follow."""
    cut: str = ""
    """What suggests that the source is cut short, if anything does."""
    soup: float | None = None
    """If each cell has points of its own, the tolerance at which to merge them."""
    pieces: Array | None = None
    """The piece of each point, if the source has pieces that repeat the points where they meet."""
    count: int = 0
    """How many elements there are."""

    def add(self, kind: str, nodes: Array, places: Array | None = None) -> Array:
        """Add elements, whose nodes start with the corners in VTK's order, and return their places.

        By default they follow the earlier ones. Polygons and polyhedra are padded with -1.
        """
        if places is None:
            places = np.arange(self.count, self.count + len(nodes))
        if len(nodes):
            width = CORNERS.get(kind, nodes.shape[-1])
            if nodes.ndim != (3 if kind == "polyhedron" else 2) or nodes.shape[-1] < CORNERS.get(kind, 3):
                raise InputError(f"Cells of type {kind} cannot have {nodes.shape[-1]} points.")
            corners = np.ascontiguousarray(nodes[..., :width], dtype=np.int64)
            self.blocks.append(Block(kind, corners, places, nodes[..., width:].copy()))
            self.count += len(nodes)
        return places

    def join(self, points: list[Array], fields: list[dict[str, Array]]) -> None:
        """Take the points of all pieces, and the fields that they all have."""
        self.points = np.concatenate(points)
        common = [name for name in fields[0] if all(name in own for own in fields)]
        self.point_data = {name: np.concatenate([own[name] for own in fields]) for name in common}
        if len(points) > 1:
            self.pieces = np.repeat(np.arange(len(points)), [len(own) for own in points])

    def places(self, dim: int) -> Array:
        """The places of the elements of one dimension, block by block."""
        found = [block.places for block in self.blocks if DIMENSIONS[block.kind] == dim]
        return np.concatenate([np.zeros(0, dtype=np.int64), *found])

    def tag(self, number: int | None, name: str | None, places: Array) -> None:
        self.groups.append(Group(number, name or None, places))

    def tag_by_value(self, values: Array, places: Array, names: Mapping[int, str] | None = None) -> None:
        """Make a group of the elements with each value."""
        for value, members in by_value(values):
            self.tag(value, (names or {}).get(value), places[members])

    @property
    def dim(self) -> int:
        return max((DIMENSIONS[block.kind] for block in self.blocks), default=0)


def by_value(values: Array) -> list[tuple[int, Array]]:
    """Each distinct integer, in rising order, with the positions where it stands."""
    if len(values) == 0:
        return []
    values = values.astype(np.int64)
    order = sort_order(values) if values.min() >= 0 else np.argsort(values, kind="stable")
    starts = np.flatnonzero(run_starts(values[order]))
    return list(zip(values[order[starts]].tolist(), np.split(order, starts[1:]), strict=True))


class Numbering:
    """Finds items by the numbers that their source gave them, however sparse."""

    def __init__(self, ids: Array, item: str) -> None:
        if ids.min(initial=0) < 0:
            raise InputError(f"The {item} number {ids.min()} is negative.")
        self._order = sort_order(ids)
        self._sorted = ids[self._order]
        if not (first := run_starts(self._sorted)).all():
            raise InputError(f"The {item} number {self._sorted[~first][0]} is defined twice.")
        self._table = None
        if (largest := int(ids.max(initial=0))) <= 8 * len(ids):
            self._table = np.full(largest + 2, -1)
            self._table[ids] = np.arange(len(ids))

    def find(self, numbers: Array) -> Array:
        """The position of each number, or -1."""
        if self._table is not None:
            if numbers.min(initial=0) < 0:
                numbers = np.where(numbers < 0, len(self._table), numbers)
            return self._table.take(numbers, mode="clip")
        at = np.searchsorted(self._sorted, numbers).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[at] == numbers, self._order[at], -1)
