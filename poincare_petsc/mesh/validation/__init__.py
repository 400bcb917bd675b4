"""From elements as a file or a user lists them to checked `MeshData`. Serial, and NumPy only."""

from .arrays import from_arrays
from .pipeline import clean
from .raw import RawMesh
from .shapes import as_faces

__all__ = ["RawMesh", "as_faces", "clean", "from_arrays"]
