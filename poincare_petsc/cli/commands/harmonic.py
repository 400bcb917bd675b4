"""`poincare harmonic`: a basis of the harmonic forms, or their cuts."""

import re
from typing import Any

import poincare_petsc as pp

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...output.pictures import EntityPanel
from ...parallel.timing import phase
from ...solvers.harmonic.periods import Label, Periods, described
from ...spaces.fields import FieldLike
from ..case import keys
from ..case.settings import Case
from ..reporting.result import Result

SHOWN = 12  # periods in a summary


def run(case: Case, mesh: Mesh) -> Result:
    k, forms, ground = case["degree"], case.forms(mesh), ",".join(case["ground"] or ()) or None
    forms.check_degree(k)
    if ground and case["basis"] == "orthonormal":
        raise InputError("--ground needs --basis periods or --basis cuts.")
    if case["coefficient"]:
        forms.coefficients = {k: forms.coefficient(k, _coefficient(case["coefficient"]), "coefficient")}
    split = case.decompose(forms)
    result = Result(
        {"degree": k, "betti": split.betti, "count": split.betti[k], "basis": case["basis"]},
        [("Betti numbers", split.betti), (f"harmonic {k}-forms", split.betti[k])],
        forms,
    )
    if case["basis"] == "cuts":
        with phase("solve"):
            periods = Periods(split, k, ground=ground)
            cuts = periods.cuts()
        _name(result, "cut", periods.labels, periods.grounds)
        result.sets = {f"cut_{i}": EntityPanel(k, cut, k == mesh.dim - 1) for i, cut in enumerate(cuts, 1)}
        return result
    if case["basis"] == "periods":
        basis = pp.period_basis(split, k, ground=ground)
        _name(result, "harmonic", basis.periods, basis.grounds)
        result.report["gram"], fields = basis.gram, basis.forms
        if len(fields) <= SHOWN:
            result.rows += [(f"Gram matrix, row {i}", row) for i, row in enumerate(basis.gram, 1)]
    else:
        fields = pp.harmonic_forms(split, k)
    result.fields = {f"harmonic_{i}": form for i, form in enumerate(fields, 1)}
    return result


def _name(result: Result, stem: str, labels: list[Label], grounds: list[Label]) -> None:
    result.report |= {"periods": labels, "grounds": grounds}
    result.rows += [(f"{stem}_{i}", described(label)) for i, label in enumerate(labels[:SHOWN], 1)]
    if len(labels) > SHOWN:
        result.rows.append(("further periods", f"{len(labels) - SHOWN}, which --json lists"))
    result.rows += [("ground", described(label)) for label in grounds[:SHOWN]]


def _coefficient(words: list[str]) -> FieldLike:
    """One VALUE, or TAG=VALUE for each region. The = of a comparison belongs to a formula."""
    table: dict[str, Any] = {}
    for word in words:
        if tagged := re.fullmatch(r"([^=]*[^=<>!])=(?!=)(.*)", word):
            if (tag := tagged[1].strip()) in table:
                raise InputError(f"--coefficient is given twice for '{tag}'.")
            table[tag] = keys.field(tagged[2], f"--coefficient {tag}")
        elif len(words) > 1:
            raise InputError(f"With several --coefficient flags, each must be TAG=VALUE, not {word[:60]!r}.")
    return table or keys.field(words[0], "--coefficient")
