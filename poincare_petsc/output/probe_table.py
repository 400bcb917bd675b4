"""The values at probes, as a CSV file."""

import csv
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..parallel.safe_files import PathLike, write_file
from .probes import Probes


def write_probes(
    path: PathLike,
    probes: Probes,
    values: Mapping[str, Mapping[str, Any]],
    history: Sequence[Mapping[str, Any]] | None = None,
) -> None:
    """Write a row for each point, with its probe, its coordinates and `Probes.values`. Collective.

    With a `history`, each of its times has such rows, from its own `probes`.
    """
    moments = [({"time": each["time"]}, each["probes"]) for each in history] if history else [({}, values)]

    def write(draft: Path) -> None:
        # Without the byte order mark, Excel takes UTF-8 for a local code page.
        with draft.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
            table = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            for i, ((name, points), (time, fields)) in enumerate(product(probes.points.items(), moments)):
                found = columns(points, fields[name])
                headings = [*"xyz"[: points.shape[-1]], *(heading for part in found.values() for heading in part)]
                rows = np.column_stack([np.atleast_2d(points), *(x for part in found.values() for x in part.values())])
                if i == 0:
                    table.writerow(["probe", *time, *map(as_text, headings)])
                table.writerows(
                    [as_text(name), *time.values(), *(x if x == x else "" for x in row)] for row in rows.tolist()
                )

    write_file(probes.comm, path, write)


def columns(points: Array, fields: Mapping[str, Any]) -> dict[str, dict[str, Array]]:
    """For each field of one probe, its components (points,) by their headings, such as B_x."""
    result = {}
    for name, values in fields.items():
        parts = np.reshape(values, (len(np.atleast_2d(points)), -1)).T
        endings = "xyz" if len(parts) == points.shape[-1] else range(1, len(parts) + 1)
        result[name] = {name if len(parts) == 1 else f"{name}_{end}": x for end, x in zip(endings, parts, strict=False)}
    return result


def as_text(name: object) -> str:
    """A name that a spreadsheet takes for text.

    It may evaluate even a quoted field, as a formula, a number, a date or a truth value. An apostrophe prevents that.
    Some split rows at semicolons or tabs, and each part could then start a formula.
    """
    text = "".join(letter if letter.isprintable() else " " for letter in str(name)).replace(";", ";'")
    months = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
    is_date = text.lower().startswith(months) and any(letter.isdigit() for letter in text)
    return text if text[:1].isalpha() and not is_date and text.lower() not in ("true", "false") else f"'{text}"
