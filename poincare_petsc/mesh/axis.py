"""The axis of a plane mesh that stands for a body of revolution. x is the radius, and y runs along the axis."""

import numpy as np

from ..base.errors import InputError
from ..parallel.collective import together
from .mesh import Mesh
from .validation.flatness import place

ON_AXIS = 1e-10
"""A radius below this fraction of the mesh's size is 0 but for the rounding in a mesh generator."""


def revolve(mesh: Mesh) -> None:
    """Check a mesh, put the points near the axis on it, and set `axis`. Collective."""
    if mesh.points.shape[1] != 2:
        raise InputError("axisymmetric needs a plane mesh, with the radius as x and the axis as y. This one is in 3D.")
    near, radii = ON_AXIS * np.ptp(mesh.extent(), axis=0).max(), mesh.points[:, 0]
    if (least := mesh.extent()[0, 0]) < -near:
        raise InputError(
            f"axisymmetric takes x as the radius, and the mesh reaches x = {least:.9g}. Mesh only the side x ≥ 0."
        )
    radii[np.abs(radii) <= near] = 0
    axis = ~radii[mesh.entities[1].corners].any(axis=1)
    lone = (radii == 0) & ~mesh.closure(axis)[0]
    with together(mesh.comm):
        if mesh.bulges is not None:
            for ends in mesh.points[mesh.entities[1].corners[axis & (np.abs(mesh.bulges[1][:, 0]) > near)][:1]]:
                raise InputError(f"axisymmetric: the edge from {place(ends[0])} leaves the axis and returns. Split it.")
            mesh.bulges[1][axis, 0] = 0
        for point in mesh.points[lone][:1]:
            raise InputError(
                f"axisymmetric: the mesh touches the axis in the single point {place(point)}, where the body has no "
                "thickness. Let an edge lie on the axis there, or leave a gap."
            )
    mesh.axis = axis
