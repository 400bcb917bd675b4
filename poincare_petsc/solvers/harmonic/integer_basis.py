"""Changes of basis that keep cohomology classes whole."""

import math
from fractions import Fraction

import numpy as np

from ...base.arrays import Array

ROUNDING = 1e-9
LARGEST_DENOMINATOR = 10**6


def is_whole(values: Array) -> Array:
    """Mask of the values that are integers up to rounding."""
    return np.abs(values - np.rint(values)) <= ROUNDING


class IntegerBasis:
    """A basis of a lattice of classes, and the dual basis of cycles. It never communicates.

    Attributes:
        forms, cycles: in their rows, the coefficients of each class and of each cycle: `forms @ cycles.T` is I.
        free: mask of the basis elements that have not been `fixed`.
    """

    def __init__(self, size: int) -> None:
        self.forms, self.cycles, self.free = np.eye(size), np.eye(size), np.ones(size, dtype=bool)

    def restrict(self, functional: Array) -> bool:
        """Keep only the classes on which a rational functional is whole. False if it is not rational."""
        values = self.forms @ functional
        denominator = math.lcm(*(Fraction(x).limit_denominator(LARGEST_DENOMINATOR).denominator for x in values))
        if not 1 < denominator <= LARGEST_DENOMINATOR or not is_whole(denominator * values).all():
            return False
        j = self._isolate(np.rint(denominator * values) % denominator, self.forms, self.cycles)
        self.forms[j] *= denominator
        self.cycles[j] /= denominator
        return True

    def fix_form(self, form: Array) -> int | None:
        """Make this class a basis element, and return its place. None if the fixed ones leave no room for it."""
        return self._fix(self.cycles @ form, self.cycles, self.forms)

    def fix_cycle(self, cycle: Array) -> int | None:
        """The same for a cycle. Fixed classes stay as they are if it vanishes on them."""
        return self._fix(self.forms @ cycle, self.forms, self.cycles)

    def shorten(self, embedding: Array) -> None:
        """Subtract free cycles from each other while that makes `cycle @ embedding` shorter."""
        changed = True
        while changed:
            changed, vectors = False, self.cycles @ embedding
            for j in np.flatnonzero(self.free):
                shares = vectors @ vectors[j] / (vectors[j] @ vectors[j])
                multiples = np.trunc(shares + 0.499 * np.sign(shares)) * self.free  # ties must not hang on rounding
                multiples[j] = 0
                if multiples.any():
                    _subtract(multiples, j, self.cycles, self.forms)
                    changed = True
                    vectors -= np.outer(multiples, vectors[j])

    def _fix(self, values: Array, rows: Array, duals: Array) -> int | None:
        if not is_whole(values).all():
            return None
        values = np.rint(values)
        if np.gcd.reduce(values[self.free].astype(np.int64), initial=0) != 1:
            return None
        j = self._isolate(values, rows, duals)
        rows[j] *= values[j]
        duals[j] *= values[j]
        values[j] = 0
        _subtract(values, j, rows, duals)
        self.free[j] = False
        return j

    def _isolate(self, values: Array, rows: Array, duals: Array) -> int:
        """Euclid's algorithm: combine the free rows, and their `values` with them, until one value is left."""
        while True:
            (open_,) = np.nonzero(values * self.free)
            j = int(open_[np.argmin(np.abs(values[open_]))])
            if len(open_) == 1:
                return j
            multiples = np.rint(values / values[j]) * self.free
            multiples[j] = 0
            values -= multiples * values[j]
            _subtract(multiples, j, rows, duals)


def _subtract(multiples: Array, j: int, rows: Array, duals: Array) -> None:
    (others,) = np.nonzero(multiples)
    rows[others] -= np.outer(multiples[others], rows[j])
    duals[j] += multiples[others] @ duals[others]
