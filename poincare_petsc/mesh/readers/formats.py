"""Choose the reader for a file, and turn whatever goes wrong in it into one clear error."""

import contextlib
import importlib
import os
import re
import shlex
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from types import ModuleType

import numpy as np

from ...base.errors import InputError, warn
from ..data import MeshData
from ..validation import RawMesh, clean
from .access import existing
from .endings import NO_LINE_END, TAIL, is_open

_SUFFIXES = {
    "gmsh": ".msh .msh2 .msh22 .msh4 .msh40 .msh41 .gmsh",
    "vtk": ".vtk",
    "vtu": ".vtu .vtp .pvtu .pvtp",
    "xdmf": ".xdmf .xmf .xdmf2 .xdmf3",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "abaqus": ".inp",
    "netgen": ".vol",
    "medit": ".mesh .meshb",
    "med": ".med .rmed",
    "tetgen": ".ele .node",
    "stl": ".stl",
    "obj": ".obj",
    "off": ".off",
    "corner_point": ".grdecl .data .egrid",
}
"""By module. Each has `read(path)`, and `side_files(path)` if it opens further files. It is imported when needed."""
_READERS = {suffix: reader for reader, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_SIGNATURES = {
    rb"\s*\$MeshFormat": "gmsh",
    rb"# vtk DataFile": "vtk",
    rb"(?s)\s*<.*<VTKFile|<VTKFile": "vtu",
    rb"(?s)\s*<.*<Xdmf|<Xdmf": "xdmf",
    rb"CDF[\1\2\5]": "exodus",
    rb"\s*mesh3d\s": "netgen",
    rb"\s*(MeshVersionFormatted|MFEM )": "medit",
}
"""How a file starts, where that tells its format whatever its name."""
_NAMESAKES = {".msh": rb"\s*\(", ".inp": rb"(#.*\n)*([ \t]*\d++){5}\s*\n"}
"""How ANSYS and AVS-UCD files start, which meshio reads and which share their extensions with other formats."""
_GEOMETRIES = (".geo", ".geo_unrolled", ".step", ".stp", ".iges", ".igs", ".brep")


def _reader(path: Path) -> str:
    with existing(path).open("rb") as file:
        head = file.read(1000)
    if head.startswith(b"version https://git-lfs"):
        raise InputError("It is a Git LFS pointer, not the mesh itself. Run `git lfs pull`.")
    for start, reader in _SIGNATURES.items():
        if re.match(start, head):
            return reader
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _READERS and not (suffix in _NAMESAKES and re.match(_NAMESAKES[suffix], head)):
        return _READERS[suffix]
    if suffix in _GEOMETRIES:
        raise InputError(
            f"It is a geometry, not a mesh. Run Gmsh on it first: `gmsh -3 {shlex.quote(str(path))}`, or -2 for a "
            f"plane or a surface. Then read {path.with_suffix('.msh')}."
        )
    if suffix not in (others := _module("meshio_formats").FORMATS):
        known = " ".join(sorted({*_READERS, *others}))
        raise InputError(f"Neither its extension nor its start is that of a mesh. Known extensions: {known}")
    return "meshio_formats"


def is_corner_point(path: Path) -> bool:
    return _READERS.get(path.suffix.lower()) == "corner_point"


def _module(reader: str) -> ModuleType:
    return importlib.import_module(f".{reader}", __package__)


def _checked(path: Path, reader: str, merge_points: float | None, curved: bool) -> MeshData:
    """The mesh. A sign that its file is cut short joins the error if there is one, and is a warning otherwise."""
    raw = None
    try:
        raw = _module(reader).read(path)
        raw.ordering = reader if raw.ordering == RawMesh.ordering else raw.ordering
        mesh = clean(raw, merge_points, curved)
    except InputError as error:
        sign = "" if raw is None else raw.cut if raw.count else "it has no elements"
        if not sign and (raw is None or raw.dim < 2) and reader not in ("vtu", "xdmf") and _stops_in_a_line(path):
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


def read_file(
    path: str | PathLike[str],
    merge_points: float | None = None,
    curved: bool = False,
    glued: Sequence[Sequence[object]] = (),
    metres: float = 1,
) -> MeshData:
    """The whole mesh in a file, checked. The last two arguments are those of `corner_point.read`."""
    path = Path(path)
    try:
        with np.errstate(all="ignore"):
            if (reader := _reader(path)) != "corner_point":
                return _checked(path, reader, merge_points, curved)
            if merge_points is not None or curved:
                raise InputError(
                    "A corner-point grid is joined as it is, and straight. Leave out merge_points and curved."
                )
            return _module(reader).read(path, glued, metres)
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
        if find := getattr(_module(_reader(path)), "side_files", None):
            return list(dict.fromkeys([path, *find(path)]))
    return [path]
