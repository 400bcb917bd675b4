"""Refine where the two fields differ, until the bounds are close."""

import math
import numbers
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError, InputError
from ...linalg.arguments import check_mesh
from ...mesh.mesh import Mesh
from ...mesh.refinement.bisection import bisected
from ...parallel.collective import collective, reduced
from ...parallel.garbage import free_dropped
from ...parallel.limits import require_room
from ...parallel.tasks import advance, approach, task
from ...parallel.timing import progress

T = TypeVar("T")

LEAST_GROWTH, MOST_GROWTH = 1.5, 2.5
"""Of the cells in a round. The first keeps all rounds within a few times the last, and the second the mesh graded."""
MARGIN = 1.15
"""A round that may be the last aims at this multiple of the cells that the optimal rate asks for."""
WORTHWHILE = 1.15
"""No round is made that adds fewer cells than this to get up to `max_cells`."""
AIM = 0.97
"""Of `max_cells`, and of the cells added after a miss. How many conformity takes can only be guessed."""
OVERSHOOT = 1.2
"""A mesh with more than this multiple of the cells that were aimed at is made again: that costs less than a solve."""
STEPS, OCTAVES = 8, 48
"""Errors are sorted into so many classes for each factor of 2, and so many such factors below their sum."""
ASKEW = 0.37
"""Keeps equal shares of the error off the border between two classes, where rounding would part them."""
BYTES_PER_UNKNOWN = 700
"""Peak memory of a round, per unknown of the flux, times the order."""


@collective
def adapt(mesh: Mesh, solve: Callable[[Mesh], T], *, accuracy: float, max_cells: int | None = None) -> T:
    """Solve on ever finer meshes until the `relative_gap` of the bounds is at most `accuracy`. Collective.

    Returns what the last call of `solve` did. The solver's report gains `adaptation`, the `cells` and the
    `relative_gap` of each round, and its `iterations` are those of all rounds. If cells or memory run out first, or a
    later round fails, the `ConvergenceError` has the report of the last round that was finished.

    Args:
        mesh: triangles or tetrahedra to start from. Its tags and data pass to the finer meshes.
        solve: sets up a solver with `bounds=True` on the mesh that it is given, and solves. It returns the solver, or
            a tuple that starts with it.
        accuracy: between 0 and 1.
        max_cells: no refinement goes beyond so many cells.

    Example:
        >>> def solve(mesh):
        ...     darcy = pp.Darcy(mesh, permeability=1, pressure={"boundary": 0}, source=1, bounds=True)
        ...     return darcy, *darcy.solve()
        >>> darcy, v, p = pp.adapt(pp.read_mesh("square:4"), solve, accuracy=0.01)
        >>> [round(end, 2) for end in darcy.report["bounds"]["dissipation"]]
        [0.03, 0.04]
    """
    check_mesh(mesh, "adapt")
    if isinstance(accuracy, bool) or not isinstance(accuracy, numbers.Real) or not 0 < accuracy < 1:
        raise InputError(f"accuracy must be a number between 0 and 1, not {accuracy!r}.")
    if max_cells is not None and (not isinstance(max_cells, numbers.Integral) or max_cells < 1):
        raise InputError(f"max_cells must be a positive whole number, not {max_cells!r}.")
    with task("refinement"):
        return _rounds(mesh, solve, accuracy, _Refiner(max_cells or math.inf))


