"""What a key of a case file is, and the types of its values.

A type is a function of the value and of the key's name. It returns the checked value, or raises an `InputError`
that names the key.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from ...base.errors import InputError, suggestion

if TYPE_CHECKING:
    from ...base.formula import Formula

Type: TypeAlias = Callable[[Any, str], Any]


@dataclass(frozen=True)
class Key:
    """All that the parser, `poincare init`, `--help` and the manual know of a key.

    Attributes:
        meaning: whole sentences. A key without one is read, but neither offered nor listed.
        default: the value if the key is left out. If that is None, `unset` may say in words what happens then.
        flag: the placeholder of the flag of the same name, for a common key that has one.
        parts: the keys of each entry, if the entries are tables.
        start: the value that `init` writes in place of the default. It must not clash with an example, nor add to one
            unless the example's meaning says so.
        example: what `init` offers in comments, each of which must work when it is enabled alone. Like `start`, it
            may be a function of the mesh's `Outline`, and a table gets a line for each entry.
    """

    type: Type
    meaning: str = ""
    _: KW_ONLY
    unit: str = ""
    default: Any = None
    required: bool = False
    unset: str = "none"
    flag: str = ""
    parts: "Mapping[str, Key] | None" = None
    start: Any = None
    example: Any = None

    def described(self) -> str:
        return f"{self.meaning} In {self.unit}." if self.unit else self.meaning


def folded(name: str) -> str:
    """A key or a choice, whatever its letter case and whether it has _, - or a space between its words."""
    return re.sub(r"[-_–‐\s]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def _refuse(value: Any, name: str, want: str) -> NoReturn:
    kinds = {dict: "a table", list: "a list" if value else "an empty list", bool: str(value is True).lower()}
    if isinstance(value, int) and abs(value) > 10**30:
        raise InputError(f"{name} must be {want}, and it is far too large.")
    shown = kinds.get(type(value)) or (repr(value[:60]) if isinstance(value, str) else str(value))
    raise InputError(f"{name} must be {want}, not {shown}.")


def _parsed(formula: str | float, name: str, of_mesh: bool = False) -> "Formula":
    """In a formula `of_mesh`, any name may be that of data, so the mesh decides on it."""
    from ...base.formula import Formula  # it loads NumPy, which `--help` does without

    return Formula(formula, name, None if of_mesh else ())


def text(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value.strip():
        _refuse(value, name, "text in quotes")
    return value.strip()


def boolean(value: Any, name: str) -> bool:
    words = {"true": True, "yes": True, "false": False, "no": False}
    if isinstance(value, str) and folded(value) in words:
        return words[folded(value)]
    if not isinstance(value, bool):
        _refuse(value, name, "true or false")
    return value


def number(value: Any, name: str) -> float:
    """A finite number. In quotes it may be a formula without coordinates, such as "10^-8"."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        _refuse(value, name, "a number")
    constant = _parsed(value, name).constant()
    if constant is None:
        _refuse(value, name, "a number, which cannot depend on x, y or z")
    return constant


def positive(value: Any, name: str) -> float:
    if (result := number(value, name)) <= 0:
        _refuse(value, name, "positive")
    return result


def fraction(value: Any, name: str) -> float:
    if not 0 < (result := number(value, name)) < 1:
        _refuse(value, name, "a number between 0 and 1, such as 1e-8")
    return result


def whole(least: int, most: int) -> Type:
    def checked(value: Any, name: str) -> int:
        is_word = isinstance(value, str) and not re.search("[0-9]", value)
        result = math.nan if is_word else number(value, name)
        if not least <= result <= most or result != int(result):
            _refuse(value, name, f"a whole number from {least} to {most}")
        return int(result)

    return checked


def choice(*words: str) -> Type:
    def checked(value: Any, name: str) -> str:
        given = text(value, name)
        for word in words:
            if folded(word) == folded(given):
                return word
        raise InputError(f"{name} cannot be {given[:60]!r}. {suggestion(given[:60], words)}")

    return checked


def tags(value: Any, name: str) -> str | list[str | int]:
    """A name or number, a list of them, or a text with commas between them."""
    if isinstance(value, str):
        return text(value, name)
    words = value if isinstance(value, list) else [value]
    for word in words:
        is_number = isinstance(word, int | float) and not isinstance(word, bool) and abs(word) < 2**63
        if not (is_number and word == int(word) or isinstance(word, str) and word.strip()):
            _refuse(word, name, "names in quotes or whole numbers of tags")
    return [word.strip() if isinstance(word, str) else int(word) for word in words]


