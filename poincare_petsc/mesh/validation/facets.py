"""Recognise equal cells and facets by a key, which needs no sorting of their corners."""

import numpy as np

from ...base.arrays import Array, group, row_codes, run_starts, scrambled
from .shapes import following


def point_keys(count: int) -> Array:
    """A random-looking key for each point, and 0 for the padding.

    The key of a set of points is the sum of their keys, modulo 2⁶⁴.
    """
    return np.append(scrambled(np.arange(count)), 0)


def _sums(rows: Array) -> Array:
    return np.einsum("...i->...", rows)


def _among(keys: Array, wanted: Array) -> Array:
    """The positions of those keys that are in a short sorted list. A table of low bits rules out most."""
    mask = (1 << (len(wanted).bit_length() + 5)) - 1
    possible = np.zeros(mask + 1, dtype=bool)
    possible[wanted & mask] = True
    candidates = np.flatnonzero(possible[keys & mask])
    return candidates[_contains(wanted, keys[candidates])]


def _contains(ordered: Array, keys: Array) -> Array:
    return ordered[np.searchsorted(ordered, keys).clip(max=len(ordered) - 1)] == keys


def first_equal(rows: Array, keys: Array) -> Array:
    """For each row, the first one with the same points in any order. `keys` are those of the points."""
    rows = rows.reshape(len(rows), -1)
    sums = _sums(keys[rows])
    ordered = np.sort(sums)
    suspects = _among(sums, ordered[~run_starts(ordered)])
    first, numbers = group(row_codes(np.sort(rows[suspects], axis=1)))
    result = np.arange(len(rows))
    result[suspects] = suspects[first[numbers]]
    return result


def directions(cells: Array, dim: int) -> Array:
    """Whether each side turns as its point numbers say: from its lowest corner toward the lower neighbour."""
    if dim == 2:
        return cells < following(cells)
    if cells.ndim == 2:
        triples = (np.roll(cells, -1 - side, axis=1).T[:3] for side in range(4))
        return np.column_stack([(a < b) ^ (b < c) ^ (a < c) ^ bool(i % 2) for i, (a, b, c) in enumerate(triples)])
    after = following(cells)
    lowest = cells.min(axis=2, keepdims=True, where=cells >= 0, initial=np.iinfo(cells.dtype).max)
    return _sums(np.where(cells == lowest, after, 0)) < _sums(np.where(after == lowest, cells, 0))


class Facets:
    """The facets of all cells, sorted once. A *side* is a facet of one cell: cell × `width` + its position."""

    def __init__(self, cells: Array, dim: int, point_count: int) -> None:
        self._cells, self._dim, self._point_keys = cells, dim, point_keys(point_count)
        self.width = cells.shape[1]
        corners = self._point_keys[cells]
        if cells.ndim == 3:
            keys = _sums(corners)
        elif dim == 3:
            keys = _sums(corners)[:, None] - corners
        else:
            keys = corners + self._point_keys[following(cells)]
        self._keys = keys.ravel()
        self._sorted = np.sort(self._keys[self._keys != 0])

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
        first = run_starts(self._sorted)
        return _among(self._keys, self._sorted[first & np.append(first[1:], True)])

    def crowded(self) -> Array:
        """The sides on one facet that has three cells or more; none if there is no such facet."""
        sides = _among(self._keys, self._sorted[2:][self._sorted[2:] == self._sorted[:-2]])
        numbers = group(row_codes(np.sort(self.corners(sides), axis=1)))[1]
        many = numbers[np.bincount(numbers)[numbers] > 2]
        return sides[numbers == many[0]] if len(many) else many

    def folded(self, cells: Array, boundary: Array, positive: Array) -> Array:
        """Two sides that give their facet the same direction, if there are any. `cells` are as now oriented.

        Otherwise the interior sides cancel in pairs, which one sum shows.
        """
        signed = np.where(directions(cells, self._dim) == positive[:, None], 1, -1).ravel() * scrambled(self._keys)
        signed[boundary] = signed[self._keys == 0] = 0
        if signed.sum() == 0:
            return boundary[:0]
        ordered = np.sort(signed[signed != 0])
        return np.flatnonzero(np.isin(signed, ordered[~run_starts(ordered)][:1]))[:2]

    def has(self, rows: Array) -> Array:
        """Mask of the rows of points that are a facet."""
        return _contains(self._sorted, _sums(self._point_keys[rows]))
