"""The arrays of a corner-point grid under their keywords, and the pillars and depths that they describe."""

import math
import re

import numpy as np

from ....base.arrays import Array
from ....base.errors import InputError, warn
from ....parallel.limits import require_room
from ....parallel.runtime import MPI
from ...matching import MOST_CORNERS
from ...units import METRES

UNITS = {
    "METRES": "m",
    "METERS": "m",
    "METRIC": "m",
    "PVT-M": "m",
    "FEET": "ft",
    "FIELD": "ft",
    "CM": "cm",
    "LAB": "cm",
}
GEOMETRY = ("COORD", "ZCORN", "DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS", "DEPTHZ", "ACTNUM")
FACTORS = re.compile(r"MULT[XYZ]-?|MULTPV|NTG")
"""Arrays that are 1 by default, and by which a simulator multiplies its coefficients."""
BYTES_PER_CELL = 700
"""Peak memory of reading a grid without faults."""
SAME_WIDTH = 1e-6
"""Widths that differ by less than this fraction are one number, rounded in two ways."""


class Grid:
    """Arrays over the cells have the axes K, J and I, and NaN where they have no value.

    Attributes:
        unit: the name of the unit of length, if the file states one.
        omitted: the keywords that may change the flow, and are not applied.
    """

    def __init__(self) -> None:
        self._shape: tuple[int, int, int] | None = None
        self.arrays: dict[str, Array] = {}
        self.unit: str | None = None
        self.omitted: list[str] = []

    @property
    def shape(self) -> tuple[int, int, int]:
        if self._shape is None:
            raise InputError("The size of the grid is not known: SPECGRID or DIMENS must come first.")
        return self._shape

    def set_size(self, nx: int, ny: int, nz: int) -> None:
        size, count = f"{nx} × {ny} × {nz}", nx * ny * nz
        if self._shape not in (None, (nz, ny, nx)):
            raise InputError(f"The grid has {size} cells here, and {' × '.join(map(str, self.shape[::-1]))} before.")
        if min(nx, ny, nz) < 1 or 24 * count > MOST_CORNERS:
            raise InputError(f"A grid cannot have {size} cells. The limit is {MOST_CORNERS // 24:,} in all.")
        require_room(MPI.COMM_SELF, f"A grid of {size} cells", count * BYTES_PER_CELL, 0, 0)
        self._shape = (nz, ny, nx)

    def set_unit(self, name: str) -> None:
        if name.upper() not in UNITS:
            raise InputError(f"The unit '{name}' is none of METRES, FEET and CM.")
        self.unit = UNITS[name.upper()]

    def shape_of(self, name: str) -> tuple[int, ...]:
        """That of the array under a keyword."""
        nz, ny, nx = self.shape
        others = {"COORD": (ny + 1, nx + 1, 2, 3), "ZCORN": (2 * nz, 2 * ny, 2 * nx), "DEPTHZ": (ny + 1, nx + 1)}
        return {**others, "DXV": (nx,), "DYV": (ny,), "DZV": (nz,)}.get(name, self.shape)

    def array(self, name: str) -> Array:
        """The array under a keyword, with its default if it is new."""
        if name not in self.arrays:
            self.arrays[name] = np.full(self.shape_of(name), 1.0 if has_default(name) else np.nan)
        return self.arrays[name]

    def set_whole(self, name: str, values: Array) -> None:
        if len(values) != (size := math.prod(self.shape_of(name))):
            raise InputError(f"{name} has {len(values):,} values, where {size:,} belong.")
        self.arrays[name] = values.astype(np.float64, copy=False).reshape(self.shape_of(name))

    def properties(self) -> dict[str, Array]:
        return {name: values for name, values in self.arrays.items() if name not in GEOMETRY}

    def take_geometry(self) -> tuple[Array, Array, Array]:
        """COORD and ZCORN in metres, and a mask of the active cells. ZCORN is handed over, to save memory."""
        active = self.array("ACTNUM") != 0
        if "COORD" in self.arrays or "ZCORN" in self.arrays:
            pillars, depths = self._given("COORD"), self._given("ZCORN")
            del self.arrays["ZCORN"]
        else:
            pillars, depths = self._boxes()
        depths *= (metres := METRES[self.unit or "m"])
        return pillars * metres, depths, active

    def _given(self, name: str) -> Array:
        if name not in self.arrays:
            raise InputError(f"It has no {name}. A grid needs COORD and ZCORN, or DX, DY, DZ and TOPS.")
        return self.arrays[name]

    def _boxes(self) -> tuple[Array, Array]:
        nz, ny, nx = self.shape
        pillars = np.zeros((ny + 1, nx + 1, 2, 3))
        pillars[..., 0], pillars[..., 1] = self._edges("DX", 2)[:, None], self._edges("DY", 1)[:, None, None]
        depths, heights = np.empty((nz, 2, 2 * ny, 2 * nx)), self._widths("DZ", 0)
        if "DEPTHZ" in self.arrays:
            tops, level = np.full(self.shape, np.nan), doubled(self.arrays["DEPTHZ"])[1:-1, 1:-1]
        else:
            tops, level = self._given("TOPS"), np.full((2 * ny, 2 * nx), np.nan)
        for k in range(nz):
            depths[k, 0] = np.where(np.isnan(top := doubled(tops[k])), level, top)
            depths[k, 1] = level = depths[k, 0] + doubled(heights[k])
        return pillars, depths.reshape(2 * nz, 2 * ny, 2 * nx)

    def _widths(self, name: str, axis: int) -> Array:
        """DX, DY or DZ of every cell. One without a value takes that of the cell above it."""
        if name + "V" in self.arrays and name not in self.arrays:
            return np.broadcast_to(self.arrays[name + "V"].reshape(-1, *[1] * (2 - axis)), self.shape)
        widths = self._given(name)
        for above, layer in zip(widths, widths[1:], strict=False):
            np.copyto(layer, above, where=np.isnan(layer))
        return widths

    def _edges(self, name: str, axis: int) -> Array:
        widths = self._widths(name, axis)
        first = widths[:1, :1] if axis == 2 else widths[:1, :, :1]
        if (bad := ~(widths > 0)).any():
            raise InputError(f"{name} has no positive value in {first_cell(bad)}.")
        if (bad := np.abs(widths - first) > SAME_WIDTH * first).any():
            raise InputError(
                f"{name} may vary only with {'KJI'[axis]}, or the cells do not fit together, but it differs in "
                f"{first_cell(bad)}. Give COORD and ZCORN."
            )
        return np.append(0, np.cumsum(first))

    def warn_of_omissions(self) -> None:
        factors = [name for name, values in self.arrays.items() if FACTORS.fullmatch(name) and (values != 1).any()]
        if names := list(dict.fromkeys(self.omitted + factors)):
            hint = f" Formulas can use {', '.join(factors)} as cell data." if factors else ""
            warn(f"These keywords are not applied, and may change the flow: {', '.join(names[:30])}.{hint}")


def has_default(name: str) -> bool:
    return name == "ACTNUM" or bool(FACTORS.fullmatch(name))


def doubled(values: Array) -> Array:
    """Values for the corners of columns, from those for the columns, along the last two axes."""
    return values.repeat(2, axis=-1).repeat(2, axis=-2)


def first_cell(mask: Array) -> str:
    """The first cell in a mask, as a deck counts them, and how many others there are."""
    k, j, i = np.unravel_index(mask.argmax(), mask.shape)
    others = np.count_nonzero(mask) - 1
    return f"cell ({i + 1}, {j + 1}, {k + 1})" + (f" and {others:,} more" if others else "")
