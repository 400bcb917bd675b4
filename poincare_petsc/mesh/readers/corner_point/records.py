"""The text of a deck: keywords, each followed by records that end in a slash."""

import contextlib
import re
from pathlib import Path

import numpy as np

from ....base.arrays import Array
from ....base.errors import InputError
from ....kernels.repeats import plain_record
from ..access import beside, contents
from ..scanning import decoded, numbers

MOST_ITEMS = 100
"""No record of single items has more, so a larger repeat count is a mistake."""
MOST_FILES = 1000
"""A few files that include each other many times could otherwise take for ever."""

_BLANK = re.compile(rb"(?:\s+|--.*)*+")
_KEYWORD = re.compile(rb"[A-Za-z][\w+]*(?:-(?!-)\w*)?")
_NEXT_KEYWORD = re.compile(rb"\n[ \t]*(?=[A-Za-z])")
_ITEM = re.compile(rb"""(?:(\d+)\*)?(?:'([^'\n]*)'|"([^"\n]*)"|((?:(?!--|,\s)[^\s/])*)),?""")
_PATH = re.compile(rb"""(?!['"])(?:(?!--)\S)*[^\s/](?<!--)""")
_REFERENCE = re.compile(rb"\n[ \t]*(?i:INCLUDE|GDFILE|IMPORT|PATHS)\b")


class Records:
    """A place in the text of one file."""

    def __init__(self, path: Path) -> None:
        self.path, self.text, self.at = path, contents(path) if path.stat().st_size else b"", 0

    def line(self, at: int) -> int:
        return self.text.count(b"\n", 0, at) + 1

    def peek(self) -> bytes:
        """Pass blanks and comments, and return the next character, if any."""
        blank = _BLANK.match(self.text, self.at)
        self.at = blank.end() if blank else self.at
        return self.text[self.at : self.at + 1]

    def end_line(self) -> None:
        self.at = found if (found := self.text.find(b"\n", self.at)) >= 0 else len(self.text)

    def keyword(self) -> str | None:
        """The next keyword, or None at the end."""
        while self.peek() == b"/":
            self.end_line()
        if found := _KEYWORD.match(self.text, self.at):
            self.at = found.end()
            return found[0].decode().upper()
        if self.peek():
            word = decoded(self.text[self.at : self.at + 30].split()[0])
            raise InputError(f"{self.path.name}, line {self.line(self.at)}: {word!a} stands where a keyword belongs.")
        return None

    def skip(self) -> None:
        """Go to the next line that starts with a letter."""
        found = _NEXT_KEYWORD.search(self.text, self.at)
        self.at = found.end() if found else len(self.text)

    def skip_to(self, keyword: str) -> None:
        if not (found := re.compile(rb"(?im)^[ \t]*%s\b" % keyword.encode()).search(self.text, self.at)):
            raise InputError(f"No {keyword} follows.")
        self.at = found.end()

    def items(self, least: int = 0) -> list[str | None]:
        """The next record, with None for a default, and filled up with those."""
        items: list[str | None] = []
        while self.peek() != b"/":
            found = _ITEM.match(self.text, self.at)
            count = int(found[1][:10] or 1) if found and found[1] else 1
            if not found or not found[0] or len(items) + count > MOST_ITEMS:
                raise InputError("A record does not end with a slash, or has too many items.")
            items += [decoded(found[2] or found[3] or found[4] or b"") or None] * count
            self.at = found.end()
        self.end_line()
        return items + [None] * (least - len(items))

    def table(self) -> list[list[str | None]]:
        """The records up to an empty one."""
        return list(iter(self.items, []))

    def values(self, most: int) -> Array:
        """The next record as numbers, with NaN for a default. Repeat counts may not add up to more than `most`."""
        plain, counts, self.at = plain_record(self.text, self.at)
        values = numbers(plain.data)
        if self.peek() != b"/":
            found = _KEYWORD.match(self.text, self.at)
            end = f"before '{found[0].decode():.30}' in line {self.line(self.at)}" if found else "and may be cut short"
            raise InputError(f"Its values do not end with a slash, {end}.")
        self.end_line()
        if len(values) != len(counts) or not np.isfinite(values).all():
            raise InputError("It has a value that is not a finite number.")
        values[counts < 0] = np.nan
        if (total := int(np.abs(counts, out=counts).sum(dtype=np.int64))) > most:
            raise InputError(f"It has {total:,} values, where {most:,} belong.")
        return values if total == len(values) else values.repeat(counts)

    def file(self, root: Path, aliases: dict[str, str]) -> Path:
        """The file that the next record names, from the folder of the deck or else from that of this file."""
        self.peek()
        bare = _PATH.match(self.text, self.at)  # its slashes do not end the record
        self.at = bare.end() if bare else self.at
        name = [*([decoded(bare[0])] if bare else []), *self.items(1)][0]
        if not name:
            raise InputError("It names no file.")
        name = re.sub(r"\$(\w+)", lambda alias: aliases.get(alias[1], alias[0]), name)
        for path in (beside(root, name), beside(self.path, name)):
            if path.is_file():
                return path
        raise InputError(f"The file {name} does not exist, or is not a regular file.")

    def aliases(self) -> dict[str, str]:
        """The records of PATHS."""
        return {str(record[0]): str(record[-1]) for record in self.table()}


def included_files(root: Path) -> list[Path]:
    """The files that a deck refers to, found without reading its numbers."""
    files, aliases = [root], {}
    for path in files:
        records = Records(path)
        records.text = b"\n" + records.text
        for found in _REFERENCE.finditer(records.text):
            records.at = found.end()
            with contextlib.suppress(InputError):
                if found[0].upper().endswith(b"PATHS"):
                    aliases.update(records.aliases())
                elif (other := records.file(root, aliases).resolve()) not in files and len(files) <= MOST_FILES:
                    files.append(other)
    return files[1:]
