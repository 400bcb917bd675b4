"""Formulas in x, y and z. They are parsed as arithmetic, and never run as Python."""

import functools
import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from .arrays import Array
from .errors import InputError, suggestion

MAX_LENGTH = 10_000  # characters in one component
MAX_NESTING = 50  # levels of parentheses, calls, signs and powers

# An operation and the number of its operands. One with none is given the points.
Step = tuple[Callable[..., Any], int]


def _compare(tests: Sequence[np.ufunc], *values: Array) -> Array:
    """1 where a chain such as 0 < x <= 1 holds and 0 where it does not. What is undefined stays so."""
    result = np.ones(())
    for test, left, right in zip(tests, values, values[1:], strict=False):
        result = result * np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))
    return result


def _where(condition: Array, yes: Array, no: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


_COORDINATES = ("x", "y", "z")
_CONSTANTS = {"pi": np.pi, "e": np.e, "mu0": 4e-7 * np.pi}
_SUMS: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract}
_PRODUCTS: dict[str, np.ufunc] = {"*": np.multiply, "/": np.divide}
_COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_PLAIN = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign", "floor")
# Each takes a fixed number of arguments, so that the decimal comma in max(x, 0,5) cannot pass.
_FUNCTIONS: dict[str, Step] = {
    **{name: (getattr(np, name), 1) for name in _PLAIN},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "hypot": (np.hypot, 2),
    "where": (_where, 3),
}
_SPELLINGS = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "π": "pi", "**": "^"}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_NAME = re.compile(r"[a-z_][a-z_0-9]*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|[<>=!]=|\S")


class Formula:
    """A scalar or vector function of the coordinates, given as text.

    `source` is a formula, a number, or a list of these for a vector. `name` labels it in error messages.
    A formula has numbers, x, y, z, pi, e, mu0 (4π·10⁻⁷), + - * / ^ **, parentheses, comparisons (worth 0
    or 1, and chained as in 0 < x < 1), sin, cos, tan, asin, acos, atan, atan2, sinh, cosh, tanh, exp, log,
    log10, sqrt, abs, sign, floor, min, max, hypot and where(condition, yes, no), in any letter case.
    It may be 10,000 characters long and nested 50 deep.

    >>> Formula(["-x^2", 1])(np.array([[3.0], [0.0]])).tolist()
    [[-9.0], [1.0]]
    """

    def __init__(self, source: str | float | Sequence[str | float] | Array, name: str = "f") -> None:
        given = source.tolist() if isinstance(source, np.ndarray) else source
        parts = list(given) if isinstance(given, list | tuple) else [given]
        if not parts:
            raise InputError(f"{name} is an empty list. Give one formula for each component.")
        self.name = name
        self.components = len(parts) if isinstance(given, list | tuple) else None
        self._labels = [f"component {i + 1} of {name}" if self.components else name for i in range(len(parts))]
        self._texts = list(map(_as_text, parts, self._labels))
        parsers = list(map(_Parser, self._texts, self._labels))
        self._programs = [parser.steps for parser in parsers]
        self._varies = any(parser.varies for parser in parsers)

    def constant(self) -> float | None:
        """The value of a scalar formula without coordinates, and None for any other."""
        if self._varies or self.components:
            return None
        value = float(_evaluate(self._programs[0], np.zeros((3, 0))))
        if not np.isfinite(value):
            raise InputError(f"{self.name} = {_quoted(self._texts[0])} is not finite.")
        return value

    def __call__(self, x: Array) -> Array:
        """Values of shape (N,) or (components, N) at points of shape (2 or 3, N). In 2D, z is 0."""
        points = np.asarray(x, dtype=np.float64)
        if points.ndim < 2 or len(points) not in (2, 3):
            raise InputError(f"{self.name} takes points of shape (2, N) or (3, N), not {points.shape}.")
        values = np.empty((len(self._programs), *points.shape[1:]))
        for row, steps, text, label in zip(values, self._programs, self._texts, self._labels, strict=True):
            row[...] = _evaluate(steps, points)
            bad = ~np.isfinite(row)
            if bad.any():
                point = ", ".join(f"{coordinate:.6g}" for coordinate in points[:, bad][:, 0])
                raise InputError(
                    f"{label} = {_quoted(text)} is not finite at the point ({point}). "
                    "Look for a division by zero, an overflow, or the root or logarithm of a negative number."
                )
        return values if self.components else values[0]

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


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _coordinate(axis: int, points: Array) -> Array | float:
    return points[axis] if axis < len(points) else 0.0


def _constant(value: float, points: Array) -> float:
    return value


