"""`problem = "darcy"`."""

from functools import partial
from typing import Any

import poincare_petsc as pp

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...mesh.tags import words_of
from ...output.units import flux_unit, per_depth
from ...physics.porous.balance import BALANCE
from ...solvers.mixed_poisson.solver import ROUTES
from ..case import keys
from ..case.keys import Key
from ..case.outline import Outline
from ..case.schema import BOUNDS
from ..case.settings import Case
from ..case.toml_text import as_key
from ..case.wells import WELLS
from ..reporting.bounds import add_bounds
from ..reporting.history import evolved, history_charts, well_rows
from ..reporting.result import Result


def _no_tags(value: Any, name: str) -> None:
    for tag in words_of((), keys.tags(value, name)):
        raise InputError(f"Darcy flow takes no essential tags. To close facets, write flux.{as_key(str(tag))} = 0.")


def _pressure_drop(outline: Outline) -> dict[str, Any]:
    """From the first side to the second, or along the only one. What an example lets in can leave there."""
    return dict(zip(outline.sides, (10000, 0) if len(outline.sides) > 1 else ("1e4 * (x + y)",), strict=False))


_FRACTURE = {
    "aperture": Key(keys.field, "The width of the fracture.", unit="m", required=True),
    "permeability": Key(
        keys.field, "Along the fracture. Between open walls it is aperture²/12.", unit="m²", required=True
    ),
    "normal_permeability": Key(keys.field, "Across the fracture.", unit="m²", unset="`permeability`"),
}
KEYS = {
    "permeability": Key(
        keys.field_or_table,
        "A scalar, a diagonal or the rows of a tensor. A table by cell tag must cover all cells.",
        unit="m²",
        required=True,
        start=lambda outline: outline.everywhere(1e-12),
    ),
    "viscosity": Key(
        keys.field_or_table, "The dynamic viscosity, which is 1e-3 for water.", unit="Pa s", default=1, start=1e-3
    ),
    "pressure": Key(
        keys.by_tag(keys.field),
        "The pressure, by facet tag. Boundary with neither a pressure nor a flux is closed.",
        unit="Pa",
        default={},
        start=_pressure_drop,
        example=lambda outline: dict.fromkeys(outline.sides[2:], 0),
    ),
    "flux": Key(
        keys.by_tag(keys.field),
        "The outward flux per area, by the tag of facets with no pressure. Its flow adds to that of the pressures.",
        unit="m/s",
        default={},
        example=lambda outline: dict.fromkeys(outline.sides[2:], -1e-6),
    ),
    "source": Key(
        keys.field_or_table,
        "The inflow per volume. Its flow adds to that of the pressures.",
        unit="1/s",
        example=lambda outline: dict.fromkeys(outline.regions or ["all"], 1e-6) if outline.sides else None,
    ),
    "density": Key(
        keys.field_or_table, "The density of the fluid, which goes with `gravity`.", unit="kg/m³", start=1000
    ),
    "gravity": Key(
        keys.list_of(keys.number),
        "The vector of gravity, which goes with `density`. If the last coordinate points up, it ends in -9.81.",
        unit="m/s²",
        start=lambda outline: outline.vector(0, 0, 0),
    ),
    "fractures": Key(
        keys.by_tag(keys.table(_FRACTURE)),
        "Fractures, by the tag of facets between cells. Those that meet are joined.",
        default={},
        parts=_FRACTURE,
    ),
    **WELLS,
    "route": Key(keys.choice(*ROUTES), "The solver to try first: `hybrid` or `gauged`.", unset="hybrid"),
    "flux_only": Key(keys.boolean, "Find the flux, and not the pressure.", default=False),
    **BOUNDS,
    "essential": Key(_no_tags),
    "trees": Key(keys.choice("weighted")),
    "decomposition": Key(keys.choice("trees")),
}
REPORTS = ("boundary_flux", "pressure_range", "mean_pressure", "mass_error")
_LABELS = {"pressure_range": "pressure range, Pa", "mean_pressure": "mean pressure, Pa", "mass_error": "mass error"}


def run(case: Case, mesh: Mesh) -> Result:
    names = ("permeability", "pressure", "flux", "source", "viscosity", "density", "gravity", "order", "route")
    darcy = pp.Darcy(
        mesh, fractures=case["fractures"], bounds=case.bounds, tolerance=case["tolerance"], **case.given(*names, *WELLS)
    )
    if case["times"]:
        v, p = evolved(case, darcy)
        fields = {"flux": v} if case["flux_only"] else {"pressure": p, "flux": v}
        probe = partial(darcy.probe, v=v, p=p)
    elif case["flux_only"]:
        fields, probe = {"flux": darcy.solve_flux()}, None
    else:
        v, p = darcy.solve()
        fields, probe = {"pressure": p, "flux": v}, partial(darcy.probe, v=v, p=p)
    report, rate = darcy.report, flux_unit("flux", mesh)
    rows = [
        ("route", report["route"]),
        *((f"flux out of {tag}, {rate}", value) for tag, value in report["boundary_flux"].items()),
    ]
    rows += [(label, report[key]) for key, label in _LABELS.items() if key in report]
    rows += [
        (f"mean pressure in {tag}, Pa", each["mean_pressure"]) for tag, each in report.get("fractures", {}).items()
    ]
    rows += well_rows(report, rate)
    if report["source_imbalance"] > BALANCE:
        rows.append(("data corrected by", report["source_imbalance"]))
    result = Result(report, rows, darcy.forms, fields, flux="flux", probe=probe, charts=history_charts(report))
    return add_bounds(result, darcy.errors, {"dissipation": f"W{per_depth(mesh)}", "flow": rate})
