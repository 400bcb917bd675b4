"""Fields on the elements of a file, and those among them that stand for tags."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..validation.raw import RawMesh
from .omissions import warn_of_partition

_CELL_TAGS = """gmshphysical cellentityids materialids materialid matid material materials region regions regionid
    regionids subdomain subdomains subdomainid domain domains celltags celltag tags tag markers marker cellmarkers
    physicalregion nametoread attribute meditref netgenindex tetgenref su2tag nastranref ugridref avsucdmaterial
    blockid elementblockids objectid zone label labels""".split()  # noqa: SIM905
"""Names of arrays that hold tags, by precedence, in lower case and without punctuation."""
_FACET_TAGS = ["facettags", "facetmarkers", "boundaries", "boundaryid", "modelfaceid", "faceid"]
_NO_TAGS = re.compile(r"vtk|gmshgeometrical|global|pedigree|(cell|elem|element)ids?$|.*(rank|partition|proc)")
_GHOST, _HIDDEN_POINT, _HIDDEN_CELL = 1, 2, 32
"""The bits of the field vtkGhostType for a copy from another partition, and for what is blanked."""
FACETS = "poincare_petsc_facets"
FACET_NAME = f"{FACETS} name "
"""In this package's output, this precedes the name of a facet tag, which a cell tag may have too."""
MOST_VALUES = 10_000
"""A field with more distinct values makes no tags."""


class Field(NamedTuple):
    """One row of values for each element at `places`, or for every element."""

    name: str
    values: Array
    places: Array | None = None


def store_fields(raw: RawMesh, fields: Iterable[Field]) -> set[str]:
    """Keep the numeric fields, with NaN where they have no value. Returns the names of the integer ones."""
    integral = set()
    for name, values, places in fields:
        if len(values) != (count := raw.count if places is None else len(places)):
            raise InputError(f"The field '{name}' has {len(values)} values for {count} cells.")
        if values.dtype.kind not in "iufb" or values.size == 0:
            continue
        rows = values.reshape(count, -1)
        if name not in raw.element_data or raw.element_data[name].shape[1] != rows.shape[1]:
            raw.element_data[name] = np.full((raw.count, rows.shape[1]), np.nan)
        raw.element_data[name][slice(None) if places is None else places] = rows
        if values.dtype.kind != "f":
            integral.add(name)
    return integral


def attach_fields(
    raw: RawMesh, fields: Iterable[Field], names: Mapping[str, Array] | None = None, crowded: Collection[str] = ()
) -> None:
    """Keep the fields, and make the tags of the cells from one of them, and those of the facets from one.

    `names` maps a tag's name to its number and dimension, as converted Gmsh files keep them. A field "tag NAME"
    marks the members of one more tag, which may overlap the others. The `crowded` fields stand for ones with more
    than `MOST_VALUES` values.
    """
    integral = store_fields(raw, fields)
    _warn_of_ghosts(raw)
    pairs = {key: pair.tolist() for key, pair in (names or {}).items() if pair.shape == (2,)}
    for dim, known in (raw.dim, _CELL_TAGS + _FACET_TAGS), (raw.dim - 1, _FACET_TAGS + _CELL_TAGS):
        places = raw.places(dim)
        own = {name: values[places, 0] for name, values in raw.element_data.items() if values.shape[1] == 1}
        numbers = {key.removeprefix(FACET_NAME): number for key, (number, its_dim) in pairs.items() if its_dim == dim}
        for label in sorted(key[4:] for key in integral & set(own) if key.startswith("tag ")):
            if len(members := places[own[f"tag {label}"] == 1]):
                if label not in numbers and re.fullmatch(r"-?[0-9]+", label):
                    raw.tag(int(label), None, members)
                else:
                    raw.tag(numbers.pop(label, None), label, members)
        if (name := _tag_field(own, known, integral, crowded)) is not None:
            values = own[name]
            tagged = ~np.isnan(values) & ((values != 0) | (_plain(name) != "gmshphysical"))
            raw.tag_by_value(values[tagged], places[tagged], {number: key for key, number in numbers.items()})


def _warn_of_ghosts(raw: RawMesh) -> None:
    """Ghost cells repeat those of another piece, and drop out when the pieces are joined."""

    def has(fields: dict[str, Array], bit: int) -> bool:
        return "vtkGhostType" in fields and bool(np.any(fields["vtkGhostType"] // bit % 2 == 1))

    if has(raw.element_data, _HIDDEN_CELL) or has(raw.point_data, _HIDDEN_POINT):
        warn("Cells that VTK hides are read like all others. Remove them before saving, if they are meant as holes.")
    if raw.pieces is None and (has(raw.element_data, _GHOST) or np.any(raw.element_data.get("vtkGhostLevels", 0) > 0)):
        warn_of_partition("it has ghost cells")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _tag_field(fields: dict[str, Array], known: list[str], integral: set[str], crowded: Collection[str]) -> str | None:
    """The field with the first of the known names, or else the only integer field."""
    named = sorted((name for name in fields if _plain(name) in known), key=lambda name: known.index(_plain(name)))
    rest = sorted(name for name in integral & set(fields) - set(named) if not _NO_TAGS.match(_plain(name)))
    counts = {name: _whole_values(fields[name]) * (MOST_VALUES + 1 if name in crowded else 1) for name in named + rest}
    named, rest = ([name for name in names if counts[name]] for names in (named, rest))
    if (best := named or (rest if len(rest) == 1 else [])) and counts[best[0]] > MOST_VALUES:
        warn(
            f"The field '{best[0]}' makes no tags: it has more than {MOST_VALUES:,} distinct values. "
            "It is kept as cell data."
        )
    named, rest = ([name for name in names if counts[name] <= MOST_VALUES] for names in (named, rest))
    if not named:
        return rest[0] if len(rest) == 1 else None
    varying = [name for name in named if np.any(fields[name] != fields[name][0])]
    first = named[0] if _plain(named[0]) not in _FACET_TAGS or not varying else varying[0]
    others = [name for name in varying if not np.array_equal(fields[name], fields[first], equal_nan=True)]
    if others := [name for name in others if (_plain(name) in _FACET_TAGS) == (_plain(first) in _FACET_TAGS)]:
        warn(f"The tags are the values of the field '{first}', not those of '{others[0]}'.")
    return first


def _whole_values(values: Array) -> int:
    """How many distinct values a field has, if they are all whole, and 0 otherwise."""
    known = values[~np.isnan(values)]
    return len(np.unique(known)) if np.all((np.abs(known) < 2**53) & (known % 1 == 0)) else 0