def _evaluate(steps: list[Step], points: Array) -> Array:
    """Run steps in postfix order. All arithmetic is in floating point, so each takes bounded time."""
    stack: list[Array] = []
    with np.errstate(all="ignore"):
        for operation, count in steps:
            if count:
                stack[-count:] = [operation(*stack[-count:])]
            else:
                stack.append(operation(points))
    return stack[0]


class _Parser:
    """Recursive descent from text to `steps` in postfix order. Each rule binds tighter than the last."""

    def __init__(self, text: str, label: str) -> None:
        self.text, self.label = text, label
        if len(text) > MAX_LENGTH:
            self.fail(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
        self.plain = text.lower()
        for spelling, meaning in _SPELLINGS.items():
            self.plain = self.plain.replace(spelling, meaning)
        self.tokens = ["", *reversed(_TOKEN.findall(self.plain))]  # the next token is last; "" is the end
        self.steps: list[Step] = []
        self.depth, self.varies = 0, False
        self.comparison()
        self.expect("")

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"Cannot read {self.label} = {_quoted(self.text)}: {reason}")

    def check_commas(self) -> None:
        """Blame a decimal comma, if there is one, for a comma too many."""
        if found := re.search(r"(?<![a-z_0-9.])([0-9]{1,20}),([0-9]{1,20})", self.plain):
            self.fail(f"'{found[0]}' looks like a decimal comma. Write {found[1]}.{found[2]}, with a point.")

    def accept(self, token: str) -> bool:
        found = self.tokens[-1] == token
        if found:
            self.tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if self.accept(token):
            return
        found = self.tokens[-1]
        if found == ",":
            self.check_commas()
            self.fail("a comma only separates a function's arguments. Give a vector as a list of formulas.")
        if found in ("", ")"):
            self.fail("its parentheses do not match.")
        if found == "(" or _NUMBER.match(found) or _NAME.match(found):
            self.fail(f"an operator is missing before {_quoted(found)}. Write a product with *, as in 2*x.")
        self.fail(f"{found!r} is no operator. Use + - * / ^ or one of {' '.join(_COMPARISONS)}.")

    def comparison(self) -> None:
        self.sum()
        tests = []
        while self.tokens[-1] in _COMPARISONS:
            tests.append(_COMPARISONS[self.tokens.pop()])
            self.sum()
            if len(tests) > MAX_NESTING:
                self.fail(f"it chains more than {MAX_NESTING} comparisons, which is the limit.")
        if tests:
            self.steps.append((functools.partial(_compare, tests), len(tests) + 1))

    def sum(self) -> None:
        self.product()
        while self.tokens[-1] in _SUMS:
            operation = _SUMS[self.tokens.pop()]
            self.product()
            self.steps.append((operation, 2))

    def product(self) -> None:
        self.factor()
        while self.tokens[-1] in _PRODUCTS:
            operation = _PRODUCTS[self.tokens.pop()]
            self.factor()
            self.steps.append((operation, 2))

    def factor(self) -> None:
        """Signs and powers: -x^2 is -(x^2), and 2^3^2 is 2^(3^2). Every recursion passes through here."""
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep, which is the limit.")
        self.depth += 1
        if self.accept("-"):
            self.factor()
            self.steps.append((np.negative, 1))
        elif self.accept("+"):
            self.factor()
        else:
            self.atom()
            if self.accept("^"):
                self.factor()
                self.steps.append((np.power, 2))
        self.depth -= 1

    def atom(self) -> None:
        token = self.tokens.pop()
        if token == "(":
            self.comparison()
            self.expect(")")
        elif token in _FUNCTIONS:
            self.call(token)
        elif token in _COORDINATES:
            self.varies = True
            self.steps.append((functools.partial(_coordinate, _COORDINATES.index(token)), 0))
        elif token in _CONSTANTS or _NUMBER.match(token):
            self.steps.append((functools.partial(_constant, _CONSTANTS.get(token) or float(token)), 0))
        elif _NAME.match(token):
            names = _FUNCTIONS if self.tokens[-1] == "(" else [*_COORDINATES, *_CONSTANTS]
            self.fail(f"the name {_quoted(token)} is unknown. {suggestion(token, names)}")
        else:
            self.fail(f"a number, a name or '(' is missing {f'before {token!r}' if token else 'at its end'}.")

    def call(self, name: str) -> None:
        if not self.accept("("):
            self.fail(f"{name} is a function. Put its argument in parentheses.")
        self.comparison()
        given = 1
        while self.accept(","):
            self.comparison()
            given += 1
        self.expect(")")
        count = _FUNCTIONS[name][1]
        if given > count:
            self.check_commas()
        if given != count:
            self.fail(f"{name} takes {count} argument{'s' * (count > 1)}, not {given}.")
        self.steps.append(_FUNCTIONS[name])
