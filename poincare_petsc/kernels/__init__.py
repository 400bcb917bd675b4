"""The hot loops, compiled by Cython: arrays → arrays, with no MPI, PETSc or classes of ours. Start with `sparse.py`.

Each module is Python with the array types of `types.pxd`, and does not import until `scripts/setup` has compiled it.
Indices count within one rank, and have 32 bits whatever PETSc's have. No kernel checks an index: its caller must.
"""

import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path


def _is_compiled(folder: Path) -> bool:
    return all(source.with_suffix(EXTENSION_SUFFIXES[0]).exists() for source in folder.glob("[!_]*.py"))


def _sources(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("[!_]*") if path.suffix in (".py", ".pxd")}


def _compiled_folder(here: Path) -> Path:
    """A script in a checkout imports the checkout, even after pip has installed it. Then those kernels serve."""
    if _is_compiled(here):
        return here
    for folder in (Path(entry, *__name__.split(".")) for entry in sys.path):
        if _is_compiled(folder) and _sources(folder) == _sources(here):
            return folder
    raise ImportError(f"The kernels in {here} are not compiled for this Python. Run scripts/setup, or `pip install .`.")


__path__ = [str(_compiled_folder(Path(__file__).parent))]
