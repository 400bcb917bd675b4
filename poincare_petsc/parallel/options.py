"""PETSc options with several levels of prefix, and defaults that leave no trace in the options database."""

import ctypes
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..base.errors import InputError, suggestion
from .runtime import PETSc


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
    everything = {name.lower(): value for name, value in PETSc.Options().getAll().items()}
    return {name: everything[full] for name, full in sources.items()}


@contextmanager
def configured(prefix: str, sources: Mapping[str, str], defaults: Mapping[str, Any]) -> Iterator[None]:
    """Within the block, an object with this prefix sees the options in `sources`, or else its own, or else `defaults`.

    An error that PETSc raises there becomes an `InputError` if the user has set any of these options.
    """
    database, own = PETSc.Options(), given([prefix])
    borrowed = {name: full for name, full in sources.items() if own.get(name) != full}
    added = {name: value for name, value in defaults.items() if name.lower() not in own} | values(borrowed)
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
        for name, full in borrowed.items():
            if was_used(prefix + name):
                database.hasName(full)
        for name in added:
            del database[prefix + name]
        for name, value in hidden.items():
            database[prefix + name] = value or None
            database.hasName(prefix + name)


def reason(error: PETSc.Error) -> str:
    """PETSc's message without its stack of calls."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(lines[-1:]) or str(error)


def was_used(name: str) -> bool:
    """petsc4py does not wrap `PetscOptionsUsed` in every release."""
    used = ctypes.c_int(1)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value & 0xFF)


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
