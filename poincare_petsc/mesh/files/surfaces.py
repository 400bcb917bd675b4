"""STL, OBJ and OFF."""

import re
from pathlib import Path

import numpy as np

from ...base.arrays import Array, offsets
from ...base.errors import InputError
from ..cleaning.raw import RawMesh
from ..cleaning.shapes import ragged_rows
from .access import as_text, contents, unpacked
from .scanning import columns, cut_short, decoded, integers, lines_of_numbers, numbers, plain_text

STL_TOLERANCE = 1e-6
"""The fraction of the bounding box within which the corners of an STL file are one point."""
_STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read_stl(path: Path) -> RawMesh:
    data = unpacked(path)
    count = int.from_bytes(data[80:84], "little")
    spare = len(data) - 84 - _STL_RECORD.itemsize * count
    if 0 <= spare < _STL_RECORD.itemsize and count:
        solids = [(None, np.frombuffer(data, _STL_RECORD, count, offset=84)["corners"].reshape(-1, 3))]
        return _soup(solids)
    text = plain_text(as_text(data), None)
    if b"\0" in text.rstrip(b"\0") or not re.match(rb"(?i)\s*solid", text):
        raise InputError(f"It is not STL text. As binary STL, it announces {count} triangles in {len(data)} bytes.")
    parts = re.split(rb"(?i)\n[ \t]*solid\b(.*)", b"\n" + text)
    return _soup([(decoded(name), _stl_corners(body)) for name, body in zip(parts[1::2], parts[2::2], strict=True)])


def _stl_corners(body: bytes) -> Array:
    body, end, rest = body.lower().replace(b"end solid", b"endsolid").partition(b"endsolid")
    if not end or b"vertex" in rest.partition(b"\n")[2]:
        raise InputError("It lacks a 'solid' or an 'endsolid': it is cut short.")
    corners = numbers(b" ".join(re.findall(rb"vertex((?:\s+\S+){3})(?=\s+(?:vertex|end))", body)))
    if len(corners) != 3 * body.count(b"vertex") or len(corners) != 9 * len(re.findall(rb"outer\s+loop", body)):
        raise InputError("It has a facet that is not three vertices with three coordinates each.")
    return corners.reshape(-1, 3)


def _soup(solids: list) -> RawMesh:
    """Triangles from their corners, with a tag for each named solid."""
    raw = RawMesh(np.concatenate([np.zeros((0, 3)), *(corners for _, corners in solids)]), soup=STL_TOLERANCE)
    for number, (name, corners) in enumerate(solids, start=1):
        places = raw.add("triangle", 3 * raw.count + np.arange(len(corners)).reshape(-1, 3))
        if name is not None:
            raw.tag(number, name, places)
    return raw


def read_off(path: Path) -> RawMesh:
    text = plain_text(contents(path))
    if not (head := re.match(rb"\s*(?:ST)?C?N?OFF(?!\s*BINARY)\s*(\d+)\s+(\d+)(?:[ \t]+\d+)?", text)):
        raise InputError("It does not start with 'OFF' and the numbers of points and faces, as text.")
    points, faces = int(head[1]), int(head[2])
    values, starts, lengths = lines_of_numbers(text[head.end() :])
    if len(starts) != points + faces:
        raise InputError(f"It announces {points} points and {faces} faces, and holds {len(starts)} lines.")
    raw = RawMesh(columns(values, starts[:points], lengths[:points], 3))
    starts, lengths = starts[points:], lengths[points:]
    sizes = integers(values[starts])
    if np.any(sizes >= lengths):
        raise cut_short()
    corners = ragged_rows(values, starts + 1, sizes)
    raw.add("polygon", corners[sizes > 2])
    return raw


class _Statements:
    """The lines of an OBJ file, by their keywords."""

    def __init__(self, text: bytes) -> None:
        pairs = re.findall(rb"\n[ \t]*(v|f|l|g|o|usemtl|surf)(?![^ \t\n])(.*)", b"\n" + text)
        self.keys = np.array([key for key, _ in pairs], dtype="S6")
        self.rests = np.array([rest for _, rest in pairs], dtype=object)

    def numbers(self, key: bytes, dtype: type) -> tuple[Array, Array, Array]:
        """The numbers of these statements, without the indices of textures and normals."""
        text = b"\n".join(self.rests[self.keys == key])
        values, starts, lengths = lines_of_numbers(text if key == b"v" else re.sub(rb"/\S*", b"", text), dtype)
        if len(starts) != np.count_nonzero(self.keys == key):
            raise InputError(f"It has a line with nothing after '{key.decode()}'.")
        return values, starts, lengths


def read_obj(path: Path) -> RawMesh:
    file = _Statements(plain_text(contents(path)).replace(b"\\\n", b" "))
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
    return raw
