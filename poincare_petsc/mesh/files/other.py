"""The formats that meshio reads."""

import contextlib
import io
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ..cleaning.arrays import block_of
from ..cleaning.raw import RawMesh
from .fields import attach_fields


def read(path: Path) -> RawMesh:
    import meshio

    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            mesh = meshio.read(path)
    except SystemExit:
        raise InputError("meshio cannot read it.") from None
    raw = RawMesh(mesh.points, point_data=mesh.point_data)
    for block in mesh.cells:
        raw.add(*block_of(block.type, block.data))
    attach_fields(raw, {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()})
    return raw
