"""The points and cells of VTK's structured grids."""

import math

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation import RawMesh, clean
from ..validation.flatness import ROUNDING
from ..validation.gathering import LARGEST_COORDINATE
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
        runs = zip(parts["ORIGIN"], spacing, shape, strict=True)
        raw.points = _product(_checked([origin + step * np.arange(count) for origin, step, count in runs]))
    elif dataset == "RECTILINEAR_GRID":
        axes = [parts.get(f"{axis}_COORDINATES", np.zeros(0)) for axis in "XYZ"]
        if [len(axis) for axis in axes] != shape:
            raise cut_short()
        raw.points = _product(_checked(axes))
    if len(raw.points) != math.prod(shape):
        raise cut_short()
    strides = np.cumprod([1, *shape[:2]])
    if (dim := len(steps := strides[np.array(shape) > 1])) >= 2:
        firsts = _product([np.arange(max(count - 1, 1)) for count in shape]) @ strides
        raw.add("quad" if dim == 2 else "hexahedron", firsts[:, None] + _CUBE[: 2**dim, :dim] @ steps)


def _checked(axes: list[Array]) -> list[Array]:
    """Refuse flat or folded cells by their axes: a few bytes can announce a million, and checking each takes long."""
    largest = np.abs(np.concatenate(axes)).max()
    if not largest < LARGEST_COORDINATE:
        raise InputError(f"The coordinates of its grid must be finite, and below {LARGEST_COORDINATE:g}.")
    for name, axis in zip("xyz", axes, strict=True):
        steps = np.diff(axis.astype(np.float64))
        if np.any(steps * np.sign(steps[:1]) <= ROUNDING * np.abs(axis).max()):
            raise InputError(f"Its grid has flat or folded cells: the {name} coordinates must rise or fall steadily.")
    if all(len(axis) > 1 for axis in axes):
        thinnest = [axis[np.abs(np.diff(axis)).argmin() :][:2] for axis in axes]
        cell = RawMesh(_product(thinnest))
        cell.add("hexahedron", _CUBE[None] @ [1, 2, 4])
        clean(cell)
    return axes


def _product(axes: list[Array]) -> Array:
    """All triples, with the first coordinate running fastest."""
    return np.column_stack([values.ravel(order="F") for values in np.meshgrid(*axes, indexing="ij")])
