"""The mass matrix of the flux, kept cell by cell. The hybrid route needs its blocks anyway, and never their sum."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...elements.simplex.element import SimplexElement
from ...kernels.hybrid import add_diagonals, add_products, raviart_thomas
from ...parallel.collective import together, warn_once
from ...parallel.garbage import Context
from ...parallel.matrices import move
from ...parallel.runtime import PETSc
from ...parallel.timing import event, phase
from ...spaces.forms import Forms


class Batch(NamedTuple):
    """m cells with a unknowns of the flux each, those of the facets first."""

    cells: Array
    fluxes: Array
    """(m, a) local unknowns."""
    mass: Array
    """(m, a, a)."""
    inverse: Array | None = None
    """As in `kernels.hybrid`, if it has a closed form."""


class CellMasses(Context):
    """M on Vⁿ⁻¹, as the context of a shell `Mat`. All is collective but `local_product` and `energies`."""

    def __init__(self, forms: Forms) -> None:
        k, element = forms.dim - 1, forms.element
        self._layout, coefficient = forms.layouts[k], forms.coefficients.get(k)
        with phase("assemble", f"assembling the mass matrices of degree {k}"), event("FormsAssemble"):
            forms._require_room(k)
            with together(forms.comm):
                if type(element) is SimplexElement and element.order == 1:  # not its curved kin
                    self.batches = [_lowest_on_simplices(forms, coefficient)]
                else:
                    self.batches = [
                        Batch(narrow(cells), narrow(fluxes), np.ascontiguousarray(mass))
                        for cells, fluxes, mass in element.mass_matrices(k, coefficient)
                    ]
            warn_once(forms.comm, element.new_warning())
            diagonal = np.zeros(element.size(k))
            for batch in self.batches:
                add_diagonals(batch.fluxes, batch.mass, diagonal)
            self.diagonal = self._layout.unsigned.summed_vector(diagonal)

    def local_product(self, v: Array) -> Array:
        """This rank's part of M v, between the local unknowns, essential ones included."""
        result = np.zeros(len(v))
        for batch in self.batches if v.any() else ():
            add_products(batch.fluxes, batch.mass, v, result)
        return result

    def energies(self, v: Array) -> Array:
        """vᵀ M v in each local cell, for these local unknowns."""
        result = np.zeros(sum(len(batch.cells) for batch in self.batches))
        for cells, fluxes, mass, _ in self.batches:
            result[cells] = np.einsum("mi,mij,mj->m", v[fluxes], mass, v[fluxes])
        return result

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        move(self._layout.summed_vector(self.local_product(self._layout.local(x))), y)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        self.diagonal.copy(diagonal)

    def within(self, forms: Forms) -> Forms:
        """A copy of the forms that has this for its mass matrix."""
        other, sizes = forms.with_coefficients({}), self.diagonal.sizes
        other.coefficients = forms.coefficients
        other._built["mass"][forms.dim - 1] = PETSc.Mat().createPython((sizes, sizes), self, comm=forms.comm).setUp()
        return other


def narrow(indices: Array) -> Array:
    return np.ascontiguousarray(indices, np.int32)


def _lowest_on_simplices(forms: Forms, coefficient: Array | None) -> Batch:
    mesh, count = forms.mesh, len(forms.mesh.cell_ids)
    missing = 3 - mesh.points.shape[1]
    if coefficient is None or coefficient.ndim == 1:
        resistance = (np.ones(count) if coefficient is None else coefficient)[:, None]
    else:
        resistance = np.pad(coefficient, ((0, 0), (0, missing), (0, missing))).reshape(count, 9)
        resistance[:, 8] += missing
    points = np.ascontiguousarray(np.pad(mesh.points, ((0, 0), (0, missing))))
    blocks = raviart_thomas(points, narrow(mesh.cell_entities[0]), mesh.orientation, np.ascontiguousarray(resistance))
    return Batch(np.arange(count, dtype=np.int32), narrow(mesh.cell_entities[-2]), *blocks)
