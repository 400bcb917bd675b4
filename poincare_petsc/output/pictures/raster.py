"""A camera, and an image with a depth for each pixel."""

from collections.abc import Callable, Iterator

import numpy as np

from ...base.arrays import Array, offsets, ranges
from ...mesh.mesh import Mesh
from ...parallel.collective import extent_of, reduced
from ...parallel.runtime import MPI

PIXELS = 900
"""The longer side of a panel."""
LONGEST_ASPECT = 6
"""A plane domain that is more slender than this is stretched."""
BATCH = 2**18

_TOWARD_VIEWER = np.array([0.48, -0.74, 0.47])


class Camera:
    """A parallel projection that fits the mesh into an image. Making one is collective.

    Attributes:
        axes: rows for right, up and toward the viewer.
        box: the least and the greatest coordinates of the mesh.
        extent: left, right, bottom and top of the image, along `axes`.
        shape: the numbers of pixels from left to right, and from bottom to top.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.flat, self.axes = mesh.points.shape[1] == 2, np.eye(3, 2)
        if not self.flat:
            right = np.cross([0, 0, 1], _TOWARD_VIEWER)
            self.axes = np.array([right, np.cross(_TOWARD_VIEWER, right), _TOWARD_VIEWER])
            self.axes /= np.linalg.norm(self.axes, axis=1, keepdims=True)
        points = mesh.nodes()
        self.box = extent_of(mesh.comm, points)
        low, high = extent_of(mesh.comm, points @ self.axes.T)
        size = (high - low)[:2]
        margin = 0 if self.flat else 0.02 * size.max()
        self._origin, size = low - margin, size + 2 * margin
        pixels = np.maximum(np.rint(PIXELS * size / size.max()), PIXELS // LONGEST_ASPECT if self.flat else 1)
        self.shape, self._scale = (int(pixels[0]), int(pixels[1])), np.append(pixels / size, PIXELS / size.max())
        self.extent = (low[0] - margin, high[0] + margin, low[1] - margin, high[1] + margin)

    def __call__(self, points: Array) -> Array:
        """Column, row and nearness, all in pixels."""
        return (points @ self.axes.T - self._origin) * self._scale - 0.5


def lattice_points(simplices: Array, shape: tuple[int, ...]) -> Iterator[tuple[Array, Array, Array]]:
    """The points of a lattice that lie in simplices (m, n + 1, n), in batches.

    Each batch has, for each point found, the simplex, the flat index in `shape` and the barycentric coordinates.
    """
    low = np.maximum(np.ceil(simplices.min(axis=1)), 0).astype(np.int64)
    sides = np.maximum(np.minimum(np.floor(simplices.max(axis=1)) + 1, shape).astype(np.int64) - low, 0)
    chosen = np.flatnonzero(sides.all(axis=1))
    edges = simplices[chosen, 1:] - simplices[chosen, :1]
    solid = np.abs(np.linalg.det(edges)) > 1e-9
    chosen, inverses = chosen[solid], np.linalg.inv(edges[solid])
    counts = sides[chosen].prod(axis=1)
    for batch in np.split(np.arange(len(chosen)), np.flatnonzero(np.diff(offsets(counts)[:-1] // BATCH)) + 1):
        owners, rest = np.repeat(batch, counts[batch]), ranges(np.zeros_like(batch), counts[batch])
        found = chosen[owners]
        places = low[found]
        for axis in range(len(shape)):
            rest, step = np.divmod(rest, sides[found, axis])
            places[:, axis] += step
        weights = np.einsum("pi,pij->pj", places - simplices[found, 0], inverses[owners])
        weights = np.column_stack([1 - weights.sum(axis=1), weights])
        inside = weights.min(axis=1) >= -1e-9
        yield found[inside], np.ravel_multi_index(tuple(places[inside].T), shape), weights[inside]


class Image:
    """For each pixel, the nearness of the nearest triangle so far, and that triangle's values there."""

    def __init__(self, camera: Camera, channels: int) -> None:
        self.camera = camera
        self.nearness = np.full(camera.shape, -np.inf)
        self.values = np.zeros((*camera.shape, channels))

    @property
    def covered(self) -> Array:
        return self.nearness > -np.inf

    def draw(self, corners: Array, values: Array, keep: Callable[[Array, Array], Array] | None = None) -> None:
        """Draw triangles (m, 3, 3) in the camera's coordinates, with `values` (m, 3, channels) at their corners.

        `keep` takes triangles and barycentric coordinates, and tells which of those points to draw.
        """
        nearness, image = self.nearness.ravel(), self.values.reshape(-1, self.values.shape[2])
        for triangles, pixels, weights in lattice_points(corners[:, :, :2], self.camera.shape):
            near = np.einsum("pi,pi->p", weights, corners[triangles, :, 2])
            chosen = np.flatnonzero((near > nearness[pixels]) & (keep(triangles, weights) if keep else True))
            chosen = chosen[np.argsort(near[chosen])]  # of several values for one pixel, NumPy keeps the last
            nearness[pixels[chosen]] = near[chosen]
            image[pixels[chosen]] = np.einsum("pi,pic->pc", weights[chosen], values[triangles[chosen]])

    def merge(self, comm: MPI.Comm) -> None:
        """Give rank 0 the nearest value of all ranks. Collective."""
        nearest = reduced(comm, self.nearness, MPI.MAX)
        claims = np.where(self.nearness == nearest, comm.rank, comm.size).astype(np.int32)
        self.values[reduced(comm, claims, MPI.MIN) != comm.rank] = 0
        comm.Reduce(MPI.IN_PLACE if comm.rank == 0 else self.values, self.values if comm.rank == 0 else None)
        self.nearness = nearest
