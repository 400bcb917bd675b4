"""XDMF 2 and 3, with further grids for tags, fields and time steps."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..validation.raw import RawMesh, by_value
from ..validation.shapes import CORNERS, ragged_rows
from .fields import FACETS, Field, attach_fields
from .omissions import warn_of_unit
from .own_output import add_facets, keep_values_at_nodes
from .scanning import cut_short, integers, numbers, whole
from .vtk_cells import polyhedra_from_streams
from .xdmf_items import Document, is_plain, is_slab, setting
from .xml_trees import parse_xml

_KINDS = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "polygon": "polygon", "tri": "triangle"}
_KINDS |= {"quad": "quad", "tet": "tetra", "pyramid": "pyramid", "wedge": "wedge", "hex": "hexahedron"}
_MIXED = {
    **{1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 16: ("polyhedron", 0), 34: ("line", 3)},
    **{4: ("triangle", 3), 36: ("triangle", 6), 5: ("quad", 4), 35: ("quad", 9), 37: ("quad", 8)},
    **{6: ("tetra", 4), 38: ("tetra", 10), 7: ("pyramid", 5), 39: ("pyramid", 13)},
    **{8: ("wedge", 6), 40: ("wedge", 15), 41: ("wedge", 18)},
    **{9: ("hexahedron", 8), 48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)},
}
"""The shape and the number of nodes for each code of a mixed topology; 0 if a count follows the code."""


@dataclass
class _Piece:
    """Points, and the lists of elements on them."""

    points: Array
    topologies: list[tuple[str, Array, Array]] = field(default_factory=list)
    point_data: dict[str, Array] = field(default_factory=dict)


def side_files(path: Path) -> list[Path]:
    document = Document(path)
    return [found[0] for item in document.root.iter("DataItem") if (found := document.storage(item))]


def read(path: Path) -> RawMesh:
    document, raw = Document(path), RawMesh()
    pieces: list[_Piece] = []
    fields: list[Field] = []
    for grid, is_part in plain_grids(document, document.root):
        points = _points(document, geometry := _only(document, grid, "Geometry"))
        index = next((i for i, old in enumerate(pieces) if np.array_equal(old.points, points, equal_nan=True)), None)
        if index is None:
            if pieces and not is_part:
                raise InputError(f"It holds several meshes: the grid '{grid.get('Name', '')}' has other points.")
            if is_moved(geometry):
                warn(f"The Origin of its geometry, {geometry.get('Origin')}, is not added to the points.")
            warn_of_unit(geometry.get("Units", ""))
            index = len(pieces)
            pieces.append(_Piece(points))
        shift = sum(len(piece.points) for piece in pieces[:index])
        places = _elements(raw, document, _only(document, grid, "Topology"), pieces[index], shift)
        for name, centre, values in _fields(document, grid):
            if centre == "cell":
                fields.append(Field(name, _by_item(name, values, len(places)), places))
            else:
                pieces[index].point_data[name] = _by_item(name, values, len(points))
    if not pieces:
        raise InputError("It holds no grid.")
    raw.join([piece.points for piece in pieces], [piece.point_data for piece in pieces])
    fields += add_facets(raw, {name: document.array(item) for name, item in facet_items(document).items()})
    attach_fields(raw, fields, tag_names(document))
    keep_values_at_nodes(raw)
    return raw


def plain_grids(document: Document, parent: Element, is_part: bool = False) -> Iterator[tuple[Element, bool]]:
    """The plain grids, and whether each is a part of a larger one. Of a time series, the last step counts."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if setting(parent, "CollectionType") == "temporal":
        children = children[-1:]
    elif parent.tag == "Grid":
        is_part = True
    for child in children:
        if child.tag == "Domain" or child.find("Grid") is not None:
            yield from plain_grids(document, child, is_part)
        elif setting(child, "GridType") != "collection":
            yield child, is_part


def _only(document: Document, grid: Element, tag: str) -> Element:
    if not (found := document.children(grid, tag)):
        raise InputError(f"Its grid '{grid.get('Name', '')}' has no {tag}.")
    return found[0]


def is_moved(geometry: Element) -> bool:
    return bool(numbers(geometry.get("Origin", "").encode()).any())


def _points(document: Document, geometry: Element) -> Array:
    form, arrays = setting(geometry, "GeometryType", "Type", default="xyz"), document.arrays(geometry)
    if form in ("x_y", "x_y_z") and len(arrays) == len(form.split("_")):
        return np.column_stack([values.ravel() for values in arrays])
    if form not in ("xy", "xyz"):
        raise InputError(f"The geometry type '{form}' is not supported. Save it as an unstructured grid.")
    if arrays[0].size % len(form) or arrays[0].shape[1:] not in ((), (len(form),)):
        raise InputError(f"Its points have the shape {arrays[0].shape}, which does not suit {form.upper()}.")
    return arrays[0].reshape(-1, len(form))


