"""XDMF: a small XML file that describes arrays in an HDF5 file beside it."""

import os
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...base.arrays import Array, padded
from ...base.errors import InputError
from ...mesh import cell_types
from ...parallel.collective import joined
from ...parallel.safe_files import write_pair
from .grid import FORMAT_NAME, FORMAT_VERSION, Grid, xml_text
from .hdf5 import laid_out
from .lagrange import subdivision

_TYPES = {
    cell_types.VERTEX: (1, "Polyvertex", 1),
    cell_types.LINE: (2, "Polyline", 2),
    cell_types.POLYGON: (3, "Mixed", 0),
    cell_types.TRIANGLE: (4, "Triangle", 3),
    cell_types.QUAD: (5, "Quadrilateral", 4),
    cell_types.TETRA: (6, "Tetrahedron", 4),
    cell_types.PYRAMID: (7, "Pyramid", 5),
    cell_types.WEDGE: (8, "Wedge", 6),
    cell_types.HEXAHEDRON: (9, "Hexahedron", 8),
    cell_types.POLYHEDRON: (16, "Mixed", 0),
}
"""For each type of VTK: XDMF's code, its name for a mesh of such cells, and the number of corners if it is fixed."""


def data_path(path: Path) -> Path:
    """The HDF5 file that goes with an XDMF file. Readers strip its name, and end it at a colon."""
    real = Path(os.path.realpath(path))
    return real.with_name(re.sub(r"^\s|[:\ufffd]", "_", xml_text(real.stem)) + ".h5")


def write(path: Path, grid: Grid) -> None:
    if grid.comm.allreduce(len(grid.cells)) == 0:
        raise InputError(f"Cannot write {path}: there are no cells, which XDMF's readers reject. Write .vtu instead.")
    if grid.order > 1:
        grid = _straightened(grid)
    topology, connectivity = _topology(grid)
    fields = [
        (name, centre, f"{folder}/{name if re.fullmatch('[A-Za-z][A-Za-z0-9_]*', name) else number}", values)
        for centre, folder, data in (("Node", "point_data", grid.point_data), ("Cell", "cell_data", grid.cell_data))
        for number, (name, values) in enumerate(data.items())
    ]
    arrays = {"points": grid.points, "cells": connectivity, **{key: values for _, _, key, values in fields}}
    shapes, size, chunks = laid_out(grid.comm, arrays)

    def index(file_name: str) -> bytes:
        def add(tag: str, key: str, **attributes: str) -> None:
            dtype = arrays[key].dtype
            item = SubElement(SubElement(body, tag, attributes), "DataItem", Format="HDF")
            item.set("Dimensions", " ".join(map(str, shapes[key])))
            item.attrib |= {"DataType": "Float" if dtype.kind == "f" else "Int", "Precision": str(dtype.itemsize)}
            item.text = f"{file_name}:/{key}"

        root = Element("Xdmf", Version="3.0")
        body = SubElement(SubElement(root, "Domain"), "Grid", Name="mesh", GridType="Uniform")
        SubElement(body, "Information", Name=FORMAT_NAME, Value=str(FORMAT_VERSION)).text = _tag_names(grid)
        add("Topology", "cells", **topology)
        add("Geometry", "points", GeometryType="XYZ")
        for name, centre, key, values in fields:
            kind = "Scalar" if values.ndim == 1 else {3: "Vector", 9: "Tensor"}.get(values.shape[1], "Matrix")
            add("Attribute", key, Name=xml_text(name), AttributeType=kind, Center=centre)
        ElementTree.indent(root)
        return b'<?xml version="1.0"?>\n' + ElementTree.tostring(root, "utf-8") + b"\n"

    write_pair(grid.comm, path, index, data_path(path), size, chunks)


def _straightened(grid: Grid) -> Grid:
    """XDMF has no Lagrange cells, so each is cut into simplices between its nodes."""
    parts = subdivision(grid.dim, grid.order)
    data = {name: np.repeat(values, len(parts), axis=0) for name, values in grid.cell_data.items()}
    return replace(grid, cells=grid.cells[:, parts].reshape(-1, grid.dim + 1), cell_data=data, order=1)


def _topology(grid: Grid) -> tuple[dict[str, str], Array]:
    """The attributes of the topology, and this rank's part of its array."""
    types, points = cell_types.typed_cells(grid.dim, grid.cells)
    present = np.unique(joined(grid.comm, np.unique(types)))
    count = str(grid.comm.allreduce(len(types)))
    _, name, width = _TYPES[present[0]]
    if len(present) == 1 and width:
        return {"TopologyType": name, "NumberOfElements": count, "NodesPerElement": str(width)}, points[:, :width]
    codes = np.zeros(max(_TYPES) + 1, dtype=np.int64)
    codes[list(_TYPES)] = [code for code, _, _ in _TYPES.values()]
    if cell_types.POLYHEDRON in present:
        streams = cell_types.face_streams(grid.cells)
        points = np.where(types[:, None] == cell_types.POLYHEDRON, streams, padded(points, streams.shape[1:]))
    rows = np.column_stack([codes[types], np.where(types == cell_types.POLYGON, (points >= 0).sum(axis=1), -1), points])
    return {"TopologyType": "Mixed", "NumberOfElements": count}, rows[rows >= 0]


def _tag_names(grid: Grid) -> str:
    """The names of the tags, as meshio keeps them: a document within the document."""
    names = Element("main")
    for name, number in grid.tag_names.items():
        SubElement(names, "map", key=xml_text(name), dim=str(grid.dim)).text = str(number)
    return ElementTree.tostring(names, "unicode")
