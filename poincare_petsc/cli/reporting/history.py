"""Wells and time: their lines in the summary, their chart, and what is measured and written at each time."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import poincare_petsc as pp

from ...output.writers.grid import xml_text
from ...parallel.runtime import PETSc
from ..case.settings import Case

if TYPE_CHECKING:
    from ...output.pictures.figure import Chart

SHOWN = 12
"""The most times in a summary, and the most curves in a chart."""


def series_path(case: Case) -> Path | None:
    """The time series that goes with `--output`, if any."""
    output = case.get("output") if case.get("times") else None
    return None if not output else Path(output) if output.lower().endswith(".pvd") else Path(output).with_suffix(".pvd")


def evolved(case: Case, darcy: "pp.Darcy") -> tuple[PETSc.Vec, PETSc.Vec]:
    """The last (v, p). Each time is measured for the `history`, and written, as soon as it is reached. Collective."""
    mesh, path = darcy.forms.mesh, series_path(case)
    probes = pp.Probes(mesh, case["probes"]) if case["probes"] else None
    sections = pp.Sections(mesh, case["sections"]) if case["sections"] else None
    series = pp.TimeSeries(path, darcy.forms) if path else None
    for time, v, p in darcy.evolve():
        if probes:
            darcy.report["history"][-1]["probes"] = darcy.probe(probes, v, p)
        if sections:
            darcy.report["history"][-1]["section_flux"] = sections.flux(darcy.forms, v)
        if series:
            series.write(time, **{} if case["flux_only"] else {"pressure": p}, flux=v)
    return v, p


def well_rows(report: dict[str, Any], rate: str) -> list[tuple[str, Any]]:
    """Lines of the summary. `rate` is the unit of a flow."""
    lines: list[tuple[str, Any]] = []
    for name, well in report.get("wells", {}).items():
        lines.append((f"rate of {name}, {rate}", well["rate"]))
        lines += [(f"pressure of {name}, Pa", well["pressure"])] if "pressure" in well else []
    if history := report.get("history"):
        lines.append((f"flow into storage, {rate}", report["storage_rate"]))
        lines.append(("time steps", f"{report['time_steps']}, and {report['rejected_steps']} rejected"))
        lines += [(f"mean pressure at {each['time']:g} s, Pa", each["mean_pressure"]) for each in history[-SHOWN:-1]]
        lines.append(("time, s", f"{history[-1]['time']:g}; --json lists all {len(history)}"))
    return lines


def history_charts(report: dict[str, Any]) -> "list[Chart]":
    """The pressures of the rock, the wells and the single probes against time."""
    history = report.get("history", [])
    if len(history) < 2:
        return []
    curves = {"mean": [each["mean_pressure"] for each in history]}
    for kind in ("wells", "probes"):
        for name in history[0].get(kind, {}):
            if np.ndim(history[0][kind][name]["pressure"]) == 0:
                curves[f"{kind[:-1]} {name}"] = [each[kind][name]["pressure"] for each in history]
    return [partial(_draw, [each["time"] for each in history], dict(list(curves.items())[:SHOWN]))]


def _draw(times: Sequence[float], curves: dict[str, list[float]], axes: Any) -> None:
    for label, values in curves.items():
        axes.plot(times, values, marker=".", label=xml_text(label).replace("$", r"\$"))
    gaps = np.diff(times)
    axes.set_xscale("log" if gaps[-1] > 5 * gaps[0] else "linear")
    axes.set_title("pressure, Pa")
    axes.set_xlabel("time, s", size=9)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
