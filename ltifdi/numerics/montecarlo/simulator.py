"""Unconditioned paths of a process, a block of samples per matrix product."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from ..gaussian.paths import block_of, single_precision
from ..gaussian.process import GaussianProcess
from ..gaussian.tails import quick_normals
from ..logic import Logic
from ..scans import Samples, scan
from .replicates import stop_if_abandoned

# The points of one chunk of paths stay in the processor's cache.
_CHUNK_POINTS = 2**17


class Simulator:
    """Draws the noise's part of paths. A state is a column, and the mean is not in it."""

    def __init__(self, process: GaussianProcess, length: int) -> None:
        """Suit the blocks to paths of about `length` samples."""
        self.process = process
        with np.errstate(over="ignore", invalid="ignore"):
            deviation = np.sqrt(process.variances(min(length, process.states + 2)).max(axis=0))
        self.units = np.where((deviation > 0) & np.isfinite(deviation), deviation, 1.0)
        # An unstable process must not overflow within one block.
        points = 1 if process.radius > 2 else 32 if process.states <= 32 else 128
        points = min(points, max(length // 4, 1) * process.outputs)
        self.size, self.leap, *matrices = block_of(process, points, 1, self.units)
        self.seen, self.own, self.onward = map(single_precision, matrices)
        self.cost = process.outputs * (5 + process.states / 10) + process.states**2 / 10 / self.size

    def start(self, paths: int, rng: np.random.Generator) -> Floats:
        factor = self.process.start_factor
        return factor @ quick_normals(rng, (factor.shape[1], paths))

    def advance(
        self, states: Floats, steps: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the deviations of `steps` samples, and the states after their last block."""
        blocks, paths = -(-steps // self.size), states.shape[1]
        noise = quick_normals(rng, (blocks, self.own.shape[1], paths))
        pushes, firsts = self.onward @ noise, np.empty((blocks, *states.shape), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for first, push in zip(firsts, pushes, strict=True):
                first[:] = states
                states = self.leap @ states + push  # Single precision would move a slow pole.
            deviations = self.own @ noise
            deviations += self.seen @ firsts
        return deviations.reshape(-1, self.process.outputs, paths)[:steps], states

    def follow(
        self,
        logic: Logic,
        ends: "Ends",
        steps: int,
        rng: np.random.Generator,
    ) -> tuple[Ints, "Ends"]:
        """Go on for `steps` samples, a whole number of blocks unless they are the last.

        Return the sample at which each path alarms, or 0, and the ends of those that do not.
        """
        alarms, alive = np.zeros(len(ends.times), int), np.arange(len(ends.times))
        while steps > 0 and len(alive):
            stop_if_abandoned()
            blocks = _CHUNK_POINTS // (len(alive) * self.size * self.process.outputs)
            steps -= (chunk := min(steps, self.size * min(max(blocks, 1), 64)))
            deviations, states = self.advance(ends.states, chunk, rng)
            memory, found = scan(logic, ends.memory, self._with_means(deviations, ends.times))
            alarms[alive] = np.where(found, ends.times + found, 0)
            ends = Ends(states, memory, ends.times + chunk)
            if found.any():
                ends, alive = ends.take(found == 0), alive[found == 0]
        return alarms, ends

    def first_alarms(self, logic: Logic, paths: int, steps: int, rng: np.random.Generator) -> Ints:
        """Return the first alarming sample of fresh paths, or 0 if none comes within `steps`."""
        ends = Ends(self.start(paths, rng), logic.start(paths), np.zeros(paths, int))
        return self.follow(logic, ends, steps, rng)[0]

    def _with_means(self, deviations: Floats, times: Ints) -> Samples:
        steps, gain = len(deviations), np.ones(len(times), np.float32)
        first, spread = int(times.min()), 0 if self.process.stationary else int(np.ptp(times))
        with np.errstate(over="ignore", invalid="ignore"):
            means = self.process.mean(steps + spread, first + 1)
            if spread:  # The paths are at different samples of a moving mean.
                moving = ((means - means[0]) / self.units).astype(np.float32)
                deviations += moving[np.arange(steps)[:, None] + (times - first)].mT
                means = np.tile(means[0], (steps, 1))
        return Samples(means, self.units, gain, deviations)


class Ends(NamedTuple):
    """Where paths stand: the state of the process, the logic's memory, and the samples passed."""

    states: Floats
    memory: NDArray[Any]
    times: Ints

    def take(self, chosen: NDArray[Any]) -> "Ends":
        return Ends(self.states[:, chosen], self.memory[chosen], self.times[chosen])
