"""Steps in time with control of their error, by Kværnø's ESDIRK method of order 3 (BIT Numer. Math. 44, 2004).

It is L-stable, and its stages have order 2, so the fluxes stay accurate where the data change. The three implicit
stages have one matrix. The last two end the step, at orders 2 and 3, and their difference estimates the error.
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...parallel.collective import reduced
from ...parallel.runtime import MPI
from ...parallel.tasks import advance

γ = 0.435866521508459
TABLEAU = (
    (γ,),
    ((-4 * γ**2 + 6 * γ - 1) / (4 * γ), (1 - 2 * γ) / (4 * γ)),
    ((6 * γ - 1) / (12 * γ), -1 / ((24 * γ - 12) * γ), (-6 * γ**2 + 6 * γ - 1) / (6 * γ - 3)),
)
"""The weights of the earlier stages in each implicit one, whose own is γ."""
START = 0.1
"""The first step is one of implicit Euler, over this times the root of the tolerance of the time to come."""
SHORTEST = 1e-4
"""A step of this fraction of that one has met a jump of the data. Implicit Euler crosses it."""
SAFETY, MOST_GROWTH, LEAST_GROWTH, MOST_CUT = 0.8, 5.0, 2.0, 0.1
"""Of the step's length. Each new length needs a new set-up, so it stays unless it can at least double."""
FADED, NOISE = 1e-3, 1e-13
"""Errors count against at least the first fraction of the whole change. Below the second of y they are rounding."""
PATIENCE, GLANCES = 100, 24
"""Every so many steps, so many long ones look at the change to come. The faint start of a flood needs no digits."""
SAME = 1e-9
"""Steps whose lengths differ by this fraction share a matrix."""


class Rates(NamedTuple):
    """The derivative of y, and further rates, which are only integrated."""

    own: Array
    further: Array


Stage = Callable[[float, float, Array, bool], Rates]
"""Takes t, τ and z, and solves y = z + τ y′(t, y). The last argument says that this y may be a result."""


class Stepper:
    """Integrates from t = 0. Each rank has its own part of y and of the `integrals`. All methods are collective.

    Args:
        watched: the entries of y whose errors count.
        tolerance: on the error of a step, over the largest change of y since the last goal but one.
        switches: times at which the data may jump.
        fewest, most: steps from one goal to the next, and in all. The first is 1 if the data never change.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        y: Array,
        watched: Array,
        tolerance: float,
        switches: Collection[float],
        fewest: int,
        most: int,
    ) -> None:
        self.comm, self.y, self.time, self.integrals = comm, y, 0.0, np.zeros(1)
        self.steps = self.rejected = 0
        self._watched, self._tolerance, self._switches = watched, tolerance, switches
        self._fewest, self._most, self._initial = fewest, most, y[watched]
        self._rates: Rates | None = None
        self._length = self._wanted = self._change = self._faded = 0.0

    def run(self, goal: float, stage: Stage, end: float) -> None:
        """Go on to the `goal`, of a run that will reach the `end`. The last call of `stage` is for the state there."""
        before, scale, self._change = self.y[self._watched], self._change, 0.0
        longest = (goal - self.time) / self._fewest
        for stop in [*sorted(time for time in self._switches if self.time < time < goal), goal]:
            first = START * math.sqrt(self._tolerance) * (stop - self.time)
            shortest = max(SHORTEST * first, 100 * math.ulp(stop))
            while self.time < stop:
                if self.steps + self.rejected >= self._most:
                    raise ConvergenceError(
                        f"{self._most} time steps have led only to t = {self.time:g}. Raise time_tolerance, or the "
                        "option -darcy_max_time_steps."
                    )
                if self._fewest > 1 and (self.steps + self.rejected + 1) % PATIENCE == 0:
                    self._look_ahead(stage, end)
                if self._rates is None or self._wanted < shortest:
                    self._euler(
                        stage, max(first, shortest) if self._rates is None else 2 * shortest, stop, stop == goal
                    )
                else:
                    self._step(stage, longest, stop, stop == goal, before, scale)
                advance(f"t = {self.time:.3g}, step {self.steps}", self.time / end)
            if stop in self._switches:
                self._rates = None

    def _look_ahead(self, stage: Stage, end: float) -> None:
        y, length, change = self.y, (end - self.time) / GLANCES, 0.0
        for time in np.linspace(self.time, end, GLANCES + 1)[1:]:
            y = y + length * stage(float(time), length, y, False).own
            change = max(change, np.abs(y[self._watched] - self._initial).max(initial=0))
        self._faded = max(self._faded, FADED * self.comm.allreduce(float(change), op=MPI.MAX))

    def _euler(self, stage: Stage, length: float, stop: float, is_goal: bool) -> None:
        """It needs no earlier rates, and damps what the jump has left."""
        time = min(self.time + length, stop)
        length = time - self.time
        rates = stage(time, length, self.y, is_goal and time == stop)
        self._accept(time, length * rates.own, length * rates.further, rates)
        self._length = self._wanted = length

    def _step(self, stage: Stage, longest: float, stop: float, is_goal: bool, before: Array, scale: float) -> None:
        assert self._rates is not None
        left, wanted = stop - self.time, min(self._wanted, longest)
        if self._length <= wanted * (1 + SAME) < LEAST_GROWTH * self._length:
            wanted = self._length
        count = math.ceil(left / wanted * (1 - SAME))
        if abs(left / count - self._length) > SAME * self._length:
            self._length = left / count
        h, end, rates, rises = self._length, stop if count == 1 else self.time + self._length, [self._rates], []
        for weights, time in zip(TABLEAU, (self.time + 2 * γ * h, end, end), strict=True):
            known = h * sum(weight * each.own for weight, each in zip(weights, rates, strict=True))
            rates.append(stage(time, γ * h, self.y + known, is_goal and count == 1 and len(weights) == 3))
            rises.append(known + γ * h * rates[-1].own)
        # Where y follows the data at once, only the rates show an error.
        errors = np.maximum(np.abs(rises[2] - rises[1]), γ * h * np.abs(rates[3].own - rates[2].own))[self._watched]
        y = (self.y + rises[2])[self._watched]
        parts = errors, y - before, y - self._initial, y
        error, change, whole, size = reduced(self.comm, np.array([np.abs(x).max(initial=0) for x in parts]), MPI.MAX)
        allowed = self._tolerance * max(change, self._change, scale, FADED * whole, self._faded) + NOISE * size
        factor = float(
            np.clip(SAFETY * np.cbrt(allowed) / np.cbrt(error), MOST_CUT, MOST_GROWTH) if error else MOST_GROWTH
        )
        if error > allowed:
            self._wanted, self.rejected = h * min(factor, 1 / 2), self.rejected + 1
            return
        further = h * np.array([*TABLEAU[-1], γ]) @ np.array([each.further for each in rates])
        self._accept(end, rises[2], further, rates[-1])
        self._change, self._faded = max(self._change, change), max(self._faded, FADED * whole)
        self._wanted = max(h * max(factor, 1), self._wanted if factor == MOST_GROWTH else 0)

    def _accept(self, time: float, rise: Array, further: Array, rates: Rates) -> None:
        self.time, self.y, self.integrals, self._rates = time, self.y + rise, self.integrals + further, rates
        self.steps += 1
