"""Which cells of a source share which facets."""

import numpy as np

from ...base.arrays import Array
from ...kernels.corners import polygon_edges, tetrahedron_faces, turned_polygons
from ...kernels.numbering import number_rows, tally
from ..matching import as_sets, corner_rows, find_sets
from .shapes import following


class Facets:
    """The facets of all cells, numbered once. A *side* is a facet of one cell: cell × `width` + its position."""

    def __init__(self, cells: Array, dim: int, point_count: int) -> None:
        self._cells, self._dim, self._point_count, self.width = cells, dim, point_count, cells.shape[1]
        rows = corner_rows(cells)
        if cells.ndim == 3:
            self._sets, self._turns = as_sets(rows), np.zeros(len(rows), dtype=np.int8)
        else:
            self._sets, self._turns = tetrahedron_faces(rows) if dim == 3 else polygon_edges(rows, self._ids())
        self._numbers, self._firsts = number_rows(self._sets, point_count)
        self._copies = tally(self._numbers, self._turns, len(self._firsts))[0]

    def _ids(self) -> Array:
        return np.arange(self._point_count, dtype=np.int64)

    def corners(self, sides: Array) -> Array:
        """The corners of some sides, in cyclic order."""
        owners, positions = np.divmod(sides, self.width)
        if self._cells.ndim == 3:
            return self._cells[owners, positions]
        if self._dim == 3:
            return self._cells[owners[:, None], (positions[:, None] + np.arange(1, 4)) % 4]
        ends = following(self._cells[owners])[np.arange(len(sides)), positions]
        return np.column_stack([self._cells[owners, positions], ends])

    def boundary(self) -> Array:
        """The sides that no other cell shares."""
        return np.sort(self._firsts[self._copies == 1]).astype(np.int64)

    def crowded(self) -> Array:
        """The sides on the first facet that has three cells or more; none if there is no such facet."""
        return self._sides_on_first(self._copies > 2)

    def folded(self, cells: Array, boundary: Array, positive: Array) -> Array:
        """The first two sides that give their facet the same direction, if any. `cells` are as now oriented."""
        turns = turned_polygons(corner_rows(cells), self._ids())[1] if cells.ndim == 3 else self._turns.copy()
        turns.reshape(-1, self.width)[np.flatnonzero(~positive)] *= -1
        turns[boundary] = 0
        return self._sides_on_first(tally(self._numbers, turns, len(self._firsts))[1] != 0)[:2]

    def _sides_on_first(self, chosen: Array) -> Array:
        if not chosen.any():
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(self._numbers == self._numbers[self._firsts[chosen].min()])

    def has(self, rows: Array) -> Array:
        """Mask of the rows of points that are a facet."""
        return find_sets(self._sets, rows, self._point_count) >= 0
