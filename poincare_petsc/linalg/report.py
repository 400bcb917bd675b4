"""What a solve reports, and the base of the solvers that do."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

import numpy as np

from ..base.errors import ConvergenceError
from ..parallel.collective import reduced
from ..parallel.garbage import free_dropped
from ..parallel.runtime import MPI
from ..parallel.timing import phase, report_text


class Counting(Protocol):
    """A solver that a step can record."""

    @property
    def iterations(self) -> int:
        """Of all solves so far."""

    @property
    def method(self) -> str | None:
        """The preconditioner in use, once there is one."""


@dataclass
class Step:
    """The work on one space. It adds up over the refinements."""

    step: int | str
    space: str
    size: int
    iterations: int = 0
    seconds: float = 0.0
    preconditioner: str | None = None

    @contextmanager
    def recording(self, solver: Counting | None = None) -> Iterator["Step"]:
        """Add the seconds of a block, and the iterations that the solver takes in it, even if it fails."""
        start, before = time.perf_counter(), solver.iterations if solver else 0
        try:
            yield self
        finally:
            self.seconds += time.perf_counter() - start
            if solver:
                self.iterations += solver.iterations - before
                self.preconditioner = solver.method


@dataclass
class Report:
    """The record of one call of a solver.

    Attributes:
        residual: of the original equations, scaled and relative to the data. It is 1 until one has been measured.
        details: the further keys of one problem.
    """

    tolerance: float
    residual: float = 1.0
    converged: bool = False
    refinements: int = 0
    steps: list[Step] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def step(self, name: int | str, space: str, size: int) -> Step:
        """The step of this name on this space. It is added if it is new."""
        for step in self.steps:
            if (step.step, step.space) == (name, space):
                return step
        self.steps.append(Step(name, space, size))
        return self.steps[-1]

    def as_dict(self, comm: MPI.Comm) -> dict[str, Any]:
        """What users see, with the seconds of the slowest rank. Collective."""
        slowest = reduced(comm, np.array([step.seconds for step in self.steps]), MPI.MAX).tolist()
        return {
            "residual": self.residual,
            "tolerance": self.tolerance,
            "converged": self.converged,
            "refinements": self.refinements,
            "iterations": sum(step.iterations for step in self.steps),
            "steps": [asdict(step) | {"seconds": most} for step, most in zip(self.steps, slowest, strict=True)],
        } | self.details


def added_up(reports: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The last of these results of `as_dict`, with the work of all. Steps of one name become one."""
    steps: dict[int | str, dict[str, Any]] = {}
    for step in (step for report in reports for step in report["steps"]):
        before = steps.get(step["step"], {})
        steps[step["step"]] = step | {key: before.get(key, 0) + step[key] for key in ("iterations", "seconds")}
    sums = {key: sum(report[key] for report in reports) for key in ("iterations", "refinements")}
    return reports[-1] | sums | {"steps": list(steps.values())}


class Solver:
    """The base of a solver with a tolerance and a `report`. `title` is how it prints before it has one."""

    def __init__(self, comm: MPI.Comm, tolerance: float, title: str) -> None:
        self.comm, self.tolerance, self._title = comm, tolerance, title
        self.report: dict[str, Any] = {}

    def __str__(self) -> str:
        """The steps and the residual of the last solve, as a table."""
        return report_text(self.report) if self.report else self._title

    @contextmanager
    def _reporting(self, **details: Any) -> Iterator[Report]:
        """A new record, which becomes `report` when the block ends, and goes with a `ConvergenceError`. Collective."""
        record = Report(self.tolerance, details=details)
        try:
            with phase("solve"):
                yield record
        except ConvergenceError as error:
            self.report = error.report = record.as_dict(self.comm)
            raise
        record.converged = True
        self.report = record.as_dict(self.comm)
        free_dropped(self.comm)