def pairs(value: Any, name: str) -> bool | list[list[str | int]]:
    """Pairs of tags, as lists or as a text such as "left:right,front:back"; or true or false."""
    if isinstance(value, bool) or isinstance(value, str) and folded(value) in ("true", "yes", "false", "no"):
        return boolean(value, name)
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, list) else [value]
    found = [item.split(":") if isinstance(item, str) else item for item in items]
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in found):
        _refuse(value, name, 'true, or pairs of facet tags such as [["left", "right"]] or left:right')
    return [list(tags(pair, name)) for pair in found]


def field(value: Any, name: str) -> Any:
    """A number, a formula or the name of cell data; a list for a vector; a list of rows for a tensor.

    Numbers in quotes come back as floats. The mesh decides on the length of a vector, and on text that is no
    formula: give `name` to the call that takes the field.
    """
    if isinstance(value, list):
        if not value:
            _refuse(value, name, "a number, a formula or a list of them")
        if all(isinstance(row, list) for row in value):
            if len({len(row) for row in value}) > 1:
                raise InputError(f"The rows of {name} differ in length. Look for a decimal comma.")
            return [_components(row, f"row {i} of {name}") for i, row in enumerate(value, 1)]
        return _components(value, name)
    if isinstance(value, str):
        if text(value, name).isidentifier():  # cell data named "e" is not Euler's number
            return value.strip()
        try:
            _parsed(value, name, of_mesh=True)
        except InputError:
            return value.strip()
    return _formula(value, name)


def _components(values: list[Any], name: str) -> list[float | str]:
    if not 1 <= len(values) <= 9:
        raise InputError(f"{name} has {len(values)} components, which fits no vector or tensor.")
    return [_formula(value, f"component {i} of {name}") for i, value in enumerate(values, 1)]


def _formula(value: Any, name: str) -> float | str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        _refuse(value, name, "a number or a formula in quotes")
    constant = _parsed(value, name, of_mesh=True).constant()
    return str(value) if constant is None else constant


def condition(value: Any, name: str) -> str:
    """A formula that holds where it is not 0."""
    _parsed(text(value, name), name, of_mesh=True)
    return text(value, name)


def length_unit(value: Any, name: str) -> str | float:
    """The name of a unit, or its length in metres."""
    from ...mesh.units import metres_per

    unit = value.strip() if isinstance(value, str) and not re.search("[0-9]", value) else number(value, name)
    metres_per(unit, name)
    return unit


def points(value: Any, name: str) -> list[Any]:
    """A point, or a list of points."""
    several = isinstance(value, list) and value and isinstance(value[0], list)
    return list(list_of(list_of(number) if several else number)(value, name))


def rows_or_file(value: Any, name: str) -> list[Any] | Path:
    """Rows of numbers, or the path of a file that has them. `read_case` starts each `Path` at the case file."""
    if not isinstance(value, str | list):
        _refuse(value, name, "rows such as [[0, 0], [100, 0.5]], or the path of a CSV file in quotes")
    return Path(text(value, name)) if isinstance(value, str) else list(list_of(list_of(number))(value, name))


def list_of(item: Type) -> Type:
    """A list, such as `list_of(number)` for a constant vector or `list_of(table(...))` for [[name]] sections."""

    def checked(value: Any, name: str) -> list[Any]:
        if not isinstance(value, list):
            _refuse(value, name, "a list in square brackets")
        return [item(entry, f"{name}[{i}]") for i, entry in enumerate(value, 1)]

    return checked


def by_tag(item: Type) -> Type:
    """A table from tags, which stay as the case spells them, to values."""

    def checked(value: Any, name: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            _refuse(value, name, f"a table: a line [{name}], and below it lines such as TAG = 1")
        return {tag: item(entry, f"{name}.{tag}") for tag, entry in value.items()}

    return checked


def either(by_table: Type, otherwise: Type) -> Type:
    """One type for a table and another for anything else, as in `either(by_tag(field), field)`."""
    return lambda value, name: (by_table if isinstance(value, dict) else otherwise)(value, name)


def table(keys: Mapping[str, Key]) -> Type:
    """A table with these keys, in any letter case. The result has all of them."""

    def checked(value: Any, name: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            _refuse(value, name, f"a table with the keys {', '.join(keys)}")
        prefix, known = f"{name}." if name else "", {folded(key): key for key in keys}
        spellings: dict[str, str] = {}
        for given in value:
            key = known.get(folded(given))
            if key is None:
                raise InputError(f"There is no key {prefix + given[:60]!r}. {suggestion(given[:60], keys)}")
            if key in spellings:
                raise InputError(f"The key {prefix}{key} is given twice, as {spellings[key]!r} and {given!r}.")
            spellings[key] = given
        for key in keys:
            if keys[key].required and key not in spellings:
                raise InputError(f"The key {prefix}{key} is missing.")
        found = {key: keys[key].type(value[given], prefix + key) for key, given in spellings.items()}
        return {key: found.get(key, keys[key].default) for key in keys}

    return checked


field_or_table = either(by_tag(field), field)
"""One field for all cells, or a table of them by tag."""
