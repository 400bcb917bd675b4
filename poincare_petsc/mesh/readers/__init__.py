"""From a mesh file to checked `MeshData`. Serial and independent of PETSc, but for `sliced/`.

Start with `formats.py`, which chooses the module for a file. Each such module gives a `RawMesh`, as the file lists it.
`fields.py` finds tags among its fields, `endings.py` looks for signs that it is cut short, and `omissions.py` warns of
meaning that it cannot carry.
"""

from .formats import input_files, read_file

__all__ = ["input_files", "read_file"]
