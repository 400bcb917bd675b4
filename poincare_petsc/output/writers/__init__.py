"""From a mesh and arrays to a VTU or XDMF file, of which each rank writes its own part.

Start with `grid.py`, which puts them in the order of the source. `formats.py` hands that `Grid` to a writer.
"""

from .formats import check_output, write_grid
from .grid import Grid, entity_grid, nodal_grid

__all__ = ["Grid", "check_output", "entity_grid", "nodal_grid", "write_grid"]
