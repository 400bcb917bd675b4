"""Put the cells of each column in order, and number the points on each pillar from the top down."""

import numpy as np

from ....base.arrays import Array
from ....base.errors import InputError, warn
from ...validation.gathering import LARGEST_COORDINATE
from .grid import doubled, first_cell

SAME_DEPTH, ROUNDING = 1e-6, 1e-12
"""Points on a pillar are one if they are within these fractions of the mean thickness, or of the largest depth."""
MISFIT = 1e-3
"""A gap or an overlap between layers, below this fraction of a cell's thickness, comes from a file's few digits."""


class Columns:
    """The arrays here have the axes J, I and K, so that a column is contiguous.

    Attributes:
        points: (points, 3) pillar by pillar, with z upward.
        nodes: (2 ny + 2, 2 nx + 2, 2 nz), the point at each corner. A rim around the grid gives each pillar four
            columns. It is empty, or in a periodic direction repeats the opposite side.
        present: mask of the cells that are active and have a volume.
    """

    def __init__(self, pillars: Array, depths: Array, active: Array, periodic: list[bool]) -> None:
        unusable = ~(np.abs(depths) < LARGEST_COORDINATE)
        if (bad := active & _at_any_corner(unusable[::2] | unusable[1::2])).any():
            raise InputError(f"ZCORN, or TOPS and DZ, give no usable depth for {first_cell(bad)}.")
        heights = depths[1::2] - depths[::2]
        downward = -1 if heights.sum(where=doubled(active)) < 0 else 1
        self._thick = _at_any_corner(np.abs(heights) > 0)
        if not (active := active & self._thick).any():
            raise InputError("It has no active cell with a volume.")
        corners = doubled(active)
        deepest = np.abs(depths[::2]).max(where=corners, initial=0)
        tolerance = max(SAME_DEPTH * np.abs(heights).mean(where=corners), ROUNDING * deepest)
        del unusable, heights, corners
        depths *= downward
        dips = [_dip(depths, axis, tolerance) if wraps else None for axis, wraps in enumerate(periodic[::-1])]
        _stack(depths, active, tolerance)

        depths = np.moveaxis(depths, 0, -1)
        for axis, dip in enumerate(dips):
            depths = _with_rim(depths, axis, dip)
        self.nodes, levels, owners = _numbered(depths, tolerance)
        inner = np.moveaxis(self.nodes[1:-1, 1:-1], -1, 0)
        kept = _at_any_corner(inner[1::2] != inner[::2])
        self._thick &= kept | ~active
        _refuse_bad_pillars(pillars, kept)
        self.present = np.ascontiguousarray(np.moveaxis(kept, 0, -1))
        self.points = _on_pillars(pillars.reshape(-1, 2, 3), owners, downward * levels)

    def cell_ids(self) -> Array:
        """The file's number of each present cell, from 0 and with I running fastest."""
        (ny, nx, _), (j, i, k) = self.present.shape, np.nonzero(self.present)
        return i + nx * (j + ny * k)

    def corners(self) -> Array:
        """(cells, 8): the points around the top of each present cell, and those around its bottom."""
        inner, around = self.nodes[1:-1, 1:-1], ((0, 0), (0, 1), (1, 1), (1, 0))
        return np.column_stack([inner[j::2, i::2, k::2][self.present] for k in range(2) for j, i in around])

    def outer_layers(self, paired: bool) -> list[Array]:
        """Masks of the cells at the two ends of K, which no rock hides. If `paired`, only in columns that have both."""
        layers = np.flatnonzero(self.present.any(axis=(0, 1)))
        thick = np.moveaxis(self._thick, 0, -1).copy()
        thick[:, :, : layers[0]] = thick[:, :, layers[-1] + 1 :] = False
        above = np.cumsum(thick, axis=2)
        ends = [self.present & (above == 1), self.present & (above == above[:, :, -1:])]
        both = (ends[0].any(axis=2) & ends[1].any(axis=2))[:, :, None]
        return [end & both for end in ends] if paired else ends


def _at_any_corner(mask: Array) -> Array:
    """For cells, from a mask of their four upright edges."""
    mask = mask[..., ::2] | mask[..., 1::2]
    return mask[..., ::2, :] | mask[..., 1::2, :]


def _dip(depths: Array, axis: int, tolerance: float) -> float:
    """By how much the last end of J or I lies deeper than the first, if its top and its bottom agree on that."""
    ends = depths[[0, -1]].take([0, -1], axis=axis + 1)
    drops = np.diff(ends, axis=axis + 1)
    return float(np.median(drops)) if np.ptp(drops) <= tolerance else 0.0


