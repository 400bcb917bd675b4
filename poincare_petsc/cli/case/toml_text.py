"""Read TOML as editors save it, and write its strings."""

import codecs
import json
import re
import tomllib
from typing import Any

from ...base.errors import InputError, warn

MAX_BYTES = 1_000_000
MAX_DEPTH = 20  # parts of a dotted key

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What word processors and web pages put in place of ASCII. It is only undone in a file that does not parse as it is.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\ufeff\u200b", "")
)
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,\[])[ \t]*+(?:{_PART}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}", re.MULTILINE)


def load(data: bytes) -> dict[str, Any]:
    """The tables in a file's bytes."""
    if len(data) > MAX_BYTES:
        raise InputError(f"It has over {MAX_BYTES:,} bytes, which is the limit for a case file.")
    text, guessed = _decoded(data)
    text = re.sub(r"\r\r?\n?(?<=\n)|\r", "\n", text).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("It is not a text file. A case file is TOML, and its key `mesh` names the mesh.")
    try:
        tables = _parsed(text)
    except InputError:
        tables = _parsed(text.translate(_TYPOGRAPHY))
    if guessed and not all(line.partition("#")[0].isascii() for line in text.split("\n")):
        warn("The case file is not UTF-8, so it was read as Windows-1252. Save it as UTF-8 if a name is not found.")
    return tables


def _decoded(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4 and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError("It starts as UTF-16 or UTF-32 text, but does not go on so. Save it as UTF-8.") from None
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True


def _parsed(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):  # the parser's time and memory grow with the square of their number
        raise InputError(f"It has a key with over {MAX_DEPTH} dotted parts, which is the limit.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text.split("\n"))) from None
    except RecursionError:
        raise InputError("Its lists or tables are nested too deeply.") from None
    except ValueError:
        raise InputError("It has a number with thousands of digits.") from None


def _explained(message: str, lines: list[str]) -> str:
    """The parser's message, with the line that it is about and the likely remedy."""
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    reason = message[: place.start() if place else None][:200]
    number = int(place[1]) if place and place[1] else len("\n".join(lines).rstrip().split("\n"))
    line = lines[number - 1].strip()[:500]
    bare = re.sub(r""""[^"]*"|'[^']*'""", '""', line).partition("#")[0]
    key, equals, value = (part.strip() for part in bare.partition("="))
    if line.startswith(("$MeshFormat", "<", "mesh3d", "solid")):
        remedy = "This looks like a mesh. `poincare init MESH` writes a case file for one."
    elif "overwrite" in reason or "twice" in reason:
        remedy = "Give each key and each table once."
    elif "\\" in line:
        remedy = "Write a path with /, or in single quotes."
    elif comma := re.fullmatch(r"[-+]?[0-9.]+,[0-9]+(?:[eE][-+]?[0-9]+)?", value):
        remedy = f"'{comma[0]}' looks like a decimal comma. Write a number with a point, and a list in [ ]."
    elif re.search(r"(?<![\w.])\.[0-9]|[0-9]\.(?![0-9])", value) and not re.search("[a-df-zA-DF-Z]", value):
        remedy = "A number needs a digit on both sides of its point, as in 0.5 or 1.0."
    elif equals and not re.fullmatch(r'[A-Za-z0-9_."-]*', key):
        remedy = "Put a key or tag in quotes if it has spaces or accents."
    elif equals and re.search(r"[^\W\d]|[*/^]", value):
        remedy = "Put formulas, names and paths in quotes."
    else:
        remedy = "A line is `key = value` or `[table]`, and a comment starts with #."
    return f"Line {number}, {line[:80]!r}: {reason}. {remedy}"


def quoted(value: Any) -> str:
    """A text, a number, a list of them or a table, as TOML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_key(key)} = {quoted(entry)}" for key, entry in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def as_key(key: str) -> str:
    """A key, in quotes only if it needs them."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else quoted(key)
