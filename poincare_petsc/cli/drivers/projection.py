"""`problem = "projection"`."""

import poincare_petsc as pp

from ...mesh.mesh import Mesh
from ..case import keys
from ..case.keys import Key
from ..case.outline import swirl
from ..case.schema import DEGREE
from ..case.settings import Case
from ..reporting.result import Result

KEYS = {
    "degree": DEGREE,
    "alpha": Key(keys.positive, "The weight α > 0 in α²(u, u′) + (du, du′) = (f, u′).", required=True, start=1),
    "f": Key(keys.field_or_table, "The load: a formula in x, y and z, or a list of them.", required=True, start=swirl),
}
REPORTS = ("norms",)


def run(case: Case, mesh: Mesh) -> Result:
    k, forms = case["degree"], case.forms(mesh)
    f = forms.load(k, case["f"])
    case.check_sections(mesh, "u", k)
    split = case.decompose(forms)
    solver = pp.Projection(split, k, case["alpha"], tolerance=case["tolerance"])
    u = solver.solve(f)
    report, norm = solver.report, forms.norm(k, u)
    rows = [("Betti numbers", split.betti), ("norm of u", norm), ("iterations", report["iterations"])]
    if report["rounding_floor"] is not None:
        rows += [("Krylov residual", report["krylov_residual"]), ("rounding floor", report["rounding_floor"])]
    entries = {"degree": k, "alpha": solver.alpha, "betti": split.betti, **report, "norms": {"u": norm}}
    return Result(entries, rows, forms, {"u": u})
