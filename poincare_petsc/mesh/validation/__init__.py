"""From elements as a file or a user lists them to checked `MeshData`. Start with `pipeline.py`.

Readers fill a `RawMesh` (`raw.py`). `gathering.py` checks its indices, and only then do kernels see them. All is serial
but `screening.py`, which tests a mesh that was read in slices.
"""

from .arrays import from_arrays
from .pipeline import clean
from .raw import RawMesh
from .shapes import as_faces

__all__ = ["RawMesh", "as_faces", "clean", "from_arrays"]
