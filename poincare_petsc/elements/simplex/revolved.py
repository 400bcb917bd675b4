"""Elements on the triangles of an axisymmetric mesh. `elements/revolution.py` has the spaces."""

from ...base.arrays import Array
from ..revolution import revolution
from .curved import CurvedElement
from .trimmed import trimmed_basis


class RevolvedElement(CurvedElement):
    def _tabulated(self, k: int, points: Array) -> Array:
        return (trimmed_basis(2, self.order + 1) if k < 2 else self.basis).tabulate(k, points)

    def _combined(self, k: int) -> Array | None:
        if k == 2:
            return super()._combined(k)
        bases = (trimmed_basis(2, order) for order in (1, self.order, self.order + 1))
        return revolution(*bases).combinations(k, self._points[self.mesh.cell_entities[0], 0])
