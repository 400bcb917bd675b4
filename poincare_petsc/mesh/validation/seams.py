"""Places where cells touch without being joined, or lie on top of each other.

The boundary alone shows both. Its facets must meet only in common corners and edges, and its winding number, which
counts the cells that cover a point, must be 1 behind each facet. That number changes only where the boundary meets
itself, so one ray settles a whole sheet of it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, cross, scrambled
from ...base.errors import warn
from ...kernels.contacts import Boundary, least_at_corners, sheets
from ..data import MeshData
from .facets import Facets
from .flatness import checked_thickness, place
from .shapes import following

TOUCHING = 1e-3
"""Distances below this fraction of the thickness of the nearby cells count as contact."""
SLIVER = 0.5
"""A void that closes at all corners of a facet, and is thinner than this fraction of the cells' thickness, lies between
two meshes of one curved face."""
LEAST_SHARE = 1e-9
"""A triangle in the fan of a polygon turns the right way if it has this share of the area, which rounding has not."""
ACROSS = np.array([0.6527, 0.5774, 0.4905])
"""A direction of about unit length to which no wall is likely to be normal. Rays are normal to it."""
_RAYS = {len(rest) + 1: np.r_[-ACROSS[1 : len(rest) + 1] @ rest / ACROSS[0], rest] for rest in ([1], [0.3719, 1])}

# The bits of a piece's marks. The first two groups have one for each corner.
TWINS, COVERED, TOUCHES, OVERLAPS = 1, 8, 64, 128


@dataclass
class Pieces:
    """The boundary as segments or triangles that turn outward, unless the mesh is a surface."""

    points: Array
    corners: Array
    """(pieces, 2 or 3) `int32`."""
    cell_ids: Array
    thickness: Array
    """That of the cell. Negative for a piece that folds back, in the fan of a polygon that is far from convex."""
    reach: Array
    """The distance that counts as contact."""

    def heights(self) -> Array:
        """(corners, pieces): how far along `ACROSS` they lie."""
        return (self.points @ ACROSS[: self.points.shape[1]])[self.corners.T]


class Finding(NamedTuple):
    """The least of these is reported. They do not depend on how the mesh is listed or spread."""

    rank: int
    """0 for an overlap, 1 for a contact and 2 for points that coincide."""
    size: float
    """That of the piece. The smallest tells the place best."""
    cell: int
    at: tuple[float, ...]

    def message(self, twins: int) -> str:
        at = place(np.array(self.at))
        remedy = (
            "mesh the parts together, so that they share their facets: in Gmsh, with BooleanFragments or Coherence."
        )
        return (
            f"Cell {self.cell} overlaps others near {at}. Parts lie within each other, or touch along a curved face "
            "that each has meshed in its own way. They are not joined, and the overlap counts twice. "
            f"To join them, {remedy}",
            f"Cell {self.cell} touches or overlaps another near {at} without sharing a facet, as at a hanging node or "
            "a fault. The domain is cut wherever that is so, which changes its topology: no flux passes. If that is "
            f"not meant, make the mesh conforming. List hanging nodes as corners of the larger cell, or {remedy}",
            f"{twins} points coincide with others, first at {at}. The domain is cut there, which changes its topology. "
            "If that is not meant, merge them with --merge-points 1e-8, or merge_points=1e-8.",
        )[self.rank]


def warn_of_folds(mesh: MeshData, facets: Facets, boundary: Array, positive: Array) -> None:
    """Warn if two cells lie on the same side of their facet. `positive` is the orientation of each cell."""
    if len(sides := facets.folded(mesh.cells, boundary, positive)):
        first, second = mesh.cell_ids[sides // facets.width]
        warn(
            f"Cells {first} and {second} overlap near {place(mesh.points[facets.corners(sides)[0, 0]])}: they lie on "
            "the same side of their common facet. The mesh is tangled, and the overlap counts more than once."
        )


def warn_of_seams(mesh: MeshData, facets: Facets, sides: Array, thickness: Array) -> None:
    """Warn if parts of a whole mesh touch or overlap. `sides` make up its boundary, and `thickness` is by cell."""
    if len(sides) == 0:
        return
    owners = sides // facets.width
    pieces = pieces_of(mesh, facets.corners(sides), owners, np.abs(thickness[owners]))
    pieces.reach = reach_of(pieces, thinnest(pieces))
    found = marks(pieces)
    if (found & OVERLAPS).any() and not _is_closed(pieces.corners):
        return  # cells are turned inside out, which `warn_of_folds` reports
    if finding := first_finding(pieces, found):
        warn(finding.message(len(twin_points(pieces, found))))


def pieces_of(mesh: MeshData, corners: Array, owners: Array, thickness: Array) -> Pieces:
    """Boundary facets, given by their corners and by the cell that owns each, as pieces without a reach."""
    points, cell_ids = mesh.points, mesh.cell_ids[owners].astype(np.int64)
    if mesh.dim == points.shape[1]:
        inward = ~_turn_outward(mesh, corners, owners)
        if corners.shape[1] > 3:
            points, corners, facets, regular = _fans(points, corners)
            cell_ids, inward, thickness = cell_ids[facets], inward[facets], thickness[facets]
            rims = np.linalg.norm(points[corners[:, 0]] - points[corners[:, 1]], axis=1)
            thickness = np.where(regular, np.minimum(thickness, rims), -thickness)
        corners = np.where(inward[:, None], corners[:, ::-1], corners)
    return Pieces(points, np.ascontiguousarray(corners, np.int32), cell_ids, thickness, np.zeros(0))


def _turn_outward(mesh: MeshData, corners: Array, owners: Array) -> Array:
    if not mesh.simplicial:
        return checked_thickness(replace(mesh, cells=mesh.cells[owners], cell_ids=mesh.cell_ids[owners])) > 0
    apex = mesh.points.take(sum(mesh.cells[owners].T) - sum(corners.T), axis=0)
    a, b, *rest = ((mesh.points.take(column, axis=0) - apex).T for column in corners.T)
    return ((cross(a, b) * rest[0]).sum(axis=0) if rest else a[0] * b[1] - a[1] * b[0]) > 0


def _fans(points: Array, polygons: Array) -> tuple[Array, Array, Array, Array]:
    """The points with the polygons' centres, triangles around those, the polygon of each, and if its fan is sound.

    Diagonals would not do: on a thin, warped cell, those of the top and the bottom may cross.
    """
    present, large = polygons >= 0, polygons[:, 3] >= 0
    owners, columns = np.nonzero(present & (large[:, None] | (np.arange(polygons.shape[1]) == 0)))
    first = points[polygons[:, 0]]
    spokes = (points[polygons] - first[:, None]) * present[:, :, None]
    centres = first + np.einsum("pcx->px", spokes) / present.sum(axis=1, keepdims=True)
    tips = np.where(large, len(points) + np.arange(len(polygons)), polygons[:, 2])
    triangles = np.column_stack([polygons[owners, columns], following(polygons)[owners, columns], tips[owners]])
    points = np.vstack([points, centres])
    a, b, c = (points.take(column, axis=0).T for column in triangles.T)
    normals = cross(a - c, b - c)
    whole = np.array([np.bincount(owners, part) for part in normals])[:, owners]
    folded = np.bincount(owners, sum(normals * whole) <= LEAST_SHARE * sum(whole * whole)) > 0
    return points, triangles, owners, ~folded[owners]


def thinnest(pieces: Pieces) -> Array:
    """The least thickness at each point, and infinity off the boundary."""
    return least_at_corners(pieces.corners, np.abs(pieces.thickness), len(pieces.points))


def reach_of(pieces: Pieces, least: Array) -> Array:
    """From the least thickness at each point: the two sides of one thin layer are near, and not in contact."""
    return np.copysign(TOUCHING * least[pieces.corners.T].min(axis=0), pieces.thickness)


def marks(pieces: Pieces, low: float = -np.inf, high: float = np.inf) -> Array:
    """What is found at each piece, as bits. All pieces must be there that reach between these heights."""
    width, solid = pieces.corners.shape[1], pieces.corners.shape[1] == pieces.points.shape[1]
    points = np.pad(pieces.points, ((0, 0), (0, 1))) if pieces.points.shape[1] == 2 else pieces.points
    boundary = Boundary(np.ascontiguousarray(points), pieces.corners, pieces.cell_ids, pieces.reach)
    twins, touches, covered, neighbours = boundary.contacts(SLIVER * solid * pieces.thickness)
    found = covered * np.uint8(COVERED) + touches * np.uint8(TOUCHES)
    for j in range(width):
        found[twins[pieces.corners[:, j]]] |= TWINS << j
    if solid:
        heights, margin = pieces.heights(), 2 * pieces.reach
        middle = heights.mean(axis=0)
        known = (margin > 0) & (low < heights.min(axis=0) - margin) & (heights.max(axis=0) + margin < high)
        sheet = sheets(neighbours, (known & (found == 0)).view(np.uint8))
        asked = (sheet == np.arange(len(sheet))) & (margin > 0) & (low < middle - margin) & (middle + margin < high)
        asked &= found % COVERED != TWINS * (2**width - 1)  # a mesh of loose cells would need a ray for every piece
        asked[asked] = boundary.coverings(np.flatnonzero(asked).astype(np.int32), _RAYS[width]) > 1
        found[asked[sheet]] |= OVERLAPS
    return found


def twin_points(pieces: Pieces, found: Array) -> Array:
    """The points that coincide with another."""
    marked = np.flatnonzero(found)
    return np.unique(pieces.corners[marked][(found[marked, None] & (TWINS << np.arange(pieces.corners.shape[1]))) > 0])


def first_finding(pieces: Pieces, found: Array) -> Finding | None:
    all_corners = COVERED * (2 ** pieces.corners.shape[1] - 1)
    for rank, faulty in enumerate([found & OVERLAPS > 0, (found & TOUCHES > 0) | (found & all_corners == all_corners)]):
        if faulty.any():
            corners, cells = np.sort(pieces.points[pieces.corners[faulty]], axis=1), pieces.cell_ids[faulty]
            sizes, centres = (corners[:, -1] - corners[:, 0]).max(axis=1), corners.mean(axis=1)
            first = np.lexsort([*centres.T[::-1], cells, sizes])[0]
            return Finding(rank, sizes[first], int(cells[first]), tuple(centres[first]))
    twins = pieces.points[twin_points(pieces, found)]
    return Finding(2, 0, 0, tuple(twins[np.lexsort(twins.T[::-1])[0]])) if len(twins) else None


def _is_closed(corners: Array) -> bool:
    """Whether the sides of the pieces cancel in pairs, which one sum of random-looking keys shows."""
    tails, heads = scrambled(corners), scrambled(np.roll(corners, -1, axis=1))
    if corners.shape[1] == 2:
        return bool((tails - heads)[:, 0].sum() == 0)
    return bool((tails * scrambled(heads) - heads * scrambled(tails)).sum() == 0)
