"""Streamlines of a field in a solid, traced through its samples on a lattice of fixed size."""

import numpy as np

from ...base.arrays import Array
from ...parallel.collective import reduced
from ...parallel.runtime import MPI
from .pieces import LinearPieces
from .raster import lattice_points

SAMPLES, SEEDS, STEPS, LINES = 150_000, 400, 400, 70
"""Points of the lattice, lines that are tried, steps in either direction, and lines that are kept at most."""
WEAKEST = 0.02
"""Lines end where the field falls below this fraction of its strong values."""


class SampleGrid:
    """A vector field at the points of a lattice around the mesh. Making one is collective; the rest is not."""

    def __init__(self, comm: MPI.Comm, box: Array, pieces: LinearPieces) -> None:
        size = box[1] - box[0]
        counts = np.maximum(size / size.max(), 0.05)
        counts = np.rint(counts * (SAMPLES / counts.prod()) ** (1 / 3)).astype(np.int64)
        self.shape, self.spacing = tuple(counts.tolist()), size / counts
        self.origin = box[0] + self.spacing / 2
        corners = (pieces.corners - self.origin) / self.spacing
        sums = np.zeros((4, counts.prod()))

        def add(places: Array, values: Array, weight: float) -> None:
            for total, part in zip(sums, [*values.T, np.ones(len(places))], strict=True):
                total += weight * np.bincount(places, part, minlength=len(total))

        for found, places, weights in lattice_points(corners, self.shape):
            add(places, np.einsum("pi,pic->pc", weights, pieces.values[found]), 1)
        # Parts too thin to hold a point of the lattice still leave a trace.
        nearest = np.rint(corners.mean(axis=1)).astype(np.int64)
        add(np.ravel_multi_index(tuple(nearest.T), self.shape, mode="clip"), pieces.values.mean(axis=1), 1e-6)
        sums = reduced(comm, sums)
        self._samples = (sums / np.where(sums[3] > 0, sums[3], 1)).reshape(4, *self.shape)
        self._samples[:, ~np.isfinite(self._samples).all(axis=0)] = 0

    def at(self, places: Array) -> Array:
        """The field at places (m, 3) in lattice units, and 0 outside the mesh."""
        from scipy.ndimage import map_coordinates

        *parts, inside = (map_coordinates(part, places.T, order=1, mode="grid-constant") for part in self._samples)
        return np.column_stack(parts) * np.where(inside > 0.5, 1 / np.maximum(inside, 0.5), 0)[:, None]

    def streamlines(self) -> list[tuple[Array, Array]]:
        """The points in space, and the field's strength, along lines that keep apart and favour strong parts."""
        strength = np.linalg.norm(self._samples[:3], axis=0).ravel()
        if not strength.any():
            return []
        strong = np.quantile(strength[strength > 0], 0.99)
        odds = np.minimum(strength / strong, 1) ** 2
        seeds = np.random.default_rng(0).choice(len(odds), SEEDS, p=odds / odds.sum())
        starts = np.column_stack(np.unravel_index(seeds, self.shape)).astype(float)
        backward, forward = (self._traced(starts, step, WEAKEST * strong) for step in (-0.5, 0.5))
        lines = _spread(np.concatenate([backward[:, :0:-1], forward], axis=1), self.shape)
        return [(self.origin + line * self.spacing, np.linalg.norm(self.at(line), axis=1)) for line in lines]

    def _traced(self, starts: Array, step: float, weakest: float) -> Array:
        """(seeds, steps, 3) by the midpoint rule, with NaN after the end of a line."""

        def heading(places: Array) -> Array:
            field = self.at(places)
            field[np.linalg.norm(field, axis=1) < weakest] = 0
            field /= self.spacing
            return field / np.maximum(np.linalg.norm(field, axis=1, keepdims=True), 1e-300)

        paths = np.full((len(starts), STEPS + 1, 3), np.nan)
        paths[:, 0], alive = starts, np.arange(len(starts))
        for count in range(STEPS):
            here = paths[alive, count]
            first = heading(here)
            second = heading(here + step / 2 * first)
            looped = (np.linalg.norm(here - starts[alive], axis=1) < 1) & (count > 12)
            going = ((first * second).sum(axis=1) > 0.7) & ~(looped & (step < 0))
            going &= heading(here + step * second).any(axis=1)
            paths[alive[going], count + 1] = (here + step * second)[going]
            paths[alive[looped & (step < 0)], 1:] = np.nan  # the way forward draws a closed line whole
            alive = alive[going & ~looped]
        return paths


def _spread(paths: Array, shape: tuple[int, ...]) -> list[Array]:
    """Those lines that mostly pass through blocks of the lattice where no earlier one does."""
    lines = [path[np.isfinite(path[:, 0])] for path in paths]
    shortest = max(2, float(np.median([len(line) for line in lines])) / 2)
    taken = np.zeros(np.array(shape) // 5 + 1, dtype=bool)
    kept: list[Array] = []
    for line in lines:
        blocks = tuple((line.clip(0, shape) // 5).astype(np.int64).T)
        if len(line) >= shortest and len(kept) < LINES and taken[blocks].mean() < 0.35:
            taken[blocks] = True
            kept.append(line)
    return kept
