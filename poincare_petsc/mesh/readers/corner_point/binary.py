"""The binary files of a reservoir simulator, through `resfo`: EGRID for the geometry, and INIT for the properties."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....base.arrays import Array
from ....base.errors import InputError, warn
from ..access import optional
from ..scanning import cut_short, decoded
from .grid import GEOMETRY, Grid

_OF_INIT = re.compile(r"PERM[XYZ]{1,2}|PORO|NTG|MULT[XYZ]-?|[A-Z]+NUM")
_CORNER_POINT, _SINGLE_POROSITY, _CARTESIAN = 1, 0, 0


def is_binary(path: Path) -> bool:
    """Whether it starts with the length of a keyword's head, as a Fortran record does."""
    with path.open("rb") as file:
        return file.read(4) == b"\0\0\0\x10"


def properties_beside(path: Path) -> list[Path]:
    return [other for suffix in (".INIT", ".init") if (other := path.with_suffix(suffix)).is_file()][:1]


def read_binary(path: Path) -> Grid:
    grid = Grid()
    add_geometry(grid, path)
    for other in properties_beside(path):
        active = grid.array("ACTNUM") != 0
        for name, values in _arrays(other):
            if name == "LGR":
                break
            if _OF_INIT.fullmatch(name) and name not in GEOMETRY:
                if len(values) != np.count_nonzero(active):
                    warn(f"{name} of {other.name} is left out: it does not have one value for each active cell.")
                else:
                    grid.array(name)[active] = values
    return grid


def add_geometry(grid: Grid, path: Path) -> None:
    """From an EGRID file. Local refinements follow its main grid."""
    is_whole = False
    for name, values in _arrays(path):
        if name == "LGR":
            grid.omitted.append(name)
            break
        if name == "FILEHEAD" and len(values) > 5 and values[5] != _SINGLE_POROSITY:
            grid.omitted.append("DUALPORO")
        elif name == "GRIDUNIT":
            grid.set_unit(decoded(values[0]) or "METRES")
        elif name == "GRIDHEAD":
            if values[0] != _CORNER_POINT or (len(values) > 26 and (values[24] > 1 or values[26] != _CARTESIAN)):
                raise InputError("Unstructured and radial grids, and those of several reservoirs, are not supported.")
            grid.set_size(*map(int, values[1:4]))
        elif name in ("COORD", "ZCORN", "ACTNUM"):
            grid.set_whole(name, values)
        elif name == "ENDGRID":
            is_whole = True
    if not is_whole:
        raise InputError(f"{path.name} has no ENDGRID: it is cut short, or not an EGRID file.")


def add_arrays(grid: Grid, path: Path) -> None:
    """From a file that a deck imports."""
    for name, values in _arrays(path):
        if name in GEOMETRY or (values.dtype.kind in "if" and len(values) == math.prod(grid.shape)):
            grid.set_whole(name, values)
        else:
            grid.omitted.append(name)


def _arrays(path: Path) -> Iterator[tuple[str, Array]]:
    if not is_binary(path):
        raise InputError(f"{path.name} is not a binary file of a simulator.")
    resfo = optional("resfo", "A binary grid")
    with path.open("rb") as file:
        try:
            for entry in resfo.lazy_read(file, resfo.Format.UNFORMATTED):
                if not 0 <= entry.read_length() <= path.stat().st_size:
                    raise cut_short()
                if entry.read_type() != b"MESS":
                    yield entry.read_keyword().strip(), np.asarray(entry.read_array())
        except InputError:
            raise
        except (resfo.ResfoParsingError, ValueError) as error:
            raise InputError(f"{path.name} is damaged or cut short: {error!s:.200}") from None
