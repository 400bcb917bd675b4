"""Read XDMF with HDF5 data in slices, so that no rank holds the whole mesh.

Only plain, sound meshes are read this way. Anything else is left to the serial reader, with its repairs and messages.
"""

from .plan import plan_of
from .reading import read_sliced

__all__ = ["plan_of", "read_sliced"]
