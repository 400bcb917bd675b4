"""The remaining formats of meshio.

Several of its readers loop for ever on a file that is cut short, or allocate what a header claims. So they run
in a process of their own, with limits in proportion to the file.
"""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ..validation.arrays import block_of
from ..validation.raw import RawMesh
from .access import existing
from .fields import Field, attach_fields
from .meshio_checks import ply_bytes, refuse_unread, sign_of_cut, su2_names, warn_of_omissions
from .scanning import cut_short

_SUFFIXES = {
    "ansys": ".msh",
    "avsucd": ".avs .inp",
    "cgns": ".cgns",
    "dolfin-xml": ".xml",
    "flac3d": ".f3grid",
    "h5m": ".h5m",
    "hmf": ".hmf",
    "mdpa": ".mdpa",
    "nastran": ".bdf .fem .nas",
    "permas": ".post .dato",
    "ply": ".ply",
    "su2": ".su2",
    "tecplot": ".dat .tec",
    "ugrid": ".ugrid",
    "wkt": ".wkt",
}
FORMATS = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
SECONDS = 5
"""Processor time for meshio, to which each megabyte of the file adds as much again."""
MEMORY = 2**30
"""Bytes of memory for meshio, to which each byte of the file adds 200."""


def side_files(path: Path) -> list[Path]:
    if path.suffix.lower() == ".xml":
        return sorted(other for other in path.parent.glob("*.xml") if other.name.startswith(path.stem + "_"))
    return []


def read(path: Path) -> RawMesh:
    name = FORMATS[Path(path.name.lower().removesuffix(".gz")).suffix]
    data = path.read_bytes()
    refuse_unread(name, data)
    points, blocks, point_data, cell_data, cell_sets, names = _in_child(path, name)
    names = su2_names(data) if name == "su2" else names
    if name == "ply":
        point_data |= {key: point_data[key].astype(np.uint8) for key in ply_bytes(data) if key in point_data}
    raw = RawMesh(points, point_data={key: rows for key, rows in point_data.items() if rows.dtype.kind in "iufb"})
    places = [raw.add(*block_of(*block)) for block in blocks]
    parts = [(key, *pair) for key, values in cell_data.items() for pair in zip(values, places, strict=True)]
    attach_fields(raw, [Field(key, np.asarray(values), own) for key, values, own in parts], names)
    for key, members in cell_sets.items():  # only FLAC3D has them, and its reader counts over all blocks
        chosen = np.concatenate(members).astype(np.int64)
        if chosen.min(initial=0) < 0:
            raise InputError(f"The group '{key}' lists a cell that does not exist.")
        raw.tag(None, key.partition(":")[2].rpartition(":")[0] or key, chosen)
    warn_of_omissions(name, raw, data)
    raw.cut = sign_of_cut(name, raw, data)
    return raw


def _in_child(path: Path, name: str) -> tuple:
    size = sum(existing(file).stat().st_size for file in {path, *side_files(path)})
    limits = [str(SECONDS * (1 + size // 10**6)), str(MEMORY + 200 * size)]
    command = [sys.executable, "-P", str(Path(__file__).with_name("meshio_process.py")), str(path), name, *limits]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if re.search(r"MemoryError|OverflowError|too big|too large|Maximum allowed|islice\(\)", last):
            raise cut_short()  # the limit on its memory is far above what the file can hold
        fault = "it did not come to an end" if done.returncode < 0 else last[:200].rstrip(".")
        raise InputError(
            f"meshio fails on it, in the format '{name}': {fault}. It may be cut short, or use what meshio lacks."
        )
    return pickle.loads(done.stdout)
