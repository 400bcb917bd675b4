"""Draw the samples of a slice with Matplotlib, on rank 0."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....mesh.mesh import Mesh
from ...units import unit_of
from ...writers.grid import xml_text
from ..figure import Chart
from .annotations import add_outlines, add_region_names, add_sheets, add_tracks
from .planes import PIXELS
from .sampling import Samples
from .scales import ColourScale, prefixed
from .view import Layer, Track, View

INCHES, DOTS_PER_INCH = 4.0, 150
LEFT, RIGHT, BOTTOM, TOP = 0.85, 1.0, 0.6, 0.55
"""Inches around a panel. They are fixed, because Matplotlib's own layout draws everything twice."""
INK = "0.12"
CONTOURS, ARROWS = 20, 17
"""How many there are across a panel."""
IN_PLANE = 0.3
"""A vector gets no line or arrow where less than this fraction of it lies in the plane."""
WEAKEST = 1e-7
"""Nor where it is below this fraction of its largest value: its direction there is the error of the solve."""
NOTHING = 1e-12
"""Below this fraction of its largest value a field is absent, as the current is in air."""


def figure_of(view: View, panels: Sequence[tuple[Layer, Samples]], charts: Sequence[Chart]) -> Any:
    """A Matplotlib figure with the panels, and then the charts."""
    from matplotlib.figure import Figure

    sizes = [np.array(samples.window.shape) * INCHES / PIXELS for _, samples in panels]
    sizes += [np.array([INCHES, max(0.6 * INCHES, *(size[1] for size in sizes))])] * len(charts)
    count, is_wide = len(sizes), sizes[0][0] > 2 * sizes[0][1]
    rows = math.ceil(count / (1 if is_wide and count < 4 else 2 if count == 4 else 3))
    columns = math.ceil(count / rows)
    slots = np.pad(sizes, ((0, rows * columns - count), (0, 0))).reshape(rows, columns, 2)
    lefts = np.cumsum([0, *slots[:, :, 0].max(axis=0) + LEFT + RIGHT])
    tops = np.cumsum([0, *slots[:, :, 1].max(axis=1) + TOP + BOTTOM])
    figure = Figure(whole := (lefts[-1], tops[-1]), DOTS_PER_INCH)

    def axes_at(place: int, size: Array, shift: Sequence[float] = (0, 0)) -> Any:
        corner = np.add((lefts[place % columns] + LEFT, tops[-1] - tops[place // columns] - TOP - size[1]), shift)
        return figure.add_axes((*corner / whole, *size / whole))

    for place, (layer, samples) in enumerate(panels):
        size = sizes[place]
        bar = axes_at(place, np.array([0.14, size[1] - 0.1]), (size[0] + 0.15, -0.1))
        _panel(axes_at(place, size), bar, view, layer, samples, named=all(samples is not s for _, s in panels[:place]))
    for place, chart in enumerate(charts, len(panels)):
        chart(axes_at(place, sizes[place] + (RIGHT / 2, 0)))
    return figure


def _panel(axes: Any, bar: Any, view: View, layer: Layer, samples: Samples, *, named: bool) -> None:
    window, name, mesh = samples.window, layer.fields[0], view.forms.mesh
    parts = np.concatenate([samples.fields[part] for part in layer.fields], axis=2)
    values = parts[:, :, 0] if parts.shape[2] == 1 else np.sqrt(np.einsum("xyc,xyc->xy", parts, parts))
    if layer.logarithmic:
        sizes = np.nan_to_num(np.abs(values))
        values = np.where(sizes > NOTHING * sizes.max(), values, np.nan)
    on_sheets = [own[name] for _, _, own in samples.sheets if name in own]
    scale = ColourScale(np.concatenate([values.ravel(), *on_sheets]), unit_of(name), logarithmic=layer.logarithmic)
    extent = (window.low[0], window.high[0], window.low[1], window.high[1])
    settings = {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "nearest"}
    if (is_absent := np.isnan(values) & (samples.labels >= 0)).any():
        axes.imshow(np.where(is_absent.T[:, :, None], np.full(3, 235, np.uint8), np.uint8(255)), **settings)
    scale.add_bar(axes.imshow(values.T / scale.factor, scale.colours, scale.norm, **settings), bar)
    if layer.lines in ("streamlines", "arrows"):
        _add_vectors(axes, layer, samples)
    elif layer.lines == "flux" or (layer.lines == "contours" and not scale.is_uniform):
        _add_contours(axes, layer, samples, mesh)
    add_outlines(axes, samples)
    add_sheets(axes, samples, name, scale)
    add_tracks(axes, window, [mark for mark in view.marks if isinstance(mark, Track)], name)
    if named:
        add_region_names(axes, samples, mesh.cell_tags)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    _label(axes, layer, samples, mesh)


def _label(axes: Any, layer: Layer, samples: Samples, mesh: Mesh) -> None:
    from matplotlib import ticker

    window = samples.window
    for axis, index, side, pixels in zip(
        (axes.xaxis, axes.yaxis), window.plane.axes, window.high - window.low, window.shape, strict=True
    ):
        factor, unit = prefixed(side if window.is_stretched else (window.high - window.low).max(), "m")
        axis.set_major_locator(ticker.MaxNLocator(max(4, round(6 * pixels / PIXELS)), steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda value, _, factor=factor: f"{round(value / factor, 9) + 0.0:.10g}")
        axis.set_label_text(f"{('ry' if mesh.axisymmetric else 'xyz')[index]}, {unit}", size=9)
    axes.xaxis.set_label_coords(0.5, -0.28 * PIXELS / INCHES / window.shape[1])
    axes.yaxis.set_label_coords(-0.6 * PIXELS / INCHES / window.shape[0], 0.5)
    notes = [str(window.plane)] * (mesh.dim == 3) + ["not to scale"] * window.is_stretched
    axes.set_title(
        "\n".join([xml_text(layer.title), *[", ".join(notes)] * bool(notes)]), size=10, y=1, parse_math=False
    )
    axes.tick_params(labelsize=8)


def _add_contours(axes: Any, layer: Layer, samples: Samples, mesh: Mesh) -> None:
    """Those of A, or of r A in a body of revolution, are field lines with equal fluxes between them."""
    (x, y), values = samples.window.lattice(), samples.fields[layer.along][:, :, 0]
    values = values * x[:, None] if layer.lines == "flux" and mesh.axisymmetric else values
    if len(finite := values[np.isfinite(values)]) and np.ptp(finite) > NOTHING * np.abs(finite).max():
        levels = np.linspace(finite.min(), finite.max(), 2 * CONTOURS + 1)[1::2]
        axes.contour(x, y, values.T, levels, colors=INK, linewidths=0.5, linestyles="-")


def _add_vectors(axes: Any, layer: Layer, samples: Samples) -> None:
    window, step = samples.window, max(PIXELS // (ARROWS if layer.lines == "arrows" else 300), 1)
    x, y = (places[step // 2 :: step] for places in window.lattice())
    field = np.nan_to_num(samples.fields[layer.along][step // 2 :: step, step // 2 :: step])
    field /= np.abs(field).max(initial=0) or 1
    flat = field[:, :, window.plane.axes]
    is_shown = np.linalg.norm(flat, axis=2) > np.maximum(IN_PLANE * np.linalg.norm(field, axis=2), WEAKEST)
    if min(is_shown.shape) < 2 or not is_shown.any():
        return
    u, v = (np.ma.array(part, mask=~is_shown.T) for part in flat.T)
    if layer.lines == "streamlines":
        density = np.maximum(0.9 * np.array(window.shape) / PIXELS, 0.4)
        x, y = (np.linspace(part[0], part[-1], len(part)) for part in (x, y))
        axes.streamplot(x, y, u, v, density=density, color=INK, linewidth=0.5, arrowsize=0.7, minlength=0.15)
    else:
        u, v = (part * ratio for part, ratio in zip((u, v), window.shape / (window.high - window.low), strict=True))
        longest = np.hypot(u, v).max() * ARROWS / INCHES / 0.9
        style = {"color": INK, "units": "inches", "width": 0.014}
        axes.quiver(x, y, u, v, pivot="middle", scale=longest, scale_units="inches", minlength=0, **style)
