"""Which element serves a mesh and an order."""

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from .element import Element
from .simplex.curved import CurvedElement
from .simplex.element import SimplexElement
from .simplex.reference import WhitneyBasis
from .simplex.revolved import RevolvedElement
from .simplex.trimmed import trimmed_basis

HIGHEST_ORDER = 6


def element_on(mesh: Mesh, order: int) -> Element:
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or not 1 <= order <= HIGHEST_ORDER:
        raise InputError(f"The order must be a whole number from 1 to {HIGHEST_ORDER}, not {order!r}.")
    if mesh.simplicial:
        family = RevolvedElement if mesh.axisymmetric else CurvedElement if mesh.curved else SimplexElement
        return family(mesh, WhitneyBasis(mesh.dim) if order == 1 else trimmed_basis(mesh.dim, int(order)))
    if mesh.axisymmetric:
        from .tensor.revolved import RevolvedTensorElement

        return RevolvedTensorElement(mesh, int(order))
    if order > 1 or mesh.curved:
        from .tensor.element import TensorElement

        return TensorElement(mesh, int(order))
    from .virtual.element import VirtualElement

    return VirtualElement(mesh)
