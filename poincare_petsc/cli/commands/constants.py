"""`poincare constants`: Poincaré and inf-sup constants."""

import poincare_petsc as pp

from ...mesh.mesh import Mesh
from ..case.settings import Case
from ..reporting.result import Result

_LABELS = {
    "tree": "constant on the trees",
    "exact": "exact constant",
    "inf_sup": "inf-sup constant",
    "inf_sup_bound": "its bound by the trees",
}


def run(case: Case, mesh: Mesh) -> Result:
    forms, degrees = case.forms(mesh), list(range(mesh.dim))
    chosen = degrees if case["degree"] is None else [case["degree"]]
    forms.check_degree(chosen[-1], mesh.dim - 1)
    split = case.decompose(forms)
    found = {k: pp.poincare_constants(split, k) for k in chosen}
    values = {name: [getattr(found[k], name) if k in found else None for k in degrees] for name in _LABELS}
    reports = [constants.report for constants in found.values()]
    report = {
        "betti": split.betti,
        **values,
        **{name: max(report[name] for report in reports) for name in ("residual", "tolerance")},
        "converged": True,
        "iterations": sum(step["iterations"] for report in reports for step in report["steps"]),
        "steps": [step for report in reports for step in report["steps"]],
    }
    rows = [("Betti numbers", split.betti), ("degree", degrees), *((_LABELS[name], values[name]) for name in values)]
    fields = {f"{name}_{k}": getattr(found[k], f"{name}_field") for name in ("exact", "tree") for k in found}
    return Result(report, rows, forms, fields)
