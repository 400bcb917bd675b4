"""`problem = "magnetostatics"`."""

from typing import Any

import poincare_petsc as pp

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ..case import keys
from ..case.keys import Key
from ..case.settings import Case
from ..case.toml_text import quoted
from ..reporting.result import Result
from ..reporting.tagged import tag_names

_COIL = {
    "current": Key(keys.number, required=True),
    "turns": Key(keys.positive),
    "region": Key(keys.tags),
    "return_region": Key(keys.tags),
    "axis": Key(keys.list_of(keys.number)),
    "direction": Key(keys.field_or_table),
    "stranded": Key(keys.boolean),
}
KEYS = {
    "relative_permeability": Key(keys.field_or_table, 1.0),
    "coils": Key(keys.by_tag(keys.table(_COIL)), {}),
    "current_density": Key(keys.field_or_table),
    "remanence": Key(keys.field_or_table),
    "tangential_h": Key(keys.by_tag(keys.field), {}),
    "inductance": Key(keys.boolean, True),
}
REPORTS = ("energy", "projection", "coils", "inductance")


def template(mesh: Mesh) -> str:
    tags = tag_names(mesh, "cells")
    first, along = quoted([*tags, "all"][0]), [0] * (mesh.dim - 1)
    materials = "".join(f"# {quoted(tag)} = 1\n" for tag in tags[:50])
    return f"""\
# All values are in SI units, and the mesh is in metres.

# Multiples of the permeability of vacuum. In place of "all", you can list every region.
[relative_permeability]
all = 1
{materials}
# H in A/m on the boundary, of which the tangential part counts. Boundary that is not listed has zero normal B.
[tangential_h]
boundary = {quoted([*along, 1000])}

# A coil, with the amperes in each turn.
# [coils.{first}]
# current = 1
# turns = 100

# Permanent magnets, in tesla.
# [remanence]
# {first} = {quoted([*along, 1.2])}

# Any other current, in A/m^2.
# [current_density]
# {first} = {quoted(["-y", "x", 0] if mesh.dim == 3 else 1)}
"""


def run(case: Case, mesh: Mesh) -> Result:
    if all(case[name] in (None, {}) for name in ("coils", "current_density", "remanence", "tangential_h")):
        raise InputError("The case has no source. Give coils, current_density, remanence or tangential_h.")
    coils = {
        name: {key: value for key, value in coil.items() if value is not None and key != "current"}
        for name, coil in case["coils"].items()
    }
    settings = case.given("relative_permeability", "essential", "order", "trees", "decomposition", "tolerance")
    solver = pp.Magnetostatics(mesh, coils=coils, natural=list(case["tangential_h"]), **settings)
    currents = {name: coil["current"] for name, coil in case["coils"].items()}
    field = solver.solve(currents=currents, **case.given("current_density", "remanence", "tangential_h"))
    report, per_depth = solver.report | {"energy": field.energy}, "/m" if mesh.dim == 2 else ""
    rows: list[tuple[str, Any]] = [(f"energy, J{per_depth}", field.energy), ("source changed by", report["projection"])]
    for name, coil in report["coils"].items():
        rows.append((f"coil {name}", f"{coil['turns']:g} x {currents[name]:g} A, {coil['sense']}"))
    if coils and case["inductance"]:
        report["inductance"] = solver.inductance().tolist()
        report["residual"] = max(report["residual"], solver.report["residual"])
        for key in ("steps", "refinements"):
            report[key] += solver.report[key]
        rows.append((f"inductance, H{per_depth}", report["inductance"]))
    return Result(report, rows, solver.forms, {"B": field.B, "H": field.H, "A": field.A, "J": field.J})
