"""From the further nodes of a source's cells to `MeshData.nodes`, with inverted cells refused.

Edges of any order give the point halfway along them, and so do quadrilaterals and hexahedra up to the third order.
Where those have no nodes inside, or more, their middles follow from the edges as in a serendipity cell.
"""

from collections.abc import Sized
from itertools import product

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..data import MeshData
from ..quadratic import CURVABLE, Quadratic, quadratic
from .flatness import ROUNDING, refuse_cells
from .gathering import LARGEST_COORDINATE
from .raw import Block, Numbering, RawMesh
from .shapes import CORNERS, DIMENSIONS

# The entities of the nodes after the corners, each by the digits of its corners.
_VTK = {
    "triangle": "01 12 02",
    "quad": "01 12 23 03 0123",
    "tetra": "01 12 02 03 13 23",
    "wedge": "01 12 02 34 45 35 03 14 25 0134 1245 0235",
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
}
_GMSH = _VTK | {
    "tetra": "01 12 02 03 23 13",
    "wedge": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
}
_EXODUS = _VTK | {
    "wedge": "01 12 02 03 14 25 34 45 35 0134 1245 0235",
    "hexahedron": "01 12 23 03 04 15 26 37 45 56 67 47 01234567 0123 4567 0347 1256 0145 2367",
}
_ABAQUS = _VTK | {"hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347"}
_OLD_LAGRANGE = _VTK["hexahedron"].replace("26 37", "37 26")
"""VTK changed the edges of its Lagrange hexahedra in 9.0, and writers label their files with either version."""
ORDERINGS = {"gmsh": _GMSH, "exodus": _EXODUS, "abaqus": _ABAQUS}
ORDERINGS |= dict.fromkeys(("arrays", "vtk", "vtu", "xdmf"), _VTK)
_ENRICHED = {("triangle", 7), ("tetra", 11), ("tetra", 14), ("tetra", 15), ("wedge", 16)}
"""Cells of second order with nodes inside triangles or the cell, which add nothing to the shape of second order."""
HIGHEST = 10
STEPS = 6
"""The Jacobian is checked on a lattice with so many steps along each edge."""
COLLAPSED = 1e-6
"""It may fall below 0 by this fraction of its mean, since a corner of 180 degrees makes it vanish up to rounding."""
BATCH = 2**10


def curved_nodes(raw: RawMesh, mesh: MeshData, places: Array) -> Array | None:
    """The nodes of the mesh's cells, which have these places in the source. None if they are all of first order."""
    blocks = [block for block in raw.blocks if DIMENSIONS[block.kind] == raw.dim]
    if not any(block.curved for block in blocks):
        return None
    if raw.ordering not in ORDERINGS:
        raise InputError(
            "`curved` takes the Lagrange cells of Gmsh, VTK, XDMF, Exodus and Abaqus, and this file has others. "
            "Convert it, or leave `curved` off."
        )
    cells = np.full(raw.count, -1)
    cells[places] = np.arange(len(places))
    for block in blocks:
        if block.kind not in CURVABLE:
            fault = f"is a {block.kind}, which a curved mesh cannot have. Mesh without it, or leave `curved` off."
            refuse_cells(mesh, np.isin(places, block.places), fault)
    points, width = np.asarray(raw.points, float), mesh.points.shape[1]
    numbering = Numbering(np.arange(len(points)) if raw.point_ids is None else raw.point_ids.astype(np.int64), "point")
    slots = max(len(quadratic(block.kind).nodes) for block in blocks if block.kind in CURVABLE)
    nodes, inverted = np.zeros((len(places), slots, 2, width)), np.zeros(len(places), bool)
    for block in (block for block in blocks if block.curved):
        own, shape = cells[block.places], quadratic(block.kind)
        rows, own = numbering.find(np.hstack([block.corners, block.further]).astype(np.int64))[own >= 0], own[own >= 0]
        sound = (rows >= 0).all(axis=1) & (np.abs(points[rows]) < LARGEST_COORDINATE).all(axis=(1, 2))
        refuse_cells(mesh, np.isin(np.arange(len(places)), own[~sound]), "has a node that is missing, or not finite.")
        anchors, bulges = shape.means @ points[rows[:, : CORNERS[block.kind]]], _bulges(raw, block, points[rows])
        if np.abs(bulges[:, :, width:]).max(initial=0) > COLLAPSED * np.ptp(mesh.points):
            raise InputError("The corners of the cells lie in a plane, but their other nodes do not.")
        nodes[own, : len(shape.nodes)] = np.stack([anchors, bulges], axis=2)[..., :width]
        bent = np.abs(bulges).max(axis=(1, 2)) > ROUNDING * np.abs(anchors).max(axis=(1, 2))
        inverted[own[bent]] = _inverted(shape, anchors[bent, :, :width], bulges[bent, :, :width])
    fault = (
        "is inverted by its curvature. Refine or optimise the mesh there (Gmsh: -optimize_ho), or leave `curved` off."
    )
    refuse_cells(mesh, inverted, fault)
    return nodes


