"""The values along line probes, as curves."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...mesh.validation.flatness import place
from ..probe_table import columns
from ..probes import Probes
from ..units import unit_of
from ..writers.grid import xml_text
from .figure import Chart

MOST_MARKERS = 40
"""More would hide the curve."""


def charts(probes: Probes, values: Mapping[str, Mapping[str, Any]], only: Collection[str] | None = None) -> list[Chart]:
    """For each field and line, what draws it on Matplotlib's axes. The first field of all lines comes first.

    With the names of `only` some physical fields, those get their units, and are left out where they are 0.
    """
    by_line = [
        [
            partial(_draw, f"{field} along {line}", unit_of(field) if only else "", probes.points[line], components)
            if only is None or (field in only and np.nan_to_num(values[line][field]).any())
            else None
            for field, components in columns(probes.points[line], values[line]).items()
        ]
        for line in probes.lines
    ]
    return [chart for same_field in zip(*by_line, strict=True) for chart in same_field if chart]


def _draw(title: str, unit: str, points: Array, components: Mapping[str, Array], axes: Any) -> None:
    distances = np.linalg.norm(points - points[0], axis=1)
    for label, values in components.items():
        axes.plot(distances, values, marker="." if len(points) <= MOST_MARKERS else None, label=xml_text(label))
    axes.set_title(xml_text(title), size=10, parse_math=False)
    axes.set_xlabel(f"metres from {place(points[0])}", size=9)
    axes.set_ylabel(unit, size=9)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.3)
    if len(components) > 1:
        axes.legend(fontsize=8)
