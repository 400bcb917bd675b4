"""`problem = "darcy"`."""

import poincare_petsc as pp

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...mesh.tags import words_of
from ...physics.porous.balance import BALANCE
from ...solvers.mixed_poisson.solver import ROUTES
from ..case import keys
from ..case.keys import Key
from ..case.settings import Case
from ..case.toml_text import quoted
from ..reporting.result import Result
from ..reporting.tagged import tag_names

KEYS = {
    "permeability": Key(keys.field_or_table, required=True),
    "pressure": Key(keys.by_tag(keys.field), {}),
    "flux": Key(keys.by_tag(keys.field), {}),
    "source": Key(keys.field_or_table),
    "viscosity": Key(keys.field_or_table),
    "density": Key(keys.field_or_table),
    "gravity": Key(keys.list_of(keys.number)),
    "route": Key(keys.choice(*ROUTES)),
    "flux_only": Key(keys.boolean, False),
    "trees": Key(keys.choice("weighted")),
    "decomposition": Key(keys.choice("trees")),
}
REPORTS = ("boundary_flux", "pressure_range", "mass_error")


def template(mesh: Mesh) -> str:
    cells, sides = tag_names(mesh, "cells"), tag_names(mesh, "exterior")
    materials = "".join(f"# {quoted(tag)} = 1e-12\n" for tag in cells[:50])
    pressures = "".join(f"# {quoted(tag)} = 0\n" for tag in sides[:50])
    return f"""\
# All values are in SI units. These are for water, with gravity against the last coordinate.
viscosity = 1e-3
# density = 1000
# gravity = {quoted([0] * (mesh.points.shape[1] - 1) + [-9.81])}

# In m^2: a scalar, a diagonal or the rows of a tensor. In place of "all", you can list every region.
[permeability]
all = 1e-12
{materials}
# In Pa. In place of "boundary", you can list some tags. Boundary with neither pressure nor flux is closed.
[pressure]
boundary = "1e4 * x"
{pressures}
# The outward flux per area, in m/s.
# [flux]
# {quoted([*sides, "boundary"][0])} = -1e-6

# The inflow per volume, in 1/s.
# [source]
# {quoted([*cells, "all"][0])} = 1e-6
"""


def run(case: Case, mesh: Mesh) -> Result:
    closed = words_of(mesh.facet_tags, case["essential"] or ())
    if closed:
        raise InputError(
            f"Darcy flow takes no essential tags. To close facets, write {quoted(closed[0])} = 0 under [flux]."
        )
    names = ("permeability", "pressure", "flux", "source", "viscosity", "density", "gravity", "order", "route")
    darcy = pp.Darcy(mesh, tolerance=case["tolerance"], **case.given(*names))
    if case["flux_only"]:
        fields = {"flux": darcy.solve_flux()}
    else:
        v, p = darcy.solve()
        fields = {"pressure": p, "flux": v}
    report = darcy.report
    rows = [
        ("route", report["route"]),
        *((f"flux out of {tag}", value) for tag, value in report["boundary_flux"].items()),
    ]
    rows += [(key.replace("_", " "), report[key]) for key in ("pressure_range", "mass_error") if key in report]
    if report["source_imbalance"] > BALANCE:
        rows.append(("data corrected by", report["source_imbalance"]))
    return Result(report, rows, darcy.forms, fields)
