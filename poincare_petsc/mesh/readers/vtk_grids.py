"""The points and cells of VTK's structured grids."""

import math

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh
from .scanning import cut_short

_CUBE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])


def add_grid(raw: RawMesh, dataset: str, parts: dict[str, Array], room: int) -> None:
    """Add the cells, and the points unless they are listed. `parts` has the numbers that follow each keyword."""
    shape = [int(count) for count in parts.get("DIMENSIONS", ())]
    if len(shape) != 3 or min(shape) < 1:
        raise InputError("Its grid needs three positive DIMENSIONS.")
    if 64 * math.prod(shape) > room:
        raise InputError(f"Its grid has {math.prod(shape):.2g} points, far more than a file of this size would hold.")
    if dataset == "STRUCTURED_POINTS":
        spacing = parts.get("SPACING", parts.get("ASPECT_RATIO"))
        if spacing is None or "ORIGIN" not in parts:
            raise InputError("It lacks SPACING or ORIGIN: it may be cut short.")
        offsets = _product([step * np.arange(count) for step, count in zip(spacing, shape, strict=True)])
        raw.points = parts["ORIGIN"] + offsets
    elif dataset == "RECTILINEAR_GRID":
        axes = [parts.get(f"{axis}_COORDINATES", np.zeros(0)) for axis in "XYZ"]
        if [len(axis) for axis in axes] != shape:
            raise cut_short()
        raw.points = _product(axes)
    if len(raw.points) != math.prod(shape):
        raise cut_short()
    strides = np.cumprod([1, *shape[:2]])
    if (dim := len(steps := strides[np.array(shape) > 1])) >= 2:
        firsts = _product([np.arange(max(count - 1, 1)) for count in shape]) @ strides
        raw.add("quad" if dim == 2 else "hexahedron", firsts[:, None] + _CUBE[: 2**dim, :dim] @ steps)


def _product(axes: list[Array]) -> Array:
    """All triples, with the first coordinate running fastest."""
    return np.column_stack([values.ravel(order="F") for values in np.meshgrid(*axes, indexing="ij")])
