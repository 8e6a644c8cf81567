"""The rule that sums how far an unbroken run of samples exceeds."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._checks import non_negative_number, positive_number, whole_number
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.compiled import compiled
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.logic import ALARM, Automaton, Box, Recursion
from ..numerics.scans import Samples, scan
from .base import Detector, require_one_output, steps_in
from .limits import ThresholdRule, limits_of, require_limits
from .wording import amount, short_repr, span

_LONGEST_IMPLIED = 1000


@dataclass(frozen=True)
class ExcessIntegral(ThresholdRule):
    """Alarm when the sum of an unbroken run's excesses over the threshold stays above `limit`.

    The sum gains ``|r| - threshold`` on an exceedance, and otherwise returns to 0.

    Parameters
    ----------
    threshold : float or Limits
        What counts as an exceedance, on a residual of one output.
    limit : float
        Not negative. It limits a sum over samples, so divide a limit on the time integral by `dt`.
    count : int, optional
        The samples in a row for which the sum must be above `limit`.
    duration : float, optional
        That time in seconds instead: ``count = round(duration / dt)``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.ExcessIntegral(5.0, 100.0, 11).at_level(6.0)
    ExcessIntegral(threshold=6.0, limit=100.0, count=11)
    """

    limit: float
    count: int = 1
    duration: float | None = field(default=None, kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        require_limits(self.threshold, "ExcessIntegral")
        super().__post_init__()
        object.__setattr__(self, "limit", non_negative_number("limit", self.limit))
        object.__setattr__(self, "count", whole_number("count", self.count))
        if self.duration is not None:
            positive_number("duration", self.duration)
            if self.count != 1:
                raise ValueError("Give ExcessIntegral count or duration, not both.")

    def _in_samples(self, dt: float | None) -> Self:
        if self.duration is None:
            return self
        return replace(self, count=steps_in("duration", self.duration, dt, "count"), duration=None)

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        require_one_output(process, "ExcessIntegral")
        region = Box(*limits_of(self.threshold, process))
        return Detector.direct(process, _Excess.of(region, self.limit, self._in_samples(dt).count))

    def _describe(self, dt: float | None, unit: str) -> str:
        lasting = span(None if self.duration else self.count, self.duration, dt)
        return (
            f"{self._test._describe(dt, unit)} without a break, with the excess summed over "
            f"samples above {amount(self.limit, unit)} for {lasting}"
        )


@dataclass(frozen=True, eq=False)
class _Excess(Recursion):
    """Unlike a user's recursion it is known to be monotone, and to forget at one quiet sample.

    That lets a sampler work on one run of exceedances, not on a whole window.
    """

    region: Box
    limit: float
    count: int
    reset: float

    monotone = has_episodes = True
    cost, overhead = 2.0, 0.0

    @staticmethod
    def of(region: Box, limit: float, count: int, reset: float = 0.0) -> "_Excess":
        settings = region, limit, count, reset
        return _Excess(_start, partial(_step, *settings), *settings)

    @property
    def earliest(self) -> float:
        return self.count

    @property
    def first_exceedance(self) -> Automaton:
        return Automaton.immediate(self.region)

    @property
    def implied(self) -> Automaton:
        """An alarm needs `count` exceedances in a row, and so any shorter run."""
        longer = np.append(np.arange(1, min(self.count, _LONGEST_IMPLIED)), ALARM)
        return Automaton(self.region, np.column_stack([0 * longer, longer]))

    def episode(self) -> tuple["_Excess", int, float]:
        """Return the logic that gives up once idle, and an episode's usual and greatest length."""
        once = _Excess.of(self.region, self.limit, self.count, reset=-math.inf)
        return once, self.count + self.shortest_run, math.inf

    def surrounds(self, samples: Floats) -> bool:
        return self.region.surrounds(samples)

    def quiet_point(self, near: Floats, units: Floats) -> Floats:
        return self.region.quiet_point(near, units)

    def loud_point(self, units: Floats) -> Floats | None:
        return self.region.loud_point(units)


def _start(paths: int) -> Floats:
    """The columns are the sum, and the samples for which it has been above the limit."""
    return np.zeros((paths, 2))


def _step(
    region: Box, limit: float, count: int, reset: float, memory: Floats, samples: Floats
) -> tuple[Floats, Bools]:
    excess = np.maximum(region.lower - samples[:, 0], samples[:, 0] - region.upper)
    total = np.where(excess > 0, memory[:, 0] + excess, reset)
    run = (memory[:, 1] + 1) * (total > limit)
    return np.column_stack([total, run]), run >= count


@scan.register
def _(logic: _Excess, memory: Floats, samples: Samples) -> tuple[Floats, Ints]:
    totals, runs = memory.T.copy()
    alarms, gains = np.zeros(len(memory), int), samples.units * samples.gain
    lower, upper = (x - samples.centre[:, 0] for x in (logic.region.lower, logic.region.upper))
    settings = logic.limit, logic.count, logic.reset
    _step_all(samples.deviations, gains, lower, upper, *settings, totals, runs, alarms)
    return np.column_stack([totals, runs]), alarms


@compiled
def _step_all(
    deviations: Any,
    gains: Any,
    lower: Any,
    upper: Any,
    limit: float,
    count: int,
    reset: float,
    totals: Any,
    runs: Any,
    alarms: Any,
) -> None:
    """Do what `_step` does for many samples, and note each path's first alarm."""
    for sample in range(len(deviations)):
        row, low, high = deviations[sample, 0], lower[sample], upper[sample]
        for path in range(len(row)):
            value = gains[path] * row[path]
            excess = max(low - value, value - high)
            total = totals[path] + excess if excess > 0 else reset
            run = runs[path] + 1 if total > limit else 0.0
            totals[path], runs[path] = total, run
            alarms[path] = sample + 1 if (run >= count) & (alarms[path] == 0) else alarms[path]
