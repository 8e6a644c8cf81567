"""The one form in which every engine reports the time of the first alarm."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .gaussian.tails import log_complement

# Below exp(-40), a probability and its hazard agree to the last bit.
_TINY = -40.0
# A probability below exp(-750) is zero in floating point.
LOG_UNDERFLOW = -750.0


class Bounded(NamedTuple):
    """Values with the limits of their 99.9 % intervals."""

    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Hazard:
    """The cumulative hazard ``H = -log P[no alarm so far]`` at some sample counts, in logs.

    ``log H`` holds both a tiny alarm probability and a tiny survival probability to full
    relative accuracy, even where they underflow. `error_terms` are the parts of the last
    interval's half-width, relative to the probability that was asked for.
    """

    log_value: Floats
    log_lower: Floats
    log_upper: Floats
    method: str
    estimator: str = "Markov chain"
    error_terms: Mapping[str, float] = field(default_factory=dict)
    settled: int = 0  # The sample from which a sampler took the rate to be constant, if it did.

    @classmethod
    def unknown(cls, steps: int) -> Self:
        """Return the hazard of which nothing is known."""
        low, high = np.full(steps, -np.inf), np.full(steps, np.inf)
        return cls(low, low, high, "sampling", "bounds alone", {"no estimate": np.inf})

    @classmethod
    def from_log_alarm(
        cls, value: ArrayLike, lower: ArrayLike, upper: ArrayLike, method: str
    ) -> Self:
        """Build from the logarithms of the alarm probability and its limits."""
        return cls(log_hazard(value), log_hazard(lower), log_hazard(upper), method)

    @classmethod
    def from_log_survival(
        cls, value: ArrayLike, lower: ArrayLike, upper: ArrayLike, method: str
    ) -> Self:
        """Build from the logarithms of the probability of no alarm and its limits."""
        with np.errstate(divide="ignore"):
            logs = [np.log(np.maximum(np.negative(x), 0.0)) for x in (value, upper, lower)]
        return cls(logs[0], logs[1], logs[2], method)

    def with_terms(self, terms: Mapping[str, float]) -> "Hazard":
        return replace(self, error_terms=terms)

    def upper_limit_only(self, tail: str, reason: str) -> "Hazard":
        """Keep the upper limit of one tail's probability, which also becomes the value."""
        limit = self.log_upper if tail == "alarm" else self.log_lower
        lower, upper = (-np.inf, limit) if tail == "alarm" else (limit, np.inf)
        value, lower, upper = (np.full_like(limit, x) for x in (limit, lower, upper))
        terms = {reason: np.inf}
        return replace(self, log_value=value, log_lower=lower, log_upper=upper, error_terms=terms)

    def clipped(self, log_least: ArrayLike, log_most: ArrayLike) -> "Hazard":
        """Keep the values and their limits between two bounds on ``log H``."""
        logs = self.log_value, self.log_lower, self.log_upper
        value, lower, upper = (np.minimum(np.maximum(x, log_least), log_most) for x in logs)
        return replace(self, log_value=value, log_lower=lower, log_upper=upper)

    def alarm_width(self) -> float:
        """Return the half-width of the last alarm probability's interval, relative to it."""
        if self.log_value[-1] == -np.inf:
            return float(self.log_upper[-1] > -np.inf)
        return relative_width(self.log_alarm())

    def log_alarm(self) -> Bounded:
        """Return the logarithm of the probability of at least one alarm."""
        return Bounded(*map(log_alarm, (self.log_value, self.log_lower, self.log_upper)))

    def log_survival(self) -> Bounded:
        """Return the logarithm of the probability of no alarm."""
        with np.errstate(over="ignore"):
            return Bounded(*(-np.exp(x) for x in (self.log_value, self.log_upper, self.log_lower)))

    def alarm(self) -> Bounded:
        """Return the probability of at least one alarm."""
        return Bounded(*map(np.exp, self.log_alarm()))

    def survival(self) -> Bounded:
        """Return the probability of no alarm."""
        return Bounded(*map(np.exp, self.log_survival()))


def relative_width(logs: Bounded) -> float:
    """Return the half-width of the last value's interval relative to it, from their logarithms."""
    value, lower, upper = (float(log[-1]) for log in logs)
    if not np.isfinite(value):
        return np.inf
    return float(np.exp(min(upper - value, 50.0)) - np.exp(lower - value)) / 2


def log_hazard(log_probability: ArrayLike) -> Floats:
    """Return ``log(-log(1 - p))`` from ``log(p)``."""
    log_p = np.asarray(log_probability, dtype=float)
    with np.errstate(divide="ignore"):
        return np.where(log_p < _TINY, log_p, np.log(np.abs(log_complement(log_p))))


def log_alarm(log_cumulative_hazard: ArrayLike) -> Floats:
    """Return ``log(1 - exp(-H))`` from ``log(H)``: the inverse of `log_hazard`."""
    log_h = np.asarray(log_cumulative_hazard, dtype=float)
    with np.errstate(over="ignore"):
        return np.where(log_h < _TINY, log_h, log_complement(-np.exp(log_h)))
