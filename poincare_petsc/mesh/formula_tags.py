"""New tags, of the cells or facets at whose centres a formula holds."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.formula import Formula
from ..parallel.collective import extent_of, on_root, reduced, together
from ..parallel.runtime import MPI
from .data import MeshData
from .geometry import corner_means, facet_normals
from .mesh import Mesh
from .tags import Tag, TagNames, matching, words_of

Formulas: TypeAlias = Mapping[Any, str]

NORMAL = ("nx", "ny", "nz")
IMPLIED = {"cell_tags": "all", "facet_tags": "boundary"}


def checked_formulas(formulas: Formulas | None, key: str) -> dict[Any, str]:
    if formulas is not None and not isinstance(formulas, Mapping):
        raise InputError(f"{key} must map names to formulas, as in {{'west': 'x < 0'}}.")
    for name, text in (formulas or {}).items():
        if str(name).strip().casefold() in ("", IMPLIED[key]):
            raise InputError(f"{key} cannot have the name '{name}'. Choose another.")
        if not isinstance(text, str):
            raise InputError(f"{key}.{name} must be a formula such as 'x < 0', not a {type(text).__name__}.")
    return dict(formulas or {})


def split_formulas(comm: MPI.Comm, tags: Any, key: str) -> tuple[Any, Formulas]:
    """The tags that list their members, and rank 0's formulas for the others. Collective."""
    texts = {name: given for name, given in tags.items() if isinstance(given, str)} if isinstance(tags, Mapping) else {}
    listed = {name: given for name, given in tags.items() if name not in texts} if texts else tags
    return listed, on_root(comm, lambda: checked_formulas(texts, key))


def tag_region(comm: MPI.Comm, data: MeshData, formulas: Formulas, region: TagNames) -> tuple[MeshData, Formulas]:
    """The share with those new cell tags that `region` names, and the other formulas. Collective."""
    tags = [_empty_tag(name) for name in formulas]
    named = [tag for word in words_of(tags, region) for tag in matching(tags, word)]
    now = {name: text for name, text in formulas.items() if _empty_tag(name) in named}
    labels, tags = _cell_tags(comm, data, data.cells, data.point_ids, now)
    rest = {name: text for name, text in formulas.items() if name not in now}
    return replace(data, cell_labels=labels, cell_tags=tags), rest


def add_tags(mesh: Mesh, cell_tags: Formulas, facet_tags: Formulas) -> None:
    """Give a mesh new tags. Collective."""
    cells, ids = mesh.entities[-1].corners, mesh.entities[0].keys
    mesh.cell_labels, mesh.cell_tags = _cell_tags(mesh.comm, mesh, cells, ids, cell_tags)
    if facet_tags:
        _add_facet_tags(mesh, facet_tags)


def _cell_tags(
    comm: MPI.Comm, mesh: Mesh | MeshData, cells: Array, ids: Array, formulas: Formulas
) -> tuple[Array, list[Tag]]:
    def variable(name: str) -> Array:
        return mesh.cell_data[name] if name in mesh.cell_data else corner_means(cells, ids, mesh.point_data[name])

    if not formulas:
        return mesh.cell_labels, mesh.cell_tags
    names, centres = [*mesh.cell_data, *mesh.point_data], corner_means(cells, ids, mesh.points)
    return _tagged(comm, "cell_tags", formulas, centres, names, variable, mesh.cell_labels, mesh.cell_tags)


def _add_facet_tags(mesh: Mesh, formulas: Formulas) -> None:
    facets, ids, sides = mesh.entities[-2], mesh.entities[0].keys, mesh.incidence[-1].T
    outer, normals = np.flatnonzero(mesh.exterior), np.zeros((len(facets), 3))
    outward = (sides @ np.ones(sides.shape[1]))[outer, None]
    normals[outer, : mesh.points.shape[1]] = facet_normals(mesh, outer) * outward
    own = {"on_boundary": mesh.exterior.astype(float), **dict(zip(NORMAL, normals.T, strict=True))}

    def variable(name: str) -> Array:
        if name in own:
            return own[name]
        if name not in mesh.cell_data:
            return corner_means(facets.corners, ids, mesh.point_data[name])
        sums = abs(sides) @ mesh.cell_data[name]
        return sums if sums.shape[1:] > (1,) else facets.halo.combine(sums.ravel()) / (2 - mesh.exterior)

    names, centres = [*own, *mesh.cell_data, *mesh.point_data], corner_means(facets.corners, ids, mesh.points)
    mesh.facet_labels, mesh.facet_tags = _tagged(
        mesh.comm, "facet_tags", formulas, centres, names, variable, mesh.facet_labels, mesh.facet_tags
    )


def _tagged(
    comm: MPI.Comm,
    key: str,
    formulas: Formulas,
    centres: Array,
    names: list[str],
    variable: Callable[[str], Array],
    labels: Array,
    tags: list[Tag],
) -> tuple[Array, list[Tag]]:
    """The labels and tags with one more tag for each formula. `variable` may be collective."""
    for name, text in formulas.items():
        formula = Formula(text, f"{key}.{name}", names)
        variables = {used: np.atleast_2d(variable(used).T) for used in formula.variables}
        with together(comm):
            members = formula(centres.T, variables) != 0
        if not comm.allreduce(int(members.any())):
            span = extent_of(comm, centres)
            ranges = ", ".join(f"{x} from {low:.6g} to {high:.6g}" for x, low, high in zip("xyz", *span, strict=False))
            raise InputError(f"{key}.{name} = {text[:200]!r} holds nowhere. In metres, the centres have {ranges}.")
        if not (same := matching(tags, name)):
            labels, tags = with_tag(comm, labels, tags, _empty_tag(name), members)
        elif comm.allreduce(int((np.isin(labels, [i for tag in same for i in tag.labels]) != members).any())):
            raise InputError(f"{key}.{name}: the mesh has another tag '{same[0]}' already. Choose a new name.")
    return labels, tags


def _empty_tag(name: Any) -> Tag:
    return Tag(int(name), None, ()) if isinstance(name, int | np.integer) else Tag(None, str(name).strip(), ())


def with_tag(comm: MPI.Comm, labels: Array, tags: list[Tag], new: Tag, members: Array) -> tuple[Array, list[Tag]]:
    """Each label that members have gets a twin for them, which belongs to the same tags and to the new one."""
    largest = max([int(labels.max(initial=0)), *(label for tag in tags for label in tag.labels)])
    size = comm.allreduce(largest, op=MPI.MAX) + 1
    split = reduced(comm, np.bincount(labels[members], minlength=size)) > 0
    twins = size - 1 + np.cumsum(split)
    tags = [replace(tag, labels=(*tag.labels, *(int(twins[i]) for i in tag.labels if split[i]))) for tag in tags]
    labels = np.where(members, twins[labels], labels).astype(np.int32)
    return labels, [*tags, replace(new, labels=tuple(twins[split].tolist()))]
