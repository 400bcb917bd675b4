"""A case with an `accuracy`: run its problem on ever finer meshes."""

from collections.abc import Callable
from functools import partial

import poincare_petsc as pp

from ..base.errors import ConvergenceError
from ..mesh.mesh import Mesh
from .case.settings import Case
from .reporting.bounds import draw_rounds
from .reporting.result import Result


def adapted(case: Case, mesh: Mesh, run: Callable[[Case, Mesh], Result]) -> Result:
    """The result of the last round that was finished, even if it has `missed` the accuracy. Collective."""
    last: list[Result] = []

    def solve(mesh: Mesh) -> Result:
        last[:] = [run(case, mesh)]
        return last[0]

    try:
        result = pp.adapt(mesh, solve, **case.given("accuracy", "max_cells"))
    except ConvergenceError as error:
        if not last:
            raise
        result = last[0]
        result.report, result.missed = error.report | {"error": str(error)}, error
    assert result.forms is not None
    rounds, result.report["counts"] = result.report["adaptation"], result.forms.mesh.counts
    result.rows.append(("rounds", f"{len(rounds)}, from {rounds[0]['cells']} to {rounds[-1]['cells']} cells"))
    result.charts.append(partial(draw_rounds, rounds, case["accuracy"]))
    return result
