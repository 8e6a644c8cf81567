"""False alarms under varying noise: the hazards of the stretches of constant scale add up."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.hazard import Hazard, log_alarm
from ...numerics.montecarlo.replicates import Seed
from ...rules.base import Detector
from ..hazard_curve import ROUGH_RTOL
from .algebra import gained, logs_of, repeated, shares, total, with_logs
from .scales import ScaleAverage, scale_average
from .windows import BoundWindow, biased

MAX_MOVING_STRETCHES = 500
# A steady rate is taken after this many samples, or a dwell, unless alarms come sooner.
_SETTLING_STEPS = 2000

# Called as `fault_free_hazard` is, without `method`. It may give a bound in place of the hazard.
Engine = Callable[..., Hazard]


@dataclass(frozen=True)
class WindowHazard:
    """The hazard of one window. Without varying noise it has no `shares` by scale.

    `short_dwell` says that starting the rule afresh in each stretch would change the answer by
    more than a factor of 2, so that a stretch is not long beside an episode of the rule.
    """

    hazard: Hazard
    shares: Floats | None = None
    short_dwell: bool = False


def varying_hazard(
    bound: BoundWindow, counts: Ints, engine: Engine, rtol: float, rng: Seed
) -> WindowHazard:
    """Return the hazard after each of the increasing `counts` of samples."""
    stretches = _Stretches(bound, engine)
    law, dwell, end = stretches.law, stretches.dwell, int(counts[-1])
    averages: list[ScaleAverage] = []

    def averaged(evaluate: Callable[..., Hazard], lengths: Ints) -> Hazard:
        at_scale = partial(evaluate, lengths)
        averages.append(scale_average(law, at_scale, lengths[-1], Hazard.log_alarm, rtol, rng))
        return averages[-1].hazard

    parts = []
    moving = stretches.moving(end)
    for starts in moving:
        lengths = np.clip(counts - np.array(starts)[:, None], 0, dwell)
        parts.append(
            repeated(partial(averaged, partial(stretches.driven, starts[0])), lengths, dwell)
        )
    steady = np.maximum(counts - dwell * sum(map(len, moving)), 0)
    if steady[-1]:
        parts.append(repeated(partial(averaged, stretches.steady), steady[None], dwell))
    weights = shares(np.array([part.log_value[-1] for part in parts]))
    by_scale = weights @ np.array([x.shares for x in averages])
    # A window within one stretch of moving inputs is exact, whatever the dwell.
    approximate = not moving or end > dwell
    decisive = law.values[np.argmax(by_scale if by_scale.any() else law.shares)]
    return WindowHazard(total(parts), by_scale, approximate and stretches.is_short(decisive, rng))


class _Stretches:
    """The hazard of one stretch of a window, at one scale."""

    def __init__(self, bound: BoundWindow, engine: Engine) -> None:
        varying = bound.window.varying
        assert varying is not None
        self.law, self.dwell = varying._scales, varying.dwell_steps
        self._bound, self._engine = bound, engine
        # By scale: the samples between which the rate is taken, and log H of a stretch.
        self._spans: dict[float, tuple[int, int]] = {}
        self._log_fresh: dict[float, float] = {}
        self._log_steady: dict[float, float] = {}

    def moving(self, end: int) -> list[list[int]]:
        """Return where the stretches start in which known inputs move the mean, like with like."""
        shift = self._bound.shift
        if shift is None or not self._bound.moves:
            return []
        alike: dict[bytes, list[int]] = {}
        unit = 1e-9 * np.abs(shift).max()
        for start in range(0, min(len(shift) + self.dwell // 2, end), self.dwell):
            pattern = np.rint(self._led_in(start)[1] / unit).astype(np.int64)
            alike.setdefault(pattern.tobytes(), []).append(start)
            if len(alike) > MAX_MOVING_STRETCHES:
                raise ValueError(
                    f"The inputs differ in over {MAX_MOVING_STRETCHES} stretches of the varying "
                    "noise, which is the limit. Make the manoeuvre a shorter Phase, with repeats."
                )
        return list(alike.values())

    def driven(self, start: int, lengths: Ints, scale: float, rtol: float, rng: Seed) -> Hazard:
        """Return what the first `lengths` samples of a stretch add, with the rule under way."""
        detector, (lead, shift) = self._bound.detector(scale), self._led_in(start)
        if lead:
            detector = replace(detector, process=detector.process.steady)
            counts = np.r_[lead, lead + lengths]
            found = self._engine(detector, counts, rtol=rtol / 2, rng=rng, shift=shift)
            logs = logs_of(found)
            # Where few paths outlast the lead-in, the stretch before this one decides the answer.
            if found.method == "markov" or logs[0, 0] < 0:
                return _with_wider_terms(found, gained(logs[:, :1], logs[:, 1:]))
        return self._engine(detector, lengths, rtol=rtol, rng=rng, shift=shift[lead:])

    def steady(self, lengths: Ints, scale: float, rtol: float, rng: Seed) -> Hazard:
        """Return the steady hazard rate times the `lengths`."""
        detector, dwell = self._settled(scale), self.dwell
        if scale not in self._spans:
            settled = max(dwell, _SETTLING_STEPS)
            ladder = np.geomspace(1, 64 * settled, 2 * settled.bit_length() + 12).astype(np.int64)
            ladder = np.union1d(ladder, [dwell, settled])
            found = self._engine(detector, ladder, rtol=0.95 * rtol, rng=rng)
            self._log_fresh[scale] = float(found.log_value[ladder == dwell][0])
            if found.method == "markov" or found.log_value[-1] <= -1:
                self._spans[scale] = settled, int(ladder[-1])
                return self._at_rate(scale, found, np.isin(ladder, self._spans[scale]), lengths)
            # A sample resolves a hazard only while some of its paths are free of alarms.
            late = int(ladder[np.searchsorted(found.log_value[:-1], -1.0)].clip(2))
            self._spans[scale] = min(max(late // 8, dwell), late // 2), late
        early, late = self._spans[scale]
        accuracy = 0.9 * rtol * (late - early) / (late + early)
        found = self._engine(detector, np.array([early, late]), rtol=accuracy, rng=rng)
        return self._at_rate(scale, found, np.ones(2, dtype=bool), lengths)

    def is_short(self, scale: float, rng: Seed) -> bool:
        """Tell whether a fresh start matters at the evaluated scale that is nearest to `scale`."""
        if not self._spans:
            self.steady(np.array([self.dwell]), scale, ROUGH_RTOL, rng)
        nearest = min(self._spans, key=lambda known: abs(known - scale))
        fresh, steady = log_alarm([self._log_fresh[nearest], self._log_steady[nearest]])
        if not np.isfinite(steady) or abs(fresh - steady) <= np.log(2):
            return False
        # A sampler resolves only the last count well, so look at this one by itself.
        found = self._engine(
            self._settled(nearest), np.array([self.dwell]), rtol=ROUGH_RTOL, rng=rng
        )
        return bool(abs(found.log_alarm().value[0] - steady) > np.log(2))

    def _settled(self, scale: float) -> Detector:
        detector, shift = self._bound.detector(scale), self._bound.shift
        detector = replace(detector, process=detector.process.steady)
        return detector if shift is None else biased(detector, shift[-1])

    def _at_rate(self, scale: float, found: Hazard, ends: Bools, lengths: Ints) -> Hazard:
        """Multiply the `lengths` by the slope of a hazard between the `ends` of a scale's span."""
        (early, late), logs = self._spans[scale], logs_of(found)[:, ends]
        log_rate = gained(logs[:, :1], logs[:, 1:]) - np.log(late - early)
        self._log_steady[scale] = float(log_rate[0, 0] + np.log(self.dwell))
        return _with_wider_terms(found, log_rate + np.log(lengths))

    def _led_in(self, start: int) -> tuple[int, Floats]:
        """Return the samples for which the rule runs before a stretch, and the shift from there."""
        shift, lead = self._bound.shift, min(start, self.dwell // 2)
        assert shift is not None
        return lead, shift[np.minimum(np.arange(start - lead, start + self.dwell), len(shift) - 1)]


def _with_wider_terms(found: Hazard, logs: Floats) -> Hazard:
    """Return a hazard derived from `found`, whose error terms add up to its own half-width."""
    derived, size = with_logs(found, logs), sum(found.error_terms.values())
    factor = derived.alarm_width() / size if 0 < size < np.inf else 1.0
    return replace(derived, error_terms={name: factor * x for name, x in found.error_terms.items()})
