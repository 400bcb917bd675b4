"""Colour scales and SI prefixes."""

import math
from typing import Any

import numpy as np

from ....base.arrays import Array

SPAN = 30
"""A magnitude gets a logarithmic scale if its strong values are so many times its weak ones."""
DECADES = 6
"""The most that such a scale covers."""
NOISE = 1e-6
"""A field that varies by less than this fraction is uniform: the rest is the error of the solve."""
DARKEST = 0.25
"""The colours start this far along viridis, so that dark lines show on all of them."""
_PREFIXES = dict(zip(range(-4, 5), ["p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """A multiple of the unit in which a number of this size has few digits: its factor and its name."""
    step = math.floor(math.log10(size / 2) / 3) if 0 < size < math.inf and not 0.5 <= size < 2 else 0
    if step == 0:
        return 1.0, unit
    if step in _PREFIXES and unit and unit[1:2] not in ("²", "³"):
        return 1e3**step, _PREFIXES[step] + unit
    return 1e3**step, f"1e{3 * step} {unit}".strip()


class ColourScale:
    """Suits the values of one panel. A few extreme ones, as at a singularity, lie beyond its ends.

    Attributes:
        factor: what to divide values by, to get them in the `unit`, which `norm` takes them in.
        is_uniform: whether there is nothing to draw contours of.
    """

    def __init__(self, values: Array, unit: str, *, logarithmic: bool) -> None:
        from matplotlib import colormaps, colors

        values = values[np.isfinite(values)]
        least, weak, strong, high, most = np.quantile(values if len(values) else [0], [0, 0.05, 0.995, 0.999, 1])
        self.is_uniform = most - least <= NOISE * max(most, -least)
        self.is_logarithmic = logarithmic and least > 0 and strong > SPAN * weak
        self.colours: Any = colors.ListedColormap(colormaps["viridis"](np.linspace(DARKEST, 1, 256)))
        low = least
        high = high if logarithmic and least >= 0 and most > 2 * high > 0 else most
        if self.is_logarithmic:
            low = max(np.quantile(values, 0.01), high / 10**DECADES)
        elif min(-least, most) > 0.2 * max(-least, most):
            self.colours, low, high = "RdBu_r", -max(-least, most), max(-least, most)
        elif self.is_uniform:
            low, high = least - abs(least) / 10, most + (abs(most) / 10 or 1)
        self.factor, self.unit = (1.0, unit) if self.is_logarithmic else prefixed(max(high, -low), unit)
        self.extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
        kind = colors.LogNorm if self.is_logarithmic else colors.Normalize
        self.norm: Any = kind(low / self.factor, high / self.factor)

    def add_bar(self, image: Any, slot: Any) -> None:
        """Draw the colour bar of an image into Matplotlib's axes."""
        from matplotlib import ticker

        bar = slot.figure.colorbar(image, cax=slot, extend=self.extend)
        if self.is_logarithmic:  # plain text, since typesetting the powers would take longer than all the rest
            bar.formatter, bar.minorlocator = ticker.FuncFormatter(_power_of_ten), ticker.NullLocator()
            steps = (1,) if self.norm.vmax > 300 * self.norm.vmin else (1, 2, 5)
            bar.locator = ticker.LogLocator(subs=steps, numticks=DECADES + 3)
        else:
            bar.formatter = ticker.ScalarFormatter(useOffset=False)
        bar.outline.set_visible(False)
        slot.set_title(self.unit, size=9, loc="left", y=1, pad=12 if self.extend in ("max", "both") else 6)
        slot.yaxis.set_label_coords(0, 0)  # a label that places itself measures all ticks, even if it is empty
        slot.tick_params(labelsize=8)


def _power_of_ten(value: float, _: object) -> str:
    digit, power = f"{value:.0e}".split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{value:g}" if abs(int(power)) <= 3 else f"{digit}·10{raised}".removeprefix("1·")