def _elements(raw: RawMesh, document: Document, topology: Element, piece: _Piece, shift: int) -> Array:
    """The places of a grid's elements, which are added unless an earlier grid has the same."""
    name = setting(topology, "TopologyType", "Type")
    kind = "mixed" if name == "mixed" else next((_KINDS[key] for key in _KINDS if name.startswith(key)), None)
    if kind is None or "spectral" in name or "Order" in topology.attrib:
        raise InputError(f"The topology type '{name}' is not supported, nor is an order of its own for the nodes.")
    values = integers(document.arrays(topology)[0])
    for old_name, old_values, places in piece.topologies:
        if old_name == name and np.array_equal(old_values, values):
            return places
    base, before = whole(topology.get("BaseOffset", "0")), raw.count

    def renumber(rows: Array, padding: Array | bool) -> Array:
        if np.any(bad := ((rows < base) | (rows >= base + len(piece.points))) & ~np.asarray(padding)):
            raise InputError(f"Cell {np.argwhere(bad)[0, 0]} refers to point {rows[bad][0]}, which does not exist.")
        return np.where(padding, -1, rows + (shift - base))

    if kind == "mixed":
        for kind, rows, members in _mixed(values.ravel()):
            raw.add(kind, renumber(rows, rows < 0), before + members)
    elif values.size:
        stated = re.search(r"\d+$", name) or re.fullmatch(r"[1-9]\d*", topology.get("NodesPerElement", ""))
        width = values.shape[-1] if values.ndim > 1 else int(stated[0]) if stated else CORNERS.get(kind, 0)
        if width == 0 or values.size % width or (kind in CORNERS and not stated and width != CORNERS[kind]):
            raise InputError(f"Its topology '{name}' has the shape {values.shape}, which does not suit that type.")
        raw.add(kind, renumber(values.reshape(-1, width), False))
    count = topology.get("NumberOfElements", "").strip()
    if count.isdigit() and int(count) != raw.count - before:
        raise InputError(f"It announces {count} elements and holds {raw.count - before}.")
    piece.topologies.append((name, values, np.arange(before, raw.count)))
    return piece.topologies[-1][2]


def _mixed(values: Array) -> Iterator[tuple[str, Array, Array]]:
    """Shapes, rows and positions from a stream in which only each element tells where the next starts."""
    kind, nodes = _MIXED.get(int(values[:1].sum()), ("", 0))
    if nodes and len(values) % (nodes + 1) == 0 and np.all(values[:: nodes + 1] == values[0]) and values.min() >= 0:
        yield kind, values.reshape(-1, nodes + 1)[:, 1:], np.arange(len(values) // (nodes + 1))
        return
    stream, at = values.tolist(), 0
    records: list[tuple[int, int, int]] = []
    try:
        while at < len(stream):
            code = stream[at]
            if code not in _MIXED:
                raise InputError(f"Cell {len(records)} has XDMF's type {code}, which is not supported.")
            start = at + (1 if _MIXED[code][1] or code == 16 else 2)
            at = start + (1 if code == 16 else _MIXED[code][1] or max(stream[at + 1], 0))
            for _ in range(stream[start] if code == 16 else 0):
                at += 1 + max(stream[at], 0)
            records.append((code, start, at - start))
    except IndexError:
        raise cut_short() from None
    if at != len(stream):
        raise cut_short()
    codes, starts, lengths = np.array(records, dtype=np.int64).reshape(-1, 3).T
    for code, members in by_value(codes):
        rows = (polyhedra_from_streams if code == 16 else ragged_rows)(values, starts[members], lengths[members])
        yield _MIXED[code][0], rows, members


def attributes(document: Document, grid: Element) -> Iterator[tuple[str, str, Element]]:
    """The name, the centre and the element of each field on a grid's points or cells."""
    for attribute in document.children(grid, "Attribute"):
        centre = setting(attribute, "Center", default="node")
        if centre in ("node", "cell") or not is_plain(attribute, "ItemType"):
            yield attribute.get("Name", ""), centre, attribute


def _fields(document: Document, grid: Element) -> Iterator[tuple[str, str, Array]]:
    for name, centre, attribute in attributes(document, grid):
        if not is_plain(attribute, "ItemType"):
            warn(f"The field '{name}' is left out: it holds the unknowns of a finite element.")
        elif all(is_plain(item) or is_slab(item) for item in document.children(attribute, "DataItem")):
            yield name, centre, document.arrays(attribute)[0]
        else:
            warn(f"The field '{name}' is left out: it is a function of other data.")


def _by_item(name: str, values: Array, count: int) -> Array:
    """A row for each cell or point. Some programs put an axis for the time before it, and others give a flat list."""
    if values.shape[:1] == (1,) and values.ndim > 1 and count != 1:
        values = values[0]
    if values.ndim == 1 and count and len(values) in (2 * count, 3 * count, 4 * count, 6 * count, 9 * count):
        values = values.reshape(count, -1)
    if len(values) != count:
        raise InputError(f"The field '{name}' has {len(values)} values for {count} cells or points.")
    return values


def facet_items(document: Document) -> dict[str, Element]:
    """The arrays of the tagged facets in this package's output, by name."""
    return {item.get("Name", ""): item for item in document.root.findall(f".//Information[@Name='{FACETS}']/DataItem")}


def tag_names(document: Document) -> dict[str, Array]:
    """The number and dimension of each named group, as meshio keeps them."""
    texts = [(part.text or "").strip() for part in document.root.iter("Information")]
    entries = [entry for text in texts if text.startswith("<main") for entry in parse_xml(text.encode())]
    return {entry.get("key", ""): np.array([int(entry.text or 0), int(entry.get("dim", -1))]) for entry in entries}
