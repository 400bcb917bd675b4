"""Render what can be seen of a mesh: a sheet, a solid with a corner cut away, or the inside of a solid."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...base.arrays import Array
from ...parallel.runtime import MPI
from .pieces import LinearPieces, section
from .raster import Camera, Image

CELL, NORMAL, FIELD = 0, slice(1, 4), slice(4, None)
"""The channels of these images. The normal is in the camera's axes, and faces the viewer."""

_LAMP = np.array([-0.2, 0.45, 0.87])


def draw_faces(
    image: Image, corners: Array, values: Array, cells: Array, keep: Callable[[Array], Array] | None = None
) -> None:
    """Draw triangles given in space. `keep` tells for points in space whether to draw them."""
    seen = image.camera(corners)
    normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
    normals /= np.copysign(np.maximum(np.linalg.norm(normals, axis=1), 1e-300), normals[:, 2])[:, None]
    constant = np.repeat(np.column_stack([cells % 2**30, normals])[:, None], 3, axis=1)

    def kept(triangles: Array, weights: Array) -> Array:
        assert keep is not None
        return keep(np.einsum("pi,pic->pc", weights, corners[triangles]))

    image.draw(seen, np.concatenate([constant, values], axis=2), kept if keep else None)


def blank(camera: Camera, components: int) -> Image:
    return Image(camera, FIELD.start + components)


def outside(comm: MPI.Comm, camera: Camera, pieces: LinearPieces) -> Image:
    """A sheet as it is, and a solid without the octant that faces the viewer. Collective."""
    image = blank(camera, pieces.values.shape[2])
    if pieces.corners.shape[1] == 3:
        draw_faces(image, pieces.corners, pieces.values, pieces.cells)
    else:
        low, high = camera.box
        centre, signs = low + 0.50013 * (high - low), np.sign(camera.axes[2])  # off any plane of vertices

        def in_octant(axes: Array, points: Array) -> Array:
            return ((points - centre) * signs > 0)[:, axes].all(axis=1)

        draw_faces(image, *_boundary(camera, pieces, 1), lambda points: ~in_octant(np.arange(3), points))
        for axis in range(3):
            cut = section(pieces.corners, pieces.values, pieces.cells, axis, centre[axis])
            draw_faces(image, *cut, partial(in_octant, np.arange(3) != axis))
    image.merge(comm)
    return image


def walls(comm: MPI.Comm, camera: Camera, pieces: LinearPieces, facing: int) -> Image:
    """The boundary of a solid, where it faces the viewer (1) or faces away (-1). Collective."""
    image = blank(camera, 0)
    corners, values, cells = _boundary(camera, pieces, facing)
    draw_faces(image, corners, values[:, :, :0], cells)
    image.merge(comm)
    return image


def _boundary(camera: Camera, pieces: LinearPieces, facing: int) -> tuple[Array, Array, Array]:
    solids, opposite = np.nonzero(pieces.outer)
    order = (opposite[:, None] + np.arange(1, 5)) % 4
    a, b, c, apex = np.moveaxis(pieces.corners[solids[:, None], order], 1, 0)
    normals = np.cross(b - a, c - a)
    chosen = facing * np.sign(((a - apex) * normals).sum(axis=1)) * (normals @ camera.axes[2]) > 0
    places = (solids[chosen, None], order[chosen, :3])
    return pieces.corners[places], pieces.values[places], pieces.cells[solids[chosen]]


def _squares(values: Array) -> Array:
    return np.einsum("xyc,xyc->xy", values, values)


def _changes(values: Array, threshold: float) -> Array:
    """Mask of the pixels whose channels differ from those of the next row or column."""
    result = np.zeros(values.shape[:2], dtype=bool)
    result[:-1] = _squares(np.diff(values, axis=0)) > threshold**2
    result[:, :-1] |= _squares(np.diff(values, axis=1)) > threshold**2
    return result


def outlines(image: Image) -> Array:
    """Mask of the silhouettes, and of the creases."""
    nearness = np.where(image.covered, image.nearness, -1e6)
    return _changes(nearness[:, :, None], 25) | _changes(image.values[:, :, NORMAL], 0.9)


def shaded(image: Image, colours: Array, *, contrast: float = 0.4, grid: float = 0.2) -> Array:
    """The colours under a lamp, on white, with outlines and with the edges of the cells unless they are tiny."""
    light = np.ones(image.camera.shape)
    if not image.camera.flat:
        light -= contrast * (1 - np.maximum(image.values[:, :, NORMAL] @ _LAMP, 0))
    edges = _changes(image.values[:, :, CELL, None], 0.5) & image.covered
    light[edges] *= 1 - grid * np.clip(2 - 5 * edges.sum() / max(image.covered.sum(), 1), 0, 1)
    result = np.where(image.covered[:, :, None], colours * light[:, :, None], 1.0)
    result[outlines(image)] *= 0.45
    return result


def glass_case(comm: MPI.Comm, camera: Camera, pieces: LinearPieces) -> tuple[Array, Array]:
    """A solid whose near walls are of glass: the colours, and the nearness of what is opaque. Collective.

    The walls of holes and cavities then look like bodies in a room.
    """
    far, near = walls(comm, camera, pieces, -1), walls(comm, camera, pieces, 1)
    colours = shaded(far, np.array([0.97, 0.98, 1.0]), contrast=0.28, grid=0.08)
    colours[outlines(near) & ~outlines(far)] *= 0.7
    return colours, far.nearness
