"""Take numbers from text or bytes, never trusting a count that the file states."""

import re
from typing import Any

import numpy as np

from ...base.arrays import Array, offsets
from ...base.errors import InputError
from ...kernels.text import parse_integers, parse_reals, words_per_line

FEW = 16
"""Fewer values, as in the heads of blocks, are checked faster without NumPy."""


def cut_short() -> InputError:
    return InputError("It holds less than it announces: it is cut short, or a count in it is wrong.")


def plain_text(data: bytes, comment: bytes | None = rb"#") -> bytes:
    """Text with plain line ends, and without what follows the pattern `comment` on each line."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return re.sub(comment + rb".*", b"", data) if comment else data


def whole(word: str | bytes) -> int:
    """A count or another integer that cannot be negative."""
    text = decoded(word) if isinstance(word, bytes) else word.strip()
    if not re.fullmatch(r"\+?[0-9]{1,18}", text):
        raise InputError(f"It has {text!a:.30} where a count belongs.")
    return int(text)


def decoded(name: bytes) -> str:
    """A name in UTF-8 or, failing that, in the Western code page of Windows."""
    try:
        return name.decode().strip()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace").strip()


def numbers(text: bytes | memoryview, dtype: Any = np.float64) -> Array:
    """All the numbers in a text that has nothing else."""
    integral = np.dtype(dtype).kind != "f"
    values, fault = parse_integers(text) if integral else parse_reals(text)
    if fault >= 0:
        found = ascii(decoded(bytes(text[fault : fault + 30]).split()[0]))
        raise InputError(f"It has {found} where {'an integer' if integral else 'a number'} belongs.")
    return values.astype(dtype, copy=False)


def _is_whole(value: float) -> bool:
    return abs(value) <= 2**53 and value % 1 == 0


def integers(values: Array) -> Array:
    """`int64` from numbers that must be whole."""
    if values.dtype.kind not in "iuf":
        raise InputError("It has text where integers belong.")
    if values.dtype.kind == "f" and not (values.size < FEW and all(map(_is_whole, values.ravel().tolist()))):
        bad = ~(np.abs(values) <= 2**53) | (values != np.rint(values))
        if bad.any():
            raise InputError(f"It has {values[bad][0]} where an integer belongs.")
    return values.astype(np.int64, copy=False)


def lines_of_numbers(text: bytes, dtype: Any = np.float64) -> tuple[Array, Array, Array]:
    """The numbers in a text, and for each line that has any, the place of its first and how many it has."""
    lengths = words_per_line(text)
    return numbers(text, dtype), offsets(lengths)[:-1], lengths


def columns(values: Array, starts: Array, lengths: Array, width: int) -> Array:
    """The first `width` numbers of each line."""
    if np.any(lengths < width):
        raise InputError(f"It has a line with {lengths.min()} numbers where {width} belong.")
    return values[starts[:, None] + np.arange(width)]


def record_starts(values: Array, count: int) -> Array:
    """Where each of `count` records starts, if each is a length followed by that many values."""
    if not 0 <= count <= len(values):
        raise cut_short()
    if count and len(values) == count * (stride := int(values[0]) + 1) and np.all(values[::stride] == stride - 1):
        return np.arange(count) * stride
    starts, at, view = [], 0, np.ascontiguousarray(values, dtype=np.int64).data
    for _ in range(count):
        if at >= len(view) or view[at] < 0:
            raise cut_short()
        starts.append(at)
        at += view[at] + 1
    if at != len(view):
        raise cut_short()
    return np.array(starts, dtype=np.int64)


def _converted(values: Array, code: str) -> Array:
    if code[0] == "f":
        return values.astype(np.float64)
    return values if values.dtype == np.int64 and values.flags.writeable else integers(values)


class Stream:
    """Consecutive values, from parsed text or from bytes. Types are NumPy's codes, such as "i4"."""

    def __init__(self, source: Array | bytes, at: int = 0, byte_order: str = "<") -> None:
        self.source, self.at, self.byte_order = source, at, byte_order

    def take(self, count: int, code: str) -> Array:
        """The next values, as `float64` or `int64`."""
        if isinstance(self.source, bytes):
            return self.table(count, (code, 1))[0][:, 0]
        if not 0 <= count <= len(self.source) - self.at:
            raise cut_short()
        self.at += int(count)
        return _converted(self.source[self.at - count : self.at], code)

    def one(self, code: str) -> int:
        return int(self.take(1, code)[0])

    def table(self, rows: int, *fields: tuple[str, int]) -> list[Array]:
        """The next rows, each made of fields with a type and a width: one array per field."""
        binary = isinstance(self.source, bytes)
        sizes = [int(width) * (np.dtype(code).itemsize if binary else 1) for code, width in fields]
        end = self.at + int(rows) * sum(sizes)
        if rows < 0 or min(sizes) < 0 or end > len(self.source):
            raise cut_short()
        source = np.frombuffer(self.source, dtype=np.uint8) if binary else np.asarray(self.source)
        block = source[self.at : end].reshape(rows, sum(sizes))
        self.at = end
        result, column = [], 0
        for size, (code, _) in zip(sizes, fields, strict=True):
            part, column = block[:, column : column + size], column + size
            result.append(_converted(np.ascontiguousarray(part).view(self.byte_order + code) if binary else part, code))
        return result

    def finish(self) -> None:
        """Refuse values that are left over."""
        if self.at != len(self.source):
            raise InputError("It holds more than it announces: a count in it is wrong.")
