"""Shape functions on plane cells that stand for their rings around the y axis, with x as the radius r.

The unknowns are those of the plane complex for the flux function ψ = 2πr A, the flux w = 2πr v, and its divergence, so
d is the same. But plane shape functions would make v singular on the axis. These are taken from the plane complex of
one order more, such that at order p

- the normal part of w on an edge, and its divergence, are r times a polynomial of degree p - 1;
- w is r times a Raviart–Thomas field, plus the least bubble that gives it that divergence and vanishes on the axis;
- ψ is the function whose curl is such a w. So A/r can be any polynomial of degree p - 1.

This is a subcomplex of the forms of the body, with fields that are bounded on the axis. Order 1 holds a uniform field
along the axis exactly. In a curved cell, r stands for its interpolant between the corners.
"""

from functools import cache
from typing import Protocol

import numpy as np
import scipy.linalg

from ..base.arrays import Array

INDEPENDENT = 1e-9
"""Singular values of the conditions on bubbles are 0 below this. The others are of the order of 1."""


class PlaneBasis(Protocol):
    """A hierarchical reference basis, whose functions are ordered by the dimension of their entity."""

    order: int

    def tabulate(self, k: int, points: Array) -> Array: ...
    def differential(self, k: int) -> Array: ...
    def moments(self, k: int) -> tuple[Array, Array]: ...


@cache
def revolution(linear: PlaneBasis, basis: PlaneBasis, finer: PlaneBasis) -> "Revolution":
    return Revolution(linear, basis, finer)


class Revolution:
    """Combines the shape functions of a `basis` from a `finer` one. The `linear` one has order 1."""

    def __init__(self, linear: PlaneBasis, basis: PlaneBasis, finer: PlaneBasis) -> None:
        self._d, self._finer_d = ([own.differential(k) for k in (0, 1)] for own in (basis, finer))
        self._ends = linear.differential(0) != 0
        self._order, self._products, self._restrictions = basis.order, {}, {}
        for k in (2, 1):
            points, moments = basis.moments(k)
            self._restrictions[k] = np.tensordot(moments, finer.tabulate(k, points), axes=([0, 1], [0, 1]))
            points, moments = finer.moments(k)
            λ = linear.tabulate(0, points)[0]
            self._products[k] = np.einsum("qa,rqf,rqi->afi", λ, moments, basis.tabulate(k, points), optimize=True)
        fluxes = finer.tabulate(1, points)
        on_edges = [fluxes[:, λ @ ~ends < INDEPENDENT].reshape(-1, fluxes.shape[2]) for ends in self._ends]
        self._bubbles = [self._least_bubbles(values) for values in (on_edges[0][:0], *on_edges)]
        """For a cell off the axis, and then for one with each of its edges on it."""

    def _least_bubbles(self, on_axis: Array) -> Array:
        """From a finer divergence whose interpolant is 0, to a flux with it that has the interpolant 0 too."""
        traces = np.eye(len(self._ends) * (self._order + 1), on_axis.shape[1])
        unseen = scipy.linalg.null_space(np.vstack([traces, self._restrictions[1], on_axis]), INDEPENDENT)
        return unseen @ scipy.linalg.pinv(self._finer_d[1] @ unseen, atol=INDEPENDENT)

    def combinations(self, k: int, radii: Array) -> Array:
        """(m, finer forms, unknowns) for k < 2, in cells whose corners have these radii (m, corners)."""
        if k == 0:
            corners, size = radii.shape[1], self._d[0].shape[1]
            bubbles = self._finer_d[0][:, corners:].T @ self.combinations(1, radii) @ self._d[0]
            return np.concatenate([np.broadcast_to(np.eye(corners, size), (len(radii), corners, size)), bubbles], 1)
        radii = radii / radii.max(axis=1, keepdims=True)
        on_axis = radii @ self._ends.T == 0
        fluxes = self._times_radius(1, radii, np.repeat(on_axis, self._order, axis=1))
        missing: Array = self._times_radius(2, radii, on_axis[:, :0]) @ self._d[1] - self._finer_d[1] @ fluxes
        kinds = np.where(on_axis.any(axis=1), 1 + on_axis.argmax(axis=1), 0)
        for kind, bubbles in enumerate(self._bubbles):
            fluxes[kinds == kind] += bubbles @ missing[kinds == kind]
        return fluxes

    def _times_radius(self, k: int, radii: Array, on_axis: Array) -> Array:
        """r times the plane forms, combined so that they have the plane unknowns.

        Nothing crosses the axis. Its unknowns, which every complex leaves out, keep their plane forms.
        """
        products, (cells, idle) = np.tensordot(radii, self._products[k], 1), np.nonzero(on_axis)
        unknowns = self._restrictions[k] @ products
        unknowns[cells, idle, idle] = 1
        result = products @ np.linalg.inv(unknowns)
        result[cells, :, idle] = self._products[k].sum(axis=0).T[idle]
        return result
