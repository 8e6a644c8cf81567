"""How far the samples of a process lie from the limits of a box, and when that stops changing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats
from .gaussian.process import GaussianProcess
from .gaussian.tails import log_outside
from .linear import lyapunov_factor
from .logic import Box

# The most samples, times outputs, that are ever held one by one.
MAX_POINTS = 2**21


@dataclass(frozen=True, eq=False)
class Margins:
    """Deviations, and distances from the mean to the limits, each ``(samples, outputs)``."""

    deviation: Floats
    below: Floats
    above: Floats

    @staticmethod
    def of(process: GaussianProcess, box: Box, steps: int) -> "Margins":
        """Return the margins of the first `steps` samples, or of one for all if stationary."""
        steps = 1 if process.stationary else steps
        with np.errstate(over="ignore", invalid="ignore"):
            mean, deviation = process.mean(steps), np.sqrt(process.variances(steps))
            # What has overflowed is past any finite limit.
            lost = ~(np.isfinite(mean) & np.isfinite(deviation))
            mean[lost], deviation[lost] = 0.0, 1e300
        return Margins(deviation, mean - box.lower, box.upper - mean)

    @cached_property
    def levels(self) -> Floats:
        """The distances in deviations, ``(2, samples, outputs)``: first above, then below."""
        distances = np.stack([self.above, self.below])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            levels = distances / self.deviation
        return np.where(np.isnan(levels), np.inf, levels)  # Exactly on a limit is not beyond it.

    @cached_property
    def log_exceedance(self) -> Floats:
        """The log-probability that each output of each sample exceeds."""
        return log_outside(-self.levels[1], self.levels[0])

    @property
    def symmetric(self) -> bool:
        """Whether every mean is midway between its limits."""
        return np.array_equal(self.above, self.below)


def visibility(process: GaussianProcess, lag: int) -> Floats:
    """Bound what a state of unit length adds to each output, `lag` or more samples later."""
    return np.linalg.norm(process.C @ np.linalg.matrix_power(process.A, lag), axis=1)


@dataclass(frozen=True)
class Settling:
    """After `steps` samples the process stays within `gap` of a stationary copy of itself.

    The chance that it does not is at most ``exp(log_risk)``.
    """

    steps: int
    gap: Floats
    log_risk: float


def settling(process: GaussianProcess, box: Box, most: int, tolerance: float) -> Settling:
    """Find when the transient of a stable process changes exceedances by less than `tolerance`.

    The copy shares the noise, so the two differ by the free response to the difference of their
    first states, whose length is bounded by Gaussian concentration. The search ends at `most`.
    """
    if process.stationary:
        return Settling(0, np.zeros(process.outputs), -np.inf)
    steady = Margins.of(process.steady, box, 1)
    distance = np.abs(np.minimum(steady.above, steady.below)[0])
    level = np.abs(steady.levels.min(axis=0)[0]).clip(1.0, 100.0)
    allowed = tolerance * np.maximum(steady.deviation[0], distance / 100) / level
    length, log_risk = float(np.linalg.norm(process.start_mean)), -np.inf
    if not process.steady_covariance:
        factors = np.hstack([process.start_factor, lyapunov_factor(process.A, process.B)])
        spread = level.min() + 5
        length += np.linalg.norm(factors) + spread * np.linalg.norm(factors, 2)
        log_risk = -(spread**2) / 2
    steps = min(process.driven_steps + 1, most)
    while steps < most and np.any(visibility(process, steps) * length > allowed):
        steps = min(int(steps * 1.25) + 1, most)
    return Settling(steps, visibility(process, steps) * length, log_risk)
