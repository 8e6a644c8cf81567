"""Screening the phases of an oscillation by plain simulation, on common random numbers.

The miss is a jagged function of the phase, so a few rare-event runs could not find its peak. But
the phases that are worst where misses are frequent are nearly always the worst in the tail too.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.logic import Logic

PHASES = np.linspace(0.0, 2 * np.pi, 96, endpoint=False)
# The most peaks that are followed up, and their least height as a share of the highest.
_CANDIDATES, _CONTENDING = 3, 0.7
# Paths for each phase: to find an amplitude whose misses can be counted, and then to count them.
_FEW_PATHS, _MANY_PATHS = 64, 4000
_MOST_SAMPLES_A_PHASE = 1e6
_COUNTABLE = 0.08
_MOST_DOUBLINGS, _BISECTIONS = 30, 6


class Suspects(NamedTuple):
    """The phases most likely to be missed, worst first, and its share of misses at an amplitude.

    At the amplitude `deviation` the fault is as large as the noise. None above `largest` is tried.
    """

    phases: Floats
    amplitude: float
    missed: float
    deviation: float
    largest: float


@dataclass(frozen=True, eq=False)
class Screen:
    """A fault-free monitor, and a unit oscillation's shifts as ``(steps, phases, outputs)``."""

    process: GaussianProcess
    logic: Logic
    shifts: Floats
    seed: np.random.SeedSequence

    def suspects(self, amplitude: float, probability: float) -> Suspects:
        """Rank the phases as near an `amplitude`, or a miss `probability`, as counts allow."""
        countable = self._amplitude_missed(max(probability, _COUNTABLE), amplitude)
        paths = int(np.clip(_MOST_SAMPLES_A_PHASE / len(self.shifts), _FEW_PATHS, _MANY_PATHS))
        misses = self._misses(countable, paths)
        first, second = np.split(misses, 2)
        if np.array_equal(first, second):  # The monitor cannot tell a wave from its negative.
            misses = first
        is_peak = (misses >= np.roll(misses, 1)) & (misses > np.roll(misses, -1))
        peaks = np.flatnonzero(is_peak & (misses > _CONTENDING * misses.max()))
        ranked = peaks[np.argsort(-misses[peaks], kind="stable")] if peaks.size else [0]
        phases = PHASES[ranked[:_CANDIDATES]]
        return Suspects(phases, countable, misses.max(), self._one_deviation, self._largest)

    @property
    def _largest(self) -> float:
        return self._one_deviation * 2.0**_MOST_DOUBLINGS

    @cached_property
    def _one_deviation(self) -> float:
        deviation = np.sqrt(self.process.variances(len(self.shifts)).max())
        return float((deviation or 1.0) / (np.abs(self.shifts).max() or 1.0))

    def _amplitude_missed(self, share: float, most: float) -> float:
        """Return the amplitude, up to `most`, at which the worst phase is missed that often."""

        def too_small(amplitude: float) -> bool:
            return bool(self._misses(amplitude, _FEW_PATHS).max() > share)

        most = min(most, self._largest)
        low, high = 0.0, min(self._one_deviation, most)
        while too_small(high):
            if high == most:
                return most
            low, high = high, min(2 * high, most)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if too_small(middle) else (low, middle)
        return low

    def _misses(self, amplitude: float, paths: int) -> Floats:
        """Return each phase's share of misses. Mirrored noise keeps any symmetry exact."""
        rng, process, pairs = np.random.default_rng(self.seed), self.process, paths // 2
        A, B, C, D = process.noise
        state = rng.standard_normal((pairs, process.start_factor.shape[1])) @ process.start_factor.T
        phase, path = np.divmod(np.arange(len(PHASES) * 2 * pairs), 2 * pairs)
        memory: Any = self.logic.start(len(path))
        for mean, shift in zip(process.mean(len(self.shifts)), self.shifts, strict=True):
            drive = rng.standard_normal((pairs, D.shape[1]))
            noise, state = state @ C.T + drive @ D.T, state @ A.T + drive @ B.T
            samples = np.vstack([noise, -noise]).take(path, 0)
            samples += (mean + amplitude * shift).take(phase, 0)
            memory, alarmed = self.logic.step(memory, samples)
            if alarmed.any():
                memory, phase, path = memory[~alarmed], phase[~alarmed], path[~alarmed]
            if not len(path):
                break
        return np.bincount(phase, minlength=len(PHASES)) / (2 * pairs)
