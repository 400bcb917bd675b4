"""Warnings of what a file means beyond its points and cells, in the same words for every format."""

from ...base.errors import warn

AXISYMMETRIC = "The mesh is axisymmetric"


def warn_of_axisymmetry(evidence: str) -> None:
    warn(
        f"{AXISYMMETRIC} ({evidence}), but is read as PLANAR. Results hold for a straight body of unit "
        "depth, and are wrong for the body of revolution. To solve that, set axisymmetric = true, or give "
        "--axisymmetric."
    )


def warn_of_constraint(name: str) -> None:
    warn(f"The constraint {name} is not applied: tied, embedded or periodic parts stay apart.")


def warn_of_partition(evidence: str) -> None:
    warn(f"The file holds only one partition of a mesh ({evidence}). Its cuts count as boundary. Join the parts first.")


def warn_of_unit(unit: str) -> None:
    """Warn unless the unit of length is the metre, or is not stated."""
    if unit.strip().lower() not in ("", "m", "meter", "meters", "metre", "metres", "si", "inconnu", "unknown", "none"):
        warn(f"The file gives its coordinates in '{unit.strip()}'. They are not converted, and count as metres.")
