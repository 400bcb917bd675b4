"""Signs that a text file is cut short, where no count or closing keyword shows it.

A missing final line end proves nothing, and neither does an unused point or an odd cell. Together they do point to a
cut. Each test returns its finding as a clause for a message, or an empty text.
"""

import re
from collections.abc import Iterable
from itertools import takewhile

import numpy as np

from ...base.arrays import Array
from ..validation.facets import Facets
from ..validation.raw import RawMesh
from ..validation.shapes import DIMENSIONS

NO_LINE_END = "its last line has no end"
TAIL = 4096
"""How many of the last bytes of a file are examined."""
PEERS = 8
"""With how many numbers before it the last one is compared."""
_NUMBER = re.compile(rb"[-+.\d][-+.\deEdD]*")


def is_open(text: bytes) -> bool:
    """Whether these bytes end as text does, but within a line."""
    tail = text[-TAIL:]
    return bool(tail.rpartition(b"\n")[2].strip()) and not re.search(rb"[\0-\x08]|\r\Z", tail)


def last_line(text: bytes) -> bytes:
    return text[text.rfind(b"\n") + 1 :]


def unfinished_cells(raw: RawMesh, ids: Array, used: Iterable[Array], stops_in_line: bool) -> str:
    """For a file that ends with elements: two signs that more should follow. `used` are those of its point `ids`."""
    signs = [sign for sign in (NO_LINE_END * stops_in_line, unused_points(ids, used)) if sign]
    if len(signs) == 1 and _is_ragged(raw):
        signs.append("some of its cells meet only in a corner or an edge")
    return ", and ".join(signs) if len(signs) == 2 else ""


def unused_points(ids: Array, used: Iterable[Array]) -> str:
    """Whether the last of the points `ids`, or many of them, are in none of the arrays `used`."""
    spare = ~np.isin(ids, np.concatenate([ids[:0], *(nodes.ravel() for nodes in used)]))
    if spare[-1:].any() or spare.sum() > max(4, len(ids) / 10):  # a few early ones are centres of arcs
        return f"no element uses {spare.sum()} of its {len(ids)} points"
    return ""


def _is_ragged(raw: RawMesh) -> bool:
    """Whether the boundary of a mesh of simplices touches itself, as it does where scattered cells are lost."""
    dim = raw.dim
    blocks = [block.corners for block in raw.blocks if DIMENSIONS[block.kind] == dim]
    if dim < 2 or any(corners.shape[1:] != (dim + 1,) for corners in blocks):
        return False
    points, cells = np.unique(np.concatenate(blocks), return_inverse=True)
    facets = Facets(cells.reshape(-1, dim + 1), dim, len(points))
    corners = np.sort(facets.corners(facets.boundary()), axis=1)
    ridges = corners if dim == 2 else corners[:, [0, 0, 1]] * len(points) + corners[:, [1, 2, 2]]
    return bool(np.unique(ridges, return_counts=True)[1].max(initial=0) > 2)


def odd_last_cell(raw: RawMesh, place: int | None = None) -> str:
    """For a file that stops within a line: a last cell, or one at `place`, that may have lost part of an index."""
    place, dim = raw.count - 1 if place is None else place, raw.dim
    blocks = [block for block in raw.blocks if DIMENSIONS[block.kind] == dim >= 2 and block.corners.ndim == 2]
    own = [row[row >= 0] for block in blocks for row in block.corners[block.places == place]]
    if not own:
        return ""
    near = [block.corners[np.isin(block.corners, own[0]).any(axis=1) & (block.places != place)] for block in blocks]
    corners = set(own[0].tolist())
    shared = [corners.intersection(row) for rows in near for row in rows.tolist()]
    if len(corners) < len(own[0]) or corners in shared:
        return f"{NO_LINE_END}, and its last cell repeats a corner or another cell"
    if set().union(*shared) != set().union(*(common for common in shared if len(common) >= dim)):
        return f"{NO_LINE_END}, and its last cell hangs on to others by a corner"
    return ""


def short_last_number(text: bytes) -> str:
    """A last number that lacks digits which all those before it have, in its column or else in its row."""
    if not is_open(text) or text[-1:].isspace():
        return ""
    rows = [words for line in text[-TAIL:].replace(b",", b" ").splitlines() if (words := line.split())]
    if not rows or not _NUMBER.fullmatch(last := rows[-1][-1]):
        return ""
    is_table = len(rows) > 3 and len({len(row) for row in rows[-4:]}) == 1
    words = [row[-1] for row in rows] if is_table else [word for row in rows for word in row]
    earlier = list(takewhile(_NUMBER.fullmatch, words[-2::-1]))
    if len(peers := earlier[:PEERS]) < 3:
        return ""
    forms = {_form(word) for word in peers}
    padded = any(re.search(rb"\.\d*0(?!\d)", word) for word in earlier)  # otherwise, a round number is short anyway
    scaled = bool(re.search(rb"[eEdD]", peers[0])) and last != b"0"
    lacks_digits = (padded or scaled) and len(forms) == 1 and _starts(_form(last), min(forms))
    if lacks_digits or (last not in earlier and peers[0] == peers[1] and _starts(last, peers[0])):
        return f"{NO_LINE_END}, and its last number, {last.decode():.30}, is shorter than those before it"
    return ""


def _form(number: bytes) -> bytes:
    """What follows the whole part of a number, with 0 for each digit and + for each sign."""
    return re.sub(rb"\d", b"0", number.lstrip(b"+-0123456789")).replace(b"-", b"+")


def _starts(part: bytes, whole: bytes) -> bool:
    return part != whole and whole.startswith(part)


def odd_ending(raw: RawMesh, text: bytes) -> str:
    """For a file whose counts are right, so that only its last line can have lost something."""
    return (odd_last_cell(raw) or short_last_number(text)) if is_open(text) else ""
