"""Monitoring channels as cumulative hazards, before a fault and after it.

Hazards have the shape ``(limits, thresholds, samples)``. The first axis holds the value alone if
it is exact, and otherwise the lower limit, the value and the upper limit.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import exprel

from ...detection.faults import Fault, signature
from ...detection.flight.alarms import Flight, warn_of_short_dwell, window_hazard
from ...detection.flight.algebra import repeated, total
from ...detection.flight.windows import BoundWindow, Window
from ...detection.missed.onset_average import onset_average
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
from .transient import Transient

_LOG_HUGE = 400.0
_DECIDED = 5.0  # By this hazard, over 99 % of first alarms have come.


class Channel(ABC):
    """One monitor."""

    memoryless = True  # The false-alarm hazard is constant, and the onset time does not matter.
    method = "closed form"
    phase_starts: Ints = np.zeros(1, dtype=np.int64)  # The samples before each phase of a flight.
    transient: Transient | None = None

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

    def warn(self) -> None:  # noqa: B027 (most channels have nothing to say)
        """Warn of whatever the limits of its hazards do not cover."""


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
    """A channel that runs the chains and samplers. Answers are kept for reuse."""

    memoryless = False

    def __init__(self, rtol: float, rng: Seed) -> None:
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
        assert fault is not None
        return self._faulty(True, fault, steps, onset)

    def at_deadline(self, fault: Fault | None, steps: int, onset: int) -> Floats:
        assert fault is not None
        return self._faulty(False, fault, steps, onset)

    @abstractmethod
    def _fault_free_hazard(self, counts: Ints, rtol: float) -> Hazard:
        """Return the hazard of a false alarm after increasing, positive `counts` of samples."""

    @abstractmethod
    def _faulty(self, whole: bool, fault: Fault, steps: int, onset: int) -> Floats:
        """Return `faulty` if `whole`, and otherwise `at_deadline`."""

    def _fault_free(self, edges: Ints, rtol: float) -> Floats:
        hazard = self._fault_free_hazard(edges[1:], rtol)
        return np.pad(self._stacked(hazard), ((0, 0), (0, 0), (1, 0)))

    def _stacked(self, hazard: Hazard) -> Floats:
        if self.method != "sampling":
            self.method = hazard.method
        logs = np.minimum([hazard.log_lower, hazard.log_value, hazard.log_upper], _LOG_HUGE)
        return np.exp(np.maximum.accumulate(logs, axis=-1))[:, None]


class ResidualChannel(EngineChannel):
    """Any rule on one residual."""

    def __init__(self, monitor: Monitor, detector: Detector, rtol: float, rng: Seed) -> None:
        super().__init__(rtol, rng)
        self._residual, self._detector = monitor.sys, detector
        self.transient = None if detector.process.stationary else Transient(detector.process)

    def _fault_free_hazard(self, counts: Ints, rtol: float) -> Hazard:
        return fault_free_hazard(self._detector, counts, method="auto", rtol=rtol, rng=self._rng)

    def _faulty(self, whole: bool, fault: Fault, steps: int, onset: int) -> Floats:
        detector = self._detector
        if not detector.process.states and getattr(detector.logic, "is_immediate", False):
            onset = 1  # Nothing remembers the past.
        if (key := (whole, replace(fault, lifetime=None), steps, onset)) not in self._known:
            shift = statistic_shift(self._residual, detector, fault, steps)
            hazard = (faulty_hazard if whole else deadline_hazard)(
                detector, shift, onset=onset, method="auto", rtol=self._rtol, rng=self._rng
            )
            self._known[key] = self._stacked(hazard)
        return self._known[key]


class FlightChannel(EngineChannel):
    """False alarms accumulate phase by phase. Within a phase, a miss is averaged over the onset."""

    def __init__(self, monitor: Monitor, rtol: float, rng: Seed) -> None:
        super().__init__(rtol, rng)
        self._flight = Flight(monitor._windows, monitor.rule)
        self.phase_starts = np.cumsum([0, *(x.total_steps for x in self._flight.windows[:-1])])
        self._short_dwells: dict[Window, None] = {}

    def warn(self) -> None:
        for window in self._short_dwells:
            warn_of_short_dwell(window)

    def _fault_free_hazard(self, counts: Ints, rtol: float) -> Hazard:
        # The last phase goes on for any deadline that runs past the end of the flight.
        flown = np.clip(counts - self.phase_starts[:, None], 0, None)
        flown[:-1] = np.minimum(flown[:-1], np.diff(self.phase_starts)[:, None])
        parts = []
        for bound in dict.fromkeys(self._flight.bound):
            rows = flown[[other is bound for other in self._flight.bound]]
            if rows.any():
                parts.append(
                    repeated(partial(self._one_pass, bound, rtol), rows, bound.window.steps)
                )
        return total(parts)

    def _one_pass(self, bound: BoundWindow, rtol: float, counts: Ints) -> Hazard:
        found = window_hazard(bound, counts, "auto", rtol, self._rng)
        if found.short_dwell:
            self._short_dwells[bound.window] = None
        return found.hazard

    def _faulty(self, whole: bool, fault: Fault, steps: int, onset: int) -> Floats:
        bound = self._flight.bound[np.searchsorted(self.phase_starts, onset) - 1]
        if (key := (whole, replace(fault, lifetime=None), steps, bound)) not in self._known:
            effect = statistic_shift(bound.window.residual, bound.design, fault, steps)
            hazard = onset_average(
                bound, effect, whole=whole, method="auto", rtol=self._rtol, rng=self._rng
            )
            self._known[key] = self._stacked(hazard)
        return self._known[key]


def open_channel(monitor: Monitor | Metrics, dt: float, rtol: float, rng: Seed) -> Channel:
    """Return the cheapest channel that is exact for a monitor."""
    if not isinstance(monitor, Monitor):
        return GivenChannel(monitor, dt)
    if not isinstance(monitor.sys, Residual):
        return FlightChannel(monitor, rtol, rng)
    detector = bind(monitor.sys, monitor.rule)
    if _has_closed_form(detector):
        return WhiteChannel(monitor, detector, None)
    return ResidualChannel(monitor, detector, rtol, rng)


def statistic_shift(residual: Residual, detector: Detector, fault: Fault, steps: int) -> Floats:
    """Return what a fault adds to the statistic. A leak's leading zeros delay it."""
    return detector.prefilter.response(signature(residual, fault, steps, from_onset=True))


def sweeps_at_once(monitor: Monitor) -> bool:
    """Tell whether one `WhiteChannel` can take many thresholds of this monitor."""
    plain = type(monitor.rule) in (Threshold, Limits)
    return (
        plain
        and isinstance(monitor.sys, Residual)
        and _has_closed_form(bind(monitor.sys, monitor.rule))
    )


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
