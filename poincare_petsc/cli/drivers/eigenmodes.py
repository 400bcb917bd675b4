"""`problem = "eigenmodes"`."""

from dataclasses import replace
from typing import Any

import numpy as np

import poincare_petsc as pp

from ...base.errors import InputError
from ...linalg.arguments import refuse_surface
from ...mesh.mesh import Mesh
from ...output.probes import Probes
from ...physics.electromagnetics.eigenmodes import COUNT, TOLERANCE
from ...physics.electromagnetics.materials import TURN
from ..case import keys
from ..case.keys import Key
from ..case.outline import Outline
from ..case.schema import COMMON
from ..case.settings import Case
from ..reporting.result import Result

MOST_MODES = 10**4
SHOWN = 20  # frequencies in a summary


def _vacuum(outline: Outline) -> Any:
    refuse_surface(outline.mesh, "Eigenmodes")
    return outline.everywhere(1)


KEYS = {
    "essential": replace(
        COMMON["essential"],
        meaning="Tags of the perfect conductors, which may be sheets inside. The rest of the boundary is then natural.",
        unset="all boundary that is not `natural`",
        example=None,
    ),
    "tolerance": Key(keys.fraction, "The largest relative residual of a mode.", default=TOLERANCE),
    "count": Key(keys.whole(1, MOST_MODES), "How many modes to find.", unset=str(COUNT), example=2),
    "near": Key(keys.positive, "Find the modes nearest to this frequency.", unit="Hz", unset="the lowest modes"),
    "relative_permittivity": Key(
        keys.field_or_table,
        "Multiples of the permittivity of vacuum: a scalar or a tensor. A table by cell tag must cover all cells.",
        default=1.0,
        start=_vacuum,
    ),
    "relative_permeability": Key(
        keys.field_or_table,
        "The same for the permeability. In 2D it is a scalar.",
        default=1.0,
        start=_vacuum,
    ),
    "natural": Key(
        keys.tags,
        "Tags of the magnetic walls, on which the tangential H is 0.",
        example=lambda outline: [] if outline.essential else outline.sides[:1],
    ),
}
REPORTS = ("frequencies", "static_modes")


def run(case: Case, mesh: Mesh) -> Result:
    if case["sections"]:
        raise InputError("sections measure one flux, and each mode has its own. Use probes.")
    if case["decomposition"] == "trees":
        raise InputError("Modes are orthogonal to the gradients, so they have no tree gauge. Leave decomposition out.")
    names = ("relative_permittivity", "relative_permeability", "natural", "essential", "order", "trees", "tolerance")
    solver = pp.Eigenmodes(mesh, **case.given(*names))
    modes = solver.solve(**case.given("count", "near"))
    rows: list[tuple[str, Any]] = [(f"mode {i}, Hz", f) for i, f in enumerate(modes.frequencies[:SHOWN], 1)]
    if len(modes.E) > SHOWN:
        rows.append(("further modes", f"{len(modes.E) - SHOWN}, which --json lists"))
    rows.append(("static modes left out", solver.report["static_modes"]))
    fields = modes.fields()

    def in_plane(probes: Probes) -> dict[str, dict[str, Any]]:
        """E at the points themselves, and not its means."""
        fluxes = dict(zip(fields, modes.E, strict=False))
        values = probes.values(solver.forms, **fields | fluxes)
        return {
            name: at | {key: np.asarray(at[key]) @ TURN.T for key in at if key in fluxes} for name, at in values.items()
        }

    return Result(solver.report, rows, solver.forms, fields, probe=in_plane if mesh.dim == 2 else None)
