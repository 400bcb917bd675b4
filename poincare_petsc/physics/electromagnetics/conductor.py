"""One conductor: the spaces on its cells, and the voltages that it is free to have. Everything here is collective."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...decomposition.trees import decompose
from ...elements.element import Samples
from ...linalg.krylov import Goal
from ...linalg.operators import entries
from ...linalg.option_scope import OptionScope
from ...linalg.subspace import SubspaceSolver
from ...linalg.top_degree import column
from ...parallel.collective import joined, reduced, warn_once
from ...parallel.matrices import from_rows, matvec, new_vector, transposed_matvec
from ...parallel.runtime import PETSc
from ...solvers.harmonic.space import HarmonicSpace
from ...solvers.shifted.regions import Region
from ...spaces.forms import Forms
from ...spaces.subregion import Subregion
from .magnetic_solver import CLOSED
from .sources import EXACT

ALMOST_EXACT = 1e-7
"""A cocycle of the mesh whose harmonic part in a conductor is below this fraction has no loop there."""


class Conductor:
    """Cells that are in electrical contact wherever they touch, and insulated from all others.

    Its electric field is -iω A plus a closed form: any exact one, and those that `free` lists.

    Attributes:
        cells: the local cells.
        forms: the spaces on them, with σ as the coefficient of A.
        free: its columns are orthogonal harmonic forms. A voltage along each keeps the induced net current at 0.
    """

    free: PETSc.Mat

    def __init__(self, whole: Forms, cells: Array, conductivity: Array, scope: OptionScope, grounded: bool) -> None:
        """The walls hold the potential of a conductor that is `grounded`."""
        self._part, self.k, self._scope = Subregion(whole, cells, walls=grounded), whole.dim - 2, scope
        self.cells, self.conductivity, self.comm = self._part.cells, conductivity[cells], whole.comm
        self.forms = self._part.forms.with_coefficients({self.k: self.conductivity})
        self.split, self.restriction = decompose(self.forms), self._part.restriction(self.k)

    @property
    def region(self) -> Region:
        return Region(self.split, self.restriction, self.free)

    def load(self, field: PETSc.Vec) -> PETSc.Vec:
        """A′ ↦ ∫ σ E · A′."""
        return transposed_matvec(self.restriction, matvec(self.forms.mass[self.k], field))

    def current_density(self, field: PETSc.Vec) -> Array:
        """(cells, components): the means of σ E."""
        shape = len(self.cells), self.forms.element.components(self.k)
        return self.conductivity[:, None] * self.forms.cell_averages(self.k, field).reshape(shape)

    def losses(self, *parts: PETSc.Vec) -> Array:
        """½ ∫ σ |E|² over each cell, by the inner product of the equations, from the real and imaginary parts of E."""
        local, result = np.column_stack([self.forms.local(self.k, part) for part in parts]), np.zeros(len(self.cells))
        for cells, unknowns, matrices in self.forms.element.mass_matrices(self.k, self.conductivity):
            values = local[unknowns]
            result[cells] = np.einsum("mip,mip->m", values, matrices @ values) / 2
        return result

    def thicker_than(self, limits: Array) -> Array:
        """Which cells are. A cell is as thick as the box with the same second moments: 0.6 of a simplex's edge."""
        moments = 12 * self._moments - limits[:, None, None] ** 2 * np.eye(self.forms.dim)
        return np.all([np.linalg.det(moments[:, :n, :n]) > 0 for n in range(1, self.forms.dim + 1)], axis=0)

    @cached_property
    def _moments(self) -> Array:
        forms, n = self.forms, self.forms.dim
        centres = forms.centres

        def products(at: Samples) -> Array:
            arms = at.points - centres[:, at.cells, None]
            return (arms[:, None] * arms).reshape(n * n, *arms.shape[1:])

        return (forms.element.integrals(0, 2, products, n * n) / forms.volumes).T.reshape(-1, n, n)

    def _set_free(self, rows: Array) -> None:
        self.free = from_rows(self.comm, sp.csr_matrix(rows.T), len(rows) * (self.comm.rank == 0))


class Floating(Conductor):
    """In 2D, conductors whose ends are open: no connected one carries a net current."""

    def __init__(self, whole: Forms, cells: Array, conductivity: Array, scope: OptionScope) -> None:
        super().__init__(whole, cells, conductivity, scope, grounded=False)
        self.free = self.split.cocycles[0]
        if entries(self.restriction) < self.forms.size(0):
            warn_once(
                self.comm,
                "A conductor touches boundary with zero normal B, and carries no net current. If that is a plane of "
                "symmetry, beyond which the current returns, name the conductor in `shorted`.",
            )


