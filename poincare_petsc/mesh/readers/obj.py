"""Wavefront's OBJ format."""

import re
from pathlib import Path

import numpy as np

from ...base.arrays import Array, offsets
from ...base.errors import InputError
from ..validation.raw import RawMesh
from ..validation.shapes import ragged_rows
from .access import contents
from .endings import NO_LINE_END, is_open, last_line, odd_last_cell, short_last_number, unfinished_cells
from .scanning import columns, decoded, lines_of_numbers, plain_text

_COMMENT = rb"#(?!\d)"
"""Not the mark in a name such as "Material #25"."""


class _Statements:
    """The lines of an OBJ file, by their keywords."""

    def __init__(self, text: bytes) -> None:
        pairs = re.findall(rb"\n[ \t]*(v|f|l|p|curv|g|o|usemtl|surf)(?![^ \t\n])(.*)", b"\n" + text)
        self.keys = np.array([key for key, _ in pairs], dtype="S6")
        self.rests = np.array([rest for _, rest in pairs], dtype=object)

    def numbers(self, key: bytes, dtype: type) -> tuple[Array, Array, Array]:
        """The numbers of these statements, without the indices of textures and normals."""
        text = plain_text(b"\n".join(self.rests[self.keys == key]))
        values, starts, lengths = lines_of_numbers(text if key == b"v" else re.sub(rb"/\S*", b"", text), dtype)
        if len(starts) != np.count_nonzero(self.keys == key):
            raise InputError(f"It has a line with nothing after '{key.decode()}'.")
        return values, starts, lengths


def read(path: Path) -> RawMesh:
    text = plain_text(contents(path), None)
    file = _Statements(plain_text(text, _COMMENT).replace(b"\\\n", b" "))
    if np.any(file.keys == b"surf"):
        raise InputError("It has free-form surfaces. Export them as polygons.")
    points = columns(*file.numbers(b"v", np.float64), 3)
    raw = RawMesh(points, np.arange(1, len(points) + 1))
    lines = np.flatnonzero(file.keys == b"f")
    indices, starts, lengths = file.numbers(b"f", np.int64)
    backward = np.repeat(np.cumsum(file.keys == b"v")[lines], lengths) + 1 + indices
    raw.add("polygon", ragged_rows(np.where(indices < 0, backward.clip(min=0), indices), starts, lengths))
    before = offsets(file.keys == b"f")
    for key in (b"g", b"o", b"usemtl"):
        marks = np.flatnonzero(file.keys == key)
        bounds = before[np.append(marks, len(file.keys))]
        for rest, start, end in zip(file.rests[marks], bounds, bounds[1:], strict=False):
            whole = decoded(rest)
            for name in dict.fromkeys([whole, *(whole.split() if key == b"g" else ())]) if whole else ():
                raw.tag(None, name, np.arange(start, end))
    raw.cut = _sign_of_cut(raw, file.keys, text) if raw.count else ""
    return raw


def _sign_of_cut(raw: RawMesh, keys: Array, text: bytes) -> str:
    """Evidence that an OBJ file with these statements, some of them faces, is cut short."""
    faces, is_point = raw.blocks[0].corners, keys == b"v"
    sizes, wires = (faces >= 0).sum(axis=1), np.isin(keys, (b"l", b"p", b"curv"))
    stated = re.search(rb"(?m)^# Faces: (\d+)$", text[:1000])
    if stated and int(stated[1]) > np.sum(sizes - 2):
        return f"a comment announces {int(stated[1])} faces, and it holds {len(faces)}"
    if text.endswith(b"\0\0"):
        return "it ends in zero bytes"
    if is_point[np.flatnonzero(is_point | wires | (keys == b"f"))[-1]]:
        return short_last_number(text) if faces.max() == len(raw.points) else "it ends with points that no face uses"
    ids = np.arange(0 if wires.any() else len(raw.points)) + 1
    odd = _odd_last_line(raw, sizes, last_line(text)) if is_open(text) else ""
    return odd or unfinished_cells(raw, ids, [faces], is_open(text))


def _odd_last_line(raw: RawMesh, sizes: Array, line: bytes) -> str:
    """The findings in a last line that has no end. `sizes` are the numbers of corners of the faces."""
    key, *words = line.partition(b"#")[0].split() or [b""]
    if key in (b"v", b"vt", b"vn") or b"usemtl".startswith(key or b"#") or (key in (b"g", b"o", b"s") and words):
        return f"{NO_LINE_END}, and no face follows it"
    forms = [re.sub(rb"[-\d]+", b"0", word) for word in words]
    if key == b"f" and len(forms[-1]) < len(forms[0]):
        return f"{NO_LINE_END}, and its last corner is shorter than the first"
    if key == b"f" and len(sizes) > 3 and sizes[-1] < sizes[:-1].min():
        return f"{NO_LINE_END}, and its last face has fewer corners than all others"
    return odd_last_cell(raw)