def _orders(raw: RawMesh, block: Block) -> list[int]:
    """Those that the edges can have, by the number of nodes. Gmsh also has cells with nodes on their edges alone."""
    shape, count = quadratic(block.kind), block.corners.shape[1] + block.further.shape[1]
    edges = sum(len(entity) == 2 for entity in shape.entities)
    if (block.kind, count) in _ENRICHED:
        return [2]
    orders = []
    for order in range(2, HIGHEST + 1 if raw.ordering in ("gmsh", "vtk", "vtu", "arrays") else 3):
        hollow = (order == 2 or raw.ordering == "gmsh") and count == CORNERS[block.kind] + edges * (order - 1)
        if hollow or count == len(shape.lattice(order)):
            orders.append(order)
    if not orders:
        raise InputError(f"`curved` does not know the {block.kind} with {count} nodes. Save the mesh at second order.")
    return orders


def _bulges(raw: RawMesh, block: Block, points: Array) -> Array:
    """(cells, nodes, coordinates), from the points (cells, the source's nodes, coordinates).

    Where a block can be read in two ways, the wrong one throws nodes far off their edges.
    """
    shape, listings = quadratic(block.kind), [ORDERINGS[raw.ordering][block.kind]]
    if listings == [_VTK["hexahedron"]]:
        listings.append(_OLD_LAGRANGE)
    readings = product(listings, _orders(raw, block))
    found = [_listed_bulges(shape, listing, order, points - points[:, :1]) for listing, order in readings]
    return min(found, key=lambda bulges: np.square(bulges).sum())


def _listed_bulges(shape: Quadratic, listing: str, order: int, points: Array) -> Array:
    corners, steps = shape.means.shape[1], np.linspace(0, 1, order + 1)
    halfway = np.linalg.solve(np.vander(steps).T, 0.5 ** np.arange(order, -1, -1))
    own: dict[tuple[int, ...], Array] = {(i,): points[:, [i]] for i in range(corners)}
    first = corners
    for word in listing.split():
        first += (order - 1) * (order - 2) * (word == "0134")  # a prism's triangles precede its quadrilaterals
        count = (order - 1) ** _dimension(word)
        own[tuple(map(int, word))], first = points[:, first : first + count], first + count
    straight = shape.means @ points[:, :corners]
    bulges = np.zeros_like(straight)
    for node, entity in list(enumerate(shape.entities))[corners:]:
        parts = [part for part in shape.entities if set(part) <= set(entity)]
        if len(entity) == 2:  # the weights are symmetric, so the direction of the edge does not matter
            along = np.hstack([own[entity[:1]], own[entity], own[entity[1:]]])
            bulges[:, node] = halfway @ along - straight[:, node]
        elif order <= 3 and points.shape[1] == len(shape.lattice(order)):  # all nodes inside a part weigh the same
            weights = [
                halfway[1] ** _dimension(part) * halfway[0] ** (_dimension(entity) - _dimension(part)) for part in parts
            ]
            bulges[:, node] = (
                sum(w * own[part].sum(axis=1) for w, part in zip(weights, parts, strict=True)) - straight[:, node]
            )
        else:  # a quadrilateral takes half of each edge's bulge; a hexahedron half of each face's, less the edges'
            shares = {len(entity) // 2: 0.5, len(entity) // 4: -0.25}
            bulges[:, node] = np.array([shares.get(len(part), 0) * (part in parts) for part in shape.entities]) @ bulges
    return bulges


def _dimension(corners: Sized) -> int:
    """Of a corner, an edge, a quadrilateral or a hexahedron."""
    return len(corners).bit_length() - 1


def _inverted(shape: Quadratic, anchors: Array, bulges: Array) -> Array:
    """Mask of the cells whose Jacobian somewhere turns against that of the straight cell's middle."""
    slopes, result = shape.gradients(shape.lattice(STEPS) / STEPS), np.zeros(len(anchors), bool)
    for batch in (slice(start, start + BATCH) for start in range(0, len(anchors), BATCH)):
        straight = np.pad(anchors[batch] - anchors[batch, :1], ((0, 0), (0, 0), (0, 3 - anchors.shape[2])))
        curved = straight + np.pad(bulges[batch], ((0, 0), (0, 0), (0, 3 - anchors.shape[2])))
        reference = _measures(slopes.mean(axis=1, keepdims=True)[:, None] @ straight)
        ratios = (_measures(slopes[:, None] @ curved) * reference).sum(axis=2) / (reference**2).sum(axis=2)
        result[batch] = ratios.min(axis=1) < -COLLAPSED
    return result


def _measures(tangents: Array) -> Array:
    """From (n, m, q, 3) to the vector area (m, q, 3), or to the volume (m, q, 1)."""
    area = np.cross(tangents[0], tangents[1])
    return area if len(tangents) == 2 else (area * tangents[2]).sum(axis=2, keepdims=True)
