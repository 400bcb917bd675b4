"""The keywords of an Abaqus input file, with their data lines and included files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from .access import beside, contents
from .endings import is_open
from .scanning import decoded, lines_of_numbers, plain_text

MOST_INCLUDES = 10_000
_KEYWORD = re.compile(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)")
_WORD = re.compile(r'(?:"[^"]*"|[^,"])+')


@dataclass
class Card:
    """A keyword and its parameters' names, in lower case and without spaces, and the lines that follow."""

    keyword: str
    parameters: dict[str, str]
    body: bytes
    is_open: bool = False
    """Whether a file stops, without a line end, in the last of these lines."""

    def numbers(self, dtype: type = np.float64) -> tuple[Array, Array, Array]:
        """All numbers, and each line's start and length. A field left blank is 0."""
        text = re.sub(rb"(?:,[ \t]*){2,}+([^\s,]?)", _with_zeros, self.body)
        return lines_of_numbers(text.replace(b",", b" "), dtype)

    def words(self) -> list[list[str]]:
        """The fields of each line."""
        return [words for line in self.body.split(b"\n") if (words := _words(line))]


def _with_zeros(commas: re.Match[bytes]) -> bytes:
    return b" 0" * (commas[0].count(b",") - 1) + b" " + commas[1] if commas[1] else b""


def _words(line: bytes) -> list[str]:
    return [word.replace('"', "").strip() for word in _WORD.findall(decoded(line)) if word.strip()]


def _squeezed(word: str) -> str:
    return "".join(word.lower().split())


def cards(path: Path, opened: list[Path]) -> list[Card]:
    """All cards of a file. `opened` gains each file that it includes, before that is read."""
    bodies: list[tuple[Card, list[bytes]]] = [(Card("", {}, b""), [])]
    for piece in _pieces((path,), opened):
        if isinstance(piece, Card):
            bodies.append((piece, []))
        else:
            card, parts = bodies[-1]
            parts.append(piece or b"")
            card.is_open = piece is None or (card.is_open and not piece.strip())
    for card, parts in bodies:
        card.body = b"\n".join(parts).rstrip(b"\n")
    return [card for card, _ in bodies]


def _pieces(chain: tuple[Path, ...], opened: list[Path]) -> Iterator[Card | bytes | None]:
    """Keywords and runs of data lines, from the last of a chain of files that include each other.

    None stands for the end of a file that stops within such a line.
    """
    text = plain_text(b"\n" + contents(chain[-1]), rb"\n[ \t]*\*\*")
    first, *parts = _KEYWORD.split(text)
    yield first
    for line, body in zip(parts[::2], parts[1::2], strict=True):
        keyword, *words = _words(line) or [""]
        pairs = [word.partition("=") for word in words]
        card = Card(_squeezed(keyword), {_squeezed(key): value.strip() for key, _, value in pairs}, b"")
        if card.keyword != "include":
            yield card
        if name := card.parameters.get("input"):
            near, main = beside(chain[-1], name), beside(chain[0], name)
            opened.append(main if main.exists() else near)
            if opened[-1].resolve() in [file.resolve() for file in chain] or len(opened) > MOST_INCLUDES:
                raise InputError(f"The file {opened[-1]} includes itself, or is included too often.")
            if card.keyword in ("include", "node", "element", "elset", "surface"):
                yield from _pieces((*chain, opened[-1]), opened)
        yield body
    if is_open(text):
        yield None
