"""m of the last n independent samples, with no table of their patterns.

The law of the first alarm is exact for two windows. After them its hazard rate lies between
bounds that differ by about the probability of an alarm in those two windows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..gaussian.tails import log_complement
from ..hazard import Bounded, Hazard, log_hazard
from ..logic import SlidingCount
from .chain import log_sum
from .refinement import as_mean
from .regions import correlated_outputs, log_chances, region_obstacle

# Of an alarm in two windows. At this probability the rate is known to about 1 %.
_MOST_FREQUENT = 0.02
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Scan:
    """Samples exceed independently. `doubt` is what their chances' errors add to a logarithm's."""

    count: int
    length: int
    log_quiet: float
    log_exceeds: float
    doubt: float = 0.0

    @staticmethod
    def of(process: GaussianProcess, logic: SlidingCount) -> "Scan":
        """Return the scan of a white process."""
        exact = correlated_outputs(logic.region, process.D) == 1
        chances = [
            log_chances(logic.region, process.offset[None], process.D, resolution)[:, 0]
            for resolution in ((1,) if exact else (1, 2))
        ]
        errors = 2 * np.nan_to_num(np.abs(chances[-1] - chances[0]))
        # No term has more quiet or exceeding samples than two windows can hold.
        doubt = errors @ [2 * logic.length, 2 * logic.count]
        log_quiet, log_exceeds = chances[-1]
        return Scan(logic.count, logic.length, log_quiet, log_exceeds, doubt)

    def hazard(self, steps: Ints) -> Hazard:
        """Return the hazard of an alarm within each of `steps`."""
        known = np.minimum(steps, 2 * self.length)
        head = log_hazard(self._log_alarms[known - 1])
        value, lower, upper = np.logaddexp(head, self._log_rates[:, None] + np.log(steps - known))
        error = self._error(value)
        return Hazard(value, lower - error, upper + error, "markov")

    def mean(self) -> Bounded:
        """Return the mean of the first alarming sample, counted from 1."""
        survival = np.exp(log_complement(self._log_alarms))
        waits = survival[-1] / -np.expm1(-np.exp(self._log_rates))
        value, upper, lower = 1 + survival[:-1].sum() + waits
        error = float(self._error(self._log_rates[0]))
        return as_mean(np.log(value), np.log(max(upper / value, value / lower)) + error)

    @property
    def is_rare(self) -> bool:
        """Whether the bounds on the later rate are of use."""
        return bool(self._log_alarms[-1] < np.log(_MOST_FREQUENT))

    @cached_property
    def _log_first_alarms(self) -> Floats:
        """The log probability that the first alarm is at each sample of two windows.

        At the sample ``length + s``, let ``k`` of the last ``s`` samples exceed, and ``j`` of the
        first ``s``. By the ballot theorem, the count is higher than ever before with the
        probability ``(k - j) / s``, or 0 if that is negative. No term is subtracted.
        """
        samples, k = np.arange(1, self.length + 1)[:, None], np.arange(self.count + 1)
        filling = self.log_exceeds + self._log_binomial(self.count - 1, samples[:, 0] - 1)
        ends = self._log_binomial(k, samples)
        middle = self._log_binomial(self.count - k, self.length - samples)
        # Summing twice gives each j below k the weight k - j.
        leads = np.logaddexp.accumulate(np.logaddexp.accumulate(ends[:, :-1], axis=1), axis=1)
        sliding = log_sum((middle + ends)[:, 1:] + leads - np.log(samples), 1)
        return np.r_[filling, sliding]

    @cached_property
    def _log_alarms(self) -> Floats:
        return np.logaddexp.accumulate(self._log_first_alarms)

    @cached_property
    def _log_rates(self) -> Floats:
        """The hazard of each sample after two windows, then its lower and upper bounds.

        With ``Q`` the survival and ``b`` the last of the first alarms, a first alarm at ``t`` has
        a probability from ``b Q[t - length - 1]`` (Harris's inequality) to ``b Q[t - 2 length]``.
        """
        log_last = self._log_first_alarms[-1]
        three_windows = np.exp(self._log_alarms[-1]) + self.length * np.exp(log_last)
        least = log_hazard(log_last - self.length * log_complement(log_last))
        most = log_hazard(log_last - np.log1p(-three_windows))
        return np.array([(least + most) / 2, least, most])

    def _log_binomial(self, exceeding: Ints | int, samples: Ints) -> Floats:
        quiet = samples - exceeding
        log_factorial = gammaln(np.arange(1, self.length + 2))
        ways = log_factorial[samples] - log_factorial[exceeding] - log_factorial[np.abs(quiet)]
        # An impossible outcome that does not occur costs nothing.
        chance = np.where(exceeding, exceeding * self.log_exceeds, 0.0)
        chance = chance + np.where(quiet, quiet * self.log_quiet, 0.0)
        return np.where(quiet < 0, -np.inf, ways + chance)

    def _error(self, logs: Floats) -> Floats:
        size = np.where(np.isfinite(logs), np.abs(logs), 0.0)
        return _ROUNDING + 2e-14 * size + self.doubt


def scan_obstacle(process: GaussianProcess, logic: SlidingCount, *, faulty: bool) -> str | None:
    """Say why a `Scan` does not apply, if it does not."""
    reason = f"{logic.count} of the last {logic.length} samples makes too many patterns"
    if process.states:
        return f"{reason} for a residual that is not white"
    if faulty:
        return f"{reason} to follow under a fault"
    if obstacle := region_obstacle(logic.region, process.D):
        return obstacle
    return None if Scan.of(process, logic).is_rare else f"{reason} for alarms this frequent"
