"""PETSc options with several levels of prefix, and defaults that leave no trace in the options database."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..base.errors import InputError, suggestion
from .native import option_was_used as was_used
from .runtime import PETSc

VIEWERS = ("ksp_view", "ksp_monitor", "ksp_converged_reason", "ksp_converged_rate", "eps_view", "eps_monitor")
_opened: set[str] = set()
"""The files that such options have written to in this run."""


def given(prefixes: Sequence[str], stems: tuple[str, ...] = ("",)) -> dict[str, str]:
    """The options that start with a prefix and then a stem, as {name without prefix: full name}.

    Of several with the same name, the one with the earliest prefix counts.
    """
    names = [name.lower() for name in PETSc.Options().getAll()]
    return {
        name[len(prefix) :]: name
        for prefix in reversed(prefixes)
        for name in names
        if name.startswith(tuple(prefix.lower() + stem for stem in stems))
    }


def values(sources: Mapping[str, str]) -> dict[str, str]:
    """The values of options from `given`. Looking at them here does not count as a use."""
    return {name: _value(full) for name, full in sources.items()}


def _value(name: str) -> str:
    """`getAll` would cut a value at its first space, and `getString` counts as a use until the option is set anew."""
    database, used = PETSc.Options(), was_used(name)
    value = database.getString(name, "")
    if not used:
        del database[name]
        database[name] = value or None
    return value


def _yields(name: str, options: Mapping[str, str]) -> bool:
    """Whether an option overrules this default: its own, or the one for all directions of a cycle."""
    name = name.lower()
    return name in options or re.sub("_(down|up|coarse)$", "_all", name) in options


def _appending(viewer: str) -> str:
    """A viewer that adds to its text file, since several solvers may share that. Its first use empties the file."""
    kind, file, layout, mode = [*viewer.split(":"), "", "", ""][:4]
    if kind not in ("", "ascii") or file in ("", "stdout", "stderr") or mode:
        return viewer
    if (path := str(Path(file).absolute())) not in _opened:
        _opened.add(path)
        with suppress(OSError):  # PETSc will name the cause
            Path(file).write_bytes(b"")
    return f"ascii:{file}:{layout}:append"


@contextmanager
def configured(prefix: str, sources: Mapping[str, str], defaults: Mapping[str, Any]) -> Iterator[None]:
    """Within the block, an object with this prefix sees the options in `sources`, or else its own, or else `defaults`.

    An error that PETSc raises there becomes an `InputError` if the user has set any of these options.
    """
    database, own, sources = PETSc.Options(), given([prefix]), dict(sources)
    borrowed = {
        name: full for name, full in (own | sources).items() if own.get(name) != full or name.startswith(VIEWERS)
    }
    added = {name: value for name, value in defaults.items() if not _yields(name, own | sources)}
    added |= {name: _appending(x) if name.startswith(VIEWERS) else x for name, x in values(borrowed).items()}
    hidden = values({name: own[name] for name in borrowed if name in own})
    for name, value in added.items():
        database[prefix + name] = None if value == "" else value
    try:
        yield
    except PETSc.Error as error:
        if not (own or sources):
            raise
        listed = ", ".join(f"-{full}" for full in {**own, **sources}.values())
        raise InputError(f"PETSc cannot set up a solver with {listed}: {reason(error)}") from None
    finally:
        used = [full for name, full in borrowed.items() if was_used(prefix + name)]
        for name in added:
            del database[prefix + name]
        for name, value in hidden.items():
            database[prefix + name] = value or None
        for full in [*used, *(own[name] for name in hidden if own[name] != borrowed[name])]:
            database.hasName(full)


def reason(error: PETSc.Error) -> str:
    """PETSc's message without its stack of calls."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(lines[-1:]) or str(error)


def text(names: Sequence[str]) -> tuple[str, str] | None:
    """The name and value of the first of these options that is set. All that are set count as used."""
    database = PETSc.Options()
    found = [(name, database.getString(name, "")) for name in names if database.hasName(name)]
    return found[0] if found else None


def choice(names: Sequence[str], choices: Sequence[str], default: str) -> str:
    """The value of the first of these options that is set, which must be one of `choices`."""
    name, value = text(names) or ("", default)
    if value not in choices:
        raise InputError(f"{f'-{name} ' if name else ''}'{value}' is unknown. {suggestion(str(value), choices)}")
    return value


def number(name: str, default: float, low: float = 0.0, high: float = math.inf) -> float:
    """The value of an option that must be a number from `low` to `high`."""
    found = text([name])
    try:
        value = default if found is None else float(found[1])
    except ValueError:
        value = math.nan
    if found is not None and not low <= value <= high:
        raise InputError(f"-{name} must be a number from {low:g} to {high:g}, not '{found[1]}'.")
    return value
