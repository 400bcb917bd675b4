"""VTK's XML formats for unstructured grids and polygonal data."""

import base64
import bisect
import lzma
import re
import zlib
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...base.arrays import Array, offsets
from ...base.errors import InputError
from ..validation.raw import RawMesh
from ..validation.shapes import polyhedra, runs
from .access import beside, contents, optional, room
from .fields import Field, attach_fields
from .own_output import FIELD, add_facets, keep_values_at_nodes
from .scanning import Stream, cut_short, integers, numbers, whole
from .vtk_cells import POLYDATA, add_cells, polyhedra_from_streams
from .xml_trees import parse_xml

_NAMES = ("Float32", "Float64", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)))
_TYPES = {name: np.dtype(name.lower()).str[1:] for name in _NAMES}


def side_files(path: Path) -> list[Path]:
    return _sources(path, _File(contents(path))) if ".pvt" in path.name.lower() else []


def _sources(path: Path, file: "_File") -> list[Path]:
    """The files of the pieces of a parallel data set."""
    return [beside(path, piece.attrib["Source"]) for piece in file.root.findall("*/Piece[@Source]")]


def read(path: Path) -> RawMesh:
    main = _File(contents(path))
    files = [_File(contents(source)) for source in _sources(path, main)] or [main]
    raw, point_data, fields = RawMesh(), [], []
    points: list[Array] = []
    shift = connectivity_sum = 0
    for file in files:
        for piece in file.root.findall("UnstructuredGrid/Piece") + file.root.findall("PolyData/Piece"):
            if count := whole(piece.get("NumberOfPoints", "")):
                own = [file.array(item) for item in piece.findall("Points/DataArray")[:1]]
                if not own or own[0].shape not in ((count, 2), (count, 3)):
                    raise cut_short()
                before = raw.count
                connectivity_sum += _add_piece(raw, file, piece, shift, count)
                shift += count
                points += own
                point_data.append(file.arrays(piece, "PointData"))
                fields += [
                    Field(*pair, np.arange(before, raw.count)) for pair in file.arrays(piece, "CellData").items()
                ]
    if not points:
        raise InputError("It holds no unstructured grid or polygonal data with points.")
    raw.join(points, point_data)
    notes = files[0].arrays(files[0].root, "*/FieldData")
    fields += add_facets(raw, notes, connectivity_sum)
    attach_fields(raw, fields, {name: values for name, values in notes.items() if not name.startswith(FIELD)})
    keep_values_at_nodes(raw)
    return raw


def _add_piece(raw: RawMesh, file: "_File", piece: Element, shift: int, points: int) -> int:
    """Add the cells, and return the sum of their connectivity."""
    total = 0
    for key in ("Cells", *POLYDATA):
        if count := whole(piece.get(f"NumberOf{key}", "0")):
            arrays = {name: integers(values.ravel()) for name, values in file.arrays(piece, key).items()}
            ends = arrays["offsets"]
            ends = ends[1:] if len(ends) == count + 1 and ends[0] == 0 else ends
            lengths = np.diff(ends, prepend=0)
            if len(ends) != count or ends[-1] != len(arrays["connectivity"]):
                raise cut_short()
            if len(bad := np.flatnonzero(arrays["connectivity"] >= points)):  # it could be one of the next piece
                cell, point = np.searchsorted(ends, bad[0], side="right"), arrays["connectivity"][bad[0]]
                raise InputError(f"Cell {cell} refers to point {point}, which does not exist.")
            types = arrays["types"] if key == "Cells" else np.full(count, POLYDATA[key])
            add_cells(raw, types, arrays["connectivity"], ends - lengths, lengths, partial(_faces, arrays), shift)
            total += int(arrays["connectivity"].sum())
    return total


def _runs(values: Array, ends: Array) -> Array:
    return runs(values, np.diff(ends, prepend=0))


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
        self.appended, self.encoded, self.room = b"", False, room(len(data))
        if start := re.search(rb"<AppendedData([^<>]*)>\s*_", data):
            end = data.rfind(b"</AppendedData>")
            if end < start.end():
                raise cut_short()
            self.appended, self.encoded = data[start.end() : end], b"base64" in start[1]
            data = data[: start.start()] + data[end + len(b"</AppendedData>") :]
        self.root = parse_xml(data)
        self.byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size = "u8" if self.root.get("header_type", "").endswith("64") else "u4"
        self.compressor = self.root.get("compressor")
        self.starts = sorted({whole(item.get("offset", "0")) for item in self.root.iter()} | {len(self.appended)})

    def arrays(self, parent: Element, path: str) -> dict[str, Array]:
        """The numeric arrays under a path, by name."""
        items = parent.findall(f"{path}/DataArray")
        return {item.get("Name", ""): self.array(item) for item in items if item.get("type") in _TYPES}

    def array(self, item: Element) -> Array:
        code, form = _TYPES[item.attrib["type"]], item.get("format", "ascii").lower()
        text = "".join([item.text or "", *(child.tail or "" for child in item)]).encode()
        if form == "ascii":
            values = numbers(text, np.float64 if code[0] == "f" else np.int64)
        else:
            if form == "appended":
                start = whole(item.attrib["offset"])
                text = self.appended[start : self.starts[bisect.bisect(self.starts, start, hi=len(self.starts) - 1)]]
            data = _from_base64(text) if form == "binary" or self.encoded else text
            if len(data := self._payload(data)) % int(code[1]):
                raise cut_short()
            values = np.frombuffer(data, dtype=self.byte_order + code)
        components = whole(item.get("NumberOfComponents") or "1") or 1
        if len(values) % components:
            raise cut_short()
        return values if components == 1 else values.reshape(-1, components)

    def _payload(self, data: bytes) -> bytes:
        """The bytes of an array, without their header and uncompressed."""
        if not data:
            return data
        stream = Stream(data, byte_order=self.byte_order)
        count, full, last = stream.take(3, self.size).tolist() if self.compressor else (1, 0, 0)
        sizes = stream.take(count, self.size)
        bounds = (stream.at + offsets(sizes)).tolist()
        wanted = [full] * (count - 1) + [last or full] if count else []
        if np.any((sizes < 0) | (sizes > len(data))) or bounds[-1] > len(data) or not 0 <= sum(wanted) <= self.room:
            raise cut_short()
        blocks = [data[start:end] for start, end in zip(bounds, bounds[1:], strict=False)]
        if not self.compressor:
            return blocks[0]
        return b"".join(_unpacked(self.compressor, *pair) for pair in zip(blocks, wanted, strict=True))


def _unpacked(compressor: str, block: bytes, size: int) -> bytes:
    """A block that must unpack to this size."""
    if size < 0:
        raise cut_short()
    if compressor == "vtkZLibDataCompressor":
        data = zlib.decompressobj().decompress(block, size + 1)
    elif compressor == "vtkLZMADataCompressor":
        data = lzma.LZMADecompressor().decompress(block, size + 1)
    elif compressor == "vtkLZ4DataCompressor":
        data = optional("lz4.block", "LZ4 compression").decompress(block, uncompressed_size=size)
    else:
        raise InputError(f"The compressor {compressor} is not supported. Save it with zlib, or uncompressed.")
    if len(data) != size:
        raise cut_short()
    return data


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded apart from its data, so that padding stands between them."""
    return b"".join(base64.b64decode(part + b"==") for part in text.split(b"=") if part.strip())
