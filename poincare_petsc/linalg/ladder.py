"""A preconditioner that grows stronger when a solve is slow, as on flat cells. Everything here is collective.

Costs are counted and never timed, so that all ranks and all runs choose alike. Their unit is one entry in a sparse
product, about a nanosecond.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

from ..base.arrays import Array
from ..parallel.matrices import index_set
from ..parallel.options import choice
from ..parallel.runtime import PETSc
from ..parallel.timing import event, progress
from .cycles import Multigrid, smoothed
from .factorisation import cholesky, factor_size
from .operators import entries, shifted
from .preconditioners import Shell, applied, context_of, extended, restricted, trial
from .smoothers import cluster_smoother

LIMITS = ("factor", "smoother", "none")
"""The values of `-escalation`: the strongest kind of rung that may be taken."""
CYCLE, CLUSTERS, CLUSTER_SET_UP, ORDERING = 12, 12, 200, 1000
"""Costs per entry of the matrix: of an iteration, of smoothing clusters in it, of finding them, and of ordering."""
OPERATIONS_PER_UNIT = 90
"""Of the dense blocks in a factor. It allows for the ordering, which needs a third of the estimated operations."""
SOLVES = 2
"""How many solves a set-up is expected to serve."""
SOUND, DIGITS = 20, 8
"""The iterations that a sound cycle takes for so many digits."""
SLOW = 2 * SOUND


class Rung(NamedTuple):
    """A change of the preconditioner: what it costs with the solves that follow, and a function that makes it."""

    cost: float
    name: str
    take: Callable[[], bool]


class Ladder(Shell):
    """The context of a `PC` that starts as `cycle`. A `Krylov` that is given it calls `climb` when it is slow.

    The rungs are smoothing on clusters around the cycle, a factor in place of each `multigrid` within it, and a factor
    of the whole matrix. One is taken when it fits in memory, and costs less than going on would.

    Args:
        matrix: assembled, and definite unless `unknowns` is given. Or a function that makes it once a solve is slow.
        name: of the cycle, for reports.
        prefix: of the options `-escalation` and `-factor_pc_…`.
        unknowns: if the matrix is singular, owned unknowns that span a complement of its kernel.
        is_pinned: whether options have chosen the cycle, so that it must stay.
        smooths: False if the cycle is slow for a reason that no smoother can mend.

    Example:
        ladder = Ladder(matrix, multigrid(matrix, prefix), "multigrid", prefix)
        krylov = Krylov(ladder.pc(matrix), prefix, sources, defaults, "The solve", ladder=ladder)
    """

    def __init__(
        self,
        matrix: PETSc.Mat | Callable[[], PETSc.Mat],
        cycle: PETSc.PC,
        name: str,
        prefix: str,
        *,
        unknowns: Array | None = None,
        is_pinned: bool = False,
        smooths: bool = True,
    ) -> None:
        super().__init__(partial(applied, cycle), name, [cycle])
        self._matrix, self._prefix, self._unknowns = matrix, prefix, unknowns
        self._multigrids = list(_multigrids(cycle))
        self._is_multigrid = isinstance(context_of(cycle), Multigrid)
        limit = choice([prefix + "escalation", "escalation"], LIMITS, LIMITS[0])
        if is_pinned or any(each.is_pinned for each in self._multigrids):
            limit = "none"
        self._open = {"factor": {"clusters", "coarse", "whole"}, "smoother": {"clusters"}, "none": set()}[limit]
        self._open -= {"whole"} if self._is_multigrid else set()
        self._open -= set() if smooths else {"clusters"}
        self._wasted = 0.0
        self._factors: dict[str, tuple[float, float]] = {}
        self._coarse_iterations: float | None = None

    @cached_property
    def matrix(self) -> PETSc.Mat:
        return self._matrix if isinstance(self._matrix, PETSc.Mat) else self._matrix()

    @cached_property
    def _work(self) -> float:
        """The cost of an iteration. Rungs add to it."""
        return CYCLE * entries(self.matrix)

    @property
    def name(self) -> str:
        """The method in use, for reports."""
        if not any(each.is_exact for each in self._multigrids):
            return self.description
        return "Cholesky" if self._is_multigrid else f"{self.description}, coarse Cholesky"

    @property
    def can_climb(self) -> bool:
        return bool(self._open)

    def note(self, iterations: float, digits: float) -> None:
        """Record a finished solve. Many that are a little slow also pay for a rung."""
        self._wasted += max(iterations - SOUND * digits / DIGITS, 0)

    def best(self, pace: float, remaining: float) -> Rung | None:
        """The rung to take, if any, when `DIGITS` digits take `pace` iterations and `remaining` are still to come."""
        if pace < SLOW or not self._open:
            return None
        cheapest = min(self._rungs(), key=lambda rung: rung.cost, default=None)
        return cheapest if cheapest and cheapest.cost < (SOLVES * remaining + self._wasted) * self._work else None

    def climb(self, rung: Rung) -> None:
        progress.info(f"the solve is slow, so {rung.name} is set up")
        with event("Escalate"):
            if rung.take():
                self._wasted = 0.0

    def _rungs(self) -> Iterator[Rung]:
        size, coarse = entries(self.matrix), self._coarse_pace()
        if "clusters" in self._open:
            cost = CLUSTER_SET_UP * size + SOLVES * max(SOUND, coarse) * (self._work + CLUSTERS * size)
            yield Rung(cost, "a smoother on clusters", self._smooth_clusters)
        if "coarse" in self._open and coarse > SLOW:
            set_up, solve = self._factor_costs("coarse", lambda: self._multigrids[0].matrix, len(self._multigrids))
            iterations, uses = (1, 1) if self._is_multigrid else (SOUND, 3)
            cost = set_up + SOLVES * iterations * (self._work + uses * solve)
            yield Rung(cost, "a factor in place of multigrid", partial(self._factor_coarse, uses * solve))
        if "whole" in self._open:
            set_up, solve = self._factor_costs("whole", self._definite_block, 1)
            yield Rung(set_up + SOLVES * solve, "a factor of the whole matrix", self._factor_whole)

    def _factor_costs(self, name: str, typical: Callable[[], PETSc.Mat], count: int) -> tuple[float, float]:
        """Of the set-up for so many matrices, which is infinite if there is no room, and of one solve."""
        if name not in self._factors:
            size = factor_size(matrix := typical())
            set_up = ORDERING * entries(matrix) + size.operations / OPERATIONS_PER_UNIT
            fits = size._replace(entries=count * size.entries).fits(self.matrix.comm.tompi4py())
            self._factors[name] = (count * set_up if fits else math.inf), size.entries
        return self._factors[name]

    def _coarse_pace(self) -> float:
        """The iterations that the slowest multigrid would take on its own."""
        if self._coarse_iterations is None:
            self._coarse_iterations = max(map(_pace, self._multigrids), default=0.0)
        return 0.0 if all(each.is_exact for each in self._multigrids) else self._coarse_iterations

    def _smooth_clusters(self) -> bool:
        self._open.remove("clusters")
        if smoother := cluster_smoother(self.matrix, self._prefix):
            self.action, self.description = (
                smoothed(self.matrix, smoother, self.action),
                f"{self.description}, clusters",
            )
            self._work += CLUSTERS * entries(self.matrix)
        return smoother is not None

    def _factor_coarse(self, work: float) -> bool:
        self._open.remove("coarse")
        self._work += work
        for each in self._multigrids:
            if not each.is_exact and (factor := cholesky(each.matrix, self._prefix)):
                each.replace(factor)
        return all(each.is_exact for each in self._multigrids)

    def _definite_block(self) -> PETSc.Mat:
        if self._unknowns is None:
            return self.matrix
        numbers = index_set(self.matrix.comm.tompi4py(), self.matrix.owner_range[0] + self._unknowns)
        return self.matrix.createSubMatrix(numbers, numbers)

    def _factor_whole(self) -> bool:
        self._open.remove("whole")
        places, block = self._unknowns, self._definite_block()
        factor = cholesky(block, self._prefix) or cholesky(shifted(block), self._prefix)
        if factor is None:
            return False
        self.description, self.inner, self._multigrids, self._open = "Cholesky", [factor], [], set()
        self.action = partial(applied, factor)
        if places is not None:
            self.action = lambda f: extended(applied(factor, restricted(f, places)), places, f)
        return True


def _multigrids(pc: PETSc.PC) -> Iterator[Multigrid]:
    context = context_of(pc)
    if isinstance(context, Multigrid):
        yield context
    elif context:
        for inner in context.inner:
            yield from _multigrids(inner)


def pace(iterations: float, gain: float) -> float:
    """The iterations for `DIGITS` digits, if these have multiplied the residual by `gain`."""
    return DIGITS * iterations / -math.log10(gain) if 0 < gain < 1 else math.inf if gain else 0.0


def _pace(multigrid: Multigrid) -> float:
    """By the second half of a trial. The first half only smooths."""
    ksp = trial(multigrid.inner[0])
    history, count, reason = ksp.getConvergenceHistory(), ksp.its, ksp.reason
    ksp.destroy()
    if reason != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
        return float(count) if reason > 0 else math.inf
    return pace(count - count // 2, history[-1] / history[count // 2])
