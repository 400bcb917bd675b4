"""The loads of magnetostatics, and their projection onto those that have a solution. Everything here is collective."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, weighted
from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...elements.element import Field, Traces, accumulate
from ...linalg.krylov import Goal
from ...linalg.option_scope import OptionScope
from ...linalg.subspace import SubspaceSolver
from ...parallel.collective import together, warn_once
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...solvers.harmonic.space import HarmonicSpace
from ...spaces.boundary import facet_load
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms
from ...spaces.resolution import missed_source

LEAK = 1e-6
"""The conductivity of cells without current in the projection, against those with current."""
NORMAL = 1e-6
"""A field on the boundary whose tangential part is below this fraction is normal up to rounding."""
EXACT, NEGLIGIBLE = 1e-10, 1e-13
"""The projection leaves this fraction of the divergence, or of the whole source. No residual would show more."""


class CellSource(NamedTuple):
    """A field F in the cells, with a weight w."""

    load: PETSc.Vec
    """u′ ↦ ∫ w F · u′."""
    means: Array
    """(cells, components): the mean of F on each local cell."""
    squares: Array
    """∫ w F · F over each local cell."""


def cell_source(forms: Forms, k: int, given: FieldLike | None, name: str, weight: Array | None = None) -> CellSource:
    element, count = forms.element, len(forms.mesh.cell_ids)
    local, sums, squares = np.zeros(element.size(k)), np.zeros((element.components(k), count)), np.zeros(count)
    with together(forms.comm):
        if given is not None:
            field = as_field(forms.mesh, given, len(sums), name)
            for at in element.samples(k, 2 * element.order + 1):
                values = field(at.points, at.cells)
                density = at.weights * (values if weight is None else weighted(weight[at.cells], values))
                accumulate(local, *at.test(density))
                accumulate(squares, at.cells, (density * values).sum(axis=(0, 2)))
                for total, component in zip(sums, values, strict=True):
                    accumulate(total, at.cells, (component * at.weights).sum(axis=1))
    if given is not None:
        warn_once(forms.comm, missed_source(element, given, name))
    return CellSource(forms.layouts[k].summed_vector(local), (sums / forms.volumes).T, squares)


def boundary_source(forms: Forms, given: Mapping[Any, FieldLike]) -> tuple[PETSc.Vec, float, list[str]]:
    """The load A′ ↦ ∫ (H × n) · A′, the integral of |H × n|², and the names of the fields that are normal.

    A field that is normal on one tag, but is also given on another where it acts, is not named.
    """
    if not isinstance(given, Mapping):
        raise InputError("tangential_h must map facet tags to fields, as in {'boundary': [0, 1000, 0]}.")
    mesh, k, comm = forms.mesh, forms.dim - 2, forms.comm
    local, total, normal, acting = np.zeros(forms.element.size(k)), 0.0, {}, set()
    names, taken = [f"tangential_h.{tag}" for tag in given], np.full(len(mesh.exterior), -1)
    for index, (name, (tag, value)) in enumerate(zip(names, given.items(), strict=True)):
        facets = mesh.facets_in([tag])
        with together(comm):
            if (facets & (forms.essential | ~mesh.exterior)).any():
                raise InputError(f"{name} has facets that are not `natural`. Name the tag there too.")
            for other in taken[facets & (taken >= 0)][:1]:
                raise InputError(f"Some facets get two conditions: {names[other]} and {name}.")
            taken[facets] = index
            current = _SurfaceCurrent(as_field(mesh, value, forms.dim, name), -1 if mesh.axisymmetric else 1)
            local += facet_load(forms.element, k, facets, current)
        tangential, whole = comm.allreduce(current.squares)
        total += tangential
        if tangential < NORMAL**2 * whole:
            normal[name] = repr(value)
        else:
            acting.add(repr(value))
    idle = [name for name, text in normal.items() if comm.allreduce(text not in acting, op=MPI.LOR)]
    return forms.layouts[k].summed_vector(local), total, idle


class _SurfaceCurrent:
    """H × n. It adds up the integrals of |H × n|² and |H|² on the way.

    In 2D, a positive current flows along z times `sense`.
    """

    def __init__(self, field: Field, sense: int) -> None:
        self._field, self._sense, self.squares = field, sense, np.zeros(2)

    def __call__(self, at: Traces) -> Array:
        h, n = self._field(at.points, at.cells), at.normals
        current = np.cross(h, n, axis=0) if len(h) == 3 else self._sense * (h[0] * n[1] - h[1] * n[0])[None]
        self.squares += [(current**2 * at.weights).sum(), (h**2 * at.weights).sum()]
        return current


class SourceProjection:
    """Takes from a load the current σ (grad φ + harmonic form) that keeps it from vanishing on closed forms.

    The conductivity σ is small outside the cells that carry current, and falls with the permeability. A correction
    that strayed into iron, or around it, would be magnified by the permeability.

    Attributes:
        carrying: the mask of those cells.
    """

    def __init__(
        self, forms: Forms, split: Decomposition, reluctivity: Array, carrying: Array, scope: OptionScope
    ) -> None:
        self.carrying, self._k, k, comm = carrying, forms.dim - 2, forms.dim - 2, forms.comm
        scalar = reluctivity if reluctivity.ndim == 1 else np.linalg.eigvalsh(reluctivity)[:, 0]
        inside, anywhere = (comm.allreduce(part.max(initial=0), op=MPI.MAX) for part in (scalar[carrying], scalar))
        conductivity = np.where(carrying, scalar / (inside or 1), LEAK * scalar / anywhere)
        self._conductivity = conductivity
        self._forms, self._squared = (forms.with_coefficients({k: conductivity**power}) for power in (1, 2))
        self._split = split.for_complex(self._forms)
        self._gradients = SubspaceSolver(self._split, k - 1, scope, "projection_", "The projection of the source")
        self._harmonics = HarmonicSpace(self._split, k, scope)

    @property
    def iterations(self) -> int:
        return self._gradients.iterations + self._harmonics.iterations

    @property
    def method(self) -> str | None:
        return self._gradients.method

    def __call__(self, load: PETSc.Vec, size: float) -> tuple[PETSc.Vec, float, Array]:
        """The projected load, the L² norm of the correction over the source's `size`, and its strength in each cell."""
        forms, k = self._forms, self._k
        mass, correction = forms.mass[k], forms.vector(k)
        if self._gradients.size:
            goal = Goal(relative=EXACT, absolute=NEGLIGIBLE * size, binding=True)
            correction += matvec(forms.d[0], self._gradients.potential(transposed_matvec(forms.d[0], load), goal))
        rest = load - matvec(mass, correction)
        if self._harmonics.size:
            harmonic = self._harmonics.project(rest)
            correction += harmonic
            rest -= matvec(mass, harmonic)
        means = forms.cell_averages(k, correction)
        strength = self._conductivity * (np.linalg.norm(means, axis=1) if k else np.abs(means))
        return rest, self._squared.norm(k, correction) / (size or math.inf), strength
