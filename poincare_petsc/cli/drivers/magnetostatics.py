"""`problem = "magnetostatics"`."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import poincare_petsc as pp

from ...base.errors import InputError
from ...linalg.option_scope import OptionScope
from ...mesh.mesh import Mesh
from ...output.units import per_depth
from ...physics.electromagnetics.coils import make_coils
from ...physics.electromagnetics.materials import magnetic_forms
from ..case import keys
from ..case.keys import Key
from ..case.outline import Outline
from ..case.schema import BOUNDS, COMMON
from ..case.settings import Case
from ..reporting.bounds import add_bounds
from ..reporting.result import Result


def _possible_coils(outline: Outline) -> dict[str, Any]:
    """A coil in each region that can be one. In 3D, that takes a closed loop."""
    forms, coils = magnetic_forms(outline.mesh, 1, (), outline.essential, 1), {}
    for tag in outline.regions or ["all"]:
        with suppress(InputError):
            make_coils(forms, [tag], OptionScope(""))
            coils[tag] = {"current": 1, "turns": 100}
    return coils


def _applied_field(outline: Outline) -> dict[str, Any]:
    return {} if outline.essential else {"boundary": outline.vector(1000, 0, 0)}


_COIL = {
    "current": Key(keys.number, "The current in each turn.", unit="A", required=True),
    "turns": Key(keys.positive, "How often the current passes the cross-section. A meshed helix has 1.", unset="1"),
    "region": Key(keys.tags, "Tags of its cells.", unset="the coil's name"),
    "return_region": Key(keys.tags, "In 2D: tags of the cells in which the current flows back."),
    "axis": Key(keys.list_of(keys.number), "In 3D: a positive current is right-handed about this vector."),
    "direction": Key(
        keys.field_or_table, "In 3D: in place of `axis`, a vector field that roughly follows the current."
    ),
    "stranded": Key(keys.boolean, "In 3D: spread the current evenly, as in a winding.", unset="`turns` ≠ 1"),
}
_STEEL = [[0, 0], [100, 0.6], [250, 1.1], [500, 1.35], [2000, 1.6], [20000, 1.9]]
KEYS = {
    "essential": replace(
        COMMON["essential"],
        meaning="Tags of the facets with zero normal B. The rest of the boundary then has zero tangential H.",
        unset="all boundary without `tangential_h`",
    ),
    "relative_permeability": Key(
        keys.field_or_table,
        "Multiples of the permeability of vacuum: a scalar or a tensor. A table by cell tag must cover all cells, "
        "unless there is a `bh_curve`.",
        default=1.0,
        start=lambda outline: outline.everywhere(1),
    ),
    "coils": Key(
        keys.by_tag(keys.table(_COIL)),
        "Coils by name, each with the amperes in one turn. In 3D, a coil is a closed loop of cells.",
        default={},
        parts=_COIL,
        example=_possible_coils,
    ),
    "current_density": Key(
        keys.field_or_table,
        "Any current beside that of the coils. In 2D it is a scalar, along z.",
        unit="A/m²",
        start=lambda outline: outline.everywhere([0, 0, 0] if outline.mesh.dim == 3 else 0),
    ),
    "remanence": Key(
        keys.field_or_table,
        "The remanent flux density of permanent magnets.",
        unit="T",
        example=lambda outline: dict.fromkeys(outline.regions or ["all"], outline.vector(1.2, 0, 0)),
    ),
    "tangential_h": Key(
        keys.by_tag(keys.field),
        "An applied field H, by facet tag, of which the tangential part counts.",
        unit="A/m",
        default={},
        example=_applied_field,
    ),
    "bh_curve": Key(
        keys.by_tag(keys.rows_or_file),
        "Iron that saturates: by cell tag, rows of [H, B] in A/m and T, or the path of a CSV file that has them.",
        example=lambda outline: dict.fromkeys(outline.regions[:1] or ["all"], _STEEL),
    ),
    "forces": Key(
        keys.tags,
        "Tags of the parts on which to report the force and the torque. Iron and magnets need air around them.",
        example=lambda outline: outline.regions[:1],
    ),
    "inductance": Key(
        keys.boolean, "Report the inductance matrix of the coils. With a `bh_curve` it is differential.", default=True
    ),
    **BOUNDS,
}
REPORTS = ("energy", "projection", "coils", "inductance", "flux_linkage")


def run(case: Case, mesh: Mesh) -> Result:
    if all(case[name] in (None, {}) for name in ("coils", "current_density", "remanence", "tangential_h")):
        raise InputError("The case has no source. Give coils, current_density, remanence or tangential_h.")
    coils = {
        name: {key: value for key, value in coil.items() if value is not None and key != "current"}
        for name, coil in case["coils"].items()
    }
    settings = case.given("relative_permeability", "essential", "order", "trees", "decomposition", "tolerance")
    settings |= case.given("bh_curve", "forces")
    solver = pp.Magnetostatics(mesh, coils=coils, natural=list(case["tangential_h"]), bounds=case.bounds, **settings)
    currents = {name: coil["current"] for name, coil in case["coils"].items()}
    field = solver.solve(currents=currents, **case.given("current_density", "remanence", "tangential_h"))
    report: dict[str, Any] = {**solver.report, "energy": field.energy, "flux_linkage": field.flux_linkage}
    depth = per_depth(mesh)
    rows: list[tuple[str, Any]] = [(f"energy, J{depth}", field.energy), ("source changed by", report["projection"])]
    for name, coil in report["coils"].items():
        rows.append((f"coil {name}", f"{coil['turns']:g} x {currents[name]:g} A, {coil['sense']}"))
    if case["bh_curve"]:
        rows.append(("Newton steps", report["newton_steps"]))
        rows += [(f"flux linkage of {name}, Wb{depth}", value) for name, value in field.flux_linkage.items()]
    if case["forces"]:
        report |= {"forces": field.forces, "torques": field.torques}
    for tag, force in field.forces.items():
        rows += [(f"force on {tag}, N{depth}", force), (f"torque on {tag}, N m{depth}", field.torques[tag])]
    if coils and case["inductance"]:
        report["inductance"] = solver.inductance().tolist()
        report["residual"] = max(report["residual"], solver.report["residual"])
        for key in ("steps", "refinements", "iterations"):
            report[key] += solver.report[key]
        if case.bounds:
            report["bounds"]["inductance"] = solver.report["bounds"]["inductance"]
            report["bounds"]["data_misfit"] |= solver.report["bounds"]["data_misfit"]
        kind = "differential inductance" if case["bh_curve"] else "inductance"
        rows.append((f"{kind}, H{depth}", report["inductance"]))
    result = Result(report, rows, solver.forms, {"B": field.B, "H": field.H, "A": field.A, "J": field.J})
    return add_bounds(result, solver.errors, {"energy": f"J{depth}", "inductance": f"H{depth}"})
