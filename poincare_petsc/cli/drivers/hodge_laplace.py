"""`problem = "hodge-laplace"`."""

import poincare_petsc as pp

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ..case import keys
from ..case.keys import Key
from ..case.outline import swirl
from ..case.schema import DEGREE
from ..case.settings import Case
from ..reporting.result import Result

KEYS = {
    "degree": DEGREE,
    "f": Key(keys.field_or_table, "The load on u: a formula in x, y and z, or a list of them.", start=swirl),
    "g": Key(keys.field_or_table, "The load on v, of degree k - 1. It acts together with `f`.", example="x"),
}
REPORTS = ("norms",)


def run(case: Case, mesh: Mesh) -> Result:
    k, forms = case["degree"], case.forms(mesh)
    forms.check_degree(k)
    if case["f"] in (None, {}) and case["g"] in (None, {}):
        raise InputError("The case has no load. Give f, g or both.")
    if k == 0 and case["g"] is not None:
        raise InputError("g has no meaning for degree = 0, where there is no v. Leave it out.")
    flux = "v" if k == mesh.dim else "u"
    case.check_sections(mesh, flux, k - (flux == "v"))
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
        flux=flux,
    )
