"""Monitoring channels as cumulative hazards, before a fault and after it.

Hazards have the shape ``(limits, thresholds, samples)``. The first axis holds the value alone if
it is exact, and otherwise the lower limit, the value and the upper limit.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from ...detection.faults import Fault, signature
from ...detection.missed.solver import deadline_hazard, faulty_hazard
from ...detection.monitor import Monitor
from ...detection.solver import bind, fault_free_hazard, plain_box
from ...numerics.arrays import Floats, Ints
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.gaussian.tails import log_between, log_outside
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed
from ...residuals.model import Residual
from ...rules.base import Detector
from ...rules.limits import Limits, Threshold
from ..metrics import Metrics
from .race import CERTAIN

_LOG_HUGE = 400.0
_DECIDED = 5.0  # By this hazard, over 99 % of first alarms have come.


class Channel(ABC):
    """One monitor."""

    memoryless = True  # The false-alarm hazard is constant, and the onset time does not matter.
    method = "closed form"

    @abstractmethod
    def fault_free(self, edges: Ints) -> Floats:
        """Return the hazard of a false alarm after `edges` samples, of which the first is 0."""

    @abstractmethod
    def faulty(self, fault: Fault | None, steps: int, onset: int) -> Floats:
        """Return the hazard 1 to `steps` samples into a fault, given no alarm before it."""

    def at_deadline(self, fault: Fault | None, steps: int, onset: int) -> Floats:
        """Return the last entry of `faulty`, which may cost less than all of them."""
        return self.faulty(fault, steps, onset)[..., -1:]

    def sharpen(self, edges: Ints) -> bool:
        """Try to narrow the limits of `fault_free`, and tell whether they changed."""
        return False


class GivenChannel(Channel):
    """A channel known by its metrics alone."""

    def __init__(self, metrics: Metrics, dt: float) -> None:
        self._false_rate, self._detection_rate = metrics._hazards_per_sample(dt)

    def fault_free(self, edges: Ints) -> Floats:
        return min(self._false_rate, CERTAIN) * edges[None, None]

    def faulty(self, fault: Fault | None, steps: int, onset: int) -> Floats:
        return min(self._detection_rate, CERTAIN) * np.arange(1.0, steps + 1)[None, None]


class WhiteChannel(Channel):
    """Limits on independent samples, at one threshold or at many at once."""

    def __init__(self, monitor: Monitor, detector: Detector, levels: Floats | None) -> None:
        self._residual, self._detector = monitor.sys, detector
        limits = _limits(detector)[:, None] if levels is None else _limits_at(monitor, levels)
        self._deviation = np.sqrt(detector.process.variances(1)[0])
        self._limits = (limits - detector.process.offset) / self._deviation
        self._rate = self.per_sample(np.zeros((1, detector.process.outputs)))

    def fault_free(self, edges: Ints) -> Floats:
        return self._rate * edges

    def faulty(self, fault: Fault | None, steps: int, onset: int) -> Floats:
        assert fault is not None
        shift = statistic_shift(self._residual, self._detector, fault, steps)
        hazard = self.per_sample(shift[:1] if (shift == shift[0]).all() else shift)
        return np.cumsum(np.broadcast_to(hazard, (*hazard.shape[:2], steps)), axis=-1)

    def per_sample(self, shift: Floats) -> Floats:
        """Return the hazard of one sample, for each row of `shift` added to its mean."""
        lower, upper = self._limits[:, :, None] - shift / self._deviation
        outside = np.exp(log_outside(lower, upper))
        hazard = -np.log1p(-np.minimum(outside, 0.5))
        hazard = np.where(outside < 0.5, hazard, -log_between(lower, upper))
        return np.minimum(hazard.sum(axis=-1), CERTAIN)[None]


class EngineChannel(Channel):
    """Any residual and rule, through the chains and samplers. Answers are kept for reuse."""

    memoryless = False

    def __init__(self, monitor: Monitor, detector: Detector, rtol: float, rng: Seed) -> None:
        self._residual, self.detector = monitor.sys, detector
        self._rtol, self._rng = rtol, rng
        self._sharpened = False
        self._known: dict[object, Floats] = {}

    def fault_free(self, edges: Ints) -> Floats:
        if (key := edges.tobytes()) not in self._known:
            self._known[key] = self._fault_free(edges, self._rtol)
        return self._known[key]

    def sharpen(self, edges: Ints) -> bool:
        # A sampler stops at once if an alarm is near certain, but a race depends on when it comes.
        hazard = self.fault_free(edges)
        count = int(np.sum(hazard[1, 0] < _DECIDED))
        lower, value, upper = hazard[:, 0, count - 1]
        if self._sharpened or self.method != "sampling" or upper - lower <= 2 * self._rtol * value:
            return False
        self._sharpened = True
        hazard[..., :count] = self._fault_free(edges[:count], self._rtol / exprel(value))
        hazard[:] = np.maximum.accumulate(hazard, axis=-1)
        return True

    def faulty(self, fault: Fault | None, steps: int, onset: int) -> Floats:
        return self._faulty(faulty_hazard, fault, steps, onset)

    def at_deadline(self, fault: Fault | None, steps: int, onset: int) -> Floats:
        return self._faulty(deadline_hazard, fault, steps, onset)

    def _fault_free(self, edges: Ints, rtol: float) -> Floats:
        hazard = fault_free_hazard(
            self.detector, edges[1:], method="auto", rtol=rtol, rng=self._rng
        )
        return np.pad(self._stacked(hazard), ((0, 0), (0, 0), (1, 0)))

    def _faulty(
        self, engine: Callable[..., Hazard], fault: Fault | None, steps: int, onset: int
    ) -> Floats:
        assert fault is not None
        if not self.detector.process.states and getattr(self.detector.logic, "is_immediate", False):
            onset = 1  # Nothing remembers the past.
        if (key := (engine, replace(fault, lifetime=None), steps, onset)) not in self._known:
            shift = statistic_shift(self._residual, self.detector, fault, steps)
            hazard = engine(
                self.detector, shift, onset=onset, method="auto", rtol=self._rtol, rng=self._rng
            )
            self._known[key] = self._stacked(hazard)
        return self._known[key]

    def _stacked(self, hazard: Hazard) -> Floats:
        if self.method != "sampling":
            self.method = hazard.method
        logs = np.minimum([hazard.log_lower, hazard.log_value, hazard.log_upper], _LOG_HUGE)
        return np.exp(np.maximum.accumulate(logs, axis=-1))[:, None]


def open_channel(monitor: Monitor | Metrics, dt: float, rtol: float, rng: Seed) -> Channel:
    """Return the cheapest channel that is exact for a monitor."""
    if not isinstance(monitor, Monitor):
        return GivenChannel(monitor, dt)
    detector = bind(monitor.sys, monitor.rule)
    if _has_closed_form(detector):
        return WhiteChannel(monitor, detector, None)
    return EngineChannel(monitor, detector, rtol, rng)


def statistic_shift(residual: Residual, detector: Detector, fault: Fault, steps: int) -> Floats:
    """Return what a fault adds to the statistic. A leak's leading zeros delay it."""
    return detector.prefilter.response(signature(residual, fault, steps, from_onset=True))


