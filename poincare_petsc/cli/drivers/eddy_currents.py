"""`problem = "eddy-currents"`."""

import cmath
import math
from dataclasses import replace
from typing import Any

import poincare_petsc as pp

from ...base.errors import ConvergenceError, InputError
from ...linalg.report import added_up
from ...mesh.mesh import Mesh
from ...output.units import per_depth
from ...parallel.tasks import advance, task
from ...physics.electromagnetics.eddy_currents import EddyCurrents, EddyField
from ..case import keys
from ..case.keys import Key
from ..case.outline import Outline
from ..case.settings import Case
from ..reporting.result import Result
from . import magnetostatics

_STATIC = magnetostatics.KEYS
_COIL = dict(_STATIC["coils"].parts or {}) | {
    "phase": Key(keys.number, "By how much the current leads the other sources.", unit="degrees", default=0.0)
}
_SOURCES = ("current_density", "remanence", "tangential_h")


def _frequencies(value: Any, name: str) -> list[float]:
    if value == []:
        raise InputError(f"{name} is an empty list. Give at least one.")
    return list(keys.list_of(keys.positive)(value, name)) if isinstance(value, list) else [keys.positive(value, name)]


def _conductors(outline: Outline) -> dict[str, float]:
    return dict.fromkeys(outline.regions or ["all"], 1.0)


KEYS = {
    "frequency": Key(_frequencies, "One frequency, or a list for a sweep.", unit="Hz", required=True, start=50),
    "conductivity": Key(
        keys.field_or_table,
        "A scalar, or a table by cell tag, which is 0 elsewhere. Air has 0, and copper 5.8e7.",
        unit="S/m",
        required=True,
        start=_conductors,
    ),
    **{name: _STATIC[name] for name in ("essential", "current_density", "tangential_h")},
    "relative_permeability": replace(
        _STATIC["relative_permeability"],
        meaning="Multiples of the permeability of vacuum: a scalar or a tensor. A table by tag must cover all cells.",
    ),
    "remanence": Key(keys.field_or_table, "A remanent flux density that alternates.", unit="T"),
    "coils": replace(
        _STATIC["coils"],
        type=keys.by_tag(keys.table(_COIL)),
        meaning=f"{_STATIC['coils'].meaning} One of a single turn with a conductivity is a solid conductor.",
        parts=_COIL,
    ),
    "shorted": Key(keys.tags, "In 2D: tags of conductors whose ends are joined, so that they may carry a net current."),
    "inductance": Key(keys.boolean, "Report the resistance and inductance matrices of the coils.", default=True),
}
REPORTS = ("sweep", "projection", "coils")


def run(case: Case, mesh: Mesh) -> Result:
    if all(case[name] in (None, {}) for name in ("coils", *_SOURCES)):
        raise InputError("The case has no source. Give coils, current_density or tangential_h.")
    probes = pp.Probes(mesh, case["probes"]) if case["probes"] else None
    sections = pp.Sections(mesh, case["sections"]) if case["sections"] else None
    coils = {
        name: {key: value for key, value in coil.items() if value is not None and key not in ("current", "phase")}
        for name, coil in case["coils"].items()
    }
    names = "conductivity", "shorted", "relative_permeability", "essential", "order", "trees", "decomposition"
    solver = EddyCurrents(mesh, coils=coils, natural=list(case["tangential_h"]), **case.given(*names, "tolerance"))
    reports, sweep = list[dict[str, Any]](), list[dict[str, Any]]()
    with task("frequency"):
        for done, frequency in enumerate(frequencies := case["frequency"]):
            advance(f"{frequency:g} Hz, {done + 1} of {len(frequencies)}", done / len(frequencies))
            try:
                field, entry = _at(frequency, case, solver, reports)
            except ConvergenceError as error:
                error.report = _combined([*reports, error.report]) | {"sweep": sweep}
                raise
            if probes:
                entry["probes"] = probes.values(solver.forms, **field.fields)
            if sections:
                entry["section_flux_re"] = sections.flux(solver.forms, field.B_re)
                entry["section_flux_im"] = sections.flux(solver.forms, field.B_im)
            sweep.append(entry)
    report = _combined(reports) | {"sweep": sweep}
    return Result(report, _rows(case, report, per_depth(mesh)), solver.forms, field.fields)


def _at(
    frequency: float, case: Case, solver: EddyCurrents, reports: list[dict[str, Any]]
) -> tuple[EddyField, dict[str, Any]]:
    """The field and the entry of the sweep. The solver's reports are added to the list."""
    entry: dict[str, Any] = {"frequency": frequency, "loss": None, "resistance": None, "inductance": None}
    first = len(reports)
    if case["coils"] and case["inductance"]:
        impedance = solver.impedance(frequency)
        entry |= {"resistance": impedance.real, "inductance": impedance.imag / (2 * math.pi * frequency)}
        reports.append(solver.report)
    currents = {name: cmath.rect(coil["current"], math.radians(coil["phase"])) for name, coil in case["coils"].items()}
    field = solver.solve(frequency, currents=currents, **case.given(*_SOURCES))
    reports.append(solver.report)
    own = _combined(reports[first:])
    return field, entry | {"loss": field.loss, "iterations": own["iterations"], "residual": own["residual"]}


def _combined(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """The work of all solves, with the steps of one name added up, and the worst residual."""
    worst = {key: max(report[key] for report in reports) for key in ("residual", "projection")}
    return added_up(reports) | worst


def _rows(case: Case, report: dict[str, Any], depth: str) -> list[tuple[str, Any]]:
    rows: list[tuple[str, Any]] = [("source changed by", report["projection"])]
    for name, coil in report["coils"].items():
        rows.append((f"coil {name}", f"{coil['turns']:g} x {case['coils'][name]['current']:g} A, {coil['sense']}"))
    for entry in report["sweep"]:
        rows.append(("frequency, Hz", entry["frequency"]))
        rows += [(f"  loss in {tag}, W{depth}", loss) for tag, loss in entry["loss"].items()]
        if entry["resistance"] is not None:
            rows.append((f"  resistance, ohm{depth}", entry["resistance"]))
            rows.append((f"  inductance, H{depth}", entry["inductance"]))
    if len(report["sweep"]) > 1:
        rows.append(("fields", f"at {case['frequency'][-1]:g} Hz, the last frequency"))
    return rows
