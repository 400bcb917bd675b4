"""VTK's legacy format, as text or binary."""

import re
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh
from .access import contents, room
from .endings import is_open, odd_last_cell, short_last_number
from .fields import Field, attach_fields
from .scanning import cut_short, decoded, integers, numbers, record_starts, whole
from .vtk_cells import add_cells, polyhedra_from_streams
from .vtk_grids import add_grid

_TYPES = {"float": "f4", "double": "f8", "char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_TYPES |= {"unsigned_" + name: "u" + code[1] for name, code in _TYPES.items() if code[0] == "i"}
_TYPES |= {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
_TYPES |= {"vtkidtype": "i4", "vtktypefloat32": "f4", "vtktypefloat64": "f8"}
_LISTS = {"CELLS": 0, "VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}
"""The type of the cells in each list, in the order in which fields count them."""
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")


def read(path: Path) -> RawMesh:
    file = _File(contents(path))
    last_key = ""
    while words := file.line():
        file.section(last_key := words[0].upper(), [*words[1:], "", "", ""])
    raw = RawMesh(file.points, point_data=file.fields["POINT_DATA"])
    if file.dataset.startswith(("STRUCTURED", "RECTILINEAR")):
        add_grid(raw, file.dataset, file.grid, room(len(file.data)))
    for key, code in _LISTS.items():
        if key in file.lists:
            nodes, starts, lengths = file.lists[key]
            types = np.full(len(starts), code) if code else file.types
            add_cells(raw, types, nodes, starts, lengths, lambda cells: _polyhedra(file, cells))
    attach_fields(raw, [Field(*pair) for pair in file.fields["CELL_DATA"].items()], file.fields["DATASET"])
    raw.cut = _sign_of_cut(raw, file, last_key)
    return raw


def _sign_of_cut(raw: RawMesh, file: "_File", last_key: str) -> str:
    is_old = re.match(rb"(?i).*Version [1-4]", file.data)  # writers of that time leave sections empty
    if last_key in ("POINT_DATA", "CELL_DATA") and not (is_old and file.data.endswith(b"\n")):
        return f"nothing follows {last_key}"
    if file.open_metadata:
        return "it stops within METADATA"
    if file.binary or last_key == "CELL_TYPES" or not is_open(file.data):
        return ""
    return odd_last_cell(raw) if last_key in _LISTS else short_last_number(file.data)


def _polyhedra(file: "_File", cells: Array) -> Array:
    nodes, starts, lengths = file.lists["CELLS"]
    return polyhedra_from_streams(nodes, starts[cells], lengths[cells])


class _File:
    """A cursor that moves over keyword lines and arrays, and what it has met."""

    def __init__(self, data: bytes) -> None:
        pattern = rb"(?i)\s*# *vtk DataFile.*\n(?:.*\n)??\s*(ASCII|BINARY)\s+DATASET\s+(\w+)"
        if not (head := re.match(pattern, data)):
            raise InputError("It does not start as a VTK file does: with a version, a title, ASCII and DATASET.")
        self.data, self.at = data, head.end()
        self.binary, self.dataset = head[1].upper() == b"BINARY", head[2].decode().upper()
        if not self.binary:
            blank = np.frombuffer(data + b"\n", dtype=np.uint8) <= ord(" ")
            self.word_ends = np.flatnonzero(blank[1:] > blank[:-1]) + 1
        self.points, self.types = np.zeros((0, 3)), np.zeros(0, dtype=np.int64)
        self.lists: dict[str, tuple[Array, Array, Array]] = {}
        self.grid: dict[str, Array] = {}
        self.fields: dict[str, dict[str, Array]] = {"DATASET": {}, "POINT_DATA": {}, "CELL_DATA": {}}
        self.owner, self.rows, self.open_metadata = "DATASET", 0, False

    def line(self) -> list[str]:
        """The words of the next line that has any. Metadata are passed over."""
        while self.next_is(b"METADATA"):
            end = re.compile(rb"(?i)METADATA(?s:.*?)(\n[ \t\r]*\n|\Z)").search(self.data, self.at)
            assert end is not None
            self.at = end.end()
            self.open_metadata = not end[1] and not re.search(rb"(INFORMATION 0|\nDATA .*)\s*\Z", end[0])
        found = _LINE.match(self.data, self.at)
        assert found is not None
        self.at = found.end()
        if self.binary and found[1] and not found[0].endswith(b"\n"):
            raise cut_short()
        return [decoded(unquote_to_bytes(word)) for word in found[1].split()]

    def next_is(self, keyword: bytes) -> bool:
        return bool(re.compile(rb"(?i)\s*" + keyword + rb"\s").match(self.data, self.at))

    def array(self, rows: int, width: int, name: str) -> Array:
        """The next values, of the type with that name. Strings and bits are passed over."""
        count, name = rows * width, name.lower()
        if count > 8 * (len(self.data) - self.at):
            raise cut_short()
        if name in ("string", "utf8_string") or (name == "bit" and self.binary):
            self._skip(count, name)
            return np.zeros(0, dtype="S1")
        if name not in _TYPES and name != "bit":
            raise InputError(f"It has {name!a:.30} where a type of numbers belongs.")
        dtype, start = np.dtype(">" + _TYPES.get(name, "i1")), self.at
        if self.binary:
            self.at += count * dtype.itemsize
            if self.at > len(self.data):
                raise cut_short()
            values = np.frombuffer(self.data, dtype, count, start)
        else:
            last = np.searchsorted(self.word_ends, start, side="right") + count - 1
            if last >= len(self.word_ends):
                raise cut_short()
            self.at = max(start, int(self.word_ends[last]))
            values = numbers(self.data[start : self.at])
            if len(values) != count:
                raise cut_short()
            values = values if dtype.kind == "f" or np.abs(values).max(initial=0) > 2**53 else integers(values)
        return values if width == 1 or count == 0 else values.reshape(rows, width)

    def _skip(self, count: int, name: str) -> None:
        if name == "bit":
            self.at += (count + 7) // 8
            return
        for _ in range(count):
            if self.at >= len(self.data):
                raise cut_short()
            if self.binary:  # two bits say how many bytes hold the length
                size = 8 >> (self.data[self.at] >> 6)
                self.at += size + int.from_bytes(self.data[self.at : self.at + size], "big") % 2 ** (8 * size - 2)
            else:
                self.at = self.data.find(b"\n", self.at) + 1 or len(self.data)

    def section(self, key: str, words: list[str]) -> None:
        if key == "POINTS":
            self.points = self.array(whole(words[0]), 3, words[1])
        elif key in _LISTS:
            self.lists[key] = self._cells(whole(words[0]), whole(words[1]))
        elif key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self.grid[key] = numbers(" ".join(words).encode())
            if len(self.grid[key]) != 3:
                raise cut_short()
        elif key in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            self.grid[key] = self.array(whole(words[0]), 1, words[1])
        elif key == "CELL_TYPES":
            self.types = integers(self.array(whole(words[0]), 1, "int"))
        elif key in ("POINT_DATA", "CELL_DATA"):
            self.owner, self.rows = key, whole(words[0])
        elif key == "FIELD":
            for _ in range(whole(words[1])):
                name, width, rows, kind, *_ = *self.line(), "", "", "", ""
                if not name:
                    raise cut_short()
                if name != "NULL_ARRAY":
                    self._keep(name, self.array(whole(rows), whole(width), kind))
        else:
            self._attribute(key, words)

    def _attribute(self, key: str, words: list[str]) -> None:
        colour = "unsigned_char" if self.binary else "float"
        if key == "SCALARS":
            if self.next_is(b"LOOKUP_TABLE"):
                self.line()
            self._keep(words[0], self.array(self.rows, whole(words[2] or "1"), words[1]))
        elif key in _WIDTHS:
            self._keep(words[0], self.array(self.rows, _WIDTHS[key], words[1]))
        elif key == "TEXTURE_COORDINATES":
            self.array(self.rows, whole(words[1]), words[2])
        elif key == "COLOR_SCALARS":
            self.array(self.rows, whole(words[1]), colour)
        elif key == "LOOKUP_TABLE":
            self.array(whole(words[1]), 4, colour)
        else:
            raise InputError(f"It has {key!a:.30} where a keyword belongs: a count before it may be wrong.")

    def _keep(self, name: str, values: Array) -> None:
        if values.size:
            self.fields[self.owner][name] = values

    def _cells(self, count: int, size: int) -> tuple[Array, Array, Array]:
        """The points of all cells, and each cell's start and length. Version 5 has offsets."""
        if not self.next_is(b"OFFSETS"):
            nodes = integers(self.array(size, 1, "int"))
            heads = record_starts(nodes, count)
            return nodes, heads + 1, nodes[heads]
        bounds = integers(self.array(count, 1, self.line()[-1]))
        nodes = integers(self.array(size, 1, ["", *self.line()][-1]))
        if count and (bounds[0], bounds[-1]) != (0, size):
            raise cut_short()
        return nodes, bounds[:-1], np.diff(bounds)
