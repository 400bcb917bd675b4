"""The keys of `problem = "darcy"` for wells, leakage and time."""

from . import keys
from .keys import Key

_LEAK = {
    "pressure": Key(keys.field, "The pressure on the far side.", unit="Pa", required=True),
    "conductance": Key(
        keys.field, "The outflow per pressure, and per area of facets or volume of cells.", required=True
    ),
    "on": Key(keys.choice("cells", "facets"), "`cells` or `facets`, if the tag names both.", unset="the tag's kind"),
}
_WELL = {
    "at": Key(keys.list_of(keys.number), "[x, y]: a point in 2D, and a vertical well in 3D.", unit="m"),
    "path": Key(keys.points, "In 3D, in place of `at`: the points of the part that is open.", unit="m"),
    "radius": Key(keys.positive, "Of the bore.", unit="m", required=True),
    "rate": Key(keys.field, "Positive for injection, and per metre of depth in 2D.", unit="m³/s"),
    "pressure": Key(keys.field, "In place of `rate`. It holds at the well's highest point in the mesh.", unit="Pa"),
    "skin": Key(keys.number, "The skin factor, which is positive for a clogged well.", unset="0"),
}
WELLS = {
    "leakage": Key(
        keys.by_tag(keys.table(_LEAK)),
        "An outflow of conductance · (p − pressure), by the tag of facets or of cells.",
        default={},
        parts=_LEAK,
    ),
    "wells": Key(keys.by_tag(keys.table(_WELL)), "Wells, by name.", default={}, parts=_WELL),
    "storage": Key(
        keys.field_or_table, "The volume stored per volume and pressure. It goes with `times`.", unit="1/Pa"
    ),
    "initial_pressure": Key(keys.field_or_table, "The pressure at t = 0.", unit="Pa", unset="0"),
    "times": Key(keys.list_of(keys.number), "The rising times to report. Formulas then know `t`.", unit="s"),
    "time_tolerance": Key(keys.fraction, "On the error of a time step, over the change in pressure.", unset="1e-3"),
}
