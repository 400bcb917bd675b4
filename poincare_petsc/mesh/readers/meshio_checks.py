"""What meshio's readers pass over in silence: counts, closing keywords, and parts of a file that they do not read."""

import re
from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh
from .endings import TAIL, is_open, last_line, odd_ending, unfinished_cells
from .omissions import warn_of_axisymmetry, warn_of_constraint, warn_of_partition
from .scanning import cut_short, decoded

_UNREAD = {
    "ansys": {rb"\((20|30)?13\s*\(": "It is a Fluent mesh, which lists faces instead of cells."},
    "nastran": {rb"(?im)^INCLUDE\b": "It includes other files, which is not supported in Nastran's format."},
    "permas": {rb"(?im)^[ \t]*\$COOR\b.*\b(CYL|SPH|RSYS)": "It has points in local coordinate systems."},
    "ply": {
        rb"\Aply\s+(?:comment.*\s+)*format binary(?:.*\n)+?element face.*\n(?:(?:comment.*\n)*property.*\n){2}": (
            "It is binary PLY with further properties of the faces, which is not supported."
        )
    },
    "su2": {rb"(?m)^\s*NZONE\s*=\s*(?!1\b)\d": "It has several zones, which is not supported."},
    "tecplot": {rb"(?ims)^[ \t]*ZONE\b.*^[ \t]*ZONE\b": "It has several zones, which is not supported."},
}
"""For each format, patterns for what meshio would misread."""
_OMITTED: dict[str, dict[bytes, Callable[[str], None]]] = {
    "mdpa": {
        rb"(?i)Begin Elements[ \t]+(\w*axi(?:al)?sym\w*)": warn_of_axisymmetry,
        rb"Begin (\w*Constraint\w*)": warn_of_constraint,
        rb"Begin (CommunicatorData)": warn_of_partition,
    },
    "nastran": {
        rb"(?im)^(CTRIAX6?|CTRAX\d|CQUADX\d?)\b": warn_of_axisymmetry,
        rb"(?im)^(MPC|RBE[123]|RBAR|RSPLINE|RSSCON|BGSET|CYJOIN)\b(?![ \t]*=)": warn_of_constraint,
    },
    "permas": {rb"(?im)^[ \t]*(\$MPC)\b": warn_of_constraint},
}
"""For each format, patterns for what changes the meaning of the mesh, and is passed over by meshio."""
_CLOSED = ("ansys", "dolfin-xml", "mdpa", "nastran", "permas", "wkt")
"""The formats whose last line holds no data."""


def refuse_unread(name: str, data: bytes) -> None:
    if name == "ply":
        data = data[: max(data.find(b"end_header"), 0)]
    for pattern, fault in _UNREAD.get(name, {}).items():
        if re.search(pattern, data):
            raise InputError(f"{fault} Convert it to VTU or Exodus.")


def warn_of_omissions(name: str, raw: RawMesh, data: bytes) -> None:
    for pattern, warn_of in _OMITTED.get(name, {}).items():
        if found := re.search(pattern, data):
            warn_of(decoded(found[1]))
    if name == "su2":
        raw.periodic = sum(_counts(b"NPERIODIC", data)) > 1  # the first transformation is the identity


def sign_of_cut(name: str, raw: RawMesh, data: bytes) -> str:
    """Compare the mesh with its file. Raises if they differ, and returns any evidence of a cut."""
    finding = _CHECKS[name](raw, data) if name in _CHECKS else ""
    return finding or ("" if name in _CLOSED else odd_ending(raw, data))


def ply_bytes(data: bytes) -> list[str]:
    """The properties that are unsigned bytes, which meshio takes for signed ones."""
    return [decoded(name) for name in re.findall(rb"property uchar (.+)", data[: data.find(b"end_header")])]


def su2_names(data: bytes) -> dict[str, Array]:
    """The number that meshio gives each named marker, and its dimension."""
    dim, number, names = sum(_counts(b"NDIME", data)[:1]) - 1, 0, {}
    for name in map(decoded, re.findall(rb"(?m)^[ \t]*MARKER_TAG=(.*)", data)):
        if re.fullmatch(r"[-+]?[0-9]+", name):
            number = int(name)
        else:
            number += 1
            names[name] = np.array([number, dim])
    return names


def _counts(key: bytes, data: bytes) -> list[int]:
    return [int(count) for count in re.findall(rb"(?m)^[ \t]*" + key + rb"[ \t=]+(\d+)", data)]


def _su2(raw: RawMesh, data: bytes) -> str:
    markers, announced = _counts(b"MARKER_ELEMS", data), _counts(b"NMARK", data)
    if raw.count < sum(_counts(b"NELEM", data) + markers) or len(markers) < sum(announced):
        raise cut_short()
    return "" if announced else "it lacks NMARK"


def _ply(raw: RawMesh, data: bytes) -> str:
    if raw.count < sum(_counts(b"element face", data[: data.find(b"end_header")])):
        raise cut_short()
    return ""


def _nastran(raw: RawMesh, data: bytes) -> str:
    bulk = re.split(rb"(?m)^ENDDATA", data, maxsplit=1)[0]
    listed = len(re.findall(rb"(?im)^C(?:TETRA|HEXA|PENTA|PYRA|TRIA|TRAX|QUAD|SHEAR)", bulk))
    if (found := len(raw.places(2)) + len(raw.places(3))) < listed:
        raise InputError(f"meshio reads only {found} of its {listed} elements. Save it with small fields.")
    is_local = np.any(raw.point_data.get("nastran:ref", 0)) or re.search(
        rb"(?im)^GRDSET(,[^,]*, *|.{10} {0,7})[1-9]", bulk
    )
    if is_local and re.search(rb"(?im)^CORD[12]", bulk):
        raise InputError("It has points in local coordinate systems, which is not supported.")
    return ""


def _kratos(raw: RawMesh, data: bytes) -> str:
    blocks = re.findall(rb"(?s)Begin Nodes(.*?)End Nodes", data)
    ids = [int(number) for block in blocks for number in re.findall(rb"(?m)^[ \t]*(\d+)", block)]
    if ids != list(range(1, len(raw.points) + 1)):
        raise InputError("Its nodes must be in one block, and numbered 1, 2, 3 and so on. Renumber them.")
    begun, ended = (len(re.findall(rb"(?m)^[ \t]*" + word, data)) for word in (rb"(?:Begin\b|Be?g?i?\Z)", rb"End\b"))
    return "a block in it has no 'End'" if begun > ended else ""


def _permas(raw: RawMesh, data: bytes) -> str:
    return "" if re.search(rb"(?im)^[ \t]*\$(END STRUCTURE|EXIT|FIN)", data) else "it lacks $END STRUCTURE"


def _flac3d(raw: RawMesh, data: bytes) -> str:
    if not last_line(data[-TAIL:].rstrip()).startswith(b"Z "):
        return ""
    return unfinished_cells(raw, np.arange(len(raw.points)), (block.corners for block in raw.blocks), is_open(data))


_CHECKS: dict[str, Callable[[RawMesh, bytes], str]] = {
    "flac3d": _flac3d,
    "mdpa": _kratos,
    "nastran": _nastran,
    "permas": _permas,
    "ply": _ply,
    "su2": _su2,
}
