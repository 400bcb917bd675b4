"""Formulas in x, y and z. They are parsed as arithmetic, and never run as Python."""

import numbers
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .arrays import Array
from .errors import InputError
from .formula_bounds import enclosure, is_sharp
from .formula_parser import Parser, Variable, shortened
from .formula_values import evaluate, folded


class Formula:
    """A scalar or vector function of the coordinates, given as text.

    `source` is a formula, a number, or a list of these for a vector. `name` labels it in error messages.
    A formula has numbers, x, y, z, pi, e, mu0 (4π·10⁻⁷), eps0, mD, bar, day, the `variables` on offer (any name,
    if that is None), + - * / ^ **, parentheses, comparisons (worth 0 or 1,
    and chained as in 0 < x < 1), sin, cos, tan, asin, acos, atan, atan2, sinh, cosh, tanh, exp, log,
    log10, sqrt, abs, sign, floor, min, max, hypot and where(condition, yes, no), in any letter case.
    It may be 10,000 characters long and nested 50 deep. The attribute `variables` lists those in use, whose values
    the methods take by name.

    >>> Formula(["-x^2", 1])(np.array([[3.0], [0.0]])).tolist()
    [[-9.0], [1.0]]
    """

    def __init__(
        self,
        source: str | float | Sequence[str | float] | Array,
        name: str = "f",
        variables: Collection[str] | None = (),
    ) -> None:
        given = source.tolist() if isinstance(source, np.ndarray) else source
        parts = list(given) if isinstance(given, list | tuple) else [given]
        if not parts:
            raise InputError(f"{name} is an empty list. Give one formula for each component.")
        self.name = name
        self.components = len(parts) if isinstance(given, list | tuple) else None
        self._labels = [f"component {i + 1} of {name}" if self.components else name for i in range(len(parts))]
        self._texts = list(map(_as_text, parts, self._labels))
        parsers = [Parser(text, label, variables) for text, label in zip(self._texts, self._labels, strict=True)]
        self.variables = sorted({x.name for parser in parsers for x, _ in parser.steps if isinstance(x, Variable)})
        self._programs = [folded(parser.steps) for parser in parsers]
        self.varies = any(parser.varies for parser in parsers)

    def constant(self) -> float | None:
        """The value of a scalar formula without coordinates or variables, and None for any other."""
        if self.varies or self.components:
            return None
        value = float(self.unchecked(np.zeros((3, 1)))[0, 0])
        if not np.isfinite(value):
            raise InputError(f"{self.name} = {shortened(self._texts[0])} is not finite.")
        return value

    def __call__(self, x: Array, variables: Mapping[str, Array] | None = None) -> Array:
        """Values of shape (N,) or (components, N) at points of shape (2 or 3, N). In 2D, z is 0.

        Variables have the shape (1, N). Any more components are refused.
        """
        points = np.asarray(x, dtype=np.float64)
        if points.ndim < 2 or len(points) not in (2, 3):
            raise InputError(f"{self.name} takes points of shape (2, N) or (3, N), not {points.shape}.")
        for name, rows in (variables or {}).items():
            if len(rows) > 1:
                raise InputError(f"{self.name} uses '{name}', which has {len(rows)} components and not one.")
        values = self.unchecked(points, {name: rows[0] for name, rows in (variables or {}).items()})
        for row, text, label in zip(values, self._texts, self._labels, strict=True):
            if not np.isfinite(row).all():
                point = ", ".join(f"{coordinate:.6g}" for coordinate in points[:, ~np.isfinite(row)][:, 0])
                raise InputError(
                    f"{label} = {shortened(text)} is not finite at the point ({point}). "
                    "Look for a division by zero, an overflow, or the root or logarithm of a negative number"
                    + (f", or for gaps in {', '.join(self.variables)}." if self.variables else ".")
                )
        return values if self.components else values[0]

    def unchecked(self, points: Array, variables: Mapping[str, Array] | None = None) -> Array:
        """(components or 1, N): the values, finite or not. Variables have the shape (N,)."""
        values = np.empty((len(self._programs), *points.shape[1:]))
        for row, steps in zip(values, self._programs, strict=True):
            evaluate(steps, points, variables or {}, row)
        return values

    def bounds(self, low: Array, high: Array, variables: Mapping[str, Array] | None = None) -> Array:
        """(2, components or 1, N): bounds from below and above, in boxes with these corners of shape (2 or 3, N)."""
        result = np.empty((2, len(self._programs), low.shape[1]))
        for i, steps in enumerate(self._programs):
            result[0, i], result[1, i] = enclosure(steps, low, high, variables or {})
        return result

    @property
    def sharp(self) -> bool:
        """Whether it can have a narrow peak or a jump. Low powers, sines and cosines cannot."""
        return any(map(is_sharp, self._programs))

    def thresholds(self, variable: Variable) -> set[float]:
        """The numbers that a variable is compared with, as in 1 < t < 2*day."""
        found: set[float] = set()
        for steps in self._programs:
            for i, (symbol, count) in enumerate(steps):
                if isinstance(symbol, tuple) and (variable, 0) in steps[i - count : i]:
                    found |= {value for value, _ in steps[i - count : i] if isinstance(value, float)}
        return found

    def __repr__(self) -> str:
        return f"Formula({self._texts if self.components else self._texts[0]!r}, name={self.name!r})"


def _as_text(part: object, label: str) -> str:
    if isinstance(part, str):
        return part
    if isinstance(part, bool) or not isinstance(part, numbers.Real):
        raise InputError(f"{label} must be a formula in x, y and z or a number, not a {type(part).__name__}.")
    try:
        number = float(part)
    except OverflowError:
        number = np.inf
    if not np.isfinite(number):
        raise InputError(f"{label} must be finite, and it is {number}.")
    return repr(number)
