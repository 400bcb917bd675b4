"""What a nonlinear, isotropic law adds to the quadratic energy of a form, on the cells that have it.

The energy density is w(s), where s is the strength of the form. Above order 1, s is its length at quadrature points.
At order 1 it is its root mean square over a cell, by the cell's mass matrix. For an exact form on a simplex that is
its length, and on a polytope it stabilises the nonlinear energy as it does the quadratic one.
Nothing here communicates.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...elements.element import CellMatrices, Element, accumulate, summed


class Law(Protocol):
    """A convex energy density w(s), for s ≥ 0."""

    least_slope: float
    """A positive lower bound of w″. The quadratic energy has this coefficient on the law's cells."""

    def energy(self, s: Array) -> Array: ...

    def slopes(self, s: Array) -> tuple[Array, Array]:
        """The secant w′/s and the tangent w″."""


class Block(NamedTuple):
    """m cells with one law, q points in each, and c values at each point whose length is s."""

    law: Law
    cells: Array
    unknowns: Array
    """(m, size)."""
    weights: Array
    """(m, q)."""
    basis: Array
    """(m, q, c, size)."""

    def values(self, local: Array) -> Array:
        """(m, q, c)."""
        return np.einsum("mqcs,ms->mqc", self.basis, local.take(self.unknowns))

    def excess_slopes(self, s: Array) -> tuple[Array, Array]:
        secant, tangent = self.law.slopes(s)
        return secant - self.law.least_slope, tangent - self.law.least_slope


def blocks_of(element: Element, k: int, laws: Sequence[tuple[Array, Law]]) -> list[Block]:
    """The blocks of k-forms for these masks of cells, each with its law."""
    if element.order == 1:
        return list(_by_cell(element, k, laws))
    return list(_by_point(element, k, laws))


def _by_cell(element: Element, k: int, laws: Sequence[tuple[Array, Law]]) -> Iterator[Block]:
    for cells, unknowns, matrices in element.mass_matrices(k, None):
        for mask, law in laws:
            if len(rows := np.flatnonzero(mask[cells])):
                volumes = element.measures[0][cells[rows], None]
                factors = np.linalg.cholesky(matrices[rows] / volumes[:, :, None]).swapaxes(1, 2)
                yield Block(law, cells[rows], unknowns[rows], volumes, np.ascontiguousarray(factors[:, None]))


def _by_point(element: Element, k: int, laws: Sequence[tuple[Array, Law]]) -> Iterator[Block]:
    for at in element.samples(k, 2 * element.order - 1):
        parts = [(rows, law) for mask, law in laws if len(rows := np.flatnonzero(mask[at.cells]))]
        unit, found = np.zeros((element.components(k), *at.weights.shape)), [list[Array]() for _ in parts]
        for point, component in np.ndindex(unit.shape[2], len(unit)) if parts else ():
            unit[component, :, point] = 1
            unknowns, values = at.test(unit)
            unit[component, :, point] = 0
            for (rows, _), columns in zip(parts, found, strict=True):
                columns.append(values[rows])
        for (rows, law), columns in zip(parts, found, strict=True):
            basis = np.stack(columns, axis=1).reshape(len(rows), unit.shape[2], len(unit), -1)
            yield Block(law, at.cells[rows], unknowns[rows], at.weights[rows], basis)


@dataclass
class _Sampled:
    """A form on a block, with the slopes of the excess there."""

    block: Block
    values: Array
    strength: Array
    secant: Array
    tangent: Array


class Excess:
    """∫ w(s) - ½ `least_slope` s² over the blocks, and its derivatives, at a form with these `local` values."""

    def __init__(self, element: Element, blocks: Sequence[Block], local: Array) -> None:
        self._volumes, self._dim, self._size, self._parts = element.measures[0], element.mesh.dim, len(local), []
        for block in blocks:
            values = block.values(local)
            strength = np.sqrt(_dot(values, values))
            self._parts.append(_Sampled(block, values, strength, *block.excess_slopes(strength)))

    def energy(self) -> float:
        pairs = ((part.block, part.strength) for part in self._parts)
        return float(sum((at.weights * (at.law.energy(s) - at.law.least_slope * s**2 / 2)).sum() for at, s in pairs))

    def gradient(self) -> Array:
        """By local unknown."""
        total = np.zeros(self._size)
        for part in self._parts:
            density = (part.block.weights * part.secant)[:, :, None] * part.values
            accumulate(total, part.block.unknowns, np.einsum("mqcs,mqc->ms", part.block.basis, density))
        return total

    @cached_property
    def hessian(self) -> sp.csr_matrix:
        """Between the local unknowns. It has the tangent along the form, and the secant across it."""
        batches = []
        for part in self._parts:
            _, cells, unknowns, weights, basis = part.block
            direction = part.values / np.where(part.strength > 0, part.strength, 1)[:, :, None]
            along = np.einsum("mqcs,mqc->mqs", basis, direction)
            image = (weights * part.secant)[:, :, None, None] * basis
            image += ((weights * (part.tangent - part.secant))[:, :, None] * direction)[..., None] * along[:, :, None]
            shape = len(cells), -1, unknowns.shape[1]
            batches.append(CellMatrices(cells, unknowns, basis.reshape(shape).swapaxes(1, 2) @ image.reshape(shape)))
        return summed(batches, self._size)

    def along(self, step: Array) -> Callable[[float], Array]:
        """From t to the first and second derivative of the energy, once t times these local unknowns are added."""
        lines = []
        for part in self._parts:
            change = part.block.values(step)
            lines.append((part.block, part.strength**2, _dot(part.values, change), _dot(change, change)))

        def derivatives(t: float) -> Array:
            total = np.zeros(2)
            for block, square, mixed, change in lines:
                rate = mixed + t * change
                moved = np.maximum(square + t * (mixed + rate), 0)
                secant, tangent = block.excess_slopes(np.sqrt(moved))
                second = secant * change + (tangent - secant) * rate**2 / np.where(moved > 0, moved, 1)
                total += np.vdot(block.weights, secant * rate), np.vdot(block.weights, second)
            return total

        return derivatives

    @cached_property
    def mean_slopes(self) -> Array:
        """(cells,): the scalar coefficient that is nearest to the Hessian on each cell."""
        total = np.zeros(len(self._volumes))
        for part in self._parts:
            mean = part.secant + (part.tangent - part.secant) / self._dim
            accumulate(total, part.block.cells, (part.block.weights * mean).sum(axis=1))
        return total / self._volumes

    def mean_gradients(self, means: Array) -> Array:
        """(cells, components): the mean of the secant times the form over each cell, given the form's own `means`."""
        total = np.zeros(means.shape)
        for part in self._parts:
            cells, weights = part.block.cells, part.block.weights
            values = means[cells, None] if weights.shape[1] == 1 else part.values
            np.add.at(total, cells, np.einsum("mq,mqc->mc", weights * part.secant, values))
        return total / self._volumes[:, None]


def _dot(u: Array, v: Array) -> Array:
    return np.einsum("mqc,mqc->mq", u, v)