def _with_rim(depths: Array, axis: int, dip: float | None) -> Array:
    """With the `dip` of a period, the rim repeats the opposite side. Without one it is empty."""
    first, last = (depths.take([end], axis=axis) for end in (0, -1))
    rim = [np.full_like(first, np.nan)] * 2 if dip is None else [last - dip, first + dip]
    return np.concatenate([rim[0], depths, rim[1]], axis=axis)


def _stack(depths: Array, active: Array, tolerance: float) -> None:
    """Make the depths rise along each column, and set those of the other cells to NaN."""
    level, touching = np.full(depths.shape[1:], -np.inf), np.zeros(active.shape[1:], dtype=bool)
    overlapping, apart = np.zeros((2, *active.shape), dtype=bool)
    for k, (top, bottom) in enumerate(zip(depths[::2], depths[1::2], strict=True)):
        flat = ~_at_any_corner(top != bottom)
        top[~doubled(active[k])] = bottom[~doubled(active[k])] = np.nan
        slack = MISFIT * np.abs(bottom - top) + tolerance
        overlapping[k] = _at_any_corner((top < level - slack) | (bottom < top - tolerance))
        apart[k] = touching & _at_any_corner(top > level + slack)
        np.copyto(top, level, where=top <= level + slack)
        np.maximum(bottom, top, out=bottom)
        level, touching = np.fmax(level, bottom), active[k] | (touching & flat)
    if overlapping.any():
        warn(
            f"The depths overlap those above, or are upside down, in {first_cell(overlapping)}. The overlap is cut off."
        )
    if apart.any():
        warn(
            f"There is a gap above {first_cell(apart)}. No flow crosses it, whereas a simulator joins the layers. "
            "If that is not meant, close it in ZCORN or TOPS."
        )


def _numbered(depths: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """The point at each corner or else -1, and the depth and the pillar of each point."""
    nodes, levels, counts, total = np.empty(depths.shape, dtype=np.int32), [], [], 0
    for j in range(0, len(depths), 2):  # a row of pillars at a time, which stays in the cache
        around = depths[j : j + 2].reshape(2, -1, 2 * depths.shape[2]).swapaxes(0, 1).reshape(-1, 4 * depths.shape[2])
        order = np.argsort(around, axis=1, kind="stable")
        rising = np.take_along_axis(around, order, axis=1)
        new = np.diff(rising, axis=1, prepend=-np.inf) > tolerance
        numbers = np.empty(around.shape, dtype=np.int32)
        np.put_along_axis(numbers, order, total - 1 + np.cumsum(new).reshape(new.shape), axis=1)
        numbers[np.isnan(around)] = -1
        nodes[j : j + 2] = numbers.reshape(len(around), 2, -1).swapaxes(0, 1).reshape(2, *depths.shape[1:])
        levels.append(rising[new])
        counts.append(new.sum(axis=1))
        total += len(levels[-1])
    return nodes, np.concatenate(levels), np.repeat(np.arange(np.size(counts)), np.ravel(counts))


def _refuse_bad_pillars(pillars: Array, present: Array) -> None:
    around = [pillars[:-1, :-1], pillars[:-1, 1:], pillars[1:, 1:], pillars[1:, :-1]]
    for one, other in zip(around, around[1:] + around[:1], strict=True):
        if (bad := present & ~(np.abs(one) < LARGEST_COORDINATE).all(axis=(2, 3))).any():
            raise InputError(f"COORD has no usable value for a pillar of {first_cell(bad)}.")
        if (bad := present & (one[..., :2] == other[..., :2]).all(axis=(2, 3)) & _alike(one, other)).any():
            raise InputError(
                f"Two pillars of COORD coincide in {first_cell(bad)}. Move them apart, or set ACTNUM to 0."
            )


def _alike(one: Array, other: Array) -> Array:
    """Whether pillars with the same x and y at their ends are the same line."""
    return (one[..., 0, :2] == one[..., 1, :2]).all(axis=-1) | (one[..., 2] == other[..., 2]).all(axis=-1)


def _on_pillars(pillars: Array, owners: Array, depths: Array) -> Array:
    """The points at these depths. A pillar whose two ends have the same depth is upright."""
    tops, spans = pillars[:, 0], pillars[:, 1] - pillars[:, 0]
    slopes = np.divide(spans[:, :2], spans[:, 2:], out=np.zeros((len(spans), 2)), where=spans[:, 2:] != 0)
    return np.column_stack([tops[owners, :2] + slopes[owners] * (depths - tops[owners, 2])[:, None], 0 - depths])
