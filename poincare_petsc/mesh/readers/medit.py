"""Medit's formats, `.mesh` and `.meshb`."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh
from ..validation.shapes import DIMENSIONS
from .access import as_text, unpacked
from .endings import odd_ending, unused_points
from .scanning import Stream, cut_short, integers, numbers, plain_text

_ELEMENTS = {
    "edges": (5, "line", 2),
    "edgesp2": (25, "line", 3),
    "edgesp3": (92, "line", 4),
    "triangles": (6, "triangle", 3),
    "trianglesp2": (24, "triangle", 6),
    "trianglesp3": (90, "triangle", 10),
    "quadrilaterals": (7, "quad", 4),
    "quadrilateralsq2": (27, "quad", 9),
    "tetrahedra": (8, "tetra", 4),
    "tetrahedrap2": (30, "tetra", 10),
    "tetrahedrap3": (96, "tetra", 20),
    "prisms": (9, "wedge", 6),
    "prismsp2": (86, "wedge", 18),
    "pyramids": (49, "pyramid", 5),
    "pyramidsp2": (87, "pyramid", 14),
    "hexahedra": (10, "hexahedron", 8),
    "hexahedraq2": (33, "hexahedron", 27),
}
"""For each keyword: its code in binary files, the shape and the number of nodes."""
_SYNONYMS = {"hexaedra": "hexahedra", "pentahedra": "prisms", "quadrangles": "quadrilaterals"}
_UNSUPPORTED = re.compile(r"(triangles|quadrilaterals|tetrahedra|prisms|pyramids|hexahedra)[pq]\d|poly|.*ordering")
_KEYWORDS = {3: "dimension", 4: "vertices", 54: "end"} | {code: name for name, (code, _, _) in _ELEMENTS.items()}
_KEYWORDS |= dict.fromkeys(range(82, 86), "periodic") | dict.fromkeys((46, 47), "polytopes")
_KEYWORDS |= dict.fromkeys((88, 89, 91, *range(97, 104), *range(127, 155)), "high order or custom ordering")

Section = tuple[str, Stream]


def read(path: Path) -> RawMesh:
    data = unpacked(path)
    if data[:4] in (b"\1\0\0\0", b"\0\0\0\1"):
        byte_order = "<" if data[0] else ">"
        version = Stream(data, 4, byte_order).one("i4")
        if not 1 <= version <= 4:
            raise InputError(f"Version {version} of Medit's binary format is not supported.")
        sections = _binary_sections(data, byte_order, "i8" if version > 2 else "i4")
        return _mesh(sections, "i8" if version > 3 else "i4", "f8" if version > 1 else "f4")
    text = as_text(data)
    if text.lstrip().startswith(b"MFEM "):
        raise InputError("It is in MFEM's format, which shares its extension with Medit's. Save it as VTK or VTU.")
    found = list(_text_sections(text))
    raw = _mesh(iter(found), "i8", "f8")
    if "end" not in dict(found) and (sign := _sign_of_cut(raw, text)):
        raw.cut = f"it lacks the keyword 'End', and {sign}"
    return raw


def _sign_of_cut(raw: RawMesh, text: bytes) -> str:
    """Many programs write no 'End'. Each section has its count, so only the last number or whole sections can lack."""
    cells = [block.corners for block in raw.blocks if DIMENSIONS[block.kind] == raw.dim]
    return odd_ending(raw, text) or unused_points(np.arange(len(raw.points)) + 1, cells)


def _text_sections(text: bytes) -> Iterator[Section]:
    text = plain_text(re.sub(rb'"[^"\n]*"', b"", text))
    parts = re.split(rb"(?i)\s(?!(?:nan|inf)\s)([a-z]\w+)(?!\S)", b"\n" + text)
    keywords = [_SYNONYMS.get(word.decode().lower(), word.decode().lower()) for word in parts[1::2]]
    for keyword, body in zip(keywords, parts[2::2], strict=True):
        known = keyword in _ELEMENTS or keyword in ("dimension", "vertices")
        yield keyword, Stream(numbers(body if known else b"", np.float64 if keyword == "vertices" else np.int64))
        if keyword == "end":
            return


def _binary_sections(data: bytes, byte_order: str, position: str) -> Iterator[Section]:
    """Each section starts with its code, and the place where the next one starts."""
    stream = Stream(data, 8, byte_order)
    while (code := stream.one("i4")) != 54:
        end = stream.one(position)
        if not stream.at <= end <= len(data):
            raise cut_short()
        yield _KEYWORDS.get(code, ""), Stream(data[stream.at : end], 0, byte_order)
        stream.at = end


def _mesh(sections: Iterator[Section], integer: str, real: str) -> RawMesh:
    raw, dim = RawMesh(), 0
    references: list[Array] = []
    for keyword, stream in sections:
        if keyword == "end":
            break
        if keyword == "dimension":
            dim = stream.one("i4")
        elif keyword == "vertices":
            if dim not in (2, 3) or raw.point_ids is not None:
                raise InputError("It must have 'Dimension' 2 or 3, and then one section 'Vertices'.")
            raw.points, _ = stream.table(stream.one(integer), (real, dim), (integer, 1))
            raw.point_ids = np.arange(1, len(raw.points) + 1)
            stream.finish()
        elif keyword in _ELEMENTS:
            _, kind, nodes = _ELEMENTS[keyword]
            rows, own = stream.table(stream.one(integer), (integer, nodes), (integer, 1))
            stream.finish()
            raw.add(kind, rows)
            references.append(own[:, 0])
        elif _UNSUPPORTED.match(keyword):
            raise InputError(f"Its section '{keyword}' is not supported.")
        raw.periodic |= keyword.startswith("periodic")
    if raw.point_ids is None:
        raise InputError("It is not a Medit mesh: it lacks 'Vertices'.")
    raw.tag_by_value(integers(np.concatenate([np.zeros(0), *references])), np.arange(raw.count))
    return raw
