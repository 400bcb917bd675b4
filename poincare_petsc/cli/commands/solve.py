"""`poincare solve`: hand a case to its problem."""

from ...base.errors import ConvergenceError, InputError
from ...mesh.mesh import Mesh
from ...parallel.collective import warn_once
from ...parallel.runtime import PETSc
from ..adaptive import adapted
from ..case.schema import driver
from ..case.settings import Case
from ..reporting.measurements import Measurements
from ..reporting.result import Result


def run(case: Case, mesh: Mesh) -> Result:
    problem = driver(case["problem"])
    measurements = Measurements(case, mesh)
    if case.get("max_cells") and not case["accuracy"]:
        raise InputError("max_cells limits the refinement that `accuracy` asks for. Give that too, or neither.")
    keys = ["residual", "iterations", *problem.REPORTS, *measurements.reports]
    keys += ["bounds", "adaptation"] if case.get("accuracy") else ["bounds"] if case.get("bounds") else []
    promised = {"problem": case["problem"], **dict.fromkeys(keys)}
    try:
        result: Result = adapted(case, mesh, problem.run) if case.get("accuracy") else problem.run(case, mesh)
    except ConvergenceError as error:
        error.report = promised | error.report
        raise
    if not any(field.norm(PETSc.NormType.INFINITY) for field in result.fields.values() if isinstance(field, PETSc.Vec)):
        warn_once(mesh.comm, "The solution is 0 everywhere. Give the case a source or a boundary value that is not 0.")
    if result.forms and len(result.report.get("adaptation", ())) > 1:
        measurements = Measurements(case, result.forms.mesh)
    measurements.add_to(result)
    result.report = promised | result.report
    return result
