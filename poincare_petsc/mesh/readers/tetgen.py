"""The files of TetGen and Triangle: points in `.node`, cells in `.ele`, and marked facets in `.face` or `.edge`."""

from pathlib import Path

from ...base.arrays import Array
from ...base.errors import InputError
from ..validation.raw import RawMesh
from .access import contents
from .endings import odd_ending
from .fields import Field, attach_fields
from .scanning import columns, integers, lines_of_numbers, plain_text

_KINDS = {3: "triangle", 6: "triangle", 4: "tetra", 10: "tetra"}


def side_files(path: Path) -> list[Path]:
    facets = (_sibling(path, suffix) for suffix in (".face", ".edge"))
    return [_sibling(path, ".ele"), _sibling(path, ".node"), *filter(Path.exists, facets)]


def _sibling(path: Path, suffix: str) -> Path:
    """The file with another extension, in the same letter case and with the same compression."""
    packed = path.suffix if path.suffix.lower() == ".gz" else ""
    plain = path.with_suffix("") if packed else path
    return path.with_name(plain.stem + (suffix.upper() if plain.suffix.isupper() else suffix) + packed)


class _Table:
    """A line that starts with a count, and then that many numbered lines."""

    def __init__(self, path: Path) -> None:
        self.text = plain_text(contents(path))
        self.values, starts, lengths = lines_of_numbers(self.text.replace(b",", b" "))
        head = integers(self.values[: lengths[:1].sum()]).tolist()
        if not head or head[0] != len(starts) - 1:
            raise InputError(f"{path.name} does not hold the number of lines that it announces: it may be cut short.")
        self.head, self.starts, self.lengths = [*head[1:], 0, 0, 0], starts[1:], lengths[1:]

    def columns(self, width: int) -> Array:
        if len(self.starts) == 0:
            raise InputError("It has no points or no cells.")
        return columns(self.values, self.starts, self.lengths, min(width, len(self.values)))


def read(path: Path) -> RawMesh:
    nodes, cells = _Table(_sibling(path, ".node")), _Table(_sibling(path, ".ele"))
    (dim, attributes, markers, *_), (width, regions, *_) = nodes.head, cells.head
    if dim not in (2, 3) or width not in _KINDS or min(attributes, markers, regions) < 0:
        raise InputError(f"It announces {dim} coordinates and cells of {width} points, which is not supported.")
    rows = nodes.columns(1 + dim + attributes + markers)
    raw = RawMesh(rows[:, 1 : 1 + dim], integers(rows[:, 0]))
    for index, values in enumerate(rows[:, 1 + dim :].T):
        raw.point_data[f"tetgen:attr{index + 1}" if index < attributes else _reference(index - attributes)] = values
    rows = cells.columns(1 + width + regions)
    raw.add(_KINDS[width], integers(rows[:, 1 : 1 + width]))
    raw.element_ids = integers(rows[:, 0])
    attach_fields(raw, [Field(_reference(index), values) for index, values in enumerate(rows[:, 1 + width :].T)])
    raw.cut = odd_ending(raw, cells.text) or odd_ending(raw, nodes.text)
    if (facets := _sibling(path, ".face" if raw.dim == 3 else ".edge")).exists():
        _add_facets(raw, _Table(facets), has_midpoints=width == 10)
    return raw


def _reference(index: int) -> str:
    """The name that meshio gives a column of markers."""
    return f"tetgen:ref{index + 1 if index else ''}"


def _add_facets(raw: RawMesh, table: _Table, has_midpoints: bool) -> None:
    """The marker follows the corners, and the midpoints that TetGen lists since version 1.5. Marker 0 is none."""
    if table.head[0] and len(table.starts):
        dim = raw.dim
        rows = integers(table.columns(8 if has_midpoints and table.lengths.min() >= 8 else dim + 2))
        rows = rows[rows[:, -1] != 0]
        raw.tag_by_value(rows[:, -1], raw.add("line" if dim == 2 else "triangle", rows[:, 1 : 1 + dim]))
