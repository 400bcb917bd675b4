"""`problem = "upscaling"`."""

from typing import Any

import poincare_petsc as pp

from ...base.errors import InputError
from ...linalg.arguments import refuse_surface
from ...mesh.mesh import Mesh
from ...mesh.sources import box_pairs
from ...physics.porous.samples import Box
from ...physics.porous.upscaling import CONDITIONS
from ..case import keys
from ..case.keys import Key
from ..case.outline import Outline
from ..case.settings import Case
from ..reporting.result import Result
from . import darcy


def _suitable_conditions(outline: Outline) -> str:
    refuse_surface(outline.mesh, "Upscaling")
    return "periodic" if outline.mesh.gluing else "linear" if Box(outline.mesh).bare else "fixed"


KEYS = {
    "permeability": darcy.KEYS["permeability"],
    "conditions": Key(
        keys.choice(*CONDITIONS),
        "`fixed` pressures on two sides with the others closed, a `linear` pressure on all, or `periodic` sides.",
        default="fixed",
        start=_suitable_conditions,
    ),
    **{name: darcy.KEYS[name] for name in ("trees", "decomposition")},
    "essential": Key(keys.tags),
}
REPORTS = ("permeability", "meshed")


def mesh_defaults(case: Case) -> dict[str, Any]:
    """Corner-point grids and built-in meshes get matching sides only as they are read."""
    return {"periodic": box_pairs(case["mesh"]) or False} if case["conditions"] == "periodic" else {}


def run(case: Case, mesh: Mesh) -> Result:
    if case["essential"]:
        raise InputError("Upscaling takes no essential tags: `conditions` decides which facets are closed.")
    if case["sections"]:
        raise InputError("sections measure one flux, and upscaling has one for each axis. Use probes.")
    solver = pp.Upscaling(mesh, **case.given("permeability", "conditions", "order", "tolerance"))
    found = solver.solve()
    rows: list[tuple[str, Any]] = [("conditions", case["conditions"]), ("share meshed", solver.report["meshed"])]
    rows += [(f"permeability, row {axis}, m²", row) for axis, row in zip("xyz", found.permeability, strict=False)]
    return Result(solver.report | {"permeability": found.permeability}, rows, solver.forms, found.fields)
