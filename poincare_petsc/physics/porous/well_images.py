"""The images of a well in the walls that run beside it. Nothing here communicates.

A wall within a cell's width changes the flow where the elements cannot see it. With the images, the exact solution of a
patch meets the wall's condition. Any sources outside the patch leave that solution exact, so the images need not be
complete. Points of the section across the well are complex numbers, in the coordinates of a `Frame`.
"""

import numpy as np

from ...base.arrays import Array
from ...mesh.geometry import facet_normals
from ...mesh.mesh import Mesh
from .well_paths import Crossing, Frame, Segment

CLOSED, OPEN = 1, 2
"""The labels of a patch's facets that have a given flux, and a given pressure."""
ALONGSIDE, ALIKE = 0.02, 0.9
"""A wall's normal has at most the first cosine with the well. Normals with more than the second are of one wall."""
NEAR, FAR, MOST = 0.5, 4.0, 200
"""Walls count within the first multiple of the patch's width, and so many images within the second."""


def images(mesh: Mesh, segment: Segment, frame: Frame) -> tuple[Array, Array]:
    """Where the images lie, and their strengths ±1."""
    section = (mesh.points - segment.start) @ frame.rows[:2, : mesh.dim].T @ [1, 1j]
    width = np.abs(section).max()
    walls = [wall for wall in _walls(mesh, segment, frame, section) if abs(wall[0]) < NEAR * width]
    found = [(0j, 1)]
    for point, strength in found:
        for foot, sign in walls:
            depth = 1 - (point / foot).real
            image = point + 2 * depth * foot
            is_new = all(abs(image - other) > frame.radius for other, _ in found)
            if depth > 0 and abs(image) < FAR * width and len(found) <= MOST and is_new:
                found.append((image, sign * strength))
    points, strengths = (np.array(part[1:]) for part in zip(*found, strict=True))
    if not len(points):
        return points, strengths
    # No line may meet an edge, and one that passes through the patch is no image.
    points += 1e-6 * frame.radius * np.exp(1j)
    outside = ~Crossing(mesh, np.arange(len(mesh.cell_ids)), segment, frame, points).meets()
    return points[outside], strengths[outside]


def _walls(mesh: Mesh, segment: Segment, frame: Frame, section: Array) -> list[tuple[complex, int]]:
    """For the nearest wall in each direction, its point that is nearest to the well, and the sign of an image in it."""
    facets = np.flatnonzero(mesh.exterior & (mesh.facet_labels > 0))
    normals = facet_normals(mesh, facets) @ np.linalg.inv(frame.rows)[: mesh.dim]
    corners = mesh.entities[-2].corners[facets]
    across = normals[:, :2] @ [1, 1j]
    across = across / np.where(across == 0, 1, np.abs(across))
    turned = section[np.where(corners < 0, corners[:, :1], corners)] * across.conj()[:, None]
    feet = turned.real.mean(axis=1) * across
    is_wall = (np.abs(normals[:, 2]) < ALONGSIDE) & (np.abs(feet) > frame.radius)
    is_wall &= (turned.imag.min(axis=1) < frame.radius) & (turned.imag.max(axis=1) > -frame.radius)
    walls: list[tuple[complex, int]] = []
    for i in sorted(np.flatnonzero(is_wall), key=lambda i: abs(feet[i])):
        if all(np.cos(np.angle(feet[i] / foot)) < ALIKE for foot, _ in walls):
            walls.append((feet[i], 1 if mesh.facet_labels[facets[i]] == CLOSED else -1))
    return walls
