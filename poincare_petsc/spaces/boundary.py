"""Loads and prescribed values on facets.

These functions work on one rank and never communicate, so call them within `together`. They take a mask of local
facets, as from `Mesh.facets_in`, and a field, as from `as_field`. They return the local unknowns of an `Element`, to
which only the facets that the rank owns contribute: `Layout.summed_vector` completes the result.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..base.arrays import Array
from ..elements.element import Element, Field, Traces, accumulate


def owned_facets(element: Element, facets: Array) -> Array:
    """The local numbers of the masked facets that this rank owns."""
    return np.flatnonzero(facets[: element.mesh.entities[-2].owned])


def owned_traces(element: Element, k: int, facets: Array) -> Iterator[Traces]:
    """Quadrature for the data on those of the masked facets that this rank owns."""
    return element.traces(k, owned_facets(element, facets), 2 * element.order + 1)


def facet_load(element: Element, k: int, facets: Array, density: Callable[[Traces], Array]) -> Array:
    """The functional u′ ↦ ∫ density · u′ on Vᵏ, for a density (components, m, q) that may depend on the normals."""
    local = np.zeros(element.size(k))
    for traces in owned_traces(element, k, facets):
        accumulate(local, traces.unknowns, np.einsum("cmq,cmqi->mi", density(traces) * traces.weights, traces.basis))
    return local


def _normal_parts(traces: Traces) -> Array:
    return np.einsum("cmq,cmqi->mqi", traces.normals, traces.basis)


def normal_load(element: Element, facets: Array, field: Field) -> Array:
    """The functional v′ ↦ ∫ field v′ · n on Vⁿ⁻¹, for a scalar field and the outward normal.

    A constant gives its own value without rounding, so that a large offset drives no flow.
    """
    local = np.zeros(element.size(element.mesh.dim - 1))
    for traces in owned_traces(element, element.mesh.dim - 1, facets):
        values = field(traces.points, traces.cells)[0]
        tests = _normal_parts(traces) * traces.weights[:, :, None]
        offset = values[:, :1]
        local[traces.unknowns] = np.einsum("mq,mqi->mi", values - offset, tests) + offset * np.rint(tests.sum(axis=1))
    return local


def normal_values(element: Element, facets: Array, field: Field) -> Array:
    """The form in Vⁿ⁻¹ whose outward normal component has the moments of a scalar field. It is 0 on other facets."""
    k = element.mesh.dim - 1
    local = np.zeros(element.size(k))
    for traces in owned_traces(element, k, facets):
        basis = _normal_parts(traces)
        tests = ((basis if traces.tests is None else traces.tests) * traces.weights[:, :, None]).swapaxes(1, 2)
        moments = tests @ field(traces.points, traces.cells)[0, :, :, None]
        local[traces.unknowns] = np.linalg.solve(tests @ basis, moments)[:, :, 0]
    return local
