"""From batches of alarm probabilities over a finite window to the hazard at any sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..hazard import Bounded, log_alarm, log_hazard, relative_width
from ..montecarlo.replicates import Batch, few_batch_factor, half_width, replicate

# An estimate whose half-width is a larger share of it rests on too few paths for a t interval.
_RELIABLE = 0.25
# By Markov's inequality, an unbiased estimate is under 2,000 times the truth at 99.95 %.
_MARKOV = 0.0005
_LEAST_BATCHES = 24
# No rival is tried to a steady sampler that needs less than this many times the work limit.
_ACCEPTABLE = 7.5
# Relative scatters of one batch: small enough to try no other sampler, and too large to judge by.
_STEADY, _ERRATIC = 0.25, 0.6


@dataclass(frozen=True)
class Effort:
    """The accuracy wanted, the work allowed (a unit is about a nanosecond) and the seeds."""

    rtol: float
    work: float
    seeds: np.random.SeedSequence

    @property
    def negligible(self) -> float:
        """The relative size of an effect that may be cut off. The interval allows for it."""
        return min(self.rtol / 25, 2e-3)

    @property
    def overtime(self) -> int:
        """How many times `work` may be spent, if that promises to reach `rtol`.

        About the default tolerance is worth the longest wait.
        """
        return 25 if self.rtol >= 0.008 else 5

    def seed(self) -> np.random.SeedSequence:
        return self.seeds.spawn(1)[0]

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.seed()))

    def share(self, of_work: float) -> "Effort":
        return replace(self, work=self.work * of_work)


@dataclass(frozen=True)
class Window:
    """`length` samples are simulated. After `settled` the hazard per sample is constant."""

    length: int
    settled: int | None = None

    def grid(self, steps: Ints) -> Ints:
        """Return the samples to report: three marks for the rate, then `steps` cut to fit."""
        first = self.length // 2 if self.settled is None else self.settled
        marks = [first, (first + self.length) // 2, self.length]
        return np.concatenate([marks, np.minimum(steps, self.length)])

    def late_weight(self, last: int) -> float:
        """Return the extra worth of an alarm after `settled`, whose rate is extended to `last`."""
        assert self.settled is not None
        return min(last - self.length, 8 * self.length) / (self.length - self.settled)


@dataclass(frozen=True)
class Sampler:
    """Draws unbiased estimates of ``P[alarm so far] / exp(log_scale)`` on a window's grid.

    One more entry counts the paths that ran to the end of the window. `caution` multiplies the
    sampling error, for weights with a tail that batches seldom show. `refined` builds a sampler
    that is likely to be better, which pays if this one needs more than `refining_work`.
    `enlarged` returns the same sampler with batches up to so many times as large, which spares
    most of the `overhead` in their `work`.
    """

    window: Window
    draw: Callable[[Ints, np.random.Generator], Floats]
    log_scale: float
    work: float
    caution: float = 1.0
    refined: Callable[[], "Sampler | None"] | None = None
    refining_work: float = np.inf
    enlarged: Callable[[float], "Sampler"] | None = None
    overhead: float = 0.0


@dataclass(frozen=True)
class Curve:
    """The log hazard up to the end of a window, and the log of its rate from there on."""

    length: int
    within: Bounded
    rate: Bounded

    def at(self, steps: Ints, period: int = 1) -> Bounded:
        """Return the log hazard at `steps`. The rate is a mean over each `period` of samples."""
        beyond = steps - self.length
        spans = beyond, beyond // period * period, -(-beyond // period) * period
        return Bounded(*map(extended, self.within, self.rate, spans))


def extended(log_start: ArrayLike, log_rate: ArrayLike, samples: Ints) -> Floats:
    """Return the log of a hazard that grows at a constant rate for some more `samples`."""
    grown = np.logaddexp(log_start, log_rate + np.log(np.maximum(samples, 1).astype(float)))
    return np.where(samples > 0, grown, log_start)


def estimate(sampler: Sampler, steps: Ints, effort: Effort, rate: Bounded | None = None) -> Curve:
    """Sample until the alarm probability at the last step is accurate or the work is spent.

    `rate` is the log rate beyond the window, if that was estimated apart.
    """
    grid = sampler.window.grid(steps)

    def summarise(batches: Floats) -> Curve:
        curve = _curve(batches, sampler, effort.negligible)
        return replace(curve, rate=rate) if rate else curve

    def shortfall(batches: Floats) -> float:
        curve = summarise(batches[:, [0, 1, 2, -2, -1]])
        width = alarm_width(curve.at(steps[-1:]))
        if sampler.window.settled or steps[-1] <= curve.length:
            return width / effort.rtol
        # No amount of sampling narrows what lies beyond this window.
        return min(width, 4 * alarm_width(curve.within)) / effort.rtol

    return summarise(
        enough_batches(lambda rng: sampler.draw(grid, rng), sampler.work, shortfall, effort)
    )


def enough_batches(
    batch: Batch, work: float, shortfall: Callable[[Floats], float], effort: Effort
) -> Floats:
    """Draw batches of `work` each until their `shortfall` is at most 1 or the effort is spent."""
    usual = max(int(effort.work / work), 8)
    most = max(int(effort.overtime * effort.work / work), usual)

    def excess(batches: Floats) -> float:
        ratio, count = shortfall(batches), len(batches)
        # Few batches tell their variance only roughly, so they get the benefit of the doubt.
        needed = (ratio / few_batch_factor(count)) ** 2 * (count - 1.5 * np.sqrt(count))
        return ratio if needed < most else min(ratio, np.sqrt(0.95 * usual / count))

    return replicate(batch, effort.seed(), excess, most=most, least=min(_LEAST_BATCHES, usual))


def steady_rate(sampler: Sampler, last: int, effort: Effort) -> Bounded:
    """Return the log hazard rate alone, leaving some of the tolerance for a transient."""
    return estimate(sampler, np.array([last]), replace(effort, rtol=0.85 * effort.rtol)).rate


def quickest(
    candidates: Sequence[Callable[[], Sampler | None]], last: int, effort: Effort
) -> Sampler | None:
    """Return the best sampler by trials, building no more once one is steady and quick enough."""
    if len(candidates) == 1:
        return candidates[0]()
    trials = []
    for sampler in filter(None, (build() for build in candidates)):
        trials.append(trial := _Trial.of(sampler, last, effort).refined(last, effort))
        # A rival that looks quicker in a short trial may hide a heavy tail.
        if trial.scatter < _STEADY and trial.work < _ACCEPTABLE * effort.work:
            break
    # A sampler that overlooks some way of alarming can look precise, but its value is too low.
    floor = max((trial.log_floor for trial in trials), default=0.0) - 0.3
    sound = [trial for trial in trials if trial.log_value >= floor]
    # A trial says little about the work of a sampler whose batches scatter widely.
    sound = [trial for trial in sound if trial.scatter < _ERRATIC] or sound
    return min(sound, key=lambda trial: trial.work).sized(effort) if sound else None


class _Trial(NamedTuple):
    """A rough log of the alarm probability, a batch's relative scatter, and the work needed."""

    sampler: Sampler
    log_value: float
    scatter: float
    work: float

    @staticmethod
    def of(sampler: Sampler, last: int, effort: Effort) -> "_Trial":
        grid = sampler.window.grid(np.zeros(0, dtype=int))
        allowed = effort.work / 50 * np.clip(0.01 / effort.rtol, 0.6, 1.0)
        count = int(np.clip(allowed / sampler.work, 6, 32))
        batches = replicate(
            lambda rng: sampler.draw(grid, rng),
            effort.seed(),
            lambda _: 0.0,
            most=count,
            least=count,
        )
        beyond = (last - grid[2]) / (grid[2] - grid[0])
        values = batches[:, 2] + beyond * (batches[:, 2] - batches[:, 0])
        if not values.mean() > 0:
            return _Trial(sampler, -np.inf, np.inf, np.inf)
        scatter = values.std(ddof=1) / values.mean()
        each = sampler.work - 0.8 * sampler.overhead
        work = each * (3.7 * sampler.caution * scatter / effort.rtol) ** 2
        return _Trial(sampler, np.log(values.mean()) + sampler.log_scale, scatter, work)

    def refined(self, last: int, effort: Effort) -> "_Trial":
        """Refine the sampler for as long as that pays."""
        build, wanted = self.sampler.refined, self.sampler.refining_work
        if not build or (self.work < wanted and self.scatter < _STEADY) or not (sampler := build()):
            return self
        trial = _Trial.of(sampler, last, effort)
        # Short trials flatter a rough sampler, whose rare large weights they seldom show.
        worse = trial.work > 4 * self.work or trial.log_value < self.log_floor - 0.3
        return self if worse else trial.refined(last, effort)

    def sized(self, effort: Effort) -> Sampler:
        """Return the sampler, with few and large batches if it has much to do."""
        sampler, each = self.sampler, self.work / (2 * _LEAST_BATCHES)
        if self.work > effort.overtime * effort.work:
            each = effort.work / 12
        lean = sampler.work - sampler.overhead
        return sampler.enlarged(each / lean) if sampler.enlarged else sampler

    @property
    def log_floor(self) -> float:
        """A value that the truth is unlikely to be below."""
        return self.log_value - self.scatter * (1 + (self.scatter > _ERRATIC))


