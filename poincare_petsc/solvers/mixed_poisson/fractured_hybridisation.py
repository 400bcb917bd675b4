"""The hybrid route on a complex with fractures.

The rock is hybridised as ever, and each wall gets a multiplier like any facet. The two walls of a fracture's facet then
share one, which is the pressure of that thin cell. The pressures of the ridges are multipliers too. Eliminating the
fluxes of the branches, facet by facet, leaves a symmetric positive definite system once more.
"""

from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ...linalg.operators import galerkin, with_diagonal
from ...parallel.collective import rank_offsets
from ...parallel.matrices import from_rows, matvec, new_vector, renamed, selection, stacked, transposed_matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import event, phase
from ...spaces.fractures.complex import FracturedComplex
from ...spaces.links import LinkedForms
from .cell_masses import CellMasses
from .linked import LinkedHybridisation


class FracturedHybridisation:
    """As `Hybridisation`. Each rank has the rock's other multipliers first, and then its thin cells."""

    def __init__(self, forms: FracturedComplex, anchors: Array, masses: CellMasses) -> None:
        self.forms, self.comm, cells = forms, forms.comm, forms.rock.owned(forms.dim)
        assert isinstance(forms.rock, LinkedForms)
        self._rock = LinkedHybridisation(forms.rock, anchors[anchors < cells], masses)
        layout, opening, thin = self._rock.layout, forms.network.opening, forms.thin
        count, walls = len(layout.owned), layout.numbers[opening.walls] - layout.starts[self.comm.rank]
        facets = thin.numbers[len(forms.network.is_ridge) + opening.origins[opening.walls]]
        others = selection(self.comm, count, np.delete(np.arange(count), walls))
        self._to_rock = stacked([[others, forms.to_thin(count, walls, facets, np.ones(len(walls)))]])
        self._first, self.size = count - len(walls), self._to_rock.size[1]
        self._anchors = self._first + anchors[anchors >= cells] - cells

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """H. As a cell of the rock does, an anchored thin cell leaks."""
        forms, inverse, owned = self.forms, self.forms.branch_inverse, self._to_rock.local_size[1]
        rock, starts = self._rock.matrix, rank_offsets(self.comm, inverse.shape[0])
        with phase("assemble"), event("FormsAssemble"):
            rows = renamed(inverse, inverse.indices + starts[self.comm.rank], int(starts[-1]))
            thin = selection(self.comm, owned, np.arange(self._first, owned)).transpose(PETSc.Mat())
            matrix = galerkin(rock, self._to_rock)
            matrix.axpy(1, galerkin(from_rows(self.comm, rows, inverse.shape[0]), forms.of_branches.matMult(thin)))
            del self._rock.matrix
            diagonal = matrix.getDiagonal()
            diagonal.array[self._anchors] *= 2
            return with_diagonal(matrix, diagonal)

    def right_side(self, g: PETSc.Vec, s: PETSc.Vec) -> PETSc.Vec:
        """The jumps of the flux, and what the thin cells gain, where λ = 0."""
        forms, n = self.forms, self.forms.dim
        (g, drive), (s, supply) = forms.parted(n - 1, g), forms.parted(n, s)
        jumps = transposed_matvec(self._to_rock, self._rock.right_side(g, s))
        lost = transposed_matvec(forms.of_branches, new_vector(self.comm, forms.branch_inverse @ drive))
        jumps.array[self._first :] += supply - lost.array_r
        return jumps

    def recovered(self, g: PETSc.Vec, s: PETSc.Vec, multipliers: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, π) for this λ."""
        forms, n, thin = self.forms, self.forms.dim, multipliers.array_r[self._first :]
        g, drive = forms.parted(n - 1, g)
        v, π = self._rock.recovered(g, forms.parted(n, s)[0], matvec(self._to_rock, multipliers))
        drops = matvec(forms.of_branches, new_vector(self.comm, thin))
        return forms.joined(v, forms.branch_inverse @ (drive + drops.array_r)), forms.joined(π, thin)

    def surplus(self, jumps: PETSc.Vec) -> PETSc.Vec:
        """The s - d v that `recovered` leaves, if these are the residuals of λ."""
        return self.forms.joined(self._rock.surplus(matvec(self._to_rock, jumps)), jumps.array_r[self._first :])
