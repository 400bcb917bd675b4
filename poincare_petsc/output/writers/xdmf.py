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
from ...mesh.readers.fields import FACETS
from ...parallel.collective import joined
from ...parallel.safe_files import write_pair
from .grid import FORMAT_NAME, FORMAT_VERSION, Grid, xml_text
from .hdf5 import laid_out
from .lagrange import SHAPES, subdivision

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
        grid = _straightened(grid, grid.order)
    topology, connectivity = _topology(grid)
    facet_arrays = grid.facet_arrays()
    fields = [
        (name, centre, f"{folder}/{name if re.fullmatch('[A-Za-z][A-Za-z0-9_]*', name) else number}", values)
        for centre, folder, data in (("Node", "point_data", grid.point_data), ("Cell", "cell_data", grid.cell_data))
        for number, (name, values) in enumerate(data.items())
    ]
    arrays = {"points": grid.points, "cells": connectivity, **{key: values for _, _, key, values in fields}}
    arrays |= {f"facets/{number}": values for number, values in enumerate(facet_arrays.values())}
    shapes, size, chunks = laid_out(grid.comm, arrays)

    def index(file_name: str) -> bytes:
        def add(parent: Element, key: str, **attributes: str) -> None:
            dtype, shape = arrays[key].dtype, shapes[key]
            if parent.get("AttributeType") == "Matrix":  # VTK takes the last two axes for those of each matrix
                shape = (shape[0], 1, shape[1])
            item = SubElement(parent, "DataItem", attributes, Format="HDF", Dimensions=" ".join(map(str, shape)))
            item.attrib |= {"DataType": "Float" if dtype.kind == "f" else "Int", "Precision": str(dtype.itemsize)}
            item.text = f"{file_name}:/{key}"

        root = Element("Xdmf", Version="3.0")
        body = SubElement(SubElement(root, "Domain"), "Grid", Name="mesh", GridType="Uniform")
        if grid.facets:  # a second grid would turn the file into blocks for VTK, and meshio would refuse it
            beside = SubElement(body, "Information", Name=FACETS, Value=str(FORMAT_VERSION))
            beside.text = _tag_names(grid.facets)
            for number, name in enumerate(facet_arrays):
                add(beside, f"facets/{number}", Name=xml_text(name))
        SubElement(body, "Information", Name=FORMAT_NAME, Value=str(FORMAT_VERSION)).text = _tag_names(grid)
        add(SubElement(body, "Topology", topology), "cells")
        add(SubElement(body, "Geometry", GeometryType="XYZ"), "points")
        for name, centre, key, values in fields:
            kind = "Scalar" if values.ndim == 1 else {3: "Vector", 9: "Tensor"}.get(values.shape[1], "Matrix")
            add(SubElement(body, "Attribute", Name=xml_text(name), AttributeType=kind, Center=centre), key)
        ElementTree.indent(root)
        return b'<?xml version="1.0"?>\n' + ElementTree.tostring(root, "utf-8") + b"\n"

    write_pair(grid.comm, path, index, data_path(path), size, chunks)


def _straightened(grid: Grid, order: int) -> Grid:
    """XDMF has no Lagrange cells, so each is cut into straight ones of its shape between its nodes."""
    (types, nodes), count = grid.typed(), order**grid.dim
    pieces = np.full((len(types), count, 2**grid.dim), -1)
    for code in np.unique(types).tolist():
        parts = subdivision(SHAPES[code], order)
        pieces[types == code, :, : parts.shape[1]] = nodes[types == code][:, parts]
    return replace(
        grid,
        cells=pieces.reshape(-1, pieces.shape[2]),
        cell_data={name: np.repeat(values, count, axis=0) for name, values in grid.cell_data.items()},
        order=1,
        types=np.repeat(types, count),
        facets=grid.facets and _straightened(grid.facets, order),
    )


def _topology(grid: Grid) -> tuple[dict[str, str], Array]:
    """The attributes of the topology, and this rank's part of its array."""
    types, points = grid.typed()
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
