"""The unit of a mesh's coordinates."""

from typing import Any

import numpy as np

from ..base.errors import InputError, suggestion

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "km": 1000.0, "in": 0.0254, "ft": 0.3048}
SPELLINGS = {"µm": "um", "μm": "um"}
WIDEST = 1e30
"""Beyond this factor either way, the powers of a length in a matrix could leave the range of floating point."""


def metres_per(unit: Any, name: str = "length_unit") -> float:
    """The length of a unit that is given by its name or by that length."""
    if isinstance(unit, str):
        word = unit.strip().lower()
        if (word := SPELLINGS.get(word, word)) not in METRES:
            raise InputError(f"{name} cannot be {unit[:60]!r}. {suggestion(word, METRES)} Or give metres per unit.")
        return METRES[word]
    is_number = isinstance(unit, int | float | np.integer | np.floating) and not isinstance(unit, bool)
    if not is_number or not 1 / WIDEST <= unit <= WIDEST:
        raise InputError(f"{name} must be one of {', '.join(METRES)}, or a positive number of metres, not {unit!r}.")
    return float(unit)