def _rounds(mesh: Mesh, solve: Callable[[Mesh], T], accuracy: float, refiner: "_Refiner") -> T:
    advance("round 1", 0)
    rounds: list[dict[str, Any]] = []
    iterations, outcome = 0, solve(mesh)
    while True:
        solver: Any = outcome[0] if isinstance(outcome, tuple) else outcome
        report = getattr(solver, "report", {})
        if "relative_gap" not in report.get("bounds", {}):
            raise InputError("The function given to adapt must return a solver with bounds=True, after its `solve`.")
        gap, cells = report["bounds"]["relative_gap"], mesh.counts[-1]
        rounds.append({"cells": cells, "relative_gap": gap})
        iterations += report["iterations"]
        report |= {"adaptation": rounds, "iterations": iterations}
        progress.info(f"round {len(rounds)}: {cells:,} cells, relative gap {gap:.3g}")
        if gap <= accuracy:
            return outcome
        approach(f"round {len(rounds) + 1}, gap {gap:.2g}, goal {accuracy:g}", gap, accuracy)
        order = solver.forms.element.order
        growth = MARGIN * (gap / accuracy) ** (mesh.dim / (2 * order))
        # Equal steps to the goal, so that no short one follows a round that was nearly as large.
        growth = max(growth ** (1 / math.ceil(math.log(growth, MOST_GROWTH))), LEAST_GROWTH)
        try:
            mesh = refiner.refined(mesh, solver.errors, order, growth)
            flux = sum(np.multiply(solver.forms.element.counts(mesh.dim - 1), mesh.counts).tolist())
            require_room(mesh.comm, f"A round with {mesh.counts[-1]} cells", BYTES_PER_UNKNOWN * order * flux, flux)
            del solver
            outcome = solve(mesh)
        except (ConvergenceError, InputError) as error:
            report["iterations"] += getattr(error, "report", {}).get("iterations", 0)
            raise ConvergenceError(
                f"The relative gap is {gap:.3g} with {cells} cells, above the accuracy {accuracy:g}. {error}",
                report | {"converged": False},
            ) from error
        free_dropped(mesh.comm)


class _Refiner:
    """Aims at a number of cells, and learns how many more conformity takes."""

    def __init__(self, most: float) -> None:
        self._most, self._closure = most, 1.5

    def refined(self, mesh: Mesh, errors: Array, order: int, growth: float) -> Mesh:
        cells = mesh.counts[-1]
        added, tried = min(growth * cells, AIM * self._most) - cells, math.inf
        fitting = None
        while self._most >= WORTHWHILE * cells:
            marked, planned = bisections(mesh, errors, order, added / self._closure)
            if planned >= tried:
                break
            finer, tried = bisected(mesh, marked), planned
            self._closure = (finer.counts[-1] - cells) / planned
            if finer.counts[-1] <= self._most:
                fitting = finer
                if finer.counts[-1] <= OVERSHOOT * growth * cells:
                    break
            added *= AIM
        if fitting:
            return fitting
        raise ConvergenceError(f"A finer mesh would have more than max_cells = {self._most}.")


def bisections(mesh: Mesh, errors: Array, order: int, added: float) -> tuple[Array, float]:
    """How often to bisect each local cell so that the errors even out, and how many cells that adds. Collective.

    That is the most up to `added`, but at least the cells of the worst class. Classes make the choice independent of
    the last digits, which differ with the number of ranks.
    """
    total = mesh.comm.allreduce(float(errors.sum())) or 1
    depths = -np.log2(np.maximum(errors / total, 2.0**-OCTAVES))
    classes = (STEPS * depths + ASKEW).astype(int)
    all_classes = np.arange(STEPS * OCTAVES + 1)
    counts = reduced(mesh.comm, np.bincount(classes, minlength=len(all_classes)))
    # A bisection halves the cell, and the squared error of a smooth field falls with h^(2r). The worst cells lie at
    # singularities, where it falls far more slowly, so they get as many more bisections as order 1/2 would need.
    per_bisection = STEPS * (1 + 1 / mesh.dim)
    times = np.clip(np.ceil((all_classes[:, None] + 1 - all_classes) / per_bisection), 0, 4 * mesh.dim).astype(int)
    more = (2.0**times - 1) @ counts
    chosen = max(np.searchsorted(more, added, side="right") - 1, np.argmax(more > 0))
    return times[chosen, classes], float(more[chosen])
