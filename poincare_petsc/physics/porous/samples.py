"""The volume that a sample of rock stands for, and its sides. Everything here is collective."""

import copy

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...mesh.formula_tags import with_tag
from ...mesh.gluing import Pair
from ...mesh.mesh import Mesh
from ...mesh.periodic import glued
from ...mesh.sides import GAP, SINGLE
from ...mesh.tags import Tag

AXES = "xyz"
THINNEST = 1e-6
"""Periods that span less than this share of the bounding box are not independent."""


class Box:
    """The bounding box of a mesh.

    Attributes:
        sides: for each axis, the masks of the exterior facets at its two ends.
        names: the same, as "x = 0".
        bare: the names of the sides on which the mesh has no facet.
    """

    def __init__(self, mesh: Mesh) -> None:
        extent, outer = mesh.extent(), np.flatnonzero(mesh.exterior)
        corners, lengths = mesh.entities[-2].corners[outer], extent[1] - extent[0]
        slack = np.minimum(GAP * lengths + SINGLE * np.abs(extent).max(axis=0), lengths / 10)

        def side(axis: int, end: int) -> Array:
            near, mask = np.abs(mesh.points[:, axis] - extent[end, axis]) <= slack[axis], mesh.exterior.copy()
            mask[outer] = np.append(near, True)[corners].all(axis=1)  # the last entry answers for the padding
            return mask

        self.volume = float(lengths.prod())
        self.sides = [[side(axis, end) for end in range(2)] for axis in range(mesh.dim)]
        self.names = [[f"{AXES[axis]} = {place:.9g}" for place in extent[:, axis]] for axis in range(mesh.dim)]
        named = zip(sum(self.names, []), sum(self.sides, []), strict=True)
        self.bare = [name for name, mask in named if not mesh.comm.allreduce(int(mask.any()))]

    def require(self, conditions: str) -> None:
        """Refuse a mesh that is not cut to its box."""
        if self.bare:
            raise InputError(
                f'conditions = "{conditions}" needs a sample that is cut to a box along the axes, and this one has no '
                f'facet at {self.bare[0]}. Use "linear", or name the `periodic` pairs of a slanted period.'
            )


def periodic_sample(mesh: Mesh) -> tuple[Mesh, float]:
    """The mesh, glued across its box unless it is glued already, and the volume of a period."""
    if not mesh.gluing:
        mesh = _glued_across(mesh, Box(mesh))
    assert mesh.gluing is not None
    shifts = []
    for pair in mesh.gluing.pairs:
        assert pair.motion is not None
        if pair.sign < 0 or pair.motion.turns():
            raise InputError(f"{pair}: a mean gradient needs sides that repeat by translations, and keep their sign.")
        shifts.append(pair.motion.shift)
    volume = abs(float(np.linalg.det(shifts))) if len(shifts) == mesh.dim else 0
    if volume < THINNEST * np.ptp(mesh.extent(), axis=0).prod():
        raise InputError(
            f'conditions = "periodic" needs {mesh.dim} periodic pairs, each in another direction, and the mesh has '
            f"{', '.join(map(str, mesh.gluing.pairs))}. Name them all, or none."
        )
    return mesh, volume


def _glued_across(mesh: Mesh, box: Box) -> Mesh:
    box.require("periodic")
    tagged = copy.copy(mesh)
    for name, mask in zip(sum(box.names, []), sum(box.sides, []), strict=True):
        new = Tag(None, name, ())
        tagged.facet_labels, tagged.facet_tags = with_tag(mesh.comm, tagged.facet_labels, tagged.facet_tags, new, mask)
    try:
        return glued(tagged, [Pair(low, high) for low, high in box.names])
    except InputError as error:
        raise InputError(f"{error} A corner-point or built-in mesh fits if it is read with `periodic` pairs.") from None
