"""Elements on the quadrilaterals and triangles of an axisymmetric mesh. `elements/revolution.py` has the spaces."""

import numpy as np

from ...base.arrays import Array
from ..mapped import NUDGE
from ..revolution import revolution
from .basis import product_basis
from .cells import Block
from .element import TensorElement
from .maps import mapped


class RevolvedTensorElement(TensorElement):
    def _reference_order(self, k: int) -> int:
        return self.order + (k < 2)

    def _combinations(self, k: int, block: Block) -> Array | None:
        if k == 2:
            return super()._combinations(k, block)
        bases = (product_basis(block.shape, order) for order in (1, self.order, self.order + 1))
        return revolution(*bases).combinations(k, self.mesh.points[block.entities[0], 0])

    def _on_axis(self, block: Block, inside: Array, *, paired: bool) -> Array:
        radii = mapped(self.mesh, block, inside, paired=paired).points[0]
        return radii <= NUDGE * self.mesh.points[block.entities[0], 0].max(axis=1, keepdims=True)

    def values_in(self, k: int, local: Array, inside: Array, block: Block) -> Array:
        on_axis, nudged = self._on_axis(block, inside, paired=True)[:, 0], inside.copy()
        nudged[on_axis] = (1 - NUDGE) * inside[on_axis].clip(0, 1) + NUDGE * block.shape.corners.mean(axis=0)
        values = super().values_in(k, local, nudged, block)
        values[0, on_axis & (k < 2)] = 0  # nothing points away from the axis, or around it
        return values

    def values_on(self, k: int, local: Array, block: Block, points: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = super().values_on(k, local, block, points)
        rows, places = np.nonzero(self._on_axis(block, points, paired=False))
        if len(rows):
            values[:, rows, places] = self.values_in(k, local, points[places], block[rows])
        return values
