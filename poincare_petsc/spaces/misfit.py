"""How far data are from the polynomials that the spaces hold."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..base.arrays import Array
from ..elements.element import Element, Samples, Traces
from ..elements.quadrature import simplex_rule
from ..elements.simplex.reference import exponents
from ..parallel.collective import reduced, together
from .boundary import owned_facets
from .fields import FieldLike, as_formula, cell_values, sampler, tagged_cells
from .resolution import missed_source

FINER = 3
"""The quadrature has this degree more than the square of such a polynomial, so that it sees what they miss."""


def misfit(
    element: Element, given: FieldLike | None, degree: int, facets: Array | None = None, *, by_cell: bool = False
) -> float:
    """The relative L² distance of a field from the polynomials of a degree on each simplex. Collective.

    Args:
        facets: a mask of local facets, which take the place of the cells.
        by_cell: measure against the size of the field in each cell, as suits a coefficient.
    """
    mesh, sums = element.mesh, np.zeros(2)
    if given is None:
        return 0.0
    points, weights = simplex_rule(mesh.dim - (facets is not None), 2 * degree + FINER)
    roots = np.sqrt(weights)
    basis = np.linalg.qr(np.prod(points[:, None] ** exponents(points.shape[1] - 1, degree), axis=2) * roots[:, None])[0]

    def batches() -> Iterator[Samples | Traces]:
        if facets is None:
            return element.samples(mesh.dim, 2 * degree + FINER)
        return element.traces(0, owned_facets(element, facets), 2 * degree + FINER)

    with together(mesh.comm):
        everywhere = [(np.ones(len(mesh.cell_ids), bool), given, "the field")]
        pieces = tagged_cells(mesh, given, "the field") if isinstance(given, Mapping) else everywhere
        if any(_varies(element, value) for _, value, _ in pieces):
            fields = [(mask, sampler(mesh, value, name)) for mask, value, name in pieces]
            for at in batches():
                for mask, field in fields:
                    if (inside := mask[at.cells]).any():
                        values = field(at.points[:, inside], at.cells[inside]) * roots
                        squares = np.array([values - values @ basis @ basis.T, values]) ** 2
                        squares = squares.sum(axis=(1, 3))
                        sums += (squares / (squares[1] if by_cell else 1)) @ at.weights[inside].sum(axis=1)
    missed, whole = reduced(mesh.comm, sums)
    return math.sqrt(missed / whole) if missed else 0.0


def source_misfit(element: Element, given: FieldLike | None, degree: int | None) -> float:
    """The `misfit` of a source, if a degree is given. It is 1 if the source slips between the points. Collective."""
    if given is not None and missed_source(element, given, "the source"):
        return 1.0
    return 0.0 if degree is None else misfit(element, given, degree)


def _varies(element: Element, given: FieldLike) -> bool:
    """Whether the field may vary within a cell."""
    if cell_values(element.mesh, given) is not None:
        return False
    formula = as_formula(element.mesh, given, "the field")
    return formula is None or formula.varies
