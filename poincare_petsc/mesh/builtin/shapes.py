"""The domains of the built-in meshes, as images of a lattice.

A hole is a box, or a square ring, of lattice cells. A map then bends its walls onto the circle or the torus.
So the topology is right at every size, and the cells keep their shape as the mesh grows. Lattice coordinates
count cells from the centre of the domain.
"""

import numpy as np

from ...base.arrays import Array

HOLE_RADIUS = 0.2
RING_RADIUS, TUBE_RADIUS = 0.25, 0.1


class Box:
    """The unit square or cube, with `n` cells along a side."""

    def __init__(self, dim: int, n: int) -> None:
        self.dim, self.n = dim, n

    def depth(self, lattice: Array) -> Array:
        """Positive inside the hole, zero on its wall, and negative elsewhere."""
        return np.full(len(lattice), -1.0)

    def creases(self, lattice: Array) -> Array:
        """How many kinks of the map each lattice point lies on. Cells must be cut along these."""
        return np.zeros(len(lattice), dtype=np.int64)

    def place(self, lattice: Array, on_hole: Array) -> Array:
        """The positions in space. The points marked `on_hole` land exactly on its wall."""
        return lattice / self.n + 0.5

    def _line_near(self, distance: float, least: float = 0.5) -> float:
        """The lattice line that is nearest to a distance from the centre."""
        shift = self.n % 2 / 2
        return max(round(distance * self.n - shift), np.ceil(least - shift)) + shift


class SquareWithHole(Box):
    """The unit square without a disc around its centre."""

    def __init__(self, dim: int, n: int) -> None:
        super().__init__(dim, n)
        self.wall = self._line_near(0.9 * HOLE_RADIUS)

    def depth(self, lattice: Array) -> Array:
        return self.wall - np.abs(lattice).max(axis=1)

    def creases(self, lattice: Array) -> Array:
        return (np.abs(lattice[:, 0]) == np.abs(lattice[:, 1])).astype(np.int64)

    def place(self, lattice: Array, on_hole: Array) -> Array:
        size = np.where(on_hole, self.wall, np.abs(lattice).max(axis=1))
        lines = [self.wall, self.n / 2]
        return _rounded(lattice, np.interp(size, lines, [HOLE_RADIUS, 0.5]), np.interp(size, lines, [1, 0])) + 0.5


class CubeWithoutTorus(Box):
    """The unit cube without a solid torus around its vertical axis."""

    def __init__(self, dim: int, n: int) -> None:
        n = 7 if n == 6 else n  # six cells leave no wall around the torus
        super().__init__(dim, n)
        self.height = self._line_near(0.9 * TUBE_RADIUS)
        self.inner = self._line_near(0.95 * RING_RADIUS - self.height / n)
        self.outer = self.inner + 2 * self.height

    def _section(self, lattice: Array) -> Array:
        """Coordinates in a section through the axis, from the middle of the tube."""
        return np.column_stack([np.abs(lattice[:, :2]).max(axis=1) - self.inner - self.height, lattice[:, 2]])

    def depth(self, lattice: Array) -> Array:
        return self.height - np.abs(self._section(lattice)).max(axis=1)

    def creases(self, lattice: Array) -> Array:
        planes = (np.abs(lattice[:, :2]), np.abs(self._section(lattice)))
        return np.sum([plane[:, 0] == plane[:, 1] for plane in planes], axis=0)

    def place(self, lattice: Array, on_hole: Array) -> Array:
        half, ring, tube = self.n / 2, RING_RADIUS, TUBE_RADIUS
        size, walls = np.abs(lattice[:, :2]).max(axis=1), [0, self.inner, self.outer, half]
        across = np.interp(size, walls, [-ring, -tube, tube, 0.5 - ring])
        up = np.interp(lattice[:, 2], [-half, -self.height, self.height, half], [-0.5, -tube, tube, 0.5])
        section = np.column_stack([across, up])
        reach = np.where(on_hole, tube, np.abs(section).max(axis=1))
        section = _rounded(section, reach, np.interp(reach, [tube, ring], [1, 0]))
        radius = section[:, 0] + ring
        roundness = np.interp(radius, [0, ring - tube, ring + tube, 0.5], [0, 1, 1, 0])
        return np.column_stack([_rounded(lattice[:, :2], radius, roundness), section[:, 1]]) + 0.5


def _rounded(plane: Array, radius: Array, roundness: Array) -> Array:
    """Move each point's square around the origin to the half-width `radius`, and bend it towards a circle."""
    size = np.abs(plane).max(axis=1, keepdims=True)
    square = plane / np.where(size > 0, size, 1)
    circle = np.tan(np.pi / 4 * square)  # equal steps along a side become equal angles
    circle /= np.where(size > 0, np.linalg.norm(circle, axis=1, keepdims=True), 1)
    return radius[:, None] * (square + roundness[:, None] * (circle - square))
