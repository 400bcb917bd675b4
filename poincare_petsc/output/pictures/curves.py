"""The values along line probes, as curves."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...mesh.validation.flatness import place
from ..probe_table import columns
from ..probes import Probes
from ..writers.grid import xml_text
from .figure import Chart

MOST_MARKERS = 40
"""More would hide the curve."""


def charts(probes: Probes, values: Mapping[str, Mapping[str, Any]]) -> list[Chart]:
    """For each field and line, what draws it on Matplotlib's axes. The first field of all lines comes first."""
    by_line = [
        [
            partial(_draw, f"{field} along {line}", probes.points[line], components)
            for field, components in columns(probes.points[line], values[line]).items()
        ]
        for line in probes.lines
    ]
    return [chart for same_field in zip(*by_line, strict=True) for chart in same_field]


def _draw(title: str, points: Array, components: Mapping[str, Array], axes: Any) -> None:
    distances = np.linalg.norm(points - points[0], axis=1)
    for label, values in components.items():
        axes.plot(distances, values, marker="." if len(points) <= MOST_MARKERS else None, label=xml_text(label))
    axes.set_title(xml_text(title), parse_math=False)
    axes.set_xlabel(f"metres from {place(points[0])}", size=9)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.3)
    if len(components) > 1:
        axes.legend(fontsize=8)
