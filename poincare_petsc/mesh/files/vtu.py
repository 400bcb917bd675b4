"""VTK's XML formats for unstructured grids and polygonal data."""

import base64
import lzma
import re
import zlib
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...base.arrays import Array, offsets
from ...base.errors import InputError
from ..cleaning.raw import RawMesh
from ..cleaning.shapes import polyhedra, ragged_rows
from .fields import attach_fields
from .scanning import Stream, contents, cut_short, integers, numbers
from .vtk_cells import POLYDATA, add_cells, polyhedra_from_streams

_DECOMPRESSORS = {"vtkZLibDataCompressor": zlib.decompress, "vtkLZMADataCompressor": lzma.decompress}
_TYPES = {
    name: np.dtype(name.lower()).str[1:]
    for name in (
        "Float32",
        "Float64",
        *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)),
    )
}


def parse_xml(data: bytes) -> Element:
    """The root of an XML document. Its encoding is taken from the bytes where they contradict it."""
    data = re.sub(rb"(?i)\A\s*<\?xml[^>]*?(?:utf-16[^>]*)>", b"", data, count=1).lstrip()
    if re.search(rb"<!ENTITY", data[:100_000]):
        raise InputError("It defines XML entities, which are not supported.")
    return ElementTree.fromstring(data)


def read(path: Path) -> RawMesh:
    file = _File(contents(path))
    pieces = file.root.findall("UnstructuredGrid/Piece") + file.root.findall("PolyData/Piece")
    pieces = [piece for piece in pieces if int(piece.attrib["NumberOfPoints"])]
    if not pieces:
        raise InputError("It holds no unstructured grid or polygonal data with points.")
    raw = RawMesh()
    points: list[Array] = []
    for piece in pieces:
        shift = sum(map(len, points))
        points.append(file.array(piece.findall("Points/DataArray")[0]))
        if len(points[-1]) != int(piece.attrib["NumberOfPoints"]):
            raise cut_short()
        _add_piece(raw, file, piece, shift)
    raw.points = np.concatenate(points)
    raw.point_data = _joined([file.arrays(piece, "PointData") for piece in pieces])
    fields = _joined([file.arrays(piece, "CellData") for piece in pieces])
    attach_fields(raw, fields, file.arrays(file.root, "*/FieldData"))
    return raw


def _joined(pieces: list[dict[str, Array]]) -> dict[str, Array]:
    common = [name for name in pieces[0] if all(name in piece for piece in pieces)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in common}


def _add_piece(raw: RawMesh, file: "_File", piece: Element, shift: int) -> None:
    for key in ("Cells", *POLYDATA):
        if count := int(piece.get(f"NumberOf{key}", 0)):
            arrays = {name: integers(values.ravel()) for name, values in file.arrays(piece, key).items()}
            lengths = np.diff(ends := arrays["offsets"], prepend=0)
            if len(ends) != count or ends[-1] != len(arrays["connectivity"]):
                raise cut_short()
            types = arrays["types"] if key == "Cells" else np.full(count, POLYDATA[key])
            add_cells(raw, types, arrays["connectivity"], ends - lengths, lengths, partial(_faces, arrays), shift)


def _runs(values: Array, ends: Array) -> Array:
    lengths = np.diff(ends, prepend=0)
    return ragged_rows(values, ends - lengths, lengths)


def _faces(arrays: dict[str, Array], cells: Array) -> Array:
    """The chosen polyhedra, from the layout of VTK 9.4 or from the older one."""
    if "polyhedron_to_faces" in arrays:
        faces = _runs(arrays["face_connectivity"], arrays["face_offsets"])
        return polyhedra(faces, _runs(arrays["polyhedron_to_faces"], arrays["polyhedron_offsets"])[cells])
    ends = arrays["faceoffsets"][cells]
    lengths = np.diff(ends, prepend=0)
    return polyhedra_from_streams(arrays["faces"], ends - lengths, lengths)


class _File:
    """The XML tree, and the decoding of its arrays."""

    def __init__(self, data: bytes) -> None:
        self.appended, self.encoded = b"", False
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            end = data.rfind(b"</AppendedData>")
            if end < start.end():
                raise cut_short()
            self.appended, self.encoded = data[start.end() : end], b"base64" in start[1]
            data = data[: start.start()] + data[end + len(b"</AppendedData>") :]
        self.root = parse_xml(data)
        self.byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size = _TYPES[self.root.get("header_type", "UInt32")]
        self.compressor = self.root.get("compressor")
        self.starts = sorted({int(item.get("offset", 0)) for item in self.root.iter()} | {len(self.appended)})

    def arrays(self, parent: Element, path: str) -> dict[str, Array]:
        """The numeric arrays under a path, by name."""
        items = parent.findall(f"{path}/DataArray")
        return {item.get("Name", ""): self.array(item) for item in items if item.get("type") in _TYPES}

    def array(self, item: Element) -> Array:
        code, form = _TYPES[item.attrib["type"]], item.get("format", "ascii")
        text = "".join([item.text or "", *(child.tail or "" for child in item)]).encode()
        if form == "ascii":
            values = numbers(text, np.float64 if code[0] == "f" else np.int64)
        else:
            if form == "appended":
                start = int(item.attrib["offset"])
                text = self.appended[start : next((end for end in self.starts if end > start), start)]
            data = _from_base64(text) if form == "binary" or self.encoded else text
            values = np.frombuffer(self._payload(data), dtype=self.byte_order + code)
        components = int(item.get("NumberOfComponents") or 1)
        return values if components == 1 else values.reshape(-1, components)

    def _payload(self, data: bytes) -> bytes:
        """The bytes of an array, without their header and uncompressed."""
        if not data:
            return data
        stream = Stream(data, byte_order=self.byte_order)
        sizes = stream.take(stream.take(3, self.size)[0] if self.compressor else 1, self.size)
        bounds = (stream.at + offsets(sizes)).tolist()
        if bounds[-1] > len(data):
            raise cut_short()
        blocks = [data[start:end] for start, end in zip(bounds, bounds[1:], strict=False)]
        if not self.compressor:
            return blocks[0]
        if self.compressor not in _DECOMPRESSORS:
            raise InputError(f"{self.compressor} is not supported. Save it with zlib, or uncompressed.")
        return b"".join(_DECOMPRESSORS[self.compressor](block) for block in blocks)  # type: ignore[operator]


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded apart from its data, so that padding stands between them."""
    return b"".join(base64.b64decode(part + b"==") for part in text.split(b"=") if part.strip())
