"""The hot loops, compiled by Cython: arrays → arrays, with no MPI, PETSc or classes of ours. Start with `sparse.py`.

Each module is Python with the array types of `types.pxd`, and does not import until `scripts/setup` has compiled it.
Indices count within one rank, and have 32 bits whatever PETSc's have. No kernel checks an index: its caller must.
"""

from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

for _source in Path(__file__).parent.glob("[!_]*.py"):
    if not _source.with_suffix(EXTENSION_SUFFIXES[0]).exists():
        raise ImportError(f"{_source} is not compiled for this Python. Run scripts/setup, or install with pip.")
