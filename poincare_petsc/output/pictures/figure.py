"""Arrange panels with Matplotlib, on rank 0."""

import importlib.util
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...parallel.collective import on_root, warn_once
from ...parallel.runtime import MPI
from ...parallel.safe_files import PathLike, as_path, check_writable, write_file
from ..writers.grid import xml_text
from .raster import PIXELS, Camera

T = TypeVar("T")
Chart: TypeAlias = Callable[[Any], None]
"""Draws on Matplotlib's axes."""

MOST_PANELS = 12
MAGNITUDE = "magnitude"
INCHES, DOTS_PER_INCH = 4.4, 180


@dataclass
class Panel:
    """One finished view. Arrays are indexed by the column and the row of a pixel."""

    colours: Array
    scale: "Scale | None" = None
    flow: Array | None = None
    """Coarser samples of a vector in the plane of the image, to draw streamlines of. NaN stops them."""


class Scale:
    """A colour scale that suits some values. A few extreme ones, as at a singularity, lie beyond its ends."""

    def __init__(self, values: Array, label: str) -> None:
        from matplotlib import cm, colors

        values = values[np.isfinite(values)]
        least, low, high, most = np.quantile(values, [0, 0.005, 0.995, 1]) if len(values) else np.zeros(4)
        noise = 1e-9 * max(abs(least), abs(most))
        slack = (high - low) / 4 if high - low > noise else np.inf
        below, above = bool(low - least > slack), bool(most - high > slack)
        low, high = low if below else least, high if above else most
        signed = min(-low, high) > 0.2 * max(-low, high)
        if signed:
            low, high = -max(-low, high), max(-low, high)
        elif high - low <= noise:
            low, high = low - abs(low) / 10, high + (abs(high) / 10 or 1)
        self.label, self.extend = label, ("neither", "min", "max", "both")[below + 2 * above]
        mostly_weak = label == MAGNITUDE and len(values) and np.median(values) < low + (high - low) / 5
        norm = colors.PowerNorm(0.5, low, high) if mostly_weak else colors.Normalize(low, high)
        self.mapping = cm.ScalarMappable(norm, "RdBu_r" if signed else "viridis")

    def __call__(self, values: Array) -> Array:
        """Red, green and blue for each value. What is not finite is grey."""
        return np.where(np.isfinite(values)[..., None], self.mapping.to_rgba(values)[..., :3], 0.7)


def check_picture(comm: MPI.Comm, path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """`check_writable` for a picture: it also checks the format, and that Matplotlib is there. Collective."""

    def checked() -> Path:
        if as_path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"Cannot draw {path}: the name must end in .png, .pdf or .svg.")
        if importlib.util.find_spec("matplotlib") is None:
            raise InputError("Pictures need Matplotlib. Install it with: pip install 'poincare-petsc[plot]'")
        return Path(path)

    target = on_root(comm, checked)
    check_writable(comm, target, inputs)
    return target


def first_panels(comm: MPI.Comm, path: PathLike, items: Sequence[T], kind: str) -> Sequence[T]:
    """As many as a picture has room for, with a warning if there are more. Collective."""
    if len(items) > MOST_PANELS:
        warn_once(comm, f"{path} shows only the first {MOST_PANELS} of {len(items)} {kind}.")
    return items[:MOST_PANELS]


def save_panels(
    comm: MPI.Comm,
    path: Path,
    camera: Camera,
    items: Mapping[str, T],
    render: Callable[[str, T], Panel | None],
    charts: Sequence[Chart] = (),
) -> None:
    """Draw one panel for each item and chart. `render` is collective, and gives its result on rank 0. Collective."""
    panels = {name: render(name, items[name]) for name in first_panels(comm, path, list(items), "fields")}
    charts = first_panels(comm, path, charts, "curves")

    def save(draft: Path) -> None:
        from matplotlib.figure import Figure
        from matplotlib.layout_engine import ConstrainedLayoutEngine

        width, height = np.array(camera.shape) / PIXELS * INCHES + (1.5, 0.7)
        if charts:  # they need room beside the panels of a slender mesh too
            width, height = max(width, INCHES), max(height, INCHES / 1.5)
        count = len(panels) + len(charts)
        rows = math.ceil(count / (1 if width > 3 * height else 2 if count == 4 else 3))
        columns = math.ceil(count / rows)
        figure = Figure(
            (width * columns, height * rows), DOTS_PER_INCH, layout=ConstrainedLayoutEngine(w_pad=0.12, compress=True)
        )
        for place, (name, panel) in enumerate(panels.items(), 1):
            assert panel is not None
            show_panel(figure.add_subplot(rows, columns, place), camera, xml_text(name), panel)
        for place, chart in enumerate(charts, len(panels) + 1):
            chart(figure.add_subplot(rows, columns, place))
        figure.savefig(draft, format=path.suffix[1:].lower(), bbox_inches="tight")

    write_file(comm, path, save)


def show_panel(axes: Any, camera: Camera, title: str, panel: Panel) -> None:
    left, right, bottom, top = camera.extent
    axes.imshow(panel.colours.swapaxes(0, 1), origin="lower", extent=camera.extent)
    if panel.flow is not None and min(panel.flow.shape) > 1 and np.isfinite(panel.flow).any():
        x = np.linspace(left, right, 2 * panel.flow.shape[0] + 1)[1::2]
        y = np.linspace(bottom, top, 2 * panel.flow.shape[1] + 1)[1::2]
        u, v = np.ma.masked_invalid(panel.flow).T
        density = 1.2 * np.array(camera.shape) / PIXELS
        axes.streamplot(x, y, u, v, density=density, color="w", linewidth=0.7, arrowsize=0.8)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_aspect(camera.shape[1] / camera.shape[0] * (right - left) / (top - bottom))
    axes.set_title(title, parse_math=False)
    axes.tick_params(labelsize=8)
    if not camera.flat:
        axes.set_axis_off()
    if panel.scale is not None:
        slot = axes.inset_axes([1 + 30 / camera.shape[0], 0.1, 35 / camera.shape[0], 0.8])
        bar = axes.figure.colorbar(panel.scale.mapping, cax=slot, extend=panel.scale.extend)
        bar.set_label(panel.scale.label, size=9)
        bar.formatter.set_powerlimits((-3, 4))
        bar.outline.set_visible(False)
        slot.tick_params(labelsize=8)
        slot.yaxis.get_offset_text().set(size=8, ha="left")
