"""Rigid motions, and those that may carry one side of a mesh onto another."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array

ALIKE = 1e-3
"""Directions that differ by less may be the same. The points have the last word."""
ROUGHLY = 0.1
"""Sides whose directions differ by less may have been meant to be parallel."""
SAME = 1e-9
"""Two motions of one file agree this closely if they are meant to be the same."""


class Motion(NamedTuple):
    """x ↦ rotation x + shift."""

    rotation: Array
    shift: Array

    def __call__(self, points: Array) -> Array:
        return points @ self.rotation.T + self.shift

    def inverse(self) -> "Motion":
        return Motion(self.rotation.T, -self.shift @ self.rotation)

    def turns(self) -> bool:
        return bool(np.abs(self.rotation - np.eye(len(self.shift))).max() > SAME)

    def equals(self, other: "Motion", size: float) -> bool:
        """Whether the two agree on a mesh of this size."""
        return bool(np.abs(self.rotation - other.rotation).max() + np.abs(self.shift - other.shift).max() / size < SAME)

    def axis(self) -> tuple[Array, Array]:
        """A point on the axis of a rotation, and its direction, in three coordinates."""
        missing = 3 - len(self.shift)
        left, sizes, right = np.linalg.svd(np.pad(np.eye(3 - missing) - self.rotation, (0, missing)))
        return (np.pad(self.shift, (0, missing)) @ left[:, :2] / sizes[:2]) @ right[:2], right[2]

    def __str__(self) -> str:
        if not self.turns():
            return f"the translation by ({', '.join(f'{x + 0:.6g}' for x in _rounded(self.shift))})"
        cosine = (np.trace(self.rotation) - len(self.shift) + 2) / 2
        return f"the rotation by {np.degrees(np.arccos(np.clip(cosine, -1, 1))):.6g} degrees"


def _rounded(vector: Array) -> Array:
    return np.where(np.abs(vector) > SAME * np.abs(vector).max(), vector, 0)


def fitted(sources: Array, images: Array) -> Motion:
    """The motion that carries the corners of a facet nearest to their images, by Kabsch's method."""
    before, after = sources.mean(axis=0), images.mean(axis=0)
    if np.ptp(images - sources, axis=0).max() <= SAME * np.abs(after - before).max():
        return Motion(np.eye(len(before)), after - before)
    left, _, right = np.linalg.svd((images - after).T @ (sources - before))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return Motion(left @ right, after - left @ right @ before)


class Shape(NamedTuple):
    """What a motion must carry along: a side's centroid, mean outward normal, second moments and bounding box."""

    centre: Array
    normal: Array
    moments: Array
    box: Array


def candidates(source: Shape, image: Shape) -> Iterator[Motion]:
    """Motions that take the centroid of one side to that of the other, and turn its outside in. The likeliest is first.

    Translations by the corners of the bounding boxes follow: they find the one point that is out of place.
    """
    width = len(source.centre)
    tilt = np.linalg.norm(source.normal + image.normal)
    if tilt < ALIKE:
        yield Motion(np.eye(width), image.centre - source.centre)
    for rotation in _rotations(source, image):
        if np.linalg.norm(rotation @ source.normal + image.normal) < ALIKE:
            yield Motion(rotation, image.centre - rotation @ source.centre)
    for shift in (image.centre - source.centre, *(image.box - source.box if tilt < ROUGHLY else ())):
        yield Motion(np.eye(width), shift)


def _rotations(source: Shape, image: Shape) -> Iterator[Array]:
    """First that about the line where two flat sides meet, and then those that match the principal axes."""
    width, lengths = len(source.centre), np.linalg.norm([source.normal, image.normal], axis=1)
    if lengths.min() > ALIKE:
        start, end = source.normal / lengths[0], -image.normal / lengths[1]
        halfway = start + end
        if np.linalg.norm(halfway) < ALIKE:  # half a turn, about a line between the two sides
            halfway = image.centre - source.centre
            halfway = halfway - (halfway @ (start - end)) * (start - end) / ((start - end) @ (start - end))
        if halfway.any():
            yield _mirror(halfway) @ _mirror(start)
    before, after = (np.linalg.eigh(side.moments)[1] for side in (source, image))
    for signs in product((1, -1), repeat=width):
        if np.linalg.det(rotation := (after * signs) @ before.T) > 0:
            yield rotation


def _mirror(normal: Array) -> Array:
    return np.eye(len(normal)) - 2 * np.outer(normal, normal) / (normal @ normal)
