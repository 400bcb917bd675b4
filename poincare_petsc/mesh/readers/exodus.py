"""Exodus II, in any of the NetCDF containers."""

import io
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..validation.raw import RawMesh
from ..validation.shapes import polyhedra, runs
from .access import hdf_array, open_hdf, optional, room
from .fields import Field, store_fields
from .scanning import cut_short, decoded, integers

_KINDS = {"TET": "tetra", "HEX": "hexahedron", "WED": "wedge", "PYR": "pyramid", "TRI": "triangle", "QUA": "quad"}
_KINDS |= {"NSI": "polygon", "NFA": "polyhedron", "SHE": "quad"}
_KINDS |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD", "LIN"), "line")
_KINDS |= dict.fromkeys(("SPH", "CIR", "POI", "NOD"), "vertex")


class _File:
    """The variables of a NetCDF file."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            start = file.read(4)
        self.room, self.hdf = room(path.stat().st_size), not start.startswith(b"CDF")
        if self.hdf:
            self.file = self.variables = open_hdf(path)
        elif start == b"CDF\5":
            library = optional("netCDF4", "Exodus in NetCDF's format for 64-bit data")
            data = path.read_bytes()
            try:
                self.file = library.Dataset("mesh", memory=data)  # on disk, what is cut off reads as zeros
            except PermissionError:  # the library's answer to a read past the end
                raise cut_short() from None
            self.file.set_auto_maskandscale(False)
            self.variables = self.file.variables
        else:
            from scipy.io import netcdf_file

            try:  # a read from memory returns what there is, whatever the header claims
                self.file = netcdf_file(io.BytesIO(path.read_bytes()), mmap=False)
            except (LookupError, ValueError, TypeError, OverflowError):
                raise cut_short() from None
            self.variables = self.file.variables

    def close(self) -> None:
        self.file.close()

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def array(self, name: str, rows: Any = ()) -> Array:
        variable = self.variables[name]
        if self.hdf:
            return hdf_array(variable, rows)
        if np.prod(variable.shape[0 if rows == () else 1 :], dtype=np.float64) > self.room / 8:
            raise cut_short()
        try:
            return np.asarray(variable[slice(None) if rows == () else rows])
        except RuntimeError:
            raise cut_short() from None

    def indices(self, name: str) -> Array:
        return integers(self.array(name))

    def last_step(self, name: str) -> Array | None:
        return self.array(name, -1) if name in self and self.variables[name].shape[0] else None

    def names(self, name: str) -> list[str]:
        return [decoded(row.tobytes().partition(b"\0")[0]) for row in self.array(name)] if name in self else []

    def element_type(self, name: str) -> str:
        variable = self.variables[name]
        text = variable.attrs["elem_type"] if self.hdf else variable.elem_type
        return (decoded(text) if isinstance(text, bytes) else str(text)).upper()

    def numbered(self, prefix: str) -> list[int]:
        """The numbers that follow a prefix in the names of variables."""
        return sorted(int(found[1]) for name in self.variables if (found := re.fullmatch(prefix + r"(\d+)", name)))

    def identity(self, prefix: str, index: int) -> tuple[int, str | None]:
        """The id and the name of a block or side set."""
        ids = self.indices(prefix + "_prop1") if prefix + "_prop1" in self else ()
        names = self.names(prefix + "_names")
        return int(ids[index - 1]) if index <= len(ids) else index, names[index - 1] if index <= len(names) else None


def read(path: Path) -> RawMesh:
    with closing(_File(path)) as file:
        if "coordx" in file:
            points = np.column_stack([file.array(name) for name in ("coordx", "coordy", "coordz") if name in file])
        elif "coord" in file:
            points = file.array("coord").T
        else:
            raise InputError("It is not an Exodus mesh: it has no coordinates.")
        raw = RawMesh(points, np.arange(1, len(points) + 1))
        blocks = {index: _add_block(raw, file, index) for index in sorted(_block_indices(file))}
        if "elem_num_map" in file and (ids := file.indices("elem_num_map")).shape == (raw.count,):
            raw.element_ids = ids
        _add_side_sets(raw, file, blocks)
        store_fields(raw, _element_fields(file, blocks))
        together = file.last_step("vals_nod_var")
        for index, name in enumerate(file.names("name_nod_var")):
            values = file.last_step(f"vals_nod_var{index + 1}") if together is None else together[index]
            if values is not None:
                raw.point_data[name] = values
    return raw


def _block_indices(file: _File) -> set[int]:
    found = {*file.numbered("connect"), *file.numbered("facconn")}
    if "eb_status" in file and (lost := set(np.flatnonzero(file.array("eb_status") == 1) + 1) - found):
        raise InputError(f"It announces block {file.identity('eb', min(lost))[0]}, and lacks its elements.")
    return found


def _add_block(raw: RawMesh, file: _File, index: int) -> Array:
    key = f"connect{index}" if f"connect{index}" in file else f"facconn{index}"
    name, nodes = file.element_type(key), file.indices(key)
    if (kind := _KINDS.get(name[:3])) is None:
        raise InputError(f"The element type {name!a} is not supported.")
    if kind in ("polygon", "polyhedron"):
        nodes = runs(nodes.ravel(), file.indices(f"ebepecnt{index}"))
    if kind == "polyhedron":
        numbers = file.numbered("fbconn")
        corners = np.concatenate([file.indices(f"fbconn{number}").ravel() for number in numbers])
        faces = runs(corners, np.concatenate([_face_sizes(file, number) for number in numbers]))
        nodes = polyhedra(faces, np.where(nodes < 0, -1, np.where(nodes == 0, len(faces), nodes - 1)))
    if name.startswith("SHE") and nodes.shape[-1] < 4:
        kind = "triangle" if nodes.shape[-1] == 3 else "line"
    places = raw.add(kind, nodes)
    raw.tag(*file.identity("eb", index), places)
    return places


def _face_sizes(file: _File, number: int) -> Array:
    if f"fbepecnt{number}" in file:
        return file.indices(f"fbepecnt{number}")
    return np.full(*file.variables[f"fbconn{number}"].shape)


def _add_side_sets(raw: RawMesh, file: _File, blocks: dict[int, Array]) -> None:
    sets = [(n, file.indices(f"elem_ss{n}") - 1, file.indices(f"side_ss{n}") - 1) for n in file.numbered("elem_ss")]
    if not sets:
        return
    elements, sides = (np.concatenate([parts[column] for parts in sets]) for column in (1, 2))
    if elements.shape != sides.shape or np.any((elements < 0) | (elements >= raw.count) | (sides < 0)):
        raise InputError("A side set lists an element or a side that does not exist.")
    shift = np.zeros(raw.count, dtype=np.int64)
    for index, places in blocks.items():
        if raw.points.shape[1] == 3 and f"connect{index}" in file:
            name = file.element_type(f"connect{index}")
            kin = [own for other, own in blocks.items() if _same_type(file, other, name)]
            shift[places] = 2 * _has_two_faces(name, sides[np.isin(elements, np.concatenate(kin))])
    for index, elements, sides in sets:
        edges = sides >= shift[elements]
        found = raw.add_sides(elements[edges], (sides - shift[elements])[edges])
        raw.tag(*file.identity("ss", index), np.append(found, elements[~edges]) if raw.dim == 3 else found)


def _same_type(file: _File, index: int, name: str) -> bool:
    return f"connect{index}" in file and file.element_type(f"connect{index}") == name


def _has_two_faces(name: str, sides: Array) -> bool:
    """Whether the first two sides of such elements in space are their faces, so that the edges come after.

    That is so for shells. For plain triangles and quadrilaterals, programs differ, and the sides in use tell.
    """
    if "SHELL" in name or name[:3] not in ("TRI", "QUA") or len(sides) == 0:
        return "SHELL" in name
    if sides.max() >= (3 if name.startswith("TRI") else 4):
        return True
    if name.startswith("TRI") and (sides.min() == 2 or sides.max() < 2):
        warn(
            f"Programs number the sides of {name} elements with three coordinates in two ways. Sides 1 to 3 are "
            "taken as the edges. Check the side sets, or save the mesh with two coordinates or as shells."
        )
    return False


def _element_fields(file: _File, blocks: dict[int, Array]) -> Iterator[Field]:
    """The attributes of the elements, and their variables at the last time step."""
    for index, places in blocks.items():
        if f"attrib{index}" in file:
            attributes = file.array(f"attrib{index}").T
            for name, values in zip(file.names(f"attrib_name{index}"), attributes, strict=False):
                if name:
                    yield Field(name, values, places)
        for number, name in enumerate(file.names("name_elem_var"), start=1):
            if (values := file.last_step(f"vals_elem_var{number}eb{index}")) is not None:
                yield Field(name, values, places)
