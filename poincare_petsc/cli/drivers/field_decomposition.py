"""`problem = "field-decomposition"`."""

from typing import Any

import poincare_petsc as pp

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...physics.helmholtz.potentials import TOLERANCE, potential_and_residual
from ...solvers.harmonic.periods import described
from ..case import keys
from ..case.keys import Key
from ..case.outline import swirl
from ..case.settings import Case
from ..commands.harmonic import SHOWN
from ..reporting.result import Result

KEYS = {
    "field": Key(
        keys.field_or_table,
        "The field to split: a list of formulas, the name of cell or point data, or a table of those by cell tag.",
        required=True,
        start=swirl,
    ),
    "degree": Key(
        keys.whole(1, 2),
        "1 for edge elements, or in 3D also 2 for face elements.",
        unset="1",
        example=lambda outline: 2 if outline.mesh.dim == 3 else None,
    ),
    "potential_of": Key(
        keys.choice("gradient", "curl"),
        "If the field is known to be a `gradient` or a `curl`, find only its potential, without a solve.",
    ),
    "tolerance": Key(
        keys.fraction, "The largest relative residual.", unset=f"1e-08, or {TOLERANCE} with `potential_of`"
    ),
}
REPORTS = ("norms", "unrepresented", "periods")


def run(case: Case, mesh: Mesh) -> Result:
    if case["potential_of"]:
        return _potential(case, mesh)
    case.check_sections(mesh, "field", case["degree"] or 1)
    settings = case.given("degree", "essential", "order", "trees", "decomposition", "tolerance")
    solver = pp.FieldDecomposition(mesh, **settings)
    parts, report, betti = solver.solve(case["field"]), solver.report, solver.split.betti
    rows: list[tuple[str, Any]] = [("Betti numbers", betti)]
    rows += [(f"norm of {name}", report["norms"][name]) for name in ("field", "gradient", "curl", "harmonic")]
    rows.append(("unrepresented", report["unrepresented"]))
    for i, period in enumerate(report["periods"][:SHOWN], 1):
        rows.append((f"period {i}", f"{period['value']:.6g}, {described(period)}"))
    return Result({"degree": solver.degree, "betti": betti, **report}, rows, solver.forms, parts._asdict())


def _potential(case: Case, mesh: Mesh) -> Result:
    gradient = case["potential_of"] == "gradient"
    k, name = (1, "scalar_potential") if gradient else (mesh.dim - 1, "vector_potential")
    if case["degree"] not in (None, k):
        raise InputError(f"A {case['potential_of']} has degree {k} here, not {case['degree']}. Leave degree out.")
    case.check_sections(mesh, name, k - 1)
    forms, tolerance = case.forms(mesh), case["tolerance"] or TOLERANCE
    split = case.decompose(forms)
    v, residual = potential_and_residual(split, k, case["field"], gradient, tolerance)
    norm = forms.norm(k - 1, v)
    report = {"degree": k, "betti": split.betti, "residual": residual, "tolerance": tolerance, "converged": True}
    rows = [("Betti numbers", split.betti), ("norm of potential", norm)]
    return Result(report | {"iterations": 0, "norms": {name: norm}}, rows, forms, {name: v})
