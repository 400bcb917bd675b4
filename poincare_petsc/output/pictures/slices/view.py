"""What a picture of a slice shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from ....base.arrays import Array
from ....spaces.forms import Forms
from ...probes import Probes


@dataclass
class Layer:
    """One panel: a field in colour, and perhaps lines over it.

    Attributes:
        fields: a scalar, which keeps its sign; or a vector, or the parts of a phasor, whose magnitude is shown.
        lines: what to draw of the field `along`. "flux" gives the field lines of a plane problem, from its potential.
        guide: the field that the default plane should show well. It is the first of the `fields` unless given.
        cells: mask of the local cells to look for that plane in, if not in the whole device.
        logarithmic: whether a magnitude that spans decades may get such a scale. It is then grey where it is 0.
    """

    title: str
    fields: Sequence[str]
    lines: Literal["streamlines", "arrows", "contours", "flux"] | None = None
    along: str = ""
    guide: str = ""
    cells: Array | None = None
    logarithmic: bool = True


@dataclass
class Sheet:
    """Facets, such as a barrier or a fracture, drawn as a bold line where the plane meets them.

    Attributes:
        facets: mask of the local facets, the same on all ranks that share one.
        values: by the name of a field, its value on each local facet. They colour the line in that field's panel.
    """

    label: str
    facets: Array
    values: Mapping[str, Array] = field(default_factory=dict)


@dataclass
class Track:
    """A point or a path, such as a well, projected onto the plane. All ranks give the same.

    Attributes:
        points: (points, coordinates).
        notes: by the name of a field, a value and its unit. They stand below the label in that field's panel.
    """

    label: str
    points: Array
    notes: Mapping[str, tuple[float, str]] = field(default_factory=dict)


Mark: TypeAlias = Sheet | Track


@dataclass
class View:
    """The panels of a picture, and what they share.

    Attributes:
        probe: gives the fields by name, as `Probes.values` does.
        device: mask of the local cells to frame the picture on. If no rank has any, it shows the whole mesh.
        rough: fields that may jump within a region. The others are averaged around each vertex at order 1.
    """

    forms: Forms
    layers: list[Layer]
    probe: Callable[[Probes], Mapping[str, Mapping[str, Any]]]
    device: Array | None = None
    marks: list[Mark] = field(default_factory=list)
    rough: Sequence[str] = ()
