"""Choose the reader for a file, and turn whatever goes wrong in it into one clear error."""

import contextlib
import os
import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from ...base.errors import InputError, warn
from ..data import MeshData
from ..validation import RawMesh, clean
from . import abaqus, exodus, gmsh, med, medit, meshio_formats, netgen, obj, surfaces, vtk, vtu, xdmf
from .access import existing
from .endings import NO_LINE_END, TAIL, is_open

Reader = Callable[[Path], RawMesh]

_SUFFIXES: dict[Reader, str] = {
    gmsh.read: ".msh .msh2 .msh22 .msh4 .msh40 .msh41 .gmsh",
    vtk.read: ".vtk",
    vtu.read: ".vtu .vtp .pvtu .pvtp",
    xdmf.read: ".xdmf .xmf .xdmf2 .xdmf3",
    exodus.read: ".e .exo .ex2 .exii .g .gen",
    abaqus.read: ".inp",
    netgen.read: ".vol",
    medit.read: ".mesh .meshb",
    med.read: ".med .rmed",
    surfaces.read_stl: ".stl",
    obj.read: ".obj",
    surfaces.read_off: ".off",
}
_READERS = {suffix: reader for reader, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_SIGNATURES: dict[bytes, Reader] = {
    rb"\s*\$MeshFormat": gmsh.read,
    rb"# vtk DataFile": vtk.read,
    rb"(?s)\s*<.*<VTKFile|<VTKFile": vtu.read,
    rb"(?s)\s*<.*<Xdmf|<Xdmf": xdmf.read,
    rb"CDF[\1\2\5]": exodus.read,
    rb"\s*mesh3d\s": netgen.read,
    rb"\s*(MeshVersionFormatted|MFEM )": medit.read,
}
"""How a file starts, where that tells its format whatever its name."""
_SIDE_FILES: dict[Reader, Callable[[Path], list[Path]]] = {
    abaqus.read: abaqus.side_files,
    vtu.read: vtu.side_files,
    xdmf.read: xdmf.side_files,
    meshio_formats.read: meshio_formats.side_files,
}


def _reader(path: Path) -> Reader:
    with existing(path).open("rb") as file:
        head = file.read(1000)
    if head.startswith(b"version https://git-lfs"):
        raise InputError("It is a Git LFS pointer, not the mesh itself. Run `git lfs pull`.")
    if found := [reader for start, reader in _SIGNATURES.items() if re.match(start, head)]:
        return found[0]
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _READERS and not meshio_formats.claims(suffix, head):
        return _READERS[suffix]
    if suffix not in meshio_formats.FORMATS:
        known = " ".join(sorted({*_READERS, *meshio_formats.FORMATS}))
        raise InputError(f"Neither its extension nor its start is that of a mesh. Known extensions: {known}")
    return meshio_formats.read


def _checked(path: Path, merge_points: float | None) -> MeshData:
    """The mesh. A sign that its file is cut short joins the error if there is one, and is a warning otherwise."""
    reader, raw = _reader(path), None
    try:
        raw = reader(path)
        mesh = clean(raw, merge_points)
    except InputError as error:
        sign = "" if raw is None else raw.cut if raw.count else "it has no elements"
        if not sign and (raw is None or raw.dim < 2) and reader not in (vtu.read, xdmf.read) and _stops_in_a_line(path):
            sign = NO_LINE_END
        if sign and "cut short" not in str(error):
            raise InputError(f"{error} The file may be cut short: {sign}.") from None
        raise
    if raw.cut:
        warn(f"{path.name} may be cut short: {raw.cut}. Cells, tags or values may be missing or wrong.")
    return mesh


def _stops_in_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL))
        return is_open(file.read())


def read_file(path: str | PathLike[str], merge_points: float | None = None) -> MeshData:
    """The whole mesh in a file, checked."""
    path = Path(path)
    try:
        with np.errstate(all="ignore"):
            return _checked(path, merge_points)
    except Warning:
        raise
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None
    except EOFError:
        raise InputError(f"Cannot read {path}. Its compressed data are cut short.") from None
    except MemoryError:
        raise InputError(f"Cannot read {path}. It does not fit in the memory of one rank.") from None
    except Exception as error:  # the libraries for XML, HDF5, NetCDF and compression raise every kind
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"Cannot read {error.filename}. {error.strerror}.") from None
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(f"Cannot read {path}. It is damaged, or not what its name says: {fault:.200}") from error


def input_files(path: str | PathLike[str]) -> list[Path]:
    """The file, and the other files that reading it opens. Never raises: `read_file` reports the faults."""
    path = Path(path)
    with contextlib.suppress(Exception):
        if find := _SIDE_FILES.get(_reader(path)):
            return list(dict.fromkeys([path, *find(path)]))
    return [path]
