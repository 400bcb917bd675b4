"""The object file format, OFF."""

import re
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ..validation.raw import RawMesh
from ..validation.shapes import ragged_rows
from .access import contents
from .endings import odd_ending
from .scanning import columns, cut_short, integers, lines_of_numbers, plain_text


def read(path: Path) -> RawMesh:
    text = plain_text(contents(path))
    if not (head := re.match(rb"\s*(?:ST)?C?N?OFF(?!\s*BINARY)\s*(\d+)\s+(\d+)(?:[ \t]+\d+)?", text)):
        raise InputError("It does not start with 'OFF' and the numbers of points and faces, as text.")
    points, faces = int(head[1]), int(head[2])
    values, starts, lengths = lines_of_numbers(text[head.end() :])
    if len(starts) != points + faces:
        hint = ": it may be cut short" if len(starts) < points + faces else ""
        raise InputError(f"It announces {points} points and {faces} faces, and holds {len(starts)} lines{hint}.")
    raw = RawMesh(columns(values, starts[:points], lengths[:points], 3))
    starts, lengths = starts[points:], lengths[points:]
    sizes = integers(values[starts])
    if np.any(sizes >= lengths):
        raise cut_short()
    corners = ragged_rows(values, starts + 1, sizes)
    raw.add("polygon", corners[sizes > 2])
    raw.cut = odd_ending(raw, text)
    return raw
