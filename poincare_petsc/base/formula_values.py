"""The values of a parsed formula. All arithmetic is in floating point, so each step takes bounded time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .arrays import Array
from .formula_parser import COORDINATES, Step, Symbol, Variable

_TESTS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def _power(base: Any, exponent: Any, out: Array) -> None:
    """Products are many times faster than the general power."""
    if np.ndim(exponent) or exponent not in (2, 3, 4):
        np.power(base, exponent, out=out)
    elif exponent == 2:
        np.square(base, out=out)
    elif exponent == 3:
        np.multiply(np.square(base), base, out=out)
    else:
        np.square(np.square(base, out=out), out=out)


def _store(result: Any, conditions: list[Any], out: Array) -> None:
    """What depends on an undefined condition is undefined."""
    undefined = [mask for mask in map(np.isnan, conditions) if mask.any()]
    out[...] = result
    for mask in undefined:
        np.copyto(out, np.nan, where=mask)


OPERATIONS: dict[Symbol, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda condition, yes, no, out: _store(np.where(condition != 0, yes, no), [condition], out),
}
"""Those that NumPy does not have under the same name."""


def _apply(symbol: Symbol, operands: list[Any], out: Array) -> None:
    """`out` may be one of the operands."""
    if isinstance(symbol, tuple):
        holds = _TESTS[symbol[0]](*operands[:2])
        for i, test in enumerate(symbol[1:], start=1):
            holds = holds & _TESTS[test](*operands[i : i + 2])
        _store(holds, operands, out)
    else:
        (OPERATIONS.get(symbol) or getattr(np, str(symbol)))(*operands, out=out)


def folded(steps: list[Step]) -> list[Step]:
    """The same steps, with a number for each part that has no coordinates."""
    result: list[Step] = []
    value = np.empty(())
    with np.errstate(all="ignore"):
        for symbol, count in steps:
            operands = [operand for operand, _ in result[len(result) - count :]]
            if count and all(isinstance(operand, float) for operand in operands):
                _apply(symbol, operands, value)
                result[-count:] = [(float(value), 0)]
            else:
                result.append((symbol, count))
    return result


def evaluate(steps: list[Step], points: Array, variables: Mapping[str, Array], out: Array) -> None:
    """Write the values at points (2 or 3, …) to `out`. A step overwrites an operand, or an array that is done with."""
    stack: list[tuple[Any, bool]] = []  # each value, and whether it may be overwritten
    spare = [out]
    with np.errstate(all="ignore"):
        for symbol, count in steps:
            if count:
                spare += [value for value, own in reversed(stack[-count:]) if own]
                target = spare.pop() if spare else np.empty_like(out)
                _apply(symbol, [value for value, _ in stack[-count:]], target)
                stack[-count:] = [(target, True)]
            elif isinstance(symbol, Variable):
                stack.append((variables[symbol.name], False))
            elif symbol in COORDINATES:
                axis = COORDINATES.index(symbol)
                stack.append((points[axis] if axis < len(points) else 0.0, False))
            else:
                stack.append((symbol, False))
    if stack[0][0] is not out:
        out[...] = stack[0][0]
