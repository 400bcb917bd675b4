"""B-H tables in CSV files, as spreadsheets and people save them. Nothing here communicates."""

import codecs
import csv
import math
import os
import re
import unicodedata
from collections.abc import Mapping

from ...base.errors import InputError

MOST_BYTES = 2**22
UNITS: dict[str, dict[str, float]] = {
    "H": {"a/m": 1, "at/m": 1, "ka/m": 1e3, "a/cm": 1e2, "ka/cm": 1e5, "a/mm": 1e3, "a/in": 1 / 0.0254}
    | dict.fromkeys(("oe", "oersted"), 250 / math.pi)
    | {"koe": 250e3 / math.pi},
    "B": {"t": 1, "tesla": 1, "wb/m2": 1, "vs/m2": 1, "mt": 1e-3, "g": 1e-4, "gs": 1e-4, "gauss": 1e-4, "kg": 0.1},
}
"""What a header may name, in SI units."""

Line = tuple[int, list[str]]
"""The number of a line, and its fields."""


def read_table(path: str | os.PathLike[str], name: str) -> tuple[list[list[float]], str | None]:
    """The rows [H, B] in SI units, and a remark for the user if the header has changed their order."""
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    try:
        header, lines = _split(_decoded(data))
        columns, factors = _columns(header, lines)
        rows = _numbers([(number, [fields[i] for i in columns]) for number, fields in lines])
    except (InputError, csv.Error) as error:
        raise InputError(f"{name}: {path}: {error}") from None
    remark = f"{name}: the columns of {path} are swapped, with B before H. They are read as its header says."
    return [[H * factors[0], B * factors[1]] for H, B in rows], remark if columns[0] > columns[1] else None


def _decoded(data: bytes) -> str:
    if len(data) > MOST_BYTES:
        raise InputError("It is too large for a B-H table.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif b"\0" in data:
        raise InputError("It is not text. Save the sheet as CSV.")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("\x1a", "")


def _is_number(field: str) -> bool:
    """Under some convention."""
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,'’ ]*(e[-+]?\d+)?", field, re.IGNORECASE))


def _split(text: str) -> tuple[list[list[str]], list[Line]]:
    """The fields of the lines above the table, and its own lines. Lines of text below it are left out."""
    lines = [line if re.match(r"\s*#", line) else re.sub(r"\s#\s.*", "", line) for line in text.splitlines()]

    def fields_by(separator: str) -> list[Line]:
        spaced = (" ".join(line.split()) if separator == " " else line for line in lines)
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in spaced)
        return [(i, [re.sub(r'^="(.*)"$', r"\1", x.strip()) for x in row]) for i, row in enumerate(rows, 1)]

    def numeric(rows: list[Line]) -> list[int]:
        return [i for i, row in rows if sum(map(_is_number, row)) > 1 and not row[0].startswith("#")]

    # A comma comes last, since it may be a decimal mark. Where it separates, it ends a field that a space follows.
    spaces = not re.search(r'[\d"] *, |\d +,', text) and not re.search(r"^[^\s,]+,[^\s,]+ \d{3}\b", text, re.MULTILINE)
    rows = max(map(fields_by, "\t;|" + " " * spaces + ","), key=lambda rows: len(numeric(rows)))
    if not (found := numeric(rows)):
        raise InputError("It has no row with two numbers, H and B, between commas, semicolons, tabs or spaces.")
    # A row next to the table that has one number is a damaged part of it, and no title or note.
    damaged = {i for i, row in rows if len(row) > 1 and any(map(_is_number, row))}
    first, last = found[0], found[-1]
    while first - 1 in damaged or last + 1 in damaged:
        first, last = first - (first - 1 in damaged), last + (last + 1 in damaged)
    table = [(i, row) for i, row in rows[first - 1 : last] if any(row) and not row[0].startswith("#")]
    return [row for _, row in rows[: first - 1]], table


def _columns(header: list[list[str]], lines: list[Line]) -> tuple[list[int], list[float]]:
    """Where H and B are, and their units."""
    width = max(len(row) for _, row in lines)
    for _, row in lines:
        row += [""] * (width - len(row))
    used = [i for i in range(width) if any(_is_number(row[i]) for _, row in lines)]
    words = _titles(header, width, used)
    named = [[i for i in used if {symbol.lower(), *units} & {*words[i]}] for symbol, units in UNITS.items()]
    named = [[i for i in found if symbol in words[i]] or found for symbol, found in zip("hb", named, strict=True)]
    columns = [found[0] for found in named if len(found) == 1]
    if len({*columns}) < 2:
        if len(used) > 2:
            raise InputError(
                f"It has {len(used)} columns of numbers, and no header names one as H and one as B. "
                "If commas are decimal marks, put semicolons between the columns."
            )
        columns = used
    units = zip(UNITS.values(), columns, strict=True)
    return columns, [_factor(words[i], known) for known, i in units]


def _titles(header: list[list[str]], width: int, used: list[int]) -> dict[int, list[str]]:
    """The words above each column. They are in the last line that fits the table, or in two if that has only units."""
    rows = [row if len(row) == width else re.split(r"\s+(?![\[(/])", " ".join(row).lstrip("#% ")) for row in header]
    words: dict[int, list[str]] = {i: [] for i in used}
    for row in [row for row in rows if len(row) == width and all(row[i] for i in used[-2:])][:-3:-1]:
        for i in used:
            text = re.sub(r"\b([hb]) */", r"\1 ", row[i].lower().replace("^", ""))
            words[i] += re.findall(r"[^\W_]+(?:/[^\W_]+)?", text)
        if {word for i in used[-2:] for word in words[i]} - {*UNITS["H"], *UNITS["B"]}:
            break
    return words


def _factor(words: list[str], units: Mapping[str, float]) -> float:
    """Of the unit among the words of a title. One with a stroke that is not known cannot be passed over."""
    for word in words:
        if word in units:
            return units[word]
        if "/" in word:
            raise InputError(f"Its header has the unit {word!r}, which is unknown. Use A/m for H, and T for B.")
    return 1


def _numbers(lines: list[Line]) -> list[list[float]]:
    """With one decimal mark for the whole table. The other mark may group thousands."""
    readings, faults = [], []
    for mark, group in (".,", ",."):
        pattern = rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group}'’ ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
        if bad := [(number, x) for number, row in lines for x in row if not re.fullmatch(pattern, x)]:
            faults.append(bad)
        else:
            plain = str.maketrans(mark, ".", group + "'’ ")
            readings.append([[float(x.translate(plain)) for x in row] for _, row in lines])
    if not readings:
        number, field = min(faults, key=len)[0]
        raise InputError(f"Line {number} has {repr(field[:40]) if field else 'nothing'} where a number belongs.")
    for number, field in [(number, x) for number, row in lines for x in row if "," in x and len(readings) > 1][:1]:
        raise InputError(f"In {field!r} on line {number}, the comma may mark decimals or thousands. Use a point.")
    return readings[0]
