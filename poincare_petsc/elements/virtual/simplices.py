"""The triangles or tetrahedra of a mixed mesh, on which the virtual forms are the Whitney forms."""

import copy
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...base.arrays import Array, find_rows
from ...mesh.mesh import Mesh
from ...mesh.topology import simplex_corners, sorted_corners
from ..simplex.element import SimplexElement
from ..simplex.reference import WhitneyBasis


def whitney_on(mesh: Mesh, cells: Array) -> SimplexElement:
    """The Whitney forms on these cells. The element counts them from 0, but keeps the unknowns of the whole mesh."""
    n, whole, part = mesh.dim, mesh.entities[-1], copy.copy(mesh)
    corners, part.orientation = sorted_corners(simplex_corners(whole.corners[cells]), mesh.entities[0].keys)
    part.entities = [*mesh.entities[:-1], replace(whole, corners=corners, keys=whole.keys[cells])]
    part.cell_entities = [corners]
    for k in range(1, n):
        subsets = list(combinations(range(n + 1), k + 1))
        wanted = corners[:, subsets].reshape(-1, k + 1)
        if k == n - 1 and mesh.unopened:  # the two walls of a fracture have the same corners
            own = mesh.incidence[k][cells].tocoo()
            wanted = np.column_stack([np.repeat(np.arange(len(cells)), len(subsets)), wanted])
            found = own.col[find_rows(np.column_stack([own.row, mesh.entities[k].corners[own.col]]), wanted)]
        else:
            found = find_rows(mesh.entities[k].corners, wanted)
        part.cell_entities.append(found.reshape(len(cells), len(subsets)))
    part.cell_entities.append(np.asarray(cells)[:, None])
    return SimplexElement(part, WhitneyBasis(n))
