"""The cells that have a B-H curve."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...linalg.arguments import check_mesh
from ...mesh.mesh import Mesh
from ...parallel.collective import on_root, together, warn_once
from ...spaces.fields import tagged_cells
from .bh_curve import BHCurve
from .bh_files import read_table
from .materials import MU0

CurvesLike: TypeAlias = Mapping[Any, Any] | None
"""By cell tag, rows of [H, B], or the path of a CSV file that has them."""


class Iron:
    """Collective to make. Rank 0 reads the files.

    Attributes:
        curves: masks of local cells, each with its curve.
        permeability: on each local cell, the greatest relative permeability of its curve, or 0 if it has none.
    """

    def __init__(self, mesh: Mesh, given: CurvesLike) -> None:
        check_mesh(mesh, "Magnetostatics", axisymmetric=True)
        if not isinstance(given, Mapping):
            raise InputError("bh_curve must map cell tags to curves, as in {'core': 'steel.csv'}.")
        with together(mesh.comm):
            entries = tagged_cells(mesh, given, "bh_curve")
        self._mesh, self.curves, self.permeability = mesh, list[tuple[Array, BHCurve]](), np.zeros(len(mesh.cell_ids))
        for mask, rows, name in entries:
            if isinstance(rows, str | os.PathLike):
                rows, remark = on_root(mesh.comm, partial(read_table, rows, name))
                warn_once(mesh.comm, remark)
            curve = BHCurve(rows, name)
            is_empty = not mesh.comm.allreduce(int(mask.any()))
            warn_once(mesh.comm, f"{name} has no cells in this mesh or region." if is_empty else curve.doubt)
            self.curves.append((mask, curve))
            self.permeability[mask] = 1 / (MU0 * curve.least_slope)

    def refuse_magnets(self, is_magnet: Array) -> None:
        """Given the mask of the local cells with remanence. Collective."""
        with together(self._mesh.comm):
            for cell in self._mesh.cell_ids[is_magnet & (self.permeability > 0)][:1]:
                raise InputError(f"Cell {cell} has both a bh_curve and a remanence. Magnets must be linear.")
