"""Hand fields to PyVista."""

import importlib
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..parallel.collective import collective, on_root, together
from ..parallel.runtime import MPI
from ..parallel.timing import phase
from ..spaces.forms import Forms
from .field_values import Shown, check_forms, checked_fields
from .files import field_grid
from .writers import Grid, write_grid

if TYPE_CHECKING:
    import pyvista


@collective
def to_pyvista(forms: Forms, /, **fields: Shown) -> "pyvista.UnstructuredGrid | None":
    """The mesh with its cell tags and some fields as a PyVista grid on rank 0, and None elsewhere. Collective.

    The grid has the cells and arrays that `write` puts in a .vtu file. Rank 0 must have room for the whole of it.
    This needs the extra `pyvista`.

    Args:
        forms: The forms on the mesh, from `whitney`.
        fields: By name, as for `write`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:2"))
        >>> grid = pp.to_pyvista(forms, flux=forms.interpolate(2, [1, 2, 3]))
        >>> grid is None or grid.slice("z").cell_data["flux"].mean(axis=0).round(9).tolist() == [1, 2, 3]
        True
    """
    check_forms(forms)
    on_root(forms.comm, _check_pyvista)
    with phase("write"):
        whole = _gathered(field_grid(forms, checked_fields(forms, fields)))
        with together(forms.comm):
            grid = _converted(whole) if forms.comm.rank == 0 else None
    return grid


def _check_pyvista() -> None:
    try:
        importlib.import_module("pyvista")
    except ImportError as error:
        raise InputError(
            f"to_pyvista needs PyVista ({error}). Install it with: pip install 'poincare-petsc[pyvista]'"
        ) from error


def _gathered(grid: Grid) -> Grid:
    """The whole grid on rank 0, without its facets."""

    def joined(values: Array) -> Array:
        return np.concatenate(grid.comm.gather(values) or [values])

    points, cells, types = joined(grid.points), joined(grid.cells), None if grid.types is None else joined(grid.types)
    data = [{name: joined(values) for name, values in part.items()} for part in (grid.point_data, grid.cell_data)]
    return Grid(MPI.COMM_SELF, grid.dim, points, cells, data[0], data[1], grid.order, types, grid.tag_names)


def _converted(grid: Grid) -> "pyvista.UnstructuredGrid":
    """By way of a file: VTK's reader knows how its own version stores polyhedra and numbers the nodes of cells."""
    import pyvista

    with tempfile.TemporaryDirectory() as folder:
        write_grid(path := Path(folder, "grid.vtu"), grid)
        return pyvista.UnstructuredGrid(path)
