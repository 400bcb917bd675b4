"""What the examples of the keys need to know of a mesh, so that they fit it and never clash."""

from collections.abc import Callable
from typing import Any

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from ..reporting.tagged import tag_names

MOST_TAGS = 50
"""More would bury the rest of a starting case."""


class Outline:
    """Collective to make, and the same on all ranks.

    Attributes:
        essential: the tags that `init` was given, or None.
        regions: cell tags that do not overlap.
        sides: tags of the boundary that do not overlap. Without any, it is "boundary", unless the mesh is closed.
    """

    def __init__(self, mesh: Mesh, essential: Any) -> None:
        self.mesh, self.essential = mesh, essential
        self.regions = self._apart(tag_names(mesh, "cells"), mesh.cells_in)
        self.sides = self._apart(tag_names(mesh, "exterior"), mesh.facets_in)
        if not self.sides and self._anywhere(mesh.exterior):
            self.sides = ["boundary"]

    def vector(self, *components: Any) -> list[Any]:
        """As many of three components as the mesh has coordinates."""
        return list(components[: self.mesh.points.shape[1]])

    def everywhere(self, value: Any) -> Any:
        """A table with the value in each region, or the value itself if they leave cells out."""
        return value if self._anywhere(~self.mesh.cells_in(self.regions)) else dict.fromkeys(self.regions, value)

    def _apart(self, names: list[str], members: Callable[[list[str]], Array]) -> list[str]:
        kept: list[str] = []
        for name in names[:MOST_TAGS]:
            if not self._anywhere(members([name]) & members(kept)):
                kept.append(name)
        return kept

    def _anywhere(self, mask: Array) -> bool:
        return bool(self.mesh.comm.allreduce(int(mask.any())))


def swirl(outline: Outline) -> list[str]:
    """A field with both a divergence and a curl."""
    return outline.vector("x - y", "x + y", "z")
