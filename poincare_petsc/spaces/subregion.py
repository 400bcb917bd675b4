"""The forms on some of the cells of a mesh."""

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, find_rows, ranges, renumbered
from ..elements.families import element_on
from ..mesh.mesh import Mesh
from ..mesh.periodic import inherit_gluing
from ..parallel.matrices import from_rows, new_vector
from ..parallel.runtime import PETSc
from .forms import Forms


class Subregion:
    """The masked cells as a mesh of their own, on the ranks where they are. All methods are collective.

    Attributes:
        cells: for each local cell of the part, its local number in the whole.
        forms: the spaces of the whole on these cells, with its essential facets and without its coefficients.
    """

    def __init__(self, whole: Forms, cells: Array, walls: bool = True) -> None:
        """Without `walls`, no facet of the part is essential."""
        self._whole, self.cells = whole, np.flatnonzero(cells)
        mesh = Mesh(whole.comm, whole.mesh.as_data().subset(cells))
        inherit_gluing(mesh, whole.mesh)
        order = np.argsort(whole.mesh.entities[0].keys)
        vertices = order[np.searchsorted(whole.mesh.entities[0].keys[order], mesh.entities[0].keys)]
        between = [_places(whole.mesh, j, renumbered(mesh.entities[j].corners, vertices)) for j in range(1, mesh.dim)]
        self._entities = [vertices, *between, self.cells]
        mesh.axis = None if whole.mesh.axis is None else whole.mesh.axis[self._entities[-2]]
        self.forms = Forms(element_on(mesh, whole.element.order), whole.essential[self._entities[-2]] & walls)

    def extended(self, k: int, load: PETSc.Vec) -> PETSc.Vec:
        """The functional on Vᵏ of the whole that restricts a form to the part, and applies `load` there."""
        unknowns, local = self._unknowns(k), np.zeros(self._whole.element.size(k))
        local[unknowns[self.forms.layouts[k].owned]] = load.array_r
        return self._whole.layouts[k].summed_vector(local)

    def restriction(self, k: int) -> PETSc.Mat:
        """The matrix that restricts a k-form of the whole to the part."""
        layout, comm = self._whole.layouts[k], self._whole.comm
        # Restrict the form whose entries count from 1. That leaves signs and essential unknowns to the layouts.
        counting = new_vector(comm, layout.starts[comm.rank] + 1 + np.arange(len(layout.owned)))
        found = self.forms.layouts[k].vector(layout.local(counting)[self._unknowns(k)]).array
        rows = np.flatnonzero(found)
        entries = np.sign(found[rows]), (rows, np.abs(found[rows]).astype(np.int64) - 1)
        return from_rows(comm, sp.csr_matrix(entries, shape=(len(found), layout.size)), len(layout.owned))

    def _unknowns(self, k: int) -> Array:
        """For each local unknown of the part, its local number in the whole."""
        element = self._whole.element
        blocks = zip(element.firsts(k), self._entities, strict=True)
        return np.concatenate([ranges(firsts[at], np.diff(firsts)[at]) for firsts, at in blocks])


def _places(mesh: Mesh, j: int, corners: Array) -> Array:
    """The local j-entities that have these corners."""
    touched = np.zeros(len(mesh.points) + 1, dtype=bool)
    touched[corners] = touched[-1] = True
    near = np.flatnonzero(touched[mesh.entities[j].corners].all(axis=1))
    return near[find_rows(-np.sort(-mesh.entities[j].corners[near], axis=1), -np.sort(-corners, axis=1))]
