"""What is drawn over the fields of a slice: outlines, the names of regions, sheets and tracks."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....mesh.tags import Tag
from ...writers.grid import xml_text
from .planes import Window
from .sampling import Samples
from .scales import ColourScale, prefixed
from .view import Track

MOST_NAMES = 12
"""Of regions, of sheets or of tracks. More would hide the field."""
SHEET_COLOURS = ("#d62728", "#ff7f0e", "#e377c2", "#8c564b", "#17becf")
_TEXT: dict[str, Any] = {
    "size": 7,
    "parse_math": False,
    "zorder": 6,
    "bbox": {"boxstyle": "round,pad=0.2", "facecolor": "w", "alpha": 0.75, "linewidth": 0},
}


def add_outlines(axes: Any, samples: Samples) -> None:
    axes.plot(*_strokes(samples.outlines), color="k", linewidth=1.1, solid_capstyle="round", snap=False, zorder=3)


def add_sheets(axes: Any, samples: Samples, field: str, scale: ColourScale) -> None:
    """Bold lines with a legend. Where a sheet has values of this field, they fill its line."""
    from matplotlib.collections import LineCollection

    lines, labels = [], []
    for (label, segments, values), colour in zip([s for s in samples.sheets if len(s[1])], cycle(SHEET_COLOURS)):
        width = 3.4 if field in values else 2
        lines += axes.plot(*_strokes(segments), color=colour, linewidth=width, solid_capstyle="round", zorder=4)
        labels.append(xml_text(label).replace("$", r"\$"))
        if field in values:
            style = {"cmap": scale.colours, "norm": scale.norm, "linewidths": 2.2, "capstyle": "round", "zorder": 5}
            axes.add_collection(LineCollection(list(segments), array=values[field] / scale.factor, **style))
    if 0 < len(lines) <= MOST_NAMES:
        axes.legend(lines, labels, loc="upper right", fontsize=7, framealpha=0.75).set_zorder(7)


def add_tracks(axes: Any, window: Window, tracks: Sequence[Track], field: str) -> None:
    """One that does not reach the plane is dashed and grey."""
    for track in tracks:
        points, plane = track.points[:, window.plane.axes], window.plane
        heights = track.points[:, plane.axis] - plane.level if track.points.shape[1] == 3 else np.zeros(1)
        slack = ((window.high - window.low) / window.shape).min()
        reaches = heights.min() <= slack and heights.max() >= -slack
        colour, style = ("k", "-") if reaches else ("0.45", "--")
        axes.plot(*points.T, color=colour, linestyle=style, linewidth=1.5, zorder=5)
        head = points[0].clip(window.low, window.high)
        axes.plot(*head, "o", color=colour, markerfacecolor="w", markersize=5, zorder=6, clip_on=False)
        if len(tracks) <= MOST_NAMES:
            text = xml_text(track.label)
            if field in track.notes:
                value, unit = track.notes[field]
                factor, multiple = prefixed(abs(value), unit)
                text += f"\n{value:.4g} {unit}" if " " in multiple else f"\n{value / factor:.4g} {multiple}"
            right, up = (head <= (window.low + window.high) / 2).tolist()
            sides = {"ha": "left" if right else "right", "va": "bottom" if up else "top"}
            axes.annotate(text, head, (10 * right - 5, 10 * up - 5), textcoords="offset points", **sides, **_TEXT)


def add_region_names(axes: Any, samples: Samples, tags: Sequence[Tag]) -> None:
    """Each name stands where its region is widest."""
    shown = set(np.unique(samples.labels).tolist()) - {-1}
    tags = [tag for tag in tags if tag.name and set() < shown & set(tag.labels) < shown]
    if not 0 < len(tags) <= MOST_NAMES:
        return
    from scipy.ndimage import distance_transform_cdt

    x, y = samples.window.lattice()
    for tag in tags:
        depth = distance_transform_cdt(np.pad(np.isin(samples.labels, tag.labels), 1))[1:-1, 1:-1]
        deepest = np.argwhere(depth == depth.max())
        column, row = deepest[np.abs(deepest - deepest.mean(axis=0)).sum(axis=1).argmin()]
        axes.text(x[column], y[row], xml_text(str(tag)), ha="center", va="center", **_TEXT)


def _strokes(segments: Array) -> Array:
    """The x and y of one broken line, which Matplotlib draws much faster than many short ones."""
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
