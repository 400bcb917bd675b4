"""Read XDMF with HDF5 data in slices, so that no rank holds the whole mesh.

Only plain, sound meshes are read this way. Anything else is left to the serial reader, with its repairs and messages.
Start with `plan.py`. It and the rest are imported only for an XDMF file.
"""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from ....parallel.runtime import MPI
from ...data import MeshData

if TYPE_CHECKING:
    from .plan import Plan


def plan_of(path: Path) -> "Plan | None":
    """None unless the file has one set of points, with triangles or tetrahedra and their facets, all in HDF5."""
    if path.suffix.lower() in (".xdmf", ".xmf"):
        from .plan import planned

        with contextlib.suppress(Exception):  # the serial reader names the fault
            return planned(path)
    return None


def read_sliced(comm: MPI.Comm, plan: "Plan") -> MeshData | None:
    """What `read_file` would give, spread over the ranks; or None if that reader must decide. Collective."""
    from .reading import Unsuitable, read_share

    try:
        return read_share(comm, plan)
    except Unsuitable:
        return None
