"""VTK's XML format for unstructured grids: one piece, with the arrays appended as raw bytes."""

import sys
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...base.arrays import Array
from ...base.collective import rank_offsets
from ...base.output import Chunk, write_shared
from ...base.runtime import MPI
from .cells import POLYHEDRON, face_streams, typed_cells
from .grid import FORMAT_NAME, FORMAT_VERSION, Grid, xml_text

_LAGRANGE = {2: 69, 3: 71}
_TAIL = b"\n  </AppendedData>\n</VTKFile>\n"


def write(path: Path, grid: Grid) -> None:
    comm = grid.comm
    byte_order = f"{sys.byteorder.title()}Endian"
    root = Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order=byte_order, header_type="UInt64")
    dataset = SubElement(root, "UnstructuredGrid")
    _add_notes(SubElement(dataset, "FieldData"), grid)
    points, cells = comm.allreduce(len(grid.points)), comm.allreduce(len(grid.cells))
    piece = SubElement(dataset, "Piece", NumberOfPoints=str(points), NumberOfCells=str(cells))
    sections = {
        "Points": {"Points": grid.points},
        "Cells": _cell_arrays(grid),
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
    }
    chunks: list[Chunk] = []
    end = 0
    for section, arrays in sections.items():
        parent = SubElement(piece, section)
        for name, values in arrays.items():
            kind = values.dtype.name.title().replace("Ui", "UI")
            item = SubElement(parent, "DataArray", Name=xml_text(name), type=kind, format="appended", offset=str(end))
            if values.ndim > 1:
                item.set("NumberOfComponents", str(values.shape[1]))
            starts = rank_offsets(comm, values.nbytes)
            chunks.append((end + 8 + int(starts[comm.rank]), values))
            if comm.rank == 0:
                chunks.append((end, starts[-1:]))
            end += 8 + int(starts[-1])

    ElementTree.indent(root)
    head = b'<?xml version="1.0"?>\n' + ElementTree.tostring(root, "utf-8").removesuffix(b"</VTKFile>")
    head += b'  <AppendedData encoding="raw">\n_'
    chunks = [(len(head) + offset, values) for offset, values in chunks]
    if comm.rank == 0:
        chunks += [(0, head), (len(head) + end, _TAIL)]
    write_shared(comm, path, len(head) + end + len(_TAIL), chunks)


def _add_notes(parent: Element, grid: Grid) -> None:
    """The version, and each tag's name with its number and dimension, as meshio keeps them."""
    notes = [(FORMAT_NAME, [FORMAT_VERSION]), *((name, [number, grid.dim]) for name, number in grid.tag_names.items())]
    for name, values in notes:
        item = SubElement(parent, "DataArray", Name=xml_text(name), type="Int64", format="ascii")
        item.set("NumberOfTuples", str(len(values)))
        item.text = " ".join(map(str, values))


def _cell_arrays(grid: Grid) -> dict[str, Array]:
    types, points = typed_cells(grid.dim, grid.cells)
    if grid.order > 1:
        types[:] = _LAGRANGE[grid.dim]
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
