"""The fields and the sets of entities that a user hands to a writer or a picture: checks and values."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..parallel.collective import together
from ..parallel.exchange import Route, owners_of
from ..parallel.runtime import PETSc
from ..spaces.forms import Forms

Shown: TypeAlias = PETSc.Vec | tuple[int, PETSc.Vec] | Array
"""A form that knows its degree, a degree with a form, or a value or row for each local cell."""
EntitySet: TypeAlias = PETSc.IS | PETSc.Vec
"""Unknowns of one space: their global numbers, or a vector that is not zero on them."""


class Form(NamedTuple):
    degree: int
    vector: PETSc.Vec


def check_forms(forms: Forms) -> None:
    if not isinstance(forms, Forms):
        raise InputError(f"Showing a field takes the forms on a mesh, from `whitney`, not a {type(forms).__name__}.")


def checked_fields(forms: Forms, fields: Mapping[str, Shown]) -> dict[str, Form | Array]:
    """The forms and the arrays, alike on all ranks and without the vectors of empty spaces. Collective."""
    comm = forms.comm
    with together(comm):
        found = {name: _classified(forms, name, given) for name, given in fields.items()}
    outline = [(name, item.degree if isinstance(item, Form) else None) for name, item in found.items()]
    if not comm.allreduce(outline == comm.bcast(outline), op=min):
        raise InputError("All ranks must give the same fields, in the same order.")
    result: dict[str, Form | Array] = {}
    for name, item in found.items():
        if not isinstance(item, Form):
            result[name] = _agreed(forms, name, item)
        elif item.vector.size:
            forms.check_degree(item.degree)
            forms.check_vector(item.degree, item.vector, f"The field '{name}'")
            result[name] = item
    return result


def _classified(forms: Forms, name: str, given: Any) -> Form | Array:
    if not name.strip():
        raise InputError("A field needs a name.")
    degree, vector = given if isinstance(given, tuple) and len(given) == 2 else (None, given)
    if isinstance(vector, PETSc.Vec):
        if not vector:
            raise InputError(f"The vector '{name}' has been destroyed.")
        degree = vector.getAttr("degree") if degree is None else degree
        if degree is None and vector.size:
            raise InputError(f"The vector '{name}' does not know its degree k. Pass it as {name}=(k, vector).")
        return Form(degree, vector)
    if not isinstance(given, np.ndarray) or given.dtype.kind not in "iufb" or given.ndim == 0:
        raise InputError(
            f"The field '{name}' must be a PETSc.Vec, a pair (degree, Vec), or a NumPy array of real numbers with a "
            f"row for each cell; not this {type(given).__name__}."
        )
    if len(given) != len(forms.mesh.cell_ids) or 0 in given.shape[1:]:
        raise InputError(
            f"The field '{name}' has shape {given.shape} on rank {forms.comm.rank}, "
            f"which has {len(forms.mesh.cell_ids)} cells."
        )
    return np.asarray(given)


def _agreed(forms: Forms, name: str, values: Array) -> Array:
    """(cells,) or (cells, components), with the shape and type that the ranks with cells have."""
    kinds = forms.comm.allgather((math.prod(values.shape[1:]), values.dtype.kind, len(values)))
    widths = {width for width, _, count in kinds if count}
    if len(widths) > 1:
        raise InputError(f"The field '{name}' has different numbers of components on different ranks.")
    width, real = widths.pop(), any(kind == "f" for _, kind, count in kinds if count)
    return values.astype(np.float64 if real else np.int64).reshape((-1, width) if width > 1 else -1)


def vertex_values(forms: Forms, u: PETSc.Vec) -> Array:
    """The values of a 0-form of order 1 at the local points. Collective."""
    values, radii = forms.local(0, u)[forms.element.whitney_unknowns(0)], forms.mesh.points[:, 0]
    return -values / (2 * np.pi * np.where(radii > 0, radii, np.inf)) if forms.mesh.axisymmetric else values


def entity_values(forms: Forms, k: int, name: str, given: EntitySet) -> Array:
    """For each owned k-entity: 1 if it is in an index set, or its unknown in a vector. Collective.

    At higher order, only the unknown that is the integral over the entity counts.
    """
    forms.check_degree(k)
    layout, comm = forms.layouts[k], forms.comm
    if isinstance(given, PETSc.IS):
        numbers = given.getIndices().astype(np.int64)
        with together(comm):
            if ((numbers < 0) | (numbers >= layout.size)).any():
                raise InputError(f"The set '{name}' has indices outside the space of degree {k}.")
        local = np.zeros(len(layout.numbers))
        local[layout.owned[Route(comm, owners_of(layout.starts, numbers)).send(numbers) - layout.starts[comm.rank]]] = 1
    else:
        forms.check_vector(k, given, f"The set '{name}'")
        local = layout.local(given)
    return local[forms.element.whitney_unknowns(k)[: forms.mesh.entities[k].owned]]
