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
from .omissions import warn_of_axisymmetry, warn_of_partition
from .scanning import cut_short, decoded, integers
from .sides import add_sides

_KINDS = {"TET": "tetra", "HEX": "hexahedron", "WED": "wedge", "PYR": "pyramid", "TRI": "triangle", "QUA": "quad"}
_KINDS |= {"NSI": "polygon", "NFA": "polyhedron", "SHE": "quad"}
_KINDS |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD", "LIN"), "line")
_KINDS |= dict.fromkeys(("SPH", "CIR", "POI", "NOD"), "vertex")


class _File:
    """The variables of a NetCDF file."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            start = file.read(4)
        self._identities: dict[str, tuple[list[int], list[str]]] = {}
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
        if prefix not in self._identities:
            ids = self.indices(prefix + "_prop1").tolist() if prefix + "_prop1" in self else []
            self._identities[prefix] = ids, self.names(prefix + "_names")
        ids, names = self._identities[prefix]
        return ids[index - 1] if index <= len(ids) else index, names[index - 1] if index <= len(names) else None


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
        _warn_of_omissions(file, raw.dim)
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
    sets = {n: (file.indices(f"elem_ss{n}") - 1, file.indices(f"side_ss{n}") - 1) for n in file.numbered("elem_ss")}
    if not sets:
        return
    elements, sides = (np.concatenate(parts) for parts in zip(*sets.values(), strict=True))
    if elements.shape != sides.shape or np.any((elements < 0) | (elements >= raw.count) | (sides < 0)):
        raise InputError("A side set lists an element or a side that does not exist.")
    names: dict[str, int] = {}
    types = np.zeros(raw.count, dtype=np.int64)
    for index, places in blocks.items():
        name = file.element_type(f"connect{index}") if f"connect{index}" in file else ""
        types[places] = names.setdefault(name, len(names))
    is_flat = np.isin(elements, raw.places(2))
    for name, code in names.items():
        own = types[elements] == code
        if (own & is_flat).any():
            sides[own] -= 2 * _has_two_faces(name, sides[own], raw.points.shape[1])
        elif name.startswith("SHE"):  # a shell of two nodes, whose first sides are the line itself
            sides[own] -= 2
    found = add_sides(raw, elements, sides)
    found[is_flat & (sides < 0) & (raw.dim == 2)] = -1  # the face of a cell is no facet
    ends = np.cumsum([len(own) for own, _ in sets.values()])
    for index, places in zip(sets, np.split(found, ends[:-1]), strict=True):
        raw.tag(*file.identity("ss", index), places[places >= 0])


def _has_two_faces(name: str, sides: Array, coordinates: int) -> bool:
    """Whether the first two sides of such polygons are their faces, so that the edges come after.

    That is so for shells, even in the plane. Programs differ, and the sides in use, counted from 0, tell them apart.
    """
    is_shell, is_triangle = "SHE" in name, name.startswith("TRI") or name.endswith(("L3", "L6"))
    if not is_shell and name[:3] not in ("TRI", "QUA"):
        return False
    if sides.max() >= (3 if is_triangle else 4) or (is_shell and (coordinates == 3 or sides.min() >= 2)):
        return True
    if is_shell or (is_triangle and coordinates == 3 and (sides.min() == 2 or sides.max() < 2)):
        remedy = "as plain elements" if is_shell else "with two coordinates or as shells"
        warn(
            f"Programs number the sides of {name} elements with {coordinates} coordinates in two ways. Side 1 is "
            f"taken as the first edge, not as a face. Check the side sets, or save the mesh {remedy}."
        )
    return False


def _warn_of_omissions(file: _File, dim: int) -> None:
    axes = [name.lower() for name in file.names("coor_names")]
    if {"theta", "phi"} & set(axes):
        raise InputError(f"Its coordinates are {', '.join(axes)}. Save it with Cartesian ones.")
    if dim == 2 and {"r", "radius", "radial"} & set(axes):
        warn_of_axisymmetry(f"its coordinates are {', '.join(axes)}")
    if "el_blk_cnt_global" in file:
        total = int(file.indices("el_blk_cnt_global").sum())
        if total > (count := sum(file.variables[f"connect{n}"].shape[0] for n in file.numbered("connect"))):
            warn_of_partition(f"{count} of {total} elements")


def _element_fields(file: _File, blocks: dict[int, Array]) -> Iterator[Field]:
    """The attributes of the elements, and their variables at the last time step."""
    variables = file.names("name_elem_var")
    for index, places in blocks.items():
        if f"attrib{index}" in file:
            attributes = file.array(f"attrib{index}").T
            for name, values in zip(file.names(f"attrib_name{index}"), attributes, strict=False):
                if name:
                    yield Field(name, values, places)
        for number, name in enumerate(variables, start=1):
            if (values := file.last_step(f"vals_elem_var{number}eb{index}")) is not None:
                yield Field(name, values, places)
