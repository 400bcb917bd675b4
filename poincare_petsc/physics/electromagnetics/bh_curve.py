"""B-H curves: from a table to a smooth law that rises. Nothing here communicates."""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from .materials import MU0

STEEPEST = 2.0
"""The slope at a row, over the chords beside it. Up to 3 a cubic rises, and up to 2 it keeps half its chord's slope."""
STRONGEST = 20.0
"""In tesla. No material is measured beyond this, while its H in A/m nearly always is."""
WEAKEST = 0.5
"""No ferromagnet has a last row with B below this fraction of μ₀ H."""
LARGEST = 1e30
"""Entries beyond this or its inverse could overflow in the energy."""


class BHCurve:
    """H as a function of |B|: a monotone cubic through the rows, and beyond them a line with dB/dH = μ₀.

    The slope at each row is a weighted harmonic mean of the chords beside it, as Fritsch and Butland proposed.

    Args:
        rows: [H, B] in A/m and tesla. The origin may be left out.
        name: for messages.

    Attributes:
        least_slope: of H by B.
        doubt: what looks wrong with the table, if anything does.
    """

    def __init__(self, rows: Any, name: str) -> None:
        H, B = _checked(rows, name).T
        widths, chords = np.diff(B), np.diff(H) / np.diff(B)
        before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
        means = (before + after) / (before / chords[:-1] + after / chords[1:])
        slopes = np.r_[chords[0], np.minimum(means, STEEPEST * np.minimum(chords[:-1], chords[1:])), chords[-1]]
        left, right = slopes[:-1], slopes[1:]
        square, cube = (3 * chords - 2 * left - right) / widths, (left + right - 2 * chords) / widths**2
        self._starts = B
        self._powers = np.array([H, np.r_[left, 1 / MU0], np.r_[square, 0], np.r_[cube, 0]])
        """H on each piece, by the powers of B less the piece's start."""
        self._energies = np.r_[0, np.cumsum(_integral(self._powers[:, :-1], widths))]
        turning = np.clip(-square / np.where(cube > 0, 3 * cube, np.inf), 0, widths)
        self.least_slope = float(min(1 / MU0, slopes.min(), self.slopes(B[:-1] + turning)[1].min()))
        self.doubt = _doubt(H[-1], B[-1], name)

    def _located(self, B: Array) -> tuple[Array, Array]:
        pieces = np.searchsorted(self._starts[1:], B, side="right")
        return pieces, B - self._starts.take(pieces)

    def slopes(self, B: Array) -> tuple[Array, Array]:
        """H/B and dH/dB."""
        pieces, x = self._located(B)
        a, b, c, d = self._powers.take(pieces, axis=1)
        chord = b + x * (c + x * d)
        secant = np.divide(a + x * chord, B, out=chord.copy(), where=pieces > 0)
        return secant, chord + x * (c + 2 * x * d)

    def energy(self, B: Array) -> Array:
        """∫ H dB, from 0."""
        pieces, x = self._located(B)
        return self._energies[pieces] + _integral(self._powers.take(pieces, axis=1), x)


def _integral(powers: Array, x: Array) -> Array:
    return x * (powers[0] + x * (powers[1] / 2 + x * (powers[2] / 3 + x * powers[3] / 4)))


def _checked(rows: Any, name: str) -> Array:
    """The rows from the origin on, without repeats."""
    try:
        table = np.array(rows)
    except ValueError:
        table = np.zeros(0)
    if table.ndim != 2 or table.shape[1] != 2 or table.dtype.kind not in "iuf":
        raise InputError(f"{name} must be rows of two numbers [H, B], or the path of a CSV file with such rows.")
    for H, B in table[~((table == 0) | (table > 1 / LARGEST) & (table < LARGEST)).all(axis=1)][:1]:
        raise InputError(
            f"{name} has the row H = {H:g}, B = {B:g}. Give the curve of first magnetisation, whose values are finite "
            "and not negative. A permanent magnet takes `remanence`."
        )
    table = np.vstack([[0.0, 0.0], table])
    table = table[np.r_[True, np.diff(table, axis=0).any(axis=1)]]
    if len(table) < 2:
        raise InputError(f"{name} needs a row beside H = 0, B = 0.")
    for i in np.flatnonzero((np.diff(table, axis=0) <= 0).any(axis=1))[:1]:
        first, second = (f"H = {H:.9g}, B = {B:.9g}" for H, B in table[i : i + 2])
        raise InputError(f"{name} does not rise from {first} to {second}. Both must grow from row to row, from 0.")
    return table


def _doubt(H: float, B: float, name: str) -> str | None:
    end = f"{name} ends at H = {H:g} A/m and B = {B:g} T"
    if B > STRONGEST >= H:
        return f"{end}, so its columns look swapped. H comes first, and then B."
    if B > STRONGEST or B < WEAKEST * MU0 * H:
        return f"{end}, which fits no iron. Check the units, and that the columns are not swapped."
    return None
