"""Built-in meshes: a lattice with shaken points, cut into simplices along random diagonals.

All randomness is a hash of the lattice position. So each rank makes its own share, and the mesh is the same
for every rank count.
"""

import itertools
import re

import numpy as np

from ...base.arrays import Array, group, scrambled
from ...base.errors import InputError
from ...parallel.collective import rank_offsets
from ...parallel.runtime import MPI
from ..data import MeshData
from ..tags import Tag
from .shapes import Box, CubeWithoutTorus, SquareWithHole

BUILTIN: dict[str, tuple[type[Box], int, int, int]] = {
    "square": (Box, 2, 1, 40),
    "square-with-hole": (SquareWithHole, 2, 3, 40),
    "cube": (Box, 3, 1, 12),
    "cube-without-torus": (CubeWithoutTorus, 3, 5, 14),
}
"""By name: the shape, its dimension, and the least and the default number of cells along a side."""

SIDES = {2: ("left", "right", "bottom", "top"), 3: ("left", "right", "front", "back", "bottom", "top")}
JITTER = {2: 0.14, 3: 0.07}
"""How far a point moves along each axis at most, in lattice cells."""


def builtin_shape(source: str) -> Box | None:
    """The shape that a name such as "cube:20" stands for, if any."""
    name, colon, size = source.partition(":")
    if name not in BUILTIN:
        return None
    shape, dim, least, default = BUILTIN[name]
    if colon and not (re.fullmatch("[0-9]{1,9}", size) and int(size) >= least):
        raise InputError(
            f"In '{source}', the number of cells along a side must be a whole number from {least} to 999999999, "
            f"as in '{name}:{default}'."
        )
    return shape(dim, int(size) if colon else default)


def builtin_share(comm: MPI.Comm, shape: Box, periodic: bool = False) -> MeshData:
    """This rank's share of the mesh of a shape. If `periodic`, opposite sides have the same facets. Collective."""
    dim, n = shape.dim, shape.n
    first, last = (n**dim * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    boxes = _digits(np.arange(first, last), n, dim)
    boxes = boxes[shape.depth(boxes + (1 - n) / 2) < 0]
    strides = (n + 1) ** np.arange(dim)
    ids = ((boxes @ strides)[:, None] + _digits(np.arange(2**dim), 2, dim) @ strides).ravel()
    distinct, corners = group(ids)
    ids, corners = ids[distinct], corners.reshape(-1, 2**dim)

    lattice = _digits(ids, n + 1, dim) - n / 2
    seeds = _digits(ids, n + 1, dim) % n @ strides if periodic else ids
    priorities = (scrambled(seeds * 4) >> 2) - (shape.creases(lattice) << 61)
    cells = _simplices(corners, priorities)

    facets, labels, hole = [], [], 2 * dim + 1
    for axis, side in itertools.product(range(dim), range(2)):
        beyond = boxes + (1 - n) / 2
        beyond[:, axis] += 2 * side - 1
        for label, chosen in ((2 * axis + side + 1, np.abs(beyond[:, axis]) > n / 2), (hole, shape.depth(beyond) > 0)):
            facets.append(_simplices(corners[chosen][:, _face(dim, axis, side)], priorities))
            labels.append(np.full(len(facets[-1]), label, dtype=np.int32))
    names = SIDES[dim] if type(shape) is Box else (*SIDES[dim], "hole")

    return MeshData(
        dim=dim,
        points=_points(shape, seeds, lattice),
        point_ids=ids,
        cells=cells,
        cell_ids=rank_offsets(comm, len(cells))[comm.rank] + np.arange(len(cells)),
        cell_labels=np.zeros(len(cells), dtype=np.int32),
        facets=np.concatenate(facets),
        facet_labels=np.concatenate(labels),
        facet_tags=[Tag(number, name, (number,)) for number, name in enumerate(names, 1)],
    )


def _digits(numbers: Array, base: int, count: int) -> Array:
    return numbers[:, None] // base ** np.arange(count) % base


def _face(dim: int, axis: int, side: int) -> Array:
    """The corners of a box on one of its sides. Bit i of a corner's number is its coordinate i."""
    return np.flatnonzero((np.arange(2**dim) >> axis) & 1 == side)


def _simplices(corners: Array, priorities: Array) -> Array:
    """Cut each box into cones from its corner of least priority over the far faces, which are cut likewise.

    The cut of a face depends on its own corners alone, so neighbouring boxes agree on it.
    """
    dim = corners.shape[1].bit_length() - 1
    if dim == 1:
        return corners
    apex = priorities[corners].argmin(axis=1)
    far = np.array([[_face(dim, axis, 1 - (tip >> axis) % 2) for axis in range(dim)] for tip in range(2**dim)])
    boxes = np.arange(len(corners))
    bases = _simplices(corners[boxes[:, None, None], far[apex]].reshape(-1, 2 ** (dim - 1)), priorities)
    return np.column_stack([np.repeat(corners[boxes, apex], dim * (dim - 1)), bases])


def _points(shape: Box, seeds: Array, lattice: Array) -> Array:
    """Shake the lattice points and map them into space. Those on a wall stay on it."""
    on_side = np.abs(lattice) == shape.n / 2
    noise = scrambled(seeds[:, None] * 4 + np.arange(1, shape.dim + 1)) / 2.0**62 - 1
    points = shape.place(lattice + JITTER[shape.dim] * noise * ~on_side, shape.depth(lattice) == 0)
    return np.where(on_side, lattice > 0, points)
