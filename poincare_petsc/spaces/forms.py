"""The complex of finite element forms on a mesh."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..elements.element import Element, Samples, accumulate, total_count
from ..elements.families import element_on
from ..mesh.mesh import Mesh
from ..mesh.tags import TagNames
from ..parallel.collective import collective, together, warn_once
from ..parallel.garbage import free_dropped
from ..parallel.limits import require_room
from ..parallel.runtime import PETSc
from ..parallel.timing import event, phase
from .complex import Complex, Skeleton
from .fields import FieldLike, as_coefficient, as_field
from .layout import Layout
from .nodal_fields import corner_averaging, unit_forms
from .resolution import missed_source

BYTES_PER_UNKNOWN = 150
"""Peak memory of the differentials and the decomposition, per unknown of any degree."""
BYTES_PER_ENTRY = 12
"""Of the cell matrices of simplices. Their sum reserves a value and a column for each, and touches half of that."""
BYTES_PER_POLYTOPE_ENTRY = 25
"""Other cells also hold their matrices until they are summed, and the projections that those come from."""
BYTES_PER_CELL_ROW = 36
"""The lists of the cells around each unknown, the geometry, and the sum's work space."""


@collective
def whitney(
    mesh: Mesh,
    *,
    essential: TagNames | None = None,
    order: int = 1,
    coefficients: Mapping[int, FieldLike] | None = None,
) -> "Forms":
    """The Whitney forms on a mesh, or their kin of higher order or on polytopal cells. Collective.

    Args:
        mesh: from `read_mesh` or `make_mesh`.
        essential: facet tags on which the traces of all forms vanish. Their unknowns are left out.
        order: r in the trimmed spaces P_r⁻Λᵏ and their tensor products, from 1 to 6. Pyramids, and polygons and
            polyhedra of no standard shape, have order 1 only.
        coefficients: by degree, a weight per cell in that degree's inner product; see `FieldLike`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:2"), essential="boundary", coefficients={2: "1 + x"})
        >>> [forms.size(k) for k in range(4)]
        [1, 26, 72, 48]
        >>> curl, mass = forms.d[1], forms.mass[2]
    """
    with phase("assemble"):
        facets = mesh.facets_in(() if essential is None else essential)
        with together(mesh.comm):
            element = element_on(mesh, order)
        warn_once(mesh.comm, element.new_warning())
        sizes = [_unknowns(element, k) for k in range(mesh.dim + 1)]
        require_room(
            mesh.comm, f"Order {order}, with {sum(sizes):.2g} unknowns,", BYTES_PER_UNKNOWN * sum(sizes), max(sizes)
        )
        forms = Forms(element, facets)
        return forms if coefficients is None else forms.with_coefficients(coefficients)


def _unknowns(element: Element, k: int) -> int:
    """How many there are on all ranks, essential ones included. Collective."""
    owned = [entities.owned for entities in element.mesh.entities]
    return int(element.mesh.comm.allreduce(sum(map(total_count, element.counts(k), owned))))


