"""The two highest degrees of the mixed-dimensional complex of rock, fractures and their intersections."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from ...parallel.garbage import Context
from ...parallel.matrices import from_rows, new_vector, selection, stacked
from ...parallel.runtime import MPI, PETSc
from ..complex import Complex
from ..forms import Forms
from ..layout import Layout
from .network import Network


class Drains(NamedTuple):
    """Fluxes from ridges to the outside, through a resistance, each at a local facet of the opened mesh's boundary."""

    facets: Array
    ridges: Array
    resistances: Array


class Resistances(NamedTuple):
    """What the fluxes of a network meet."""

    along: Array
    """Within each of its facets."""
    across: Array
    """Of each wall as a whole."""
    outlets: Array
    """Mask of the local ridges that have a given pressure. They are no cells: their branches lead outside."""
    drains: Drains


class FracturedComplex(Complex):
    """Fluxes and the cells that they connect, as in Boon, Nordbotten and Yotov (2018). All methods are collective.

    Vⁿ has the cells of the rock, and as *thin cells* the facets and the ridges of the fractures. Vⁿ⁻¹ has the fluxes
    of the rock, among them those through the walls, and the fluxes of the branches. Each flux leaves one cell and
    enters at most one other, so d is the incidence matrix of a graph, as it is without fractures. On each rank the
    rock's unknowns come first. The lower degrees are left empty.

    Args:
        rock: forms of order 1 on the opened mesh, whose mass matrix has the resistances across the walls.

    Attributes:
        thin: the layout of the thin cells.
        of_walls: from the thin cells to the rock's fluxes: the transpose of that block of d.
        of_branches: the same for the branches, among which the drains count here. They come last.
        branch_mass, branch_inverse: this rank's block of the mass matrix for the branches, and its inverse.
    """

    def __init__(self, rock: Forms, network: Network, resistances: Resistances) -> None:
        super().__init__(rock.comm, rock.dim)
        self.rock, self.network, mesh, n = rock, network, network.mesh, rock.dim
        along, _, outlets, drains = resistances
        is_fracture = np.zeros(len(mesh.exterior), np.int32)
        is_fracture[network.facets] = 1
        is_rock = mesh.entities[-2].halo.update(is_fracture) == 0
        removed = [np.zeros(0, bool)] * (n - 2) + [outlets | ~network.is_ridge, is_rock, np.zeros(0, bool)]
        self.thin = Layout(mesh, (0,) * (n - 2) + (1, 1, 0), removed)
        self.branch_mass, self.branch_inverse = (
            sp.block_diag([matrix, _diagonal(drains.resistances**power)], format="csr")
            for matrix, power in zip(network.masses(along), (1, -1), strict=True)
        )

        ridges, facets = np.split(self.thin.numbers, [len(outlets)])
        opening, fluxes, branches = network.opening, rock.layouts[n - 1], np.arange(len(network.ridges))
        self.of_walls = self.to_thin(
            len(fluxes.owned),
            fluxes.numbers[opening.walls] - fluxes.starts[self.comm.rank],
            facets[opening.origins[opening.walls]],
            -opening.signs,
        )
        count = len(branches) + len(drains.ridges)
        ends = facets[network.facets[network.parents]], ridges[drains.ridges], ridges[network.ridges]
        rows, signs = np.concatenate([np.arange(count), branches]), np.repeat([1, -1], [count, len(branches)])
        self.of_branches = self.to_thin(count, rows, np.concatenate(ends), signs)

        of_branches = _pair_keys(mesh, network.facets[network.parents], network.ridges)
        of_drains = _pair_keys(mesh, opening.origins[drains.facets], drains.ridges)
        self._keys = {n - 1: np.concatenate([2 * of_branches, 2 * of_drains + 1]), n: self.thin.keys()}

    def to_thin(self, count: int, rows: Array, columns: Array, values: Array) -> PETSc.Mat:
        """A matrix with so many owned rows and these entries in the columns of thin cells, but for those in -1."""
        kept = columns >= 0
        entries = sp.csr_matrix((1.0 * values[kept], (rows[kept], columns[kept])), shape=(count, self.thin.size))
        return from_rows(self.comm, entries, len(self.thin.owned))

    def keys(self, k: int) -> Array:
        if k not in self._keys:
            return np.zeros(0, np.int64)
        return np.concatenate([2 * self.rock.keys(k), 2 * self._keys[k] + 1])

    def owned(self, k: int) -> int:
        return self.rock.owned(k) + len(self._keys[k]) if k in self._keys else 0

    def joined(self, rock: PETSc.Vec, further: Array) -> PETSc.Vec:
        """A vector of the complex, from one of the rock and the owned values of the branches or of the thin cells."""
        return new_vector(self.comm, np.concatenate([rock.array_r, further]))

    def parted(self, k: int, vector: PETSc.Vec) -> tuple[PETSc.Vec, Array]:
        """The inverse of `joined`."""
        rock, further = np.split(vector.array_r, [self.rock.owned(k)])
        return new_vector(self.comm, rock), further.copy()

    def _d(self, k: int) -> PETSc.Mat:
        if k < self.dim - 1:
            return from_rows(self.comm, sp.csr_matrix((self.owned(k + 1), 0)), 0)
        walls, branches = (block.transpose(PETSc.Mat()) for block in (self.of_walls, self.of_branches))
        return stacked([[self.rock.d[k], None], [walls, branches]])

    def _mass(self, k: int) -> PETSc.Mat:
        if k != self.dim - 1:  # cells of no volume have no inner product of their own, and the flow needs none
            return selection(self.comm, self.owned(k))
        sizes = (self.owned(k), None)
        context = _Masses(self.rock.mass[k], self.branch_mass)
        return PETSc.Mat().createPython((sizes, sizes), context, comm=self.comm).setUp()


def _diagonal(values: Array) -> sp.csr_matrix:
    """Older SciPy's own fails on no values."""
    return sp.csr_matrix((values, (np.arange(len(values)),) * 2), shape=(len(values),) * 2)


def _pair_keys(mesh: Mesh, facets: Array, ridges: Array) -> Array:
    """For pairs of a facet and one of its ridges. One rank has all those of a facet. Collective."""
    order, places = np.lexsort((mesh.entities[-3].keys[ridges], facets)), np.empty(len(facets), np.int64)
    places[order] = np.arange(len(facets)) - np.searchsorted(facets[order], facets[order])
    most = mesh.comm.allreduce(int(places.max(initial=0)), op=MPI.MAX) + 1
    return most * mesh.entities[-2].keys[facets].astype(np.int64) + places


class _Masses(Context):
    """The block diagonal of the rock's mass matrix, which may be a shell, and that of the branches."""

    def __init__(self, rock: PETSc.Mat, branches: sp.csr_matrix) -> None:
        self._rock, self._branches = rock, branches
        self._x, self._y = rock.createVecs()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._x.array[:], further = np.split(x.array_r, [self._x.local_size])
        self._rock.mult(self._x, self._y)
        y.array[:] = np.concatenate([self._y.array_r, self._branches @ further])

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array[:] = np.concatenate([self._rock.getDiagonal().array_r, self._branches.diagonal()])
