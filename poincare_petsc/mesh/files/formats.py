"""Choose the reader for a file, and turn whatever goes wrong in it into one clear error."""

from os import PathLike
from pathlib import Path

from ...base.errors import InputError
from ..cleaning import clean
from ..data import MeshData
from . import gmsh, netgen, other, vtu

_READERS = {".msh": gmsh.read, ".vol": netgen.read, ".vtu": vtu.read}


def read_file(path: str | PathLike[str], merge_points: float | None = None) -> MeshData:
    """The whole mesh in a file, checked."""
    path = Path(path)
    try:
        return clean(_READERS.get(path.suffix.lower(), other.read)(path), merge_points)
    except Exception as error:
        raise InputError(f"Cannot read {path}. {error}") from error


def input_files(path: str | PathLike[str]) -> list[Path]:
    """The file, and the other files that reading it opens."""
    return [Path(path)]
