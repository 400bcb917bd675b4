"""STL, as text or binary."""

import re
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh
from .access import as_text, unpacked
from .scanning import decoded, numbers, plain_text

STL_TOLERANCE = 1e-6
"""The fraction of the bounding box within which the corners of an STL file are one point."""
_STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read(path: Path) -> RawMesh:
    data = unpacked(path)
    count = int.from_bytes(data[80:84], "little")
    spare = len(data) - 84 - _STL_RECORD.itemsize * count
    if 0 <= spare < _STL_RECORD.itemsize and count:
        solids = [(None, np.frombuffer(data, _STL_RECORD, count, offset=84)["corners"].reshape(-1, 3))]
        return _soup(solids)
    text = plain_text(as_text(data), None)
    if b"\0" in text.rstrip(b"\0") or not re.match(rb"(?i)\s*solid", text):
        raise InputError(
            f"It is not STL text. As binary STL, it announces {count} triangles in {len(data)} bytes"
            + (": it may be cut short." if spare < 0 else ".")
        )
    parts = re.split(rb"(?i)\n[ \t]*solid\b(.*)", b"\n" + text)
    return _soup([(decoded(name), _stl_corners(body)) for name, body in zip(parts[1::2], parts[2::2], strict=True)])


def _stl_corners(body: bytes) -> Array:
    body, end, rest = body.lower().replace(b"end solid", b"endsolid").partition(b"endsolid")
    rest = rest.partition(b"\n")[2].strip()
    if not end or b"vertex" in rest or rest in (b"s", b"so", b"sol", b"soli"):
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
