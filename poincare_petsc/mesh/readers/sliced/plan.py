"""Where the arrays of an XDMF file lie, if it is plain enough to be read in slices. Serial."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ....base.arrays import Array
from ...data import NODE_FIELD
from .. import xdmf
from ..access import open_hdf, room
from ..own_output import CORNERS, FIELD
from ..xdmf_items import Document, is_plain, setting

_WIDTHS = {"polyline": 2, "triangle": 3, "tetrahedron": 4}


class ArrayLocation(NamedTuple):
    """An HDF5 data set."""

    file: Path
    name: str
    shape: tuple[int, ...]


class Listing(NamedTuple):
    """Simplices of one dimension, and fields on them."""

    corners: ArrayLocation
    fields: dict[str, ArrayLocation]


@dataclass
class Plan:
    points: ArrayLocation
    tag_names: dict[str, Array]
    listings: list[Listing] = field(default_factory=list)
    point_data: dict[str, ArrayLocation] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return max(listing.corners.shape[1] for listing in self.listings) - 1


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("not a plain file")


def planned(path: Path) -> Plan:
    """Raises unless the file is plain."""
    document = Document(path)
    grids = [grid for grid, _ in xdmf.plain_grids(document, document.root)]
    (points,) = {_points(document, document.children(grid, "Geometry")[0]) for grid in grids}
    plan = Plan(points, xdmf.tag_names(document))
    for grid in grids:
        listing = Listing(_corners(document, document.children(grid, "Topology")[0]), {})
        plan.listings.append(listing)
        for name, centre, attribute in xdmf.attributes(document, grid):
            rows, fields = (points, plan.point_data) if centre == "node" else listing
            source = fields[name] = _source(document, attribute, "iuf")
            _require(source.shape[0] == rows.shape[0] and is_plain(attribute, "ItemType"))
    if items := xdmf.facet_items(document):
        corners = _location(document, items.pop(CORNERS), "iu")
        fields = {name.removeprefix(FIELD): _location(document, item, "iuf") for name, item in items.items()}
        _require(corners.shape[1:] == (plan.dim,) and all(own.shape == corners.shape[:1] for own in fields.values()))
        plan.listings.append(Listing(corners, fields))
    _require(2 <= plan.dim <= points.shape[1] and NODE_FIELD not in plan.point_data)
    _require(all(listing.corners.shape[1] >= plan.dim for listing in plan.listings))
    return plan


def _points(document: Document, geometry: Element) -> ArrayLocation:
    source, form = _source(document, geometry, "iuf"), setting(geometry, "GeometryType", "Type", default="xyz")
    _require(form in ("xy", "xyz") and source.shape[1:] == (len(form),))
    _require(not xdmf.is_moved(geometry) and "Units" not in geometry.attrib)
    return source


def _corners(document: Document, topology: Element) -> ArrayLocation:
    source = _source(document, topology, "iu")
    count, width = source.shape
    _require(width == _WIDTHS[setting(topology, "TopologyType", "Type")] and "Order" not in topology.attrib)
    _require(int(topology.get("BaseOffset", 0)) == 0 and int(topology.get("NumberOfElements", count)) == count)
    return source


def _source(document: Document, parent: Element, kinds: str) -> ArrayLocation:
    (item,) = document.children(parent, "DataItem")
    return _location(document, item, kinds)


def _location(document: Document, item: Element, kinds: str) -> ArrayLocation:
    storage = document.storage(item)
    _require(is_plain(item) and setting(item, "Format") == "hdf" and "|" not in (item.text or ""))
    assert storage is not None
    with open_hdf(storage[0]) as file:
        shape, dtype = file[storage[1]].shape, file[storage[1]].dtype
    stated = tuple(int(word) for word in item.get("Dimensions", "").split())
    _require(stated in ((), shape, (shape[0], 1, *shape[1:])) and dtype.kind in kinds)
    _require(0 < math.prod(shape) * dtype.itemsize <= room(storage[0].stat().st_size))
    return ArrayLocation(storage[0].absolute(), storage[1], shape)
