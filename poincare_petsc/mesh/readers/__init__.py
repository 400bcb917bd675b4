"""Read a mesh file on one rank. Serial, and independent of PETSc."""

from .formats import input_files, read_file

__all__ = ["input_files", "read_file"]