class Solid(Conductor):
    """A coil of one turn, or in 2D one of its sides. Its net current is given.

    Attributes:
        direct: the electric field of a direct current of one ampere.
    """

    def __init__(self, whole: Forms, sense: Array, conductivity: Array, scope: OptionScope, label: str) -> None:
        """`sense` has a row for each local cell: roughly the current, and 0 outside."""
        super().__init__(whole, sense.any(axis=1), conductivity, scope, grounded=whole.dim == 3)
        k, split, count = self.k, self.split, self.split.betti[self.k]
        mesh, shape = self.forms.mesh, None
        if mesh.axisymmetric and self.comm.allreduce(int((mesh.points[:, 0] == 0).sum())):
            shape = "touches the axis"
        elif not count or (k and count > 1):
            shape = "is a hollow ring" if count else "meets its own antiperiodic image"
        if shape:
            raise InputError(f"{label} {shape}, and cannot be a solid conductor. Leave its conductivity out.")
        if k:
            space = HarmonicSpace(split, 1, scope)
            basis, factor = space.orthonormal()
            volt = space.form(basis[0] * factor[0, 0])
        else:
            volt = matvec(split.cocycles[0], new_vector(self.comm, np.ones(split.cocycles[0].local_size[1])))
        self._set_free(volt.array_r[None])
        along = self.comm.allreduce(self.forms.volumes @ (self.current_density(volt) * sense[self.cells]).sum(axis=1))
        self.direct = volt * (np.sign(along) / self.forms.norm(k, volt) ** 2)


class Shorted(Conductor):
    """Conductors without any voltage from outside. Currents close within them, or through the walls."""

    def __init__(self, whole: Decomposition, cells: Array, conductivity: Array, scope: OptionScope) -> None:
        assert isinstance(whole.complex, Forms)
        super().__init__(whole.complex, cells, conductivity, scope, grounded=True)
        self._whole, k = whole, self.k
        # The cocycles of the mesh are closed, so they too must be unknowns of their own.
        count = whole.betti[k] if self.split.betti[k] else 0
        space, mass = HarmonicSpace(self.split, k, scope), self.forms.mass[k]
        loops, weighted = np.zeros((2, count, self.forms.owned(k)))
        for j in range(count):
            cocycle = matvec(self.restriction, column(whole.cocycles[k], j))
            loop = space.project(matvec(mass, cocycle)) / (self.forms.norm(k, cocycle) or 1)
            loops[j], weighted[j] = loop.array_r, matvec(mass, loop).array_r
        squares, mixtures = np.linalg.eigh(reduced(self.comm, loops @ weighted.T))
        kept = squares > ALMOST_EXACT**2
        self._set_free((mixtures[:, kept] / np.sqrt(squares[kept])).T @ loops)

    def return_field(self, load: PETSc.Vec) -> PETSc.Vec:
        """The field of the direct current that closes those of this load, as far as these conductors can."""
        whole, k, field, small = self._whole, self.k, self.forms.vector(self.k), CLOSED * load.norm()
        if k:
            fed = matvec(self._nodes, transposed_matvec(whole.complex.d[0], load))
            if fed.norm() > small:
                field -= matvec(self.forms.d[0], self._gradients.potential(fed, Goal(relative=EXACT, binding=True)))
        if count := self.free.size[1]:

            def net_currents(load: PETSc.Vec) -> Array:
                return joined(self.comm, transposed_matvec(whole.cocycles[k], load).array_r)

            missing = -net_currents(load + self.load(field))
            if np.linalg.norm(missing) > small:
                carried = np.array([net_currents(self.load(column(self.free, j))) for j in range(count)])
                amounts = np.linalg.lstsq(carried.T, missing, rcond=None)[0]
                field += matvec(self.free, new_vector(self.comm, amounts[: self.free.local_size[1]]))
        return field

    @cached_property
    def _nodes(self) -> PETSc.Mat:
        return self._part.restriction(0)

    @cached_property
    def _gradients(self) -> SubspaceSolver:
        return SubspaceSolver(self.split, 0, self._scope, "conductor_", "The solve for the current fed to a conductor")
