"""From a corner-point grid of a reservoir simulator to conforming polyhedra. Start with `polyhedra.py`.

`keywords.py` reads a deck or a GRDECL file from the `records.py` of its text, and `binary.py` reads an EGRID file.
Both fill a `Grid` (`grid.py`). The cells conform by construction, so the result is `MeshData` and not a `RawMesh`.
"""

from collections.abc import Sequence
from pathlib import Path

from ....base.errors import InputError
from ...data import MeshData
from .binary import is_binary, properties_beside, read_binary
from .keywords import read_deck
from .polyhedra import SIDES, conforming_mesh
from .records import included_files


def read(path: Path, glued: Sequence[Sequence[object]] = (), metres: float = 1) -> MeshData:
    """The active cells. Opposite sides among the `glued` pairs of tags are cut into facets alike.

    The caller is going to scale the result by `metres`.
    """
    grid = read_binary(path) if is_binary(path) else read_deck(path)
    if grid.unit and metres != 1:
        raise InputError(f"It states its own unit, {grid.unit}, which is converted. Leave length_unit out.")
    pairs = [{str(tag).strip().lower() for tag in pair[:2]} for pair in glued]
    mesh = conforming_mesh(grid, [set(ends) in pairs for ends in SIDES])
    grid.warn_of_omissions()
    return mesh


def side_files(path: Path) -> list[Path]:
    return properties_beside(path) if is_binary(path) else included_files(path)
