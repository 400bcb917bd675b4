"""`poincare solve`: hand a case to its problem."""

from ...base.errors import ConvergenceError
from ...mesh.mesh import Mesh
from ..case.settings import Case, problem_module
from ..reporting.result import Result


def run(case: Case, mesh: Mesh) -> Result:
    problem = problem_module(case["problem"])
    promised = {"problem": case["problem"], **dict.fromkeys(("residual", *problem.REPORTS))}
    try:
        result: Result = problem.run(case, mesh)
    except ConvergenceError as error:
        error.report = promised | error.report
        raise
    result.report = promised | result.report
    return result
