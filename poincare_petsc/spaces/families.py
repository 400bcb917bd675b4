"""Which element serves a mesh and an order."""

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from .element import Element
from .reference import WhitneyBasis
from .simplices import SimplexElement


def element_on(mesh: Mesh, order: int) -> Element:
    if order != 1 or not mesh.simplicial:
        raise InputError("Only order 1 on triangles and tetrahedra is offered.")
    return SimplexElement(mesh, WhitneyBasis(mesh.dim))
