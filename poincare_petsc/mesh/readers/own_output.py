"""What only this package's output holds: tagged facets beside the grid, and fields at the nodes of higher order."""

from collections.abc import Mapping

import numpy as np

from ...base.arrays import Array
from ...base.errors import warn
from ..data import NODE_FIELD
from ..validation.raw import RawMesh
from .fields import FACETS, Field, store_fields
from .scanning import integers

CORNERS, FIELD = f"{FACETS} corners", f"{FACETS} field "
"""The array with the points of the tagged facets, and what precedes the name of each field on them."""
CHECK = f"{FACETS} check"
"""In VTU: the numbers of points and cells, and the sum of the connectivity. ParaView's filters change those, but pass
on the facets as they are."""
JUMP = 1e-9
"""Relative to a field's largest value, its values at copies of one node differ by less through rounding alone."""


def add_facets(raw: RawMesh, arrays: Mapping[str, Array], connectivity_sum: int = 0) -> list[Field]:
    """Add the facets among a file's further arrays, and return their fields."""
    if CORNERS not in arrays:
        return []
    if CHECK in arrays and arrays[CHECK].tolist() != [len(raw.points), raw.count, connectivity_sum]:
        warn("The facet tags are left out: the mesh has been changed since they were written.")
        return []
    places = raw.add("line" if raw.dim == 2 else "polygon", integers(arrays[CORNERS]))
    return [Field(key.removeprefix(FIELD), values, places) for key, values in arrays.items() if key.startswith(FIELD)]


def keep_values_at_nodes(raw: RawMesh) -> None:
    """Keep as cell data, with a warning, the fields that one value for each vertex cannot hold."""
    numbers = raw.point_data.get(NODE_FIELD)
    if numbers is None or not raw.blocks:
        return
    cells = raw.blocks[0]
    first, node = np.unique(numbers.ravel(), return_index=True, return_inverse=True)[1:]
    lost = {
        name: values
        for name, values in raw.point_data.items()
        if name != NODE_FIELD and (cells.curved or np.any(abs(values - values[first[node]]) > JUMP * abs(values).max()))
    }
    if not lost:
        return
    nodes, remedy = cells.corners, ""
    if cells.curved:  # the block has only the corners, which a cell's other nodes follow
        width = len(numbers) // len(nodes)
        nodes = width * np.arange(len(nodes))[:, None] + np.arange(width)
    is_intact = np.array_equal(nodes[:, : cells.corners.shape[1]], cells.corners) and nodes.max() < len(numbers)
    if is_intact and len(nodes) == len(raw.places(raw.dim)):
        whole = {"points": raw.points, **lost}
        store_fields(raw, [Field(f"{name} at nodes", whole[name][nodes].astype(float), cells.places) for name in whole])
        remedy = f" They are whole in the cell data, as '{next(iter(lost))} at nodes' and so on."
    warn(f"As point data, the fields of higher order keep only one value for each vertex: {', '.join(lost)}.{remedy}")
