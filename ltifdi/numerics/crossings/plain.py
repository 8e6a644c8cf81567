"""Plain simulation, which beats conditioning where an alarm is likely."""

import numpy as np

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..gaussian.tails import quick_normals
from ..logic import Box
from .paths import block_of
from .terms import Estimator, Level


class PlainPaths:
    """Follows paths until their first alarm."""

    def __init__(self, process: GaussianProcess, box: Box) -> None:
        self.process, self.box = process, box
        # An unstable process must not overflow within one block.
        points = 64 if process.radius < 2 else 1
        self.block = block_of(process, points, 1, np.ones(process.outputs))

    def first_alarms(self, rng: np.random.Generator, paths: int, steps: int) -> Floats:
        """Return the sample of each path's first alarm, or infinity if none comes in `steps`."""
        process, (size, leap, seen, own, onward) = self.process, self.block
        states = rng.standard_normal((paths, process.states)) @ process.start_factor.T
        states += process.start_mean
        alarms, alive = np.full(paths, np.inf), np.arange(paths)
        for done in range(0, steps, size):
            noise = quick_normals(rng, (len(alive), own.shape[1])).astype(float)
            samples = (states @ seen.T + noise @ own.T).reshape(len(alive), size, -1)
            exceeds = self.box.exceeds(samples + process.offset)[:, : steps - done]
            states = states @ leap.T + noise @ onward.T
            if (alarmed := exceeds.any(axis=1)).any():
                alarms[alive[alarmed]] = done + 1 + exceeds[alarmed].argmax(axis=1)
                alive, states = alive[~alarmed], states[~alarmed]
                if not len(alive):
                    break
        return alarms

    def estimator(self, knots: Ints, typical_steps: float) -> Estimator:
        """Estimate the probability of an alarm by each of the increasing `knots`."""

        def mean(rng: np.random.Generator, pairs: int) -> Floats:
            alarms = np.sort(self.first_alarms(rng, 2 * pairs, int(knots[-1])))
            return np.searchsorted(alarms, knots, side="right") / len(alarms)

        points = max(typical_steps, self.block.size) * self.process.outputs
        return Estimator([Level(mean, 3 * points * (1 + self.process.states / 40))], 0.0)
