"""What the keywords of a deck do to its `Grid`, up to the end of the sections that describe the grid."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ....base.arrays import Array
from ....base.errors import InputError
from ..scanning import numbers, whole
from .binary import add_arrays, add_geometry
from .grid import GEOMETRY, UNITS, Grid, has_default
from .records import MOST_FILES, Records

DEEPEST = 20
"""Files within files. Real decks have two or three levels."""

_ENDS = ("PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE", "END")
_PROPERTIES = re.compile(r"PERM[XYZ]{1,2}|PORO|NTG|MULT[XYZ]-?|MULTPV|(SAT|FIP|EQL|PVT|FLUX|MULT|OPER|ROCK|IMB)NUM")
"""Arrays that must be complete. Any other keyword with a number for each cell becomes cell data too."""
_DERIVED = re.compile(r"TRAN[XYZ]|PORV|DEPTH")
"""Arrays that a simulator computes from the grid, and that a deck may then edit."""
_EDITS: dict[str, Callable[[Array, float], Array | float]] = {
    "EQUALS": lambda _, value: value,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
_TABLES = re.compile(
    r"MULTFLT|MULTREG[TPDH]|(EDIT)?NNCR?|OPERATER?|(EQUAL|ADD|MULTI|COPY)REG|COPYBOX|AQU(NUM|CON|ANCON)|THPRESFT"
)
"""Keywords that are not applied, and whose records end with an empty one."""
_HARMLESS = re.compile(
    r"(NO)?ECHO|INIT|MAP(AXES|UNITS)|GRIDFILE|NOGGF|(NEW|OLD)TRAN|RPT\w+|MESSAGES?|(NO)?WARN|GDORIENT|COORDSYS|FILEUNIT"
)
_OF_RUN = ("DUALPORO", "DUALPERM", "NONNC")
"""The keywords of RUNSPEC that change how the cells are joined."""
_RADIAL = ("RADIAL", "SPIDER", "INRAD", "DR", "DRV", "DTHETA", "DTHETAV")


def read_deck(path: Path) -> Grid:
    deck = _Deck(path)
    deck.read(path)
    return deck.grid


class _Located(InputError):
    """An error that already names its file and line."""


class _Deck:
    def __init__(self, root: Path) -> None:
        self.grid, self._root, self._section, self._files = Grid(), root, "GRID", 0
        self._open: list[Path] = []
        self._aliases: dict[str, str] = {}
        self._box: tuple[slice, ...] = ()

    def read(self, path: Path) -> None:
        self._files += 1
        if path.resolve() in self._open:
            raise InputError(f"The file {path.name} includes itself, in a cycle.")
        if len(self._open) >= DEEPEST or self._files > MOST_FILES:
            raise InputError(f"A deck may include {MOST_FILES} files, up to {DEEPEST} deep.")
        self._open.append(path.resolve())
        records = Records(path)
        while self._section not in _ENDS and (name := records.keyword()) not in (None, "ENDINC"):
            start = records.at
            try:
                self._apply(name, records)
            except _Located:
                raise
            except InputError as error:
                raise _Located(f"{name}, in line {records.line(start)} of {path.name}: {error}") from None
        self._open.pop()

    def _apply(self, name: str, records: Records) -> None:
        grid = self.grid
        if name in ("RUNSPEC", "GRID", "EDIT", *_ENDS):
            self._section, self._box = name, ()
            records.end_line()
        elif name == "INCLUDE":
            self.read(records.file(self._root, self._aliases))
        elif name in ("GDFILE", "IMPORT"):
            (add_geometry if name == "GDFILE" else add_arrays)(grid, records.file(self._root, self._aliases))
        elif name == "PATHS":
            self._aliases.update(records.aliases())
        elif name == "TITLE":
            records.end_line()
            records.peek()
            records.end_line()
        elif name in ("SKIP", "SKIP100"):
            records.skip_to("ENDSKIP")
        elif name in ("SKIP300", "ENDSKIP"):
            pass
        elif name in ("SPECGRID", "DIMENS"):
            self._size(records.items(5))
        elif name in _RADIAL:
            raise InputError("Radial grids are not supported.")
        elif name in UNITS:
            grid.unit = grid.unit or UNITS[name]
        elif name == "GRIDUNIT":
            grid.set_unit(records.items(1)[0] or "METRES")
        elif self._section == "RUNSPEC" and name not in GEOMETRY and not _PROPERTIES.fullmatch(name):
            grid.omitted += [name] * (name in _OF_RUN)
            records.skip()
        else:
            self._apply_to_cells(name, records)

    def _size(self, items: list[str | None]) -> None:
        if (items[4] or "F").upper().startswith("T") or (items[3] or "1") not in ("1", "F"):
            raise InputError("Radial grids, and those of several reservoirs, are not supported.")
        self.grid.set_size(*(whole(item or "*") for item in items[:3]))

    def _apply_to_cells(self, name: str, records: Records) -> None:
        if name in ("BOX", "ENDBOX"):
            self._box = self._chosen(records.items(), ()) if name == "BOX" else ()
        elif name in _EDITS or name == "COPY":
            box = self._box
            for items in records.table():
                if len(items) < 2 or not items[0] or not items[1]:
                    raise InputError("Each record needs a keyword, and then a value or another keyword.")
                box = self._chosen(items[2:], box)
                self._edit(name, items[0].upper(), items[1], box)
        elif name in GEOMETRY or _PROPERTIES.fullmatch(name):
            self._fill(name, records)
        elif name == "FAULTS":  # it only names faces
            records.table()
        elif _HARMLESS.fullmatch(name):
            self._skip_record(name, records)
        elif not self._is_cell_data(name, records):
            self.grid.omitted.append(name)
            if name in ("CARFIN", "RADFIN", "RADFIN4", "REFINE"):
                records.skip_to("ENDFIN")
            elif _TABLES.fullmatch(name):
                records.table()
            else:
                self._skip_record(name, records)

    def _skip_record(self, name: str, records: Records) -> None:
        if name.startswith("RPT") or name in ("MAPUNITS", "GDORIENT", "FILEUNIT"):  # their items are words
            records.items()
        else:
            records.skip()

    def _is_cell_data(self, name: str, records: Records) -> bool:
        """Take an unknown keyword as an array, if it is one."""
        start, known = records.at, name in self.grid.arrays
        try:
            if not _DERIVED.fullmatch(name) and not name.startswith(("MINPV", "PINCH")):
                self._fill(name, records)
                return True
        except InputError:
            if not known:
                self.grid.arrays.pop(name, None)
        records.at = start
        return False

    def _chosen(self, items: list[str | None], otherwise: tuple[slice, ...]) -> tuple[slice, ...]:
        """The box with these bounds. If only some are given, the others are those of the grid."""
        if not any(items):
            return otherwise
        if len(items) > 6:
            raise InputError("A record has too many items. A slash may be missing.")
        bounds, box = [*items, *[None] * 6], []
        for index, size, first, last in zip("IJK", self.grid.shape[::-1], bounds[::2], bounds[1::2], strict=False):
            low, high = whole(first or "1"), whole(last or str(size))
            if not 1 <= low <= high <= size:
                raise InputError(f"A box has {index} from {low} to {high}, and the grid from 1 to {size}.")
            box.append(slice(low - 1, high))
        return tuple(box[::-1])

    def _fill(self, name: str, records: Records) -> None:
        grid = self.grid
        if name in ("COORD", "ZCORN", "DEPTHZ", "DXV", "DYV", "DZV"):
            grid.set_whole(name, records.values(math.prod(grid.shape_of(name))))
            return
        target = grid.array(name)[self._box]
        values = records.values(target.size)
        if name in ("DX", "DY", "DZ", "TOPS") and len(values) and len(values) % target[0].size == 0:
            target = target[: len(values) // target[0].size]  # the layers below follow from these
        if len(values) != target.size:
            raise InputError(f"It has {len(values):,} values, where {target.size:,} belong.")
        np.copyto(target, values.reshape(target.shape), where=~np.isnan(values).reshape(target.shape))

    def _edit(self, edit: str, name: str, argument: str, box: tuple[slice, ...]) -> None:
        grid, target = self.grid, argument.upper() if edit == "COPY" else name
        if _DERIVED.fullmatch(name) or _DERIVED.fullmatch(target):
            grid.omitted.append(target)
            return
        if grid.shape != grid.shape_of(name) or grid.shape != grid.shape_of(target):
            raise InputError(f"Only arrays with a value for each cell can be edited, not {name} or {argument}.")
        if edit != "EQUALS" and name not in grid.arrays and not has_default(name):
            raise InputError(f"{name} has no values yet.")
        if edit == "COPY":
            grid.array(target)[box] = grid.array(name)[box]
        elif len(value := numbers(argument.encode())) == 1 and np.isfinite(value[0]):
            grid.array(name)[box] = _EDITS[edit](grid.array(name)[box], value[0])
        else:
            raise InputError(f"It has '{argument}' where a number belongs.")
