"""Choose the writer for a file."""

from collections.abc import Iterable
from pathlib import Path

from ...base.errors import InputError
from ...parallel.collective import on_root
from ...parallel.runtime import MPI
from ...parallel.safe_files import PathLike, as_path, check_writable
from . import vtu, xdmf
from .grid import Grid

_WRITERS = {".vtu": vtu.write, ".xdmf": xdmf.write, ".xmf": xdmf.write}


def check_output(comm: MPI.Comm, path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """`check_writable` for a file of fields: it also checks the format, and the data file of XDMF. Collective."""
    target, inputs = on_root(comm, lambda: as_path(path)), list(inputs)
    if target.suffix.lower() not in _WRITERS:
        raise InputError(f"Cannot write {target}: the name must end in .vtu or .xdmf.")
    check_writable(comm, target, inputs, shared=True)
    if _WRITERS[target.suffix.lower()] is xdmf.write:
        check_writable(comm, xdmf.data_path(target), inputs, shared=True)
    return target


def write_grid(path: Path, grid: Grid) -> None:
    """Write to a path that `check_output` has returned. Collective."""
    _WRITERS[path.suffix.lower()](path, grid)
