"""Salome's MED format."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh, by_value
from ..validation.shapes import polyhedra, runs
from .access import hdf_array, open_hdf
from .fields import Field, store_fields
from .omissions import warn_of_partition, warn_of_unit
from .scanning import cut_short, decoded, integers

_NODES = {
    "vertex": {"PO1": 1},
    "line": {"SE2": 2, "SE3": 3, "SE4": 4},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quad": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetra": {"TE4": 4, "T10": 10},
    "pyramid": {"PY5": 5, "P13": 13},
    "wedge": {"PE6": 6, "P15": 15, "P18": 18},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
    "polygon": {"POG": 0},
    "polyhedron": {"POE": 0},
}
_TYPES = {code: (kind, nodes) for kind, types in _NODES.items() for code, nodes in types.items()}


def read(path: Path) -> RawMesh:
    with open_hdf(path) as file:
        names = list(_members(file, "ENS_MAA"))
        if len(names) != 1:
            raise InputError(f"It must hold one MED mesh, and holds {len(names)}. {', '.join(names)}")
        mesh = file["ENS_MAA"][names[0]]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        if "NOE/COO" not in step or mesh.attrs.get("TYP", 0):
            raise InputError("It holds a structured grid, or no points. Convert it to an unstructured mesh.")
        if mesh.attrs.get("REP", 0) in (1, 2):
            raise InputError("Its coordinates are cylindrical or spherical. Save it with Cartesian ones.")
        points = _rows(hdf_array(step["NOE/COO"]), int(mesh.attrs["ESP"]))
        if step["NOE/COO"].attrs.get("NBR", len(points)) != len(points):
            raise cut_short()
        raw = RawMesh(points, np.arange(1, len(points) + 1))
        _warn_of_omissions(raw, file, mesh, names[0])
        blocks, families = {}, []
        groups = _members(step, "MAI")
        if unknown := set(groups) - set(_TYPES):
            raise InputError(f"MED's element type {min(unknown)} is not supported.")
        for code in _TYPES:
            if (group := groups.get(code)) is not None:
                blocks[code] = places = raw.add(_TYPES[code][0], _nodes(group, code))
                families.append(integers(hdf_array(group["FAM"])) if "FAM" in group else np.zeros_like(places))
                if families[-1].shape != places.shape:
                    raise cut_short()
        definitions = _members(mesh, "FAS/ELEME") or _members(file, f"FAS/{names[0]}/ELEME")
        _tag(raw, np.concatenate([np.zeros(0, dtype=np.int64), *families]), definitions)
        store_fields(raw, _fields(raw, file, blocks))
    return raw


def _warn_of_omissions(raw: RawMesh, file: Any, mesh: Any, name: str) -> None:
    """Units have 16 characters for each axis. Equivalences pair entities, and joints lead to other partitions."""
    units = mesh.attrs.get("UNI", b"")
    if isinstance(units, bytes | str):
        warn_of_unit(decoded(units[:16].partition(b"\0")[0]) if isinstance(units, bytes) else units[:16])
    raw.periodic = bool(_members(mesh, "EQS") or _members(file, f"EQS/{name}"))
    if _members(mesh, "JNT") or _members(file, f"JNT/{name}"):
        warn_of_partition("it has joints to others")


def _members(parent: Any, name: str) -> dict[str, Any]:
    """What a group holds, if it exists. Unlike h5py's `get` and `items`, this raises on a damaged member."""
    return {key: parent[name][key] for key in parent[name]} if name in parent else {}


def _rows(values: Array, width: int) -> Array:
    """MED stores a table column by column."""
    if width < 1 or values.size % width:
        raise cut_short()
    return values.reshape(width, values.size // width).T


def _nodes(group: Any, code: str) -> Array:
    if "NOD" not in group:
        raise InputError("It lists cells by their faces. Save it with nodal connectivity.")
    nodes = integers(hdf_array(group["NOD"]))
    if width := _TYPES[code][1]:
        return _rows(nodes, width)
    polygons = runs(nodes, np.diff(integers(hdf_array(group["INN"]))))
    if code == "POG":
        return polygons
    return polyhedra(polygons, runs(np.arange(len(polygons)), np.diff(integers(hdf_array(group["IFN"])))))


def _tag(raw: RawMesh, families: Array, definitions: dict[str, Any]) -> None:
    """A family is a number for a combination of named groups. It is a tag's number where that is unambiguous."""
    groups = {}
    for family in definitions.values():
        rows = hdf_array(family["GRO/NOM"]) if "GRO/NOM" in family else np.zeros((0, 80), dtype=np.int8)
        data = rows.tobytes()
        names = [decoded(data[at : at + 80].partition(b"\0")[0]) for at in range(0, len(data), 80)]
        groups[int(family.attrs["NUM"])] = [name for name in names if name]
    uses = Counter(name for names in groups.values() for name in names)
    for number, places in by_value(families):
        names = groups.get(number, [])
        for name in names:
            raw.tag(number if len(names) == uses[name] == 1 else None, name, places)
        if number and not names:
            raw.tag(number, None, places)


def _fields(raw: RawMesh, file: Any, blocks: dict[str, Array]) -> Iterator[Field]:
    """The fields with one value per cell, at their last time step. Those on the points go to `raw`."""
    for name, field in _members(file, "CHA").items():
        for support, group in _members(field, max(field, default="none")).items():
            places = np.arange(len(raw.points)) if support == "NOE" else blocks.get(support.removeprefix("MAI."))
            for profile, data in _members(group, ".").items():
                if places is None or "CO" not in data or data.attrs.get("NGA", 1) != 1:
                    continue
                values = _rows(hdf_array(data["CO"]), int(field.attrs["NCO"]))
                own = places
                if f"PROFILS/{profile}" in file:
                    chosen = integers(hdf_array(file[f"PROFILS/{profile}/PFL"]))
                    if np.any((chosen < 1) | (chosen > len(places))):
                        raise InputError(f"The field '{name}' has values on elements that do not exist.")
                    own = places[chosen - 1]
                if support != "NOE":
                    yield Field(name, values, own)
                else:
                    raw.point_data.setdefault(name, np.full((len(places), values.shape[1]), np.nan))[own] = values
