"""Counting each burst of alarms once, from weighted paths that have just raised one.

Let ``T_i`` be the first alarm of a fresh copy of the logic that is switched on at sample ``i``.
``P[T_1 <= m]`` is the sum over ``i`` of ``P[T_i <= m] - P[T_(i+1) <= m]``. The two copies differ
only if sample ``i`` exceeds and one of them alarms before they agree again. That is an episode.
The other copy is then simulated plainly. If the logic is monotone it is always the later one.
"""

from dataclasses import dataclass

import numpy as np

from .. import memory
from ..arrays import Floats, Ints
from ..problem import FirstPassage
from .intervals import Window
from .simulator import Ends, Simulator


def window_for(
    problem: FirstPassage,
    run: int,
    log_rate: float,
    negligible: float,
    *,
    steady: bool,
    spans: float = 0.25,
) -> Window:
    """Return the samples to simulate, for episodes of `run` samples at about `log_rate`.

    A `steady` rate is taken over `spans` times as many samples as it takes to settle.
    """
    if steady:
        settled = run + memory.dependence(problem.process, run, log_rate, negligible)
        length = settled + max(int(spans * settled), 8)
        if length < min(problem.last, memory.LONGEST):
            return Window(length, settled)
    return Window(min(problem.last, memory.LONGEST))


@dataclass(frozen=True)
class Episodes:
    """Follows the other copy to the end of the window. An episode took `spent` work to draw."""

    problem: FirstPassage
    window: Window
    simulator: Simulator
    spent: float
    steady: bool

    @property
    def work(self) -> float:
        """The usual work of following one episode."""
        whole = self.window.length * (self.simulator.cost + self.problem.logic.cost)
        return min(whole, whole / 4 + self.spent / 4 + 500)

    def probabilities(
        self, weights: Floats, first: Ints, second: Ints, ends: Ends, rng: np.random.Generator
    ) -> Floats:
        """Return the alarm probabilities on the window's grid.

        The copies alarmed at the samples `first` and `second`, or the other has yet to if that
        is 0. A weight is negative if the later copy came first. If `steady`, every episode
        starts at sample 1, and stands for all starts.
        """
        length, size = self.window.length, self.simulator.size
        changes = np.zeros(length + 2)

        def record(samples: Ints, amounts: Floats) -> None:
            np.add.at(changes, np.where(samples, np.minimum(samples, length + 1), 0), amounts)

        record(first, weights)
        record(second, -weights)
        going = (second == 0) & (ends.times < length) & (weights != 0)
        weights, ends = weights[going], ends.take(going)
        paths, stage = len(weights), size * -(-max(length // 8, 64) // size)
        while len(weights) and (left := length - int(ends.times.min())) > 0:
            alarms, ends = self.simulator.follow(self.problem.logic, ends, min(stage, left), rng)
            record(alarms, -weights)
            # Later alarms grow rare, so ever fewer paths stand for all (Russian roulette).
            lost = (np.count_nonzero(alarms) + 4) / len(alarms)
            weights, stage = weights[alarms == 0], 2 * stage
            wanted = paths * np.sqrt(lost * self.spent / (4 * stage * self.simulator.cost))
            if (kept := wanted / max(len(weights), 1)) < 1:
                chosen = rng.random(len(weights)) < kept
                weights, ends = weights[chosen] / kept, ends.take(chosen)
        changes[0] = 0.0
        curve = np.cumsum(changes)
        curve = np.cumsum(curve) if self.steady else curve
        return curve[self.window.grid(self.problem.steps)]
