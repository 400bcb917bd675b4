"""Which way round a coil its current flows. Everything here is collective."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...parallel.collective import reduced
from ...solvers.harmonic.space import HarmonicSpace
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms

CLEAR = 0.02
"""The least cosine between a current and a field that may settle its sense."""
AXES = {"z": (0, 0, 1), "y": (0, 1, 0), "x": (1, 0, 0)}


def chosen_winding(forms: Forms, space: HarmonicSpace, settings: Mapping[str, Any], label: str) -> tuple[Array, str]:
    """How often the current crosses the cut of each cocycle, and its sense in words."""
    basis, factor = space.orthonormal()
    windings = _simple_windings(np.linalg.inv(factor))
    flows = np.linalg.solve(factor, windings.T).T
    flows /= np.linalg.norm(flows, axis=1, keepdims=True)
    given = [key for key in ("axis", "direction") if key in settings]
    if len(given) > 1:
        raise InputError(f"{label} has both an axis and a direction. Keep one.")
    if len(windings) > 1 and not given:
        raise InputError(
            f"{label} is a hollow ring, whose current may run along the ring or around its cavity. "
            "Give its `axis` for the first, or its `direction` for the second."
        )

    def cosines(guide: FieldLike) -> Array:
        name = f"{label}.direction"
        moments = reduced(forms.comm, basis @ forms.load(1, guide, name=name).array_r)
        return flows @ moments / (forms.error(1, forms.vector(1), guide) or 1)

    for guides in _guides(forms, settings, label):
        table = np.array([cosines(guide) for guide in guides.values()])
        sizes = np.abs(table).max(axis=1)
        row = int(np.argmax(sizes >= 0.99 * sizes.max()))
        best = int(np.argmax(np.abs(table[row])))
        if sizes[row] > max(CLEAR, 3 * np.abs(np.delete(table[row], best)).max(initial=0)):
            return np.sign(table[row, best]) * windings[best], list(guides)[row]
    cause = f"{label}.{given[0]} does not settle" if given else f"The shape of {label} does not settle"
    raise InputError(f"{cause} which way its current flows. Give a `direction` that roughly follows the current.")


def _guides(forms: Forms, settings: Mapping[str, Any], label: str) -> Iterator[dict[str, FieldLike]]:
    """Groups of fields that the current may follow, by their descriptions. An earlier group has precedence."""
    if "direction" in settings:
        yield {"along the given direction": settings["direction"]}
        return
    sums = reduced(forms.comm, np.append(forms.centres @ forms.volumes, forms.volumes.sum()))

    def rotation(axis: Any) -> FieldLike:
        return lambda x: np.cross(axis, x.T - sums[:3] / sums[3]).T

    if "axis" in settings:
        axis = _checked_axis(settings["axis"], label)
        yield {f"right-handed about ({', '.join(f'{entry:g}' for entry in axis)})": rotation(axis)}
        return
    yield {f"right-handed about +{name}": rotation(axis) for name, axis in AXES.items()}
    yield {f"along +{name}": axis for name, axis in AXES.items()}


def _checked_axis(given: Any, label: str) -> Array:
    try:
        axis = np.array(given, dtype=float)
    except (TypeError, ValueError):
        axis = np.zeros(0)
    if axis.shape != (3,) or not np.isfinite(axis).all() or not axis.any():
        raise InputError(f"{label}.axis must be three numbers that are not all 0, such as [0, 0, 1], not {given!r}.")
    return axis


def _simple_windings(flows: Array) -> Array:
    """A basis of the closed paths with the least resistances, as rows. Column j is the flow through cut j alone.

    Lagrange's reduction gives those of a hollow ring: around the cavity, and along the ring without a twist.
    """
    windings = np.eye(len(flows))
    while len(flows) == 2:
        windings = windings[np.argsort(np.linalg.norm(windings @ flows.T, axis=1))]
        short, long = windings @ flows.T
        twists = short @ long / (short @ short)
        if abs(twists) < 0.501:
            break
        windings[1] -= np.round(twists) * windings[0]
    return windings
