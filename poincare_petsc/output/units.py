"""The units of the physical fields, by their names in the output."""

import re

from ..mesh.mesh import Mesh

_UNITS = {"pressure": "Pa", "flux": "m/s", "B": "T", "H": "A/m", "A": "Wb/m", "J": "A/m²", "loss_density": "W/m³"}
_UNITS |= {"E": "V/m"}
_THROUGH = {"m/s": ("m³/s", "m²/s"), "T": ("Wb", "Wb/m")}
"""The unit of a field's flux: through a surface, and per metre of depth."""


def unit_of(name: str) -> str:
    """Empty for a field that is not physical. Real and imaginary parts, and modes, have the unit of the whole."""
    return _UNITS.get(re.sub(r"_(re|im|\d+)$", "", name), "")


def flux_unit(name: str, mesh: Mesh) -> str:
    """That of the field's flux through facets."""
    return _THROUGH.get(unit_of(name), ("", ""))[bool(per_depth(mesh))]


def per_depth(mesh: Mesh) -> str:
    """What follows the unit of an integral. That over a plane mesh holds for one metre of depth."""
    return "/m" * (mesh.dim == 2 and not mesh.axisymmetric)


def labelled(label: str, unit: str) -> str:
    return f"{label}, {unit}" if unit else label
