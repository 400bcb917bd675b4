"""`problem = "projection"`."""

import poincare_petsc as pp

from ...mesh.mesh import Mesh
from ..case import keys
from ..case.keys import Key
from ..case.settings import DEGREE, Case
from ..case.toml_text import quoted
from ..reporting.result import Result

KEYS = {
    "degree": DEGREE,
    "alpha": Key(keys.positive, required=True),
    "f": Key(keys.field_or_table, required=True),
}
REPORTS = ("iterations",)


def template(mesh: Mesh) -> str:
    return f"""\
# The problem is alpha^2 (u, u') + (du, du') = (f, u'). The degree of u is from 0 to {mesh.dim}.
degree = 1
alpha = 1

# The load: a formula in x, y and z, or a list of them for a vector.
f = {quoted(["x - y", "x + y", "z"][: mesh.points.shape[1]])}
"""


def run(case: Case, mesh: Mesh) -> Result:
    k, forms = case["degree"], case.forms(mesh)
    f = forms.load(k, case["f"])
    split = case.decompose(forms)
    solver = pp.Projection(split, k, case["alpha"], tolerance=case["tolerance"])
    u = solver.solve(f)
    report, norm = solver.report, forms.norm(k, u)
    rows = [("Betti numbers", split.betti), ("norm of u", norm), ("iterations", report["iterations"])]
    if report["rounding_floor"] is not None:
        rows += [("Krylov residual", report["krylov_residual"]), ("rounding floor", report["rounding_floor"])]
    entries = {"degree": k, "alpha": solver.alpha, "betti": split.betti, **report, "norms": {"u": norm}}
    return Result(entries, rows, forms, {"u": u})
