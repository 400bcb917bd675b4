"""Lines that look like tubes, and hide each other rightly."""

import numpy as np

from ...base.arrays import Array
from .raster import Image

ACROSS, VALUE = 0, 1
"""The channels of an image of strokes. The first runs from -1 to 1 across each."""


def draw_strokes(image: Image, ends: Array, values: Array, radii: tuple[float, float]) -> None:
    """Draw segments (m, 2, 3) in the camera's coordinates, with a value and a radius at either end."""
    along = ends[:, 1] - ends[:, 0]
    along[:, 2] = 0
    along[~along.any(axis=1), 0] = 1
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = np.cross(along, [0, 0, 1])
    across *= np.where(across[:, 1] >= across[:, 0], 1, -1)[:, None]  # towards the lamp
    overlap = min(radii) / 2 * along
    ends = ends + np.stack([-overlap, overlap], axis=1) + [0, 0, 2 * max(radii)]
    for end, side in (([0, 0, 1], [-1, 1, 1]), ([0, 1, 1], [-1, 1, -1])):
        corners = ends[:, end] + (np.take(radii, end) * side)[:, None] * across[:, None]
        image.draw(corners, np.stack([np.broadcast_to(side, (len(ends), 3)), values[:, end]], axis=2))


def overlay(background: Array, nearness: Array, strokes: Image, colours: Array, *, solid: bool = True) -> None:
    """Paint the strokes, in these colours per pixel, on a background. They show faintly through a solid's walls."""
    seen = strokes.covered
    opacity = np.where(strokes.nearness[seen] > nearness[seen], 1, 0.15 * solid)[:, None]
    across = strokes.values[seen, ACROSS, None].clip(-1, 1)
    light = np.sqrt(1 - across**2) * 0.9 + across * 0.3
    lit = np.broadcast_to(colours, background.shape)[seen] * (0.5 + 0.55 * light) + 0.2 * light.clip(0) ** 24
    background[seen] += opacity * (lit.clip(0, 1) - background[seen])
