"""Gmsh's formats 2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..validation.raw import Numbering, RawMesh, by_value
from ..validation.shapes import DIMENSIONS
from .access import contents
from .gmsh_periodic import partners
from .scanning import Stream, columns, cut_short, decoded, lines_of_numbers, numbers, whole

_NODES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64, 49: 81},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 72: 120, 73: 165, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343, 99: 32, 100: 44, 101: 56},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 111: 24, 112: 33, 113: 42},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 121: 140, 125: 21, 126: 29, 127: 37},
}
_TYPES = {code: (kind, nodes) for kind, types in _NODES.items() for code, nodes in types.items()}
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")


def read(path: Path) -> RawMesh:
    return _Reader().read(contents(path))


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise InputError(f"Gmsh's element type {code} is not supported.")
    return _TYPES[code]


class _Reader:
    """Collects the sections of one file."""

    def __init__(self) -> None:
        self.raw = RawMesh()
        self.version, self.binary, self.byte_order, self.size = 0.0, False, "<", "i4"
        self.names: dict[tuple[int, int], str] = {}
        self.physical: dict[tuple[int, int], Array] = {}
        self.members: dict[tuple[int, int], list[Array]] = defaultdict(list)
        self.nodes: list[tuple[Array, Array]] = []
        self.element_ids: list[tuple[Array, Array]] = []
        self.fields: dict[tuple[bytes, str], tuple[list[bytes], list[list[Array]]]] = {}

    def read(self, data: bytes) -> RawMesh:
        at = 0
        while section := _SECTION.search(data, at):
            name = section[1]
            end = data.find(b"$End" + name, section.end())
            if end < 0:
                raise InputError(f"Its section ${name.decode()} has no end: it is cut short, or in Gmsh's format 1.")
            self._section(name, data[section.end() : end])
            at = end + len(name) + 4
        if not self.nodes or b"$" in data[at:]:
            raise InputError("It lacks $Nodes, or ends within a section: it is cut short, or not a Gmsh mesh.")
        ids, points = zip(*self.nodes, strict=True)
        self.raw.point_ids, self.raw.points = np.concatenate(ids), np.concatenate(points)
        for key in sorted(self.members):
            self.raw.tag(key[1], self.names.get(key), np.concatenate(self.members[key]))
        if not self.members and self.names:
            warn("No element is in a physical group. In format 2, Mesh.SaveAll drops them: save it in format 4.1.")
        self.raw.element_ids = np.empty(self.raw.count, dtype=np.int64)
        for block_ids, places in self.element_ids:
            self.raw.element_ids[places] = block_ids
        self._attach_fields(self.raw.point_ids, self.raw.element_ids)
        return self.raw

    def _section(self, name: bytes, body: bytes) -> None:
        old = self.version < 4
        if name == b"MeshFormat":
            self._format(body)
        elif name == b"PhysicalNames":
            for dim, number, text in re.findall(rb"(?m)^[ \t]*(\d+)[ \t]+-?(\d+)[ \t]+(\S.*)", body):
                self.names[whole(dim), whole(number)] = decoded(text).strip('"').strip()
        elif name in (b"Entities", b"PartitionedEntities") and not old:
            self._entities(self._stream(body), partitioned=name != b"Entities")
        elif name in (b"Nodes", b"ParametricNodes", b"Elements") and not self.version:
            raise InputError("It lacks the section $MeshFormat.")
        elif name == b"Nodes":
            self._nodes_2(body) if old else self._nodes_4(self._stream(body))
        elif name == b"ParametricNodes":
            self._parametric_nodes_2(body) if old else self._nodes_4(self._stream(body))
        elif name == b"Elements" and old:
            self._binary_elements_2(body) if self.binary else self._text_elements_2(body)
        elif name == b"Elements":
            self._elements_4(self._stream(body, np.int64))
        elif name == b"Periodic" and body.strip(b"0\0 \t\r\n"):
            self.raw.partners = partial(
                partners, body, self.version, self.byte_order if self.binary else None, self.size
            )
        elif name in (b"NodeData", b"ElementData"):
            self._field(name, body)

    def _format(self, body: bytes) -> None:
        line, _, rest = body.lstrip().partition(b"\n")
        if len(values := numbers(line)) != 3 or values[1] not in (0, 1) or (values[1] and values[2] not in (4, 8)):
            raise InputError("Its $MeshFormat must hold a version, 0 or 1, and the size of a number.")
        self.version, binary, size = values
        if not (2 <= self.version < 3 or self.version in (4, 4.1)):
            raise InputError(f"Gmsh's format {self.version:g} is not supported. Save it in format 4.1 or 2.2.")
        self.binary, self.size = bool(binary), "i4" if size == 4 else "i8"
        self.byte_order = ">" if rest.startswith(b"\0\0\0\1") else "<"

    def _stream(self, body: bytes, dtype: type = np.float64) -> Stream:
        if self.binary:
            return Stream(body.removesuffix(b"\n"), byte_order=self.byte_order)
        return Stream(numbers(body, dtype))

    def _entities(self, stream: Stream, partitioned: bool) -> None:
        partitions = 0
        present: set[int] = set()
        if partitioned:
            partitions = stream.one(self.size)
            stream.table(stream.one(self.size), ("i4", 2))
        for dim, count in enumerate(stream.take(4, self.size)):
            for _ in range(count):
                entity, parent_dim = stream.one("i4"), dim
                if partitioned:
                    parent_dim = stream.take(2, "i4")[0]
                    owners = stream.take(stream.one(self.size), "i4")
                    present.update(owners.tolist() if len(owners) == 1 else ())
                stream.take(3 if dim == 0 and self.version > 4 else 6, "f8")
                groups = stream.take(stream.one(self.size), "i4")
                if parent_dim == dim:  # an interface between partitions repeats the groups of its parent
                    self.physical[dim, entity] = np.abs(groups)
                if dim > 0:
                    stream.take(stream.one(self.size), "i4")
        if len(present) == 1 < partitions:
            warn(f"The file holds only one of {partitions} partitions. Save it without Mesh.PartitionSplitMeshFiles.")

    def _nodes_2(self, body: bytes) -> None:
        count, _, rest = body.lstrip().partition(b"\n")
        self._plain_nodes_2(self._stream(rest), count)

    def _plain_nodes_2(self, stream: Stream, count: bytes) -> None:
        ids, points = stream.table(whole(count), ("i4", 1), ("f8", 3))
        self.nodes.append((ids[:, 0], points))
        stream.finish()

    def _parametric_nodes_2(self, body: bytes) -> None:
        """Each node also has the dimension and number of its entity, and on a curve or surface its parameters there."""
        count, _, rest = body.lstrip().partition(b"\n")
        if self.binary:
            values = np.frombuffer(rest, dtype=self.byte_order + "i4", count=len(rest) // 4)
        else:
            values = numbers(rest)
        real, at, heads = 2 if self.binary else 1, 0, [values[:0]]
        width = 1 + 3 * real
        while at < len(values):
            if at + width >= len(values):
                raise cut_short()
            if (dim := values[at + width]) not in (0, 1, 2, 3):
                raise InputError(f"It has a node on an entity of dimension {dim:g}.")
            stride = width + 2 + real * (int(dim) % 3)
            if at + stride > len(values):
                raise cut_short()
            end = at + stride * _equal_heads(values[at:], stride, slice(width, width + 1))
            heads.append(values[at:end].reshape(-1, stride)[:, :width].ravel())
            at = end
        plain = np.concatenate(heads, dtype=values.dtype)
        self._plain_nodes_2(
            Stream(plain.tobytes(), byte_order=self.byte_order) if self.binary else Stream(plain), count
        )

    def _blocks(self, stream: Stream) -> Iterator[tuple[int, int, int, int]]:
        """The dimension, entity, type and length of each block of nodes or elements. The caller takes its rows."""
        blocks, left = stream.take(4 if self.version > 4 else 2, self.size)[:2].tolist()
        for _ in range(blocks):
            first, second, code = stream.take(3, "i4").tolist()
            dim, entity = (first, second) if self.version > 4 else (second, first)
            left -= (count := stream.one(self.size))
            yield dim, entity, code, count
        stream.finish()
        if left > 0:
            raise cut_short()

    def _nodes_4(self, stream: Stream) -> None:
        for dim, _, parametric, count in self._blocks(stream):
            if not 0 <= dim <= 3:
                raise InputError(f"It has a block of nodes of dimension {dim}.")
            coordinates = ("f8", 3 + (dim if parametric else 0))
            if self.version > 4:
                ids, (points,) = stream.take(count, self.size), stream.table(count, coordinates)
            else:
                ids, points = stream.table(count, ("i4", 1), coordinates)
            self.nodes.append((ids.ravel(), points[:, :3]))

    def _elements_4(self, stream: Stream) -> None:
        for dim, entity, code, count in self._blocks(stream):
            kind, nodes = _element_type(code)
            if count and dim != DIMENSIONS[kind]:
                raise InputError(f"It has elements of the type {kind} in a block of dimension {dim}.")
            (rows,) = stream.table(count, (self.size if self.version > 4 else "i4", 1 + nodes))
            places = self.raw.add(kind, rows[:, 1:])
            self.element_ids.append((rows[:, 0], places))
            for number in self.physical.get((dim, entity), ()):
                self.members[dim, int(number)].append(places)

    def _add_2(self, kind: str, ids: Array, tags: Array, nodes: Array, places: Array | None = None) -> None:
        places = self.raw.add(kind, nodes, places)
        self.element_ids.append((ids, places))
        for number, members in by_value(np.abs(tags[:, :1].ravel())):
            if number:
                self.members[DIMENSIONS[kind], number].append(places[members])

    def _text_elements_2(self, body: bytes) -> None:
        count, _, rest = body.lstrip().partition(b"\n")
        values, starts, lengths = lines_of_numbers(rest, np.int64)
        if whole(count) != len(starts):
            raise InputError(f"It announces {whole(count)} elements and holds {len(starts)}.")
        heads, before = columns(values, starts, lengths, 3), self.raw.count
        for code, lines in by_value(heads[:, 1]):
            kind, nodes = _element_type(code)
            tag_counts, firsts = heads[lines, 2], starts[lines]
            if len(bad := lines[(lengths[lines] != 3 + tag_counts + nodes) | (tag_counts < 0)]):
                raise InputError(f"Element {heads[bad[0], 0]} does not have the {nodes} nodes of its type.")
            tags = np.where(tag_counts > 0, values[firsts + 3], 0)[:, None]
            rows = sliding_window_view(values, nodes)[firsts + 3 + tag_counts]
            self._add_2(kind, heads[lines, 0], tags, rows, before + lines)

    def _binary_elements_2(self, body: bytes) -> None:
        count, _, rest = body.partition(b"\n")
        values = np.frombuffer(rest, dtype=self.byte_order + "i4", count=len(rest) // 4)
        expected = self.raw.count + whole(count)
        while len(values):
            code, length, tags = [*values[:3].tolist(), -1, -1][:3]
            kind, nodes = _element_type(code)
            stride = 3 + length * (1 + tags + nodes)
            if length < 0 or not 0 <= tags < len(values) or stride > len(values):
                raise cut_short()
            end = stride * _equal_heads(values, stride, slice(3))
            rows = values[:end].reshape(-1, stride)[:, 3:].reshape(-1, 1 + tags + nodes)
            self._add_2(kind, rows[:, 0], rows[:, 1 : 1 + tags], rows[:, 1 + tags :])
            values = values[end:]
        if self.raw.count != expected:
            raise cut_short()

    def _field(self, section: bytes, body: bytes) -> None:
        """Of several time steps, the last stays. One step can come in several sections."""
        heads = []
        for _ in ("strings", "reals", "integers"):
            count, _, body = body.lstrip().partition(b"\n")
            *lines, body = body.split(b"\n", min(whole(count), len(body)))
            heads.append(lines)
        if len(heads[2]) < 3:
            raise cut_short()
        key = section, decoded(heads[0][0]).strip('"') if heads[0] else section.decode()
        table = self._stream(body).table(whole(heads[2][2]), ("i4", 1), ("f8", whole(heads[2][1])))
        if table[1].size:
            if key not in self.fields or self.fields[key][0] != heads[2][:2]:
                self.fields[key] = heads[2][:2], []
            self.fields[key][1].append(table)

    def _attach_fields(self, point_ids: Array, element_ids: Array) -> None:
        """Items that a field leaves out get NaN."""
        for (section, name), (_, tables) in self.fields.items():
            own = point_ids if section == b"NodeData" else element_ids
            field = np.full((len(own), tables[0][1].shape[1]), np.nan)
            for ids, values in tables:
                found = Numbering(ids[:, 0], "value").find(own)
                field[found >= 0] = values[found[found >= 0]]
            (self.raw.point_data if section == b"NodeData" else self.raw.element_data)[name] = field


def _equal_heads(values: Array, stride: int, head: slice) -> int:
    """How many leading blocks have the same `head` as the first. Gmsh often writes a block for each element."""
    heads = values[: len(values) // stride * stride].reshape(-1, stride)[:, head]
    count = 1
    while count < len(heads):
        differs = (heads[count : 8 * count] != heads[0]).any(axis=1)
        if differs.any():
            return count + int(differs.argmax())
        count += len(differs)
    return count
