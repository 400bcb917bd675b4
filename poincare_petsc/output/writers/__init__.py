"""Write meshes with fields, each rank its own part of one file."""

from .formats import check_output, write_grid
from .grid import Grid, entity_grid, nodal_grid

__all__ = ["Grid", "check_output", "entity_grid", "nodal_grid", "write_grid"]