class Forms(Complex):
    """A complex with a mesh behind it, so that it can integrate and evaluate. Make one with `whitney`.

    All methods are collective, and the caller owns the vectors that they return.

    A *field* is a number, a formula in x, y and z, or a list of those for a vector; a function from points
    (coordinates, m) to values (m,) or (components, m); the name of cell or point data of the mesh; an array with a
    value or a row for each local cell; or a mapping from cell tags to any of these, which is 0 elsewhere. Forms of
    degrees 0 and n are scalars, and the others have one component for each coordinate.

    Attributes:
        mesh: the mesh. Its `points` are (points, coordinates), while `centres` is (coordinates, cells).
        coefficients: by degree, the weight of each local cell, (cells,) or (cells, components, components).

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:2"))
        >>> curl = forms.d[1] * forms.interpolate(1, ["-y", "x", 0])
        >>> forms.error(2, curl, [0, 0, 2]) < 1e-12
        True
    """

    def __init__(self, element: Element, essential: Array) -> None:
        """`essential` is a mask of local facets. The axis of an axisymmetric mesh is always among them."""
        super().__init__(element.mesh.comm, element.mesh.dim)
        self.mesh, self.element = element.mesh, element
        self.coefficients: dict[int, Array] = {}
        removed = self.mesh.closure(essential if self.mesh.axis is None else essential | self.mesh.axis)
        self.essential = removed[-2]
        self.layouts = [Layout(self.mesh, element.counts(k), removed) for k in range(self.dim + 1)]

    @collective
    def with_coefficients(self, coefficients: Mapping[int, FieldLike]) -> "Forms":
        """The same spaces and differentials, with these coefficients in place of the present ones.

        Args:
            coefficients: by degree, a field that is taken at each cell's centroid. It is a positive scalar, or for
                vector-valued forms a symmetric positive definite tensor, given as its diagonal or as its rows.
        """
        if not isinstance(coefficients, Mapping):
            raise InputError(f"coefficients must map degrees to weights, as in {{{self.dim - 1}: '1 + x'}}.")
        other = copy.copy(self)
        Complex.__init__(other, self.comm, self.dim)
        other._built["d"] = self._built["d"]
        for k in coefficients:
            self.check_degree(k)
        other.coefficients = {k: self.coefficient(k, given, f"coefficient[{k}]") for k, given in coefficients.items()}
        return other

    def coefficient(self, k: int, given: FieldLike, name: str) -> Array:
        """The checked weight of each local cell, for the inner product of degree k."""
        with phase("assemble"), together(self.comm):
            return as_coefficient(self.mesh, given, self.element.components(k), self.element.measures[1], name)

    @property
    def volumes(self) -> Array:
        """(cells,): the volume of each local cell. Do not change it. Not collective."""
        return self.element.measures[0]

    @property
    def centres(self) -> Array:
        """(coordinates, cells): the centroid of each local cell. Not collective.

        Functions take their points in this shape. `mesh.points` is the other way round: (points, coordinates).
        """
        return self.element.measures[1].copy()

    def keys(self, k: int) -> Array:
        return self.layouts[k].keys()

    def owned(self, k: int) -> int:
        return len(self.layouts[k].owned) if 0 <= k <= self.dim else 0

    def positions(self) -> Array:
        places = np.full((self.element.size(0), self.mesh.points.shape[1]), np.nan)
        places[self.element.whitney_unknowns(0)] = self.mesh.points
        return places[self.layouts[0].owned]

    def skeleton(self) -> Skeleton | None:
        if self.element.order > 1:
            return None
        vertices = self._all_vertices()
        return Skeleton(
            self.mesh.points[vertices.owned], self.layouts[1].matrix(self.element.differential(0), vertices)
        )

    def _all_vertices(self) -> Layout:
        return Layout(self.mesh, self.element.counts(0), self.mesh.closure(np.zeros_like(self.essential)))

    def nodal_forms(self, k: int, all_vertices: bool) -> tuple[PETSc.Mat, list[PETSc.Vec]] | None:
        if not self.mesh.gluing:
            return None
        layout, vertices = self.layouts[k], self._all_vertices() if all_vertices else self.layouts[0]
        means = layout.matrix(corner_averaging(self.mesh, k), vertices)
        return means, [layout.vector(form) for form in unit_forms(self.mesh, k)]

    def coarser(self) -> tuple[Complex, list[Array]] | None:
        if self.element.order == 1:
            return None
        lowest = Forms(self.element.lowest, self.essential)
        lowest.coefficients = self.coefficients
        masks = [np.isin(layout.owned, self.element.whitney_unknowns(k)) for k, layout in enumerate(self.layouts)]
        return lowest, [np.flatnonzero(mask) for mask in masks]

    def component_laplacian(self, k: int) -> PETSc.Mat | None:
        if k != 1 or self.element.order > 1 or not self.mesh.simplicial:
            return None
        weight = self.coefficients.get(2)
        if weight is not None and weight.ndim > 1:
            # Over the three axes e, the sum of (g × e)ᵀ K (g × e) is gᵀ (trace(K) I - K) g.
            weight = (np.einsum("mii->m", weight)[:, None, None] * np.eye(3) - weight) / 2
        with phase("assemble"), event("FormsAssemble"):
            return self._summed(0, lambda: self.element.stiffness(0, weight))

    def is_weighted(self, k: int) -> bool:
        return k in self.coefficients

    def seam(self, all_vertices: bool = False) -> Array | None:
        return (self._all_vertices() if all_vertices and self.mesh.gluing else self.layouts[0]).seam()

    def is_plain(self) -> bool:
        return self.mesh.simplicial and self.element.order == 1 and not self.coefficients.keys() & {1, 2}

    def _d(self, k: int) -> PETSc.Mat:
        return self.layouts[k + 1].matrix(self.element.differential(k), self.layouts[k])

    def _mass(self, k: int) -> PETSc.Mat:
        return self._summed(k, lambda: self.element.mass(k, self.coefficients.get(k)))

    def _stiffness(self, k: int) -> PETSc.Mat:
        return self._summed(k, lambda: self.element.stiffness(k, self.coefficients.get(k + 1)))

    def _summed(self, k: int, assemble: Callable[[], Any]) -> PETSc.Mat:
        free_dropped(self.comm)
        self._require_room(k)
        matrix = self.layouts[k].summed_matrix(assemble)
        warn_once(self.comm, self.element.new_warning())
        return matrix

    def _require_room(self, k: int) -> None:
        per_cell = sum(count * math.comb(self.dim + 1, j + 1) for j, count in enumerate(self.layouts[k].most))
        per_cell, per_entry = (
            (per_cell, BYTES_PER_ENTRY) if self.mesh.simplicial else (2 * per_cell, BYTES_PER_POLYTOPE_ENTRY)
        )  # a hexahedron has twice the edges of a tetrahedron
        rows = self.mesh.counts[-1] * per_cell
        memory = rows * (BYTES_PER_CELL_ROW + per_cell * per_entry)
        require_room(self.comm, f"The matrix of degree {k}", memory, self.layouts[k].size, rows * per_cell)

    def _marked(self, k: int, vector: PETSc.Vec) -> PETSc.Vec:
        vector.setAttr("degree", k)
        return vector

    @collective
    def load(self, k: int, field: FieldLike, *, name: str = "f") -> PETSc.Vec:
        """The functional u′ ↦ ∫ field · u′ on Vᵏ, for a right-hand side.

        Args:
            k: the degree, from 0 to n.
            field: a scalar or a vector, as the forms of that degree are. At order r, degree r + 1 is exact.
            name: what error messages call the field.
        """
        self.check_degree(k)
        with phase("assemble"):
            with together(self.comm):
                sample = as_field(self.mesh, field, self.element.components(k), name)
                local = np.zeros(self.element.size(k))
                for samples in self.element.samples(k, 2 * self.element.order + 1):
                    accumulate(local, *samples.test(sample(samples.points, samples.cells) * samples.weights))
            warn_once(self.comm, missed_source(self.element, field, name))
            return self._marked(k, self.layouts[k].summed_vector(local))

    @collective
    def interpolate(self, k: int, field: FieldLike, *, name: str = "f") -> PETSc.Vec:
        """The form in Vᵏ with the same moments as the field. Interpolation commutes with d.

        Args:
            k: the degree, from 0 to n.
            field: a scalar or a vector, as the forms of that degree are. Its moments on essential facets are dropped.
            name: what error messages call the field.
        """
        self.check_degree(k)
        with phase("assemble"):
            with together(self.comm):
                sums, terms = self.element.interpolate(k, as_field(self.mesh, field, self.element.components(k), name))
            vector = self.layouts[k].summed_vector(sums)
            vector.pointwiseDivide(vector, self.layouts[k].unsigned.summed_vector(terms))
            return self._marked(k, vector)

    @collective
    def cell_averages(self, k: int, u: PETSc.Vec) -> Array:
        """The mean of a form over each local cell: (cells,) for a scalar, (cells, coordinates) for a vector.

        The cells are in the order of `mesh.cell_ids`.

        Args:
            k: the degree, from 0 to n.
            u: a vector in Vᵏ.
        """
        local, components = self.local(k, u), self.element.components(k)
        means = self.element.integrals(k, self.element.order, lambda samples: samples.evaluate(local), components)
        return means[0] / self.volumes if components == 1 else (means / self.volumes).T

    @collective
    def error(self, k: int, u: PETSc.Vec, field: FieldLike) -> float:
        """The L² norm of u - field, without a coefficient.

        Args:
            k: the degree, from 0 to n.
            u: a vector in Vᵏ.
            field: the exact values, a scalar or a vector as u is.
        """
        local = self.local(k, u)
        with together(self.comm):
            sample = as_field(self.mesh, field, self.element.components(k), "the exact field")

            def squared(samples: Samples) -> Array:
                difference = samples.evaluate(local) - sample(samples.points, samples.cells)
                return (difference**2).sum(axis=0, keepdims=True)

            total = self.element.integrals(k, 2 * self.element.order + 2, squared, 1).sum()
        return math.sqrt(max(self.comm.allreduce(total), 0.0))

    def local(self, k: int, u: PETSc.Vec) -> Array:
        """The local unknowns of a form, as `Element` orders them, with 0 for the essential ones."""
        self.check_degree(k)
        self.check_vector(k, u, "The vector")
        return self.layouts[k].local(u)
