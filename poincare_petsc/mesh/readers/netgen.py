"""Netgen's `.vol` format."""

import re
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh, by_value
from .access import contents
from .scanning import columns, decoded, integers, lines_of_numbers, plain_text, whole

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 12: "wedge", 15: "wedge"}
_SOLIDS |= {8: "hexahedron", 20: "hexahedron"}
_POLYGONS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_PERIODIC = 2
"""The type of identification that is periodic; others pair close surfaces, for prisms."""


def read(path: Path) -> RawMesh:
    text, end, _ = plain_text(b"\n" + contents(path), rb"\n[ \t]*#").partition(b"\nendmesh")
    text = re.sub(rb"\n[ \t]*[A-Za-z]\w*(?:[ \t]+[A-Za-z]\w*)+[ \t]*(?=\n)", b"", text)  # older versions' column titles
    parts = re.split(rb"\n[ \t]*([A-Za-z]\w*)[ \t]*(?=\n)", text + b"\n")
    sections = {name.decode(): body for name, body in zip(parts[1::2], parts[2::2], strict=True)}
    if "points" not in sections or not (end or text.endswith(b"\n") or "face_colours" in sections):
        raise InputError("It lacks 'points' or 'endmesh': it is cut short, or not a Netgen mesh.")
    dim = _count(sections.get("dimension", b"3"))
    if dim not in (2, 3):
        raise InputError(f"It has the dimension {dim}, not 2 or 3.")
    names = [_names(sections.get(key, b"0")) for key in ("materials", "bcnames", "cd2names")]
    points = columns(*_lines(sections["points"]), 3)
    raw = RawMesh(points, np.arange(1, len(points) + 1))
    if not end and "face_colours" not in sections:  # with which older versions end
        raw.cut = "it lacks 'endmesh'"
    for key, body in sections.items():
        if key == "volumeelements":
            _add(raw, body, _SOLIDS, index_column=0, count_column=1, names=names[0])
        elif key in ("surfaceelements", "surfaceelementsgi", "surfaceelementsuv"):
            _add(raw, body, _POLYGONS, index_column=1, count_column=4, names=names[dim - 2])
        elif key.startswith("edgesegments") and not _count(sections.get("volumeelements", b"0")):
            ends, indices = _segments(key, body, dim)
            raw.tag_by_value(integers(indices), raw.add("line", integers(ends)), names[dim - 1])
    if _count(sections.get("identifications", b"0")):
        types = sections.get("identificationtypes", b"0").split()[1:]
        raw.periodic = not types or _PERIODIC in map(whole, types)
    return raw


def _count(body: bytes) -> int:
    return whole(b"".join(body.split(maxsplit=1)[:1]))


def _lines(body: bytes, dtype: type = np.float64) -> tuple[Array, Array, Array]:
    """The lines of a section, after the one that counts them."""
    values, starts, lengths = lines_of_numbers(body, dtype)
    if _count(body) != len(starts) - 1:
        raise InputError(f"A section announces {_count(body)} lines and holds {len(starts) - 1}: it may be cut short.")
    return values, starts[1:], lengths[1:]


def _segments(key: str, body: bytes, dim: int) -> tuple[Array, Array]:
    """The ends and the index of each segment. Recent versions of Netgen list them differently, and count from 0."""
    if key == "edgesegmentsgi3":
        rows = columns(*_lines(body), 7)
        return rows[:, :2], rows[:, 6] + 1
    if key not in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
        raise InputError(f"Its section '{key}' is not supported.")
    column = 8 if dim == 3 and key == "edgesegmentsgi2" else 0
    rows = columns(*_lines(body), max(4, column + 1))
    return rows[:, 2:4], rows[:, column]


def _names(body: bytes) -> dict[int, str]:
    return {whole(number): decoded(name) for number, name in re.findall(rb"(?m)^[ \t]*(\d+)[ \t]+(\S.*)", body)}


def _add(
    raw: RawMesh,
    body: bytes,
    kinds: dict[int, str],
    index_column: int,
    count_column: int,
    names: dict[int, str],
) -> None:
    values, starts, lengths = _lines(body, np.float64 if kinds is _POLYGONS else np.int64)
    if len(starts) == 0:
        return
    heads, before = integers(columns(values, starts, lengths, count_column + 1)), raw.count
    for nodes, lines in by_value(heads[:, count_column]):
        if nodes not in kinds:
            raise InputError(f"Netgen elements with {nodes} points are not supported.")
        rows = columns(values, starts[lines], lengths[lines], count_column + 1 + nodes)
        raw.add(kinds[nodes], integers(rows[:, count_column + 1 :]), before + lines)
    raw.tag_by_value(heads[:, index_column], np.arange(before, raw.count), names)
