"""Data that depend on the time t. Nothing here communicates."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ...base.formula import Formula
from ...base.formula_parser import Variable
from ...mesh.mesh import Mesh
from ...spaces.fields import FieldLike

_TIME = re.compile(r"(?<![\w.])t(?!\w)")


def at_time(mesh: Mesh, given: FieldLike, time: float | None) -> FieldLike:
    """A field, or a table of them, with this value for t. Without a time, formulas do not know t."""
    if time is None:
        return given
    if isinstance(given, Mapping):
        return {tag: at_time(mesh, value, time) for tag, value in given.items()}
    if isinstance(given, list | tuple):
        return [at_time(mesh, value, time) for value in given]
    if isinstance(given, str) and not _is_data(mesh, given):
        return _TIME.sub(f"({float(time)!r})", given)
    return (lambda x: given(x, time)) if callable(given) and _takes_time(given) else given


def varies(mesh: Mesh, given: FieldLike) -> bool:
    """Whether a field, or any in a table, depends on t."""
    return any(callable(part) or not _is_data(mesh, part) for part in _timed(given))


def switches(mesh: Mesh, given: FieldLike) -> set[float]:
    """The times that the formulas compare t with, as in "where(t < 2*day, 1, 0)"."""
    names = ["t", *mesh.cell_data, *mesh.point_data]
    texts = [part for part in _timed(given) if isinstance(part, str) and not _is_data(mesh, part)]
    return {time for text in texts for time in Formula(text, "a formula", names).thresholds(Variable("t"))}


def _timed(given: FieldLike) -> Iterator[Any]:
    if isinstance(given, Mapping | list | tuple):
        for part in given.values() if isinstance(given, Mapping) else given:
            yield from _timed(part)
    elif _TIME.search(given) if isinstance(given, str) else callable(given) and _takes_time(given):
        yield given


def _is_data(mesh: Mesh, text: str) -> bool:
    return text != "t" and (text in mesh.cell_data or text in mesh.point_data)


def _takes_time(function: Callable[..., Any]) -> bool:
    """Whether it is f(x, t) or f(x, t=0), and not f(x) or f(x, scale=1)."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # some built-in functions have no signature
        return False
    positional = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return sum(each.default is each.empty or each.name in ("t", "time") for each in positional) == 2
