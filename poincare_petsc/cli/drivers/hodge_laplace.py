"""`problem = "hodge-laplace"`."""

import poincare_petsc as pp

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ..case import keys
from ..case.keys import Key
from ..case.settings import DEGREE, Case
from ..case.toml_text import quoted
from ..reporting.result import Result

_LOAD = Key(keys.field_or_table)
KEYS = {"degree": DEGREE, "f": _LOAD, "g": _LOAD}
REPORTS = ("norms",)


def template(mesh: Mesh) -> str:
    return f"""\
# The degree of u, from 0 to {mesh.dim}. Forms of degree 0 and {mesh.dim} are scalars, and the others are vectors.
degree = 1

# The load on u: a formula in x, y and z, or a list of them for a vector.
f = {quoted(["x - y", "x + y", "z"][: mesh.points.shape[1]])}

# The load on v, which is one degree lower.
# g = "1"
"""


def run(case: Case, mesh: Mesh) -> Result:
    k, forms = case["degree"], case.forms(mesh)
    forms.check_degree(k)
    if case["f"] in (None, {}) and case["g"] in (None, {}):
        raise InputError("The case has no load. Give f, g or both.")
    if k == 0 and case["g"] is not None:
        raise InputError("g has no meaning for degree = 0, where there is no v. Leave it out.")
    degrees = {"f": k, "g": k - 1}
    loads = {name: forms.load(degrees[name], load, name=name) for name, load in case.given("f", "g").items()}
    split = case.decompose(forms)
    solver = pp.HodgeLaplace(split, k, tolerance=case["tolerance"])
    v, u, phi = solver.solve(**loads)
    norms = {"v": forms.norm(k - 1, v) if k else 0.0, "u": forms.norm(k, u), "phi": forms.norm(k, phi)}
    return Result(
        {"degree": k, "betti": split.betti, **solver.report, "norms": norms},
        [("Betti numbers", split.betti), *((f"norm of {name}", norm) for name, norm in norms.items())],
        forms,
        {"u": u, "v": v, "phi": phi} if k else {"u": u, "phi": phi},
    )
