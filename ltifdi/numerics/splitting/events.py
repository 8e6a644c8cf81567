"""An event on whole paths, and the family of likelier events that leads to it.

The samples are scaled about a centre by a gain, which for a limit is the same as moving it. A
level is the logarithm of the gain, so the event itself is at level 0.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats
from ..montecarlo.simulator import Simulator
from ..problem import FirstPassage
from ..scans import Samples


@dataclass(frozen=True, eq=False)
class Event:
    """`test` tells on which paths the event holds. It is likelier on the side of `direction`.

    A path is a column: the deviations of its samples from `centre`, then the state after them.
    If `nested`, the event at any level is known to imply it at every likelier one.
    """

    simulator: Simulator
    test: Callable[[Samples], Bools]
    centre: Floats
    direction: int
    nested: bool
    test_work: float
    test_overhead: float

    @cached_property
    def mean(self) -> Floats:
        process, units = self.simulator.process, self.simulator.units
        offsets = (process.mean(len(self.centre)) - self.centre) / units
        return np.append(offsets, np.zeros(process.states)).astype(np.float32)

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw paths less their mean."""
        start = self.simulator.start(count, rng)
        deviations, states = self.simulator.advance(start, len(self.centre), rng)
        return np.concatenate([deviations.reshape(-1, count), states], dtype=np.float32)

    def samples(self, paths: Floats, levels: Floats | float = 0.0) -> Samples:
        deviations = paths[: self.centre.size].reshape(*self.centre.shape, -1)
        gain = np.full(paths.shape[1], np.exp(self.direction * levels), np.float32)
        return Samples(self.centre, self.simulator.units, gain, deviations)

    def holds(self, paths: Floats, levels: Floats | float) -> Bools:
        return self.test(self.samples(paths, levels))


def relaxations(
    problem: FirstPassage, simulator: Simulator, length: int, test: Callable[[Samples], Bools]
) -> Iterator[Event]:
    """Yield the ways to make an event on `length` samples likelier.

    They are to move the limits, and to magnify the noise, which ranks the modes as they are.
    """
    logic, mean = problem.logic, problem.process.mean(length)
    quiet = np.tile(logic.quiet_point(problem.process.offset, simulator.units), (length, 1))
    if problem.tail == "survival":
        ways = [(quiet, -1, True)]
        ways += [] if logic.convex else [(mean, 1, False)]
        ways += [] if logic.monotone else [(quiet, 1, False)]
    elif (loud := logic.loud_point(simulator.units)) is not None and logic.monotone:
        ways = [(np.tile(loud, (length, 1)), -1, True)]
    else:
        ways = [(mean, 1, logic.surrounds(mean))]
        ways += [] if logic.monotone else [(quiet, -1, False)]
    # Paths of one length run side by side, which halves the logic's usual work.
    work = 15 + mean.size * 0.1 + length * (logic.cost - 0.5)
    overhead = length * logic.overhead + 3e4
    for centre, direction, nested in ways:
        yield Event(simulator, test, centre, direction, nested and logic.monotone, work, overhead)
