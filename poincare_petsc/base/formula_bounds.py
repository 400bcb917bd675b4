"""Bounds on a parsed formula within boxes, by interval arithmetic.

They hold up to rounding, wherever the formula is defined. They are too wide where a coordinate occurs more than once,
and the less so the smaller the box is.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from .arrays import Array
from .formula_parser import COORDINATES, Step, Symbol, Variable

Interval = tuple[Any, Any]
"""The lower and the upper bounds, as numbers or arrays."""

GENTLE_POWERS = range(9)
"""Higher powers of a sine, or of 1 − x², make narrow peaks."""


def is_sharp(steps: list[Step]) -> bool:
    """Whether folded steps make more than a polynomial of coordinates, sines and cosines."""
    return not all(
        count == 0
        or symbol in ("+", "-", "*", "negative", "sin", "cos")
        or (symbol == "/" and isinstance(last, float))
        or (symbol == "^" and last in GENTLE_POWERS)
        for (last, _), (symbol, count) in zip(steps, steps[1:], strict=False)
    )


def _hull(*values: Any) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _unless(unknown: Any, a: Interval, low: float = -np.inf, high: float = np.inf) -> Interval:
    return (np.where(unknown, low, a[0]), np.where(unknown, high, a[1])) if np.any(unknown) else a


def _has_zero(a: Interval) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _rising(function: np.ufunc, a: Interval, low: float = -np.inf, high: float = np.inf) -> Interval:
    """A function that never falls, and is defined between `low` and `high`."""
    if low > -np.inf:
        a = np.clip(a[0], low, high), np.clip(a[1], low, high)
    return function(a[0]), function(a[1])


def _negative(a: Interval) -> Interval:
    return -a[1], -a[0]


def _abs(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _product(a: Interval, b: Interval) -> Interval:
    """0 · ∞ counts as 0."""
    products = [p * q for p in (a[:1] if a[0] is a[1] else a) for q in (b[:1] if b[0] is b[1] else b)]
    return _hull(*(np.where(np.isnan(part), 0.0, part) if np.isnan(part).any() else part for part in products))


def _inverse(a: Interval) -> Interval:
    return np.where(_has_zero(a) & (a[0] < 0), -np.inf, 1 / a[1]), np.where(_has_zero(a), np.inf, 1 / a[0])


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b[0]) == 0 and b[0] == b[1] and b[0] % 1 == 0:
        low, high = a if b[0] % 2 else _abs(a)
        whole = low ** abs(b[0]), high ** abs(b[0])
        return whole if b[0] >= 0 else _inverse(whole)
    corners = _hull(*(np.maximum(base, 0) ** exponent for base in a for exponent in b))
    return _unless((a[0] < 0) & (np.floor(b[1]) >= b[0]), corners)  # a negative number has whole powers


def _reaches(a: Interval, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) >= (a[0] - phase) / period


def _wave(function: np.ufunc, crest: float, a: Interval) -> Interval:
    low, high = _hull(function(a[0]), function(a[1]))
    return np.where(_reaches(a, crest + np.pi, 2 * np.pi), -1, low), np.where(_reaches(a, crest, 2 * np.pi), 1, high)


def _angle(y: Interval, x: Interval) -> Interval:
    return _unless(_has_zero(y) & (x[0] <= 0), _hull(*(np.arctan2(p, q) for p in y for q in x)), -np.pi, np.pi)


def _both(function: np.ufunc, a: Interval, b: Interval) -> Interval:
    """A function that falls in neither argument."""
    return function(a[0], b[0]), function(a[1], b[1])


def _where(condition: Interval, yes: Interval, no: Interval) -> Interval:
    always, never = ~_has_zero(condition), (condition[0] == 0) & (condition[1] == 0)
    low, high = _hull(*yes, *no)
    return np.where(always, yes[0], np.where(never, no[0], low)), np.where(always, yes[1], np.where(never, no[1], high))


def _test(symbol: str, a: Interval, b: Interval) -> Interval:
    """Whether a comparison must hold, and whether it may."""
    if symbol in ("==", "!="):
        must, may = (a[0] == b[1]) & (a[1] == b[0]), (a[0] <= b[1]) & (b[0] <= a[1])
        return (must, may) if symbol == "==" else (~may, ~must)
    small, large = (a, b) if "<" in symbol else (b, a)
    test = np.less_equal if "=" in symbol else np.less
    return test(small[1], large[0]), test(small[0], large[1])


def _chain(symbols: tuple[str, ...], *operands: Interval) -> Interval:
    must, may = reduce(partial(_both, np.logical_and), map(_test, symbols, operands, operands[1:]))
    return must * 1.0, may * 1.0


_RULES: dict[Symbol, Callable[..., Interval]] = {
    **{name: partial(_rising, getattr(np, name)) for name in ("sinh", "tanh", "exp", "sign", "floor")},
    **{name: partial(_rising, getattr(np, name), low=0) for name in ("log", "log10", "sqrt")},
    "+": partial(_both, np.add),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": _product,
    "/": lambda a, b: _product(a, _inverse(b)),
    "^": _power,
    "negative": _negative,
    "abs": _abs,
    "sin": partial(_wave, np.sin, np.pi / 2),
    "cos": partial(_wave, np.cos, 0),
    "tan": lambda a: _unless(_reaches(a, np.pi / 2, np.pi), _rising(np.tan, a)),
    "cosh": lambda a: _rising(np.cosh, _abs(a)),
    "asin": partial(_rising, np.arcsin, low=-1, high=1),
    "acos": lambda a: _rising(np.arccos, a, -1, 1)[::-1],
    "atan": partial(_rising, np.arctan),
    "atan2": _angle,
    "min": partial(_both, np.minimum),
    "max": partial(_both, np.maximum),
    "hypot": lambda a, b: _both(np.hypot, _abs(a), _abs(b)),
    "where": _where,
}


def enclosure(steps: list[Step], low: Array, high: Array, variables: Mapping[str, Array]) -> Interval:
    """Bounds on the values in the boxes with these corners, of shape (2 or 3, boxes). They may be infinite."""
    stack: list[Interval] = []
    with np.errstate(all="ignore"):
        for symbol, count in steps:
            if count:
                rule = partial(_chain, symbol) if isinstance(symbol, tuple) else _RULES[symbol]
                result = rule(*stack[-count:])
                stack[-count:] = [_unless(np.isnan(result[0]) | np.isnan(result[1]), result)]
            elif isinstance(symbol, Variable):
                stack.append((variables[symbol.name],) * 2)
            elif symbol in COORDINATES[: len(low)]:
                stack.append((low[COORDINATES.index(symbol)], high[COORDINATES.index(symbol)]))
            else:
                number = np.float64(symbol if isinstance(symbol, float) else 0)
                stack.append((number, number))
    return stack[0]
