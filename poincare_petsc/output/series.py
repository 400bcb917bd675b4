"""Fields at one time after another, as files that ParaView plays."""

import math
import numbers
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import quoteattr

from ..base.errors import InputError
from ..parallel.collective import collective
from ..parallel.safe_files import PathLike, as_path, check_writable, write_file
from ..spaces.forms import Forms
from .field_values import Shown, check_forms, checked_fields
from .files import write
from .fractures import fracture_fields, fracture_path


class TimeSeries:
    """A .pvd file, and beside it a .vtu file for each time: NAME-0001.vtu and so on. Collective.

    The first lists each of the others once that is whole. So a run that is killed leaves a series that plays.
    The files of fractures are its second part.

    Args:
        path: The .pvd file, the same on all ranks.
        forms: The forms on the mesh.

    Attributes:
        times: Those that have been written.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("square:2"))
        >>> series = pp.TimeSeries("rise.pvd", forms)
        >>> for t in (1, 2):
        ...     series.write(t, height=forms.interpolate(0, f"{t} * x"))
        >>> float(pp.read_mesh("rise-0002.vtu").point_data["height"].max()) <= 2
        True
    """

    @collective
    def __init__(self, path: PathLike, forms: Forms) -> None:
        check_forms(forms)
        self.comm, self._forms, self._path = forms.comm, forms, as_path(path)
        if self._path.suffix.lower() != ".pvd":
            raise InputError(f"Cannot write a time series to {path}: the name must end in .pvd.")
        check_writable(self.comm, path, forms.mesh.source_files)
        self.times: list[float] = []
        self._has_fractures: list[bool] = []

    @collective
    def write(self, time: float, /, **fields: Shown) -> None:
        """Add the fields of one time. Collective.

        Args:
            time: Later than those before.
            fields: As for `write`.
        """
        if not isinstance(time, numbers.Real) or not max(self.times[-1:], default=-math.inf) < time < math.inf:
            raise InputError(f"The times of a series must be numbers that rise, and {time!r} does not.")
        if not self.times:
            self._list([])  # an earlier series must not show a mixture of its files and ours
        write(frame_path(self._path, len(self.times) + 1), self._forms, **fields)
        self._has_fractures[len(self.times) :] = [bool(fracture_fields(checked_fields(self._forms, fields)))]
        self._list([*self.times, float(time)])
        self.times.append(float(time))

    def _list(self, times: Iterable[float]) -> None:
        lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<VTKFile type="Collection" version="1.0">', "<Collection>"]
        for number, time in enumerate(times, 1):
            frame = frame_path(self._path, number)
            for part, path in enumerate([frame, fracture_path(frame)][: 1 + self._has_fractures[number - 1]]):
                lines.append(f'<DataSet timestep="{time!r}" part="{part}" file={quoteattr(path.name)}/>')
        text = "\n".join([*lines, "</Collection>", "</VTKFile>", ""])
        write_file(self.comm, self._path, lambda draft: draft.write_text(text, "utf-8", "surrogateescape"))


def frame_path(path: Path, number: int) -> Path:
    """The file of one time, counted from 1. Not collective."""
    return path.with_name(f"{path.stem}-{number:04}.vtu")