def sweeps_at_once(monitor: Monitor) -> bool:
    """Tell whether one `WhiteChannel` can take many thresholds of this monitor."""
    plain = type(monitor.rule) in (Threshold, Limits)
    return plain and _has_closed_form(bind(monitor.sys, monitor.rule))


def _has_closed_form(detector: Detector) -> bool:
    """Tell whether the first exceedance of a box alarms, and all samples are independent."""
    return plain_box(detector.logic) is not None and is_white(detector.process)


def is_white(process: GaussianProcess) -> bool:
    """Tell whether all samples of all outputs are independent, noisy and alike over time."""
    if not (process.stationary and (process.stable or not process.states)):
        return False
    covariances = process.autocovariance(process.states + 1)
    deviations = np.sqrt(np.diag(covariances[0]))
    if not deviations.all():
        return False
    correlations = covariances / deviations / deviations[:, None]
    correlations[0] -= np.eye(process.outputs)
    return bool(np.abs(correlations).max() < 1e-14)


def _limits(detector: Detector) -> Floats:
    box = plain_box(detector.logic)
    assert box is not None
    return np.array([box.lower, box.upper])


def _limits_at(monitor: Monitor, levels: Floats) -> Floats:
    """Return ``(2, levels, outputs)``. Plain limits are affine in the level, so two fix all."""
    least = float(levels.min())
    once, twice = (_limits(bind(monitor.sys, monitor.rule.at_level(k * least))) for k in (1, 2))
    finite = np.isfinite(once)
    slope = np.where(finite, twice, 0.0) - np.where(finite, once, 0.0)
    return once[:, None] + slope[:, None] * (levels[:, None] / least - 1)