def alarm_width(log_hazards: Bounded) -> float:
    """Return the half-width of the last alarm probability, over its value."""
    return relative_width(Bounded(*map(log_alarm, log_hazards)))


def _curve(batches: Floats, sampler: Sampler, negligible: float) -> Curve:
    values, survivors = batches[:, :-1], batches[:, -1].sum()
    # An event that none of n paths showed has a probability below 7.6 / n, at 99.95 %.
    unseen = 7.6 / max(survivors, 1.0)
    mean = values[:, 3:].mean(axis=0)
    error = sampler.caution * batch_error(values[:, 3:]) + unseen * mean
    logs = log_limits(mean, error, sampler.log_scale)
    within = Bounded(*(log_hazard(np.minimum(limit, 0.0)) for limit in logs))
    return Curve(sampler.window.length, within, _rate(values[:, :3], sampler, unseen + negligible))


def _rate(marks: Floats, sampler: Sampler, allowance: float) -> Bounded:
    """Return the log hazard per sample over the settled part of the window."""
    samples = sampler.window.grid(np.zeros(0, dtype=int))
    mean = marks.mean(axis=0)
    scale = np.exp(sampler.log_scale)
    survival = 1 - scale * mean
    if samples[0] == samples[1] or np.any(scale * half_width(marks) >= _RELIABLE * survival):
        return Bounded(*np.array([-np.inf, -np.inf, np.inf]))
    hazard = mean if scale * mean.max() < 1e-16 else -np.log1p(-scale * mean) / scale
    linearised = hazard + (marks - mean) / survival
    rates = (linearised[:, 2] - linearised[:, 0]) / (samples[2] - samples[0])
    halves = np.diff(linearised, axis=1) / np.diff(samples)
    # A rate that still moves by more than its noise has not settled: allow twice the movement.
    change = halves[:, 1] - halves[:, 0]
    drift = max(abs(change.mean()) - half_width(change), 0.0)
    error = sampler.caution * batch_error(rates) + 2 * drift + allowance * rates.mean()
    logs = log_limits(rates.mean(), error, sampler.log_scale)
    if sampler.window.settled is None:  # The rate is only a guess.
        return logs._replace(lower=np.array(-np.inf), upper=np.array(np.inf))
    return logs


def batch_error(batches: Floats) -> Floats:
    """Return the half-width for a mean, widened by the Cornish-Fisher term for a long tail."""
    count, centred = len(batches), batches - batches.mean(axis=0)
    standardised = centred / (centred.std(axis=0) + np.finfo(float).tiny)
    skewness = np.maximum(np.mean(standardised**3, axis=0), 0.0)
    # A batch far above the others shows that more such are missing.
    outlier = np.maximum(centred.max(axis=0) - 3.5 * centred.std(axis=0), 0.0)
    return half_width(batches) * (1 + 1.2 * skewness / np.sqrt(count)) + 3 * outlier / count


def log_limits(mean: Floats, error: Floats, log_scale: float) -> Bounded:
    """Return the logs of an unbiased estimate and its limits, trusting only a narrow `error`."""
    reliable = (mean > 0) & (error <= _RELIABLE * mean)
    mean = np.maximum(mean, 0.0)
    lower = np.where(reliable, mean - error, _MARKOV * mean)
    upper = np.where(reliable, mean + error, np.inf)
    with np.errstate(divide="ignore"):
        return Bounded(*(np.log(limit) + log_scale for limit in (mean, lower, upper)))
