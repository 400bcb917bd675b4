"""`poincare harmonic`: a basis of the harmonic forms."""

import poincare_petsc as pp

from ..mesh.mesh import Mesh
from .case import Case
from .result import Result


def run(case: Case, mesh: Mesh) -> Result:
    k, forms = case["degree"], case.forms(mesh)
    forms.check_degree(k)
    split = case.decompose(forms)
    basis = pp.harmonic_forms(split, k)
    return Result(
        {"degree": k, "betti": split.betti, "count": len(basis)},
        [("Betti numbers", split.betti), (f"harmonic {k}-forms", len(basis))],
        forms,
        {f"harmonic_{i}": form for i, form in enumerate(basis, 1)},
    )
