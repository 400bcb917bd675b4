"""Merge coincident points."""

from numbers import Real

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array, group, renumbered, row_codes, scrambled
from ...base.errors import InputError, warn
from ..data import NODE_FIELD, MeshData
from .flatness import place, refuse_cells
from .orientation import components
from .raw import RawMesh

SAME_NODE = 1e-14
"""Copies of a node in our own output differ by rounding only, relative to the largest coordinate."""


def merge(raw: RawMesh, mesh: MeshData, used: Array, tolerance: float | None) -> Array:
    """Merge the points that the user or the format asks for, and return a mask of the cells that stay."""
    if NODE_FIELD in mesh.point_data:
        first, node = np.unique(mesh.point_data[NODE_FIELD], return_index=True, return_inverse=True)[1:]
        if np.allclose(mesh.points[first[node]], mesh.points, rtol=0, atol=SAME_NODE * np.abs(mesh.points).max()):
            mesh.cells, mesh.facets = renumbered(mesh.cells, first[node]), renumbered(mesh.facets, first[node])
    if tolerance is None and raw.soup is None and raw.pieces is None:
        return np.ones(len(mesh.cells), dtype=bool)
    given = tolerance is not None
    if given and (isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 0 <= tolerance < 1):
        raise InputError(
            f"The tolerance for merging points is a fraction of the mesh's size, such as 1e-8, not {tolerance}."
        )
    tolerance = (raw.soup or 0.0) if tolerance is None else tolerance
    numbers = np.arange(len(used))
    numbers[used] = numbers[used][representatives(mesh.points[used], tolerance)]
    if not given and raw.pieces is not None:
        codes = row_codes(np.column_stack([numbers, raw.pieces]))
        numbers = _without_cracks(numbers, codes)
    before = np.sort(mesh.cells.reshape(len(mesh.cells), -1), axis=1)
    after = np.sort(renumbered(before, numbers), axis=1)
    lost = np.count_nonzero(np.diff(after), axis=1) < np.count_nonzero(np.diff(before), axis=1)
    if raw.soup is None or lost.all():
        refuse_cells(mesh, lost, f"has corners that merge at a tolerance of {tolerance:g}. Choose a smaller one.")
    elif lost.any():
        warn(
            f"Dropping {lost.sum()} triangles whose corners merge at a tolerance of {tolerance:g}, first at "
            f"{place(mesh.points[mesh.cells[lost.argmax(), 0]])}."
        )
    mesh.cells, mesh.facets = renumbered(mesh.cells, numbers), renumbered(mesh.facets, numbers)
    return ~lost


def _without_cracks(numbers: Array, codes: Array) -> Array:
    """Leave points apart where one piece has two of them: there the source may have a crack."""
    within = group(codes)[1]
    doubled = np.bincount(numbers, weights=np.bincount(within)[within] > 1) > 0
    return np.where(doubled[numbers], np.arange(len(numbers)), numbers)


def representatives(points: Array, tolerance: float) -> Array:
    """For each point, the first of its cluster of points within `tolerance` × the bounding box's diagonal."""
    keys = np.zeros(len(points), dtype=np.int64)
    for column in points.T:
        keys = scrambled(keys ^ (column + 0.0).view(np.int64))
    first, numbers = group(keys)
    result = first[numbers]
    result = np.where((points[result] == points).all(axis=1), result, np.arange(len(points)))
    radius = tolerance * np.linalg.norm(np.ptp(points, axis=0))
    while True:  # a bounded number of neighbours a round bounds the memory, whatever the tolerance
        left = np.flatnonzero(result == np.arange(len(points)))
        near = cKDTree(points[left], balanced_tree=False, compact_nodes=False).query(
            points[left], k=range(2, 6), distance_upper_bound=radius
        )[1]
        rows, columns = np.nonzero(near < len(left))
        if len(rows) == 0:
            return result
        first, numbers = group(components(len(left), rows, near[rows, columns]))
        result[left] = left[first[numbers]]
        result = result[result]
