"""Forces and torques on tagged parts. Everything here is collective.

A magnetic part gets the Maxwell stress T = (B ⊗ B - ½ |B|² I) / μ₀ over the surface where it meets air. With a nodal
function g that is 1 on the part and falls to 0 across one layer of cells, that is

    -∫ T grad g - ∫ g J × B + ∮ g T n,

over the layer, and over the boundary or periodic sides that it touches. The first term is the virtual work of moving
the part's vertices. Any other part gets ∫ J × B, and so needs no air.
"""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array
from ...mesh.tags import TagNames, words_of
from ...parallel.collective import reduced, warn_once
from ...parallel.runtime import MPI, PETSc
from ...spaces.forms import Forms
from .materials import MU0

AIR = 1e-3
"""A relative permeability this near to 1 is that of air, copper or aluminium."""


def chosen_parts(forms: Forms, tags: TagNames) -> dict[str, Array]:
    """The mask of the local cells in each tag."""
    return {str(tag): forms.mesh.cells_in([tag]) for tag in words_of(forms.mesh.cell_tags, tags)}


def permeable(reluctivity: Array) -> Array:
    """The mask of the cells whose scalar or tensor is not that of air. Not collective."""
    if reluctivity.ndim == 1:
        return np.abs(MU0 * reluctivity - 1) > AIR
    return np.abs(MU0 * reluctivity - np.eye(reluctivity.shape[1])).max(axis=(1, 2)) > AIR


def forces_on(
    forms: Forms, parts: dict[str, Array], B: PETSc.Vec, J: Array, is_magnetic: Array
) -> tuple[dict[str, Array], dict[str, Array | float]]:
    """By part, the force and the torque about the origin. They are NaN, with a warning, where they have no meaning.

    Args:
        J: (cells, components), the mean current density.
        is_magnetic: the mask of the cells with iron or magnets.
    """
    n, forces, torques = forms.dim, {}, {}
    J = -J if forms.mesh.axisymmetric else J  # right-handed about +y is along -z
    for name, part in parts.items():
        total = reduced(forms.comm, _resultant(forms, name, part, forms.local(n - 1, B), J, is_magnetic))
        if forms.mesh.axisymmetric:  # all else cancels around the axis
            total *= [[0, 1, 0], [0, 0, 0]]
        forces[name], torques[name] = total[0, :n], total[1] if n == 3 else float(total[1, 2])
    return forces, torques


def _resultant(forms: Forms, name: str, part: Array, B: Array, J: Array, is_magnetic: Array) -> Array:
    """(2, 3): this rank's share of the force and of the torque."""

    def anywhere(mask: Array) -> bool:
        return forms.comm.allreduce(bool(mask.any()), op=MPI.LOR)

    fault = None if anywhere(part) else "it has no cells in this mesh or region"
    if anywhere(part & is_magnetic):
        g, layer = _surroundings(forms, part)
        pieces = _stresses(forms, g, layer, B, J)
        if anywhere(layer & is_magnetic):
            fault = "it touches other iron or a magnet, and needs air around it. Mesh a gap, or give both one tag"
        elif not anywhere(layer):
            fault = "it has no air around it"
        elif anywhere(_beyond_seams(forms, g)):
            fault = "it ends on a periodic side. Move that side into the air, or through the part"
    else:
        pieces = _lorentz_forces(forms, part, B, J)
    warn_once(forms.comm, fault and f"There is no force on '{name}', since {fault}.")
    total = np.full((2, 3), np.nan if fault else 0.0)
    for points, shares in () if fault else pieces:
        total += shares.sum(axis=(1, 2)), np.cross(_in_space(points), shares, axis=0).sum(axis=(1, 2))
    return total


def _surroundings(forms: Forms, part: Array) -> tuple[Array, Array]:
    """The local unknowns of g, and the mask of the layer."""
    mesh, element = forms.mesh, forms.element
    corners = mesh.entities[-1].corners
    corners = corners.reshape(len(corners), int(np.prod(corners.shape[1:])))
    marks = np.zeros(len(mesh.points) + 1, np.int32)  # the last is for the padding
    marks[corners[part]] = 1
    marks = np.append(mesh.entities[0].halo.combine(marks[:-1], MPI.MAX), 0)
    g = np.zeros(element.size(0))
    g[element.whitney_unknowns(0)] = marks[:-1]
    return g, marks[corners].any(axis=1) & ~part


def _beyond_seams(forms: Forms, g: Array) -> Array:
    """The mask of the vertices that are off the part, while their periodic partner is on it."""
    marks, gluing = g[forms.element.whitney_unknowns(0)].astype(np.int32), forms.mesh.gluing
    return marks != (gluing.classes[0].combine(marks.copy(), MPI.MAX) if gluing else marks)


def _lorentz_forces(forms: Forms, part: Array, B: Array, J: Array) -> Iterator[tuple[Array, Array]]:
    """Quadrature points (coordinates, m, q), and the force (3, m, q) that each stands for."""
    for at in forms.element.samples(forms.dim - 1, forms.element.order):
        if len(rows := np.flatnonzero(part[at.cells])):
            yield at.points[:, rows], _lorentz(J[at.cells[rows]], at.evaluate(B)[:, rows]) * at.weights[rows]


def _stresses(forms: Forms, g: Array, layer: Array, B: Array, J: Array) -> Iterator[tuple[Array, Array]]:
    """The same for the three terms of a magnetic part."""
    element, n, degree = forms.element, forms.dim, 2 * forms.element.order - 1
    dg = element.differential(0) @ g
    for at, edges, nodes in zip(*(element.samples(k, degree) for k in (n - 1, 1, 0)), strict=True):
        if len(rows := np.flatnonzero(layer[at.cells])):
            field, slope = at.evaluate(B)[:, rows], edges.evaluate(dg)[:, rows]
            slope = slope if n == 3 else np.array([-slope[1], slope[0]])  # a plane 1-form shows as its curl
            turn, sense = _revolution(forms, at.points[:, rows])
            inside = sense * nodes.evaluate(g)[:, rows] * _lorentz(J[at.cells[rows]], field)
            yield at.points[:, rows], -(_stress(field, slope) + inside) * turn * at.weights[rows]
    facets = forms.mesh.incidence[-1][np.flatnonzero(layer)].indices
    for side in element.traces(0, facets[forms.mesh.outline[facets]], degree + 1):
        points, cells = side.points.reshape(n, -1), np.repeat(side.cells, side.weights.shape[1])
        field = element.values_at(n - 1, B, points, cells).reshape(side.points.shape)
        weights = np.einsum("mqs,ms->mq", side.basis[0], g[side.unknowns]) * side.weights
        turn, sense = _revolution(forms, side.points)
        yield side.points, _stress(field, side.normals) * weights * turn * sense


def _revolution(forms: Forms, points: Array) -> tuple[Array | int, int]:
    """An axisymmetric complex shows dg over the first of these, and g over the product of both."""
    return (2 * np.pi * points[0], -1) if forms.mesh.axisymmetric else (1, 1)


def _stress(B: Array, v: Array) -> Array:
    """T v."""
    return _in_space(B * (B * v).sum(axis=0) - v * (B * B).sum(axis=0) / 2) / MU0


def _lorentz(J: Array, B: Array) -> Array:
    current = J.T if J.shape[1] == 3 else np.outer([0, 0, 1], J)
    return np.cross(current[:, :, None], _in_space(B), axis=0)


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors, [(0, 3 - len(vectors)), (0, 0), (0, 0)])
