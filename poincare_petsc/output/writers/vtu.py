"""VTK's XML format for unstructured grids: one piece, with the arrays inline in base64.

Raw appended arrays would be a quarter smaller, but meshio cannot read them under Python 3.13.
"""

import base64
import sys
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...base.arrays import Array
from ...mesh.cell_types import HEXAHEDRON, POLYHEDRON, QUAD, TETRA, TRIANGLE, WEDGE, face_streams
from ...mesh.readers.own_output import CHECK
from ...parallel.collective import rank_offsets
from ...parallel.runtime import MPI
from ...parallel.safe_files import Chunk, write_shared
from .grid import FORMAT_NAME, FORMAT_VERSION, Grid, xml_text

_LAGRANGE = {TRIANGLE: 69, QUAD: 70, TETRA: 71, HEXAHEDRON: 72, WEDGE: 73}
_GAP = "\0"  # stands for an array; no name can hold it


def write(path: Path, grid: Grid) -> None:
    comm = grid.comm
    byte_order = f"{sys.byteorder.title()}Endian"
    root = Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order=byte_order, header_type="UInt64")
    dataset = SubElement(root, "UnstructuredGrid")
    points, cells = comm.allreduce(len(grid.points)), comm.allreduce(len(grid.cells))
    notes = SubElement(dataset, "FieldData")
    cell_arrays = _cell_arrays(grid)
    _add_notes(notes, grid, [points, cells, comm.allreduce(int(cell_arrays["connectivity"].sum()))])
    piece = SubElement(dataset, "Piece", NumberOfPoints=str(points), NumberOfCells=str(cells))
    sections = [
        (notes, grid.facet_arrays()),
        (SubElement(piece, "Points"), {"Points": grid.points}),
        (SubElement(piece, "Cells"), cell_arrays),
        (SubElement(piece, "PointData"), grid.point_data),
        (SubElement(piece, "CellData"), grid.cell_data),
    ]
    shares = []
    for parent, arrays in sections:
        for name, values in arrays.items():
            kind = values.dtype.name.title().replace("Ui", "UI")
            item = SubElement(parent, "DataArray", Name=xml_text(name), type=kind, format="binary")
            item.text = _GAP
            if values.ndim > 1:
                item.set("NumberOfComponents", str(values.shape[1]))
            if parent is notes:
                item.set("NumberOfTuples", str(comm.allreduce(len(values))))
            shares.append(_Share(comm, values))

    ElementTree.indent(root)
    markup = (b'<?xml version="1.0"?>\n' + ElementTree.tostring(root, "utf-8") + b"\n").split(_GAP.encode())

    def chunks() -> Iterator[Chunk]:
        end = 0
        for text, share in zip_longest(markup, shares):
            if comm.rank == 0:
                yield end, text
            if share:
                yield end + len(text) + share.offset, share.encoded()
                end += len(text) + share.total

    write_shared(comm, path, sum(map(len, markup)) + sum(share.total for share in shares), chunks())


class _Share:
    """This rank's part of an array in base64: `offset` into its `total` characters. Collective to make.

    The array's size in bytes goes before it. Each group of three bytes is encoded by the rank that has the first.
    """

    def __init__(self, comm: MPI.Comm, values: Array) -> None:
        self._bytes = np.ravel(values).view(np.uint8)
        size = np.uint64(comm.allreduce(len(self._bytes))).tobytes()
        self._before = size if comm.rank == 0 else b""
        starts = rank_offsets(comm, len(self._before) + len(self._bytes)).tolist()
        start, end = starts[comm.rank : comm.rank + 2]
        following = b"".join(comm.allgather(self._bytes[:2].tobytes())[comm.rank + 1 :])
        self._skipped, self._after = -start % 3, following[: -end % 3]
        self.offset, self.total = 4 * ((start + 2) // 3), 4 * ((starts[-1] + 2) // 3)

    def encoded(self) -> bytes:
        return base64.b64encode(b"".join([self._before, self._bytes.data, self._after])[self._skipped :])


def _add_notes(parent: Element, grid: Grid, check: list[int]) -> None:
    """The version, and each tag's name with its number and dimension, as meshio keeps them."""
    notes = [(FORMAT_NAME, [FORMAT_VERSION])]
    for part in filter(None, (grid, grid.facets)):
        notes += [(name, [number, part.dim]) for name, number in part.tag_names.items()]
    if grid.facets:
        notes.append((CHECK, check))
    for name, values in notes:
        item = SubElement(parent, "DataArray", Name=xml_text(name), type="Int64", format="ascii")
        item.set("NumberOfTuples", str(len(values)))
        item.text = " ".join(map(str, values))


def _cell_arrays(grid: Grid) -> dict[str, Array]:
    types, points = grid.typed()
    if grid.order > 1:
        types = np.select([types == code for code in _LAGRANGE], list(_LAGRANGE.values())).astype(np.uint8)
    arrays = {"connectivity": points[points >= 0], "offsets": _ends(grid.comm, points), "types": types}
    general = types == POLYHEDRON
    if grid.comm.allreduce(bool(general.any()), op=MPI.LOR):
        streams = np.where(general[:, None], face_streams(grid.cells), -1)
        arrays |= {"faces": streams[streams >= 0], "faceoffsets": np.where(general, _ends(grid.comm, streams), -1)}
    return arrays


def _ends(comm: MPI.Comm, rows: Array) -> Array:
    """Where each row ends, once those of all ranks are joined without their padding."""
    lengths = (rows >= 0).sum(axis=1)
    return rank_offsets(comm, lengths.sum())[comm.rank] + np.cumsum(lengths)
