"""The small probability of an early alarm, from paths that are made to come near one.

An alarm needs one of many simple events: a sample beyond a limit, or a run of samples whose sum
is too large. Drawing from a mixture of these events gives bounded weights (Owen, Maximov and
Chertkov, "Importance sampling the union of rare events").
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ..arrays import Bools, Floats, Ints
from ..hazard import Bounded
from ..linear import power_rows
from ..logic import ALARM, Automaton, Ball, Box, Logic, ReflectedSum
from .beliefs import apply
from .paths import Paths

# Samples times outputs: the window is held as a dense matrix.
_MOST_ROWS = 2048
_MOST_SUMMED = 256
_DEVIATIONS = 3.6


def log_alarms(paths: Paths, logic: Logic, lead: int, rng: np.random.Generator) -> Bounded:
    """Return the log-probability of an alarm after `lead` quiet samples, and by each later one.

    The curve may stop short of the end of `paths`, or be empty.
    """
    summed = isinstance(logic, ReflectedSum)
    paths = paths.first(_MOST_SUMMED if summed else _MOST_ROWS // len(paths.C))
    alarms_when_quiet = isinstance(logic, Automaton) and (logic.table[:, 0] == ALARM).any()
    if len(paths) <= lead or alarms_when_quiet:
        return Bounded(*np.zeros((3, 0)))
    events = _events(paths, logic, lead)
    log_reach = np.logaddexp.accumulate(_by_time(events.log_mass, len(paths) - lead))
    # Once the events are many times certain, plain sampling does better.
    useful = int(np.searchsorted(log_reach, np.log(20.0)))
    if useful < len(log_reach):
        return log_alarms(paths.first(lead + useful), logic, lead, rng)
    if log_reach[-1] == -np.inf:
        return Bounded(log_reach, log_reach, log_reach)

    rows = paths.mean.size
    draws = int(np.clip(2**21 / rows / (1 + summed * rows / 32), 1024, 2**14))
    # An event's share is its mass relative to all so far, which serves early samples as well.
    log_scale = -np.where(np.isfinite(log_reach), log_reach, 0.0)
    shares = np.exp(events.log_mass.reshape(len(log_reach), -1) + log_scale[:, None]).ravel()
    running = np.cumsum(shares)
    chosen = np.searchsorted(running, (np.arange(draws) + rng.random()) / draws * running[-1])
    samples = events.draw(chosen, rng)
    with np.errstate(divide="ignore"):
        log_density = np.logaddexp.accumulate(events.log_counts(samples) + log_scale, axis=1)
    begun = chosen[:, None] // (len(shares) // len(log_reach)) <= np.arange(len(log_reach))
    weights = np.exp(np.minimum(log_scale - np.where(begun, log_density, np.inf), 0.0))
    hits = weights * _alarmed(logic, samples, lead)
    mean = hits.mean(axis=0)
    width = _DEVIATIONS * hits.std(axis=0) / np.sqrt(draws) + 8 / draws
    if lead:  # What halving the lead changes, the earlier past may change too.
        width += np.abs(
            np.mean(weights * _alarmed(logic, samples[:, lead // 2 :], -(-lead // 2)) - hits, 0)
        )
    limits = np.clip(running[-1] * np.array([mean, mean - width, mean + width]), 0.0, 1.0)
    with np.errstate(divide="ignore"):
        return Bounded(*np.minimum(log_reach + np.log(limits), 0.0))


def log_union(paths: Paths, logic: Logic) -> float:
    """Bound the log-probability of any exceedance in a short window."""
    return float(logsumexp(_events(paths, logic, 0).log_mass))


def _by_time(log_mass: Floats, steps: int) -> Floats:
    return np.logaddexp.reduce(log_mass.reshape(steps, -1), axis=1)


def _alarmed(logic: Logic, samples: Floats, lead: int) -> Bools:
    """Tell for each path and each sample after the lead whether its first alarm came since."""
    memory: Any = logic.start(len(samples))
    alarms = []
    for step in range(samples.shape[1]):
        memory, alarm = logic.step(memory, samples[:, step])
        alarms.append(alarm)
    ever = np.logical_or.accumulate(alarms)
    return (ever[lead:] & ~ever[lead - 1] if lead else ever).T


class _Events:
    """Equally many events for each sample after the lead, with their log-probabilities.

    Each tilts the noise so that the density grows by ``exp(log_counts - log_mass)``.
    """

    log_mass: Floats

    def __init__(self, paths: Paths, lead: int) -> None:
        steps, outputs = paths.mean.shape
        self.mean, self.lead = paths.mean, lead
        observe = power_rows(paths.A, paths.C, steps)
        factor = np.zeros((steps, outputs, steps, outputs))
        for step in range(steps):
            factor[step, :, step] = paths.S[step]
            factor[step + 1 :, :, step] = observe[: steps - step - 1] @ paths.K[step]
        self.factor = factor.reshape(steps, outputs, -1)

    def draw(self, chosen: Ints, rng: np.random.Generator) -> Floats:
        """Return one path for each chosen event, as ``(paths, samples, outputs)``."""
        noise = rng.standard_normal((len(chosen), self.mean.size))
        axes, values = self._tilt(chosen, rng)
        noise += apply(axes.mT, values - apply(axes, noise))
        return self.mean + (noise @ self.factor.reshape(self.mean.size, -1).T).reshape(
            -1, *self.mean.shape
        )

    def log_counts(self, samples: Floats) -> Floats:
        """Return the log of how many of each sample's events occur on each path."""
        raise NotImplementedError

    def _tilt(self, chosen: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return orthonormal directions of the noise for each event, and draws along them."""
        raise NotImplementedError


class _HalfSpaces(_Events):
    def _set_masses(self, gaps: Floats, deviations: Floats) -> None:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            levels = np.where(np.isnan(gaps / deviations), np.inf, gaps / deviations)
        self.log_mass = log_ndtr(-np.where(levels > 1e4, np.inf, levels))

    def _rows(self, *index: Ints) -> Floats:
        raise NotImplementedError

    def _tilt(self, chosen: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows = self._rows(*np.unravel_index(chosen, self.log_mass.shape))
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        log_tail = self.log_mass.ravel()[chosen] - rng.standard_exponential(len(chosen))
        return rows[:, None], -ndtri_exp(log_tail)[:, None]


class _Faces(_HalfSpaces):
    """An output is above its upper limit, or below its lower one."""

    def __init__(self, paths: Paths, lead: int, box: Box) -> None:
        super().__init__(paths, lead)
        self.box = box
        gaps = np.stack([box.upper - self.mean, self.mean - box.lower], axis=1)
        self._set_masses(gaps[lead:], np.linalg.norm(self.factor[lead:], axis=2)[:, None])

    def _rows(self, *index: Ints) -> Floats:
        time, side, output = index
        return (1 - 2 * side)[:, None] * self.factor[self.lead + time, output]

    def log_counts(self, samples: Floats) -> Floats:
        late = samples[:, self.lead :]
        return np.log(np.sum((late > self.box.upper) | (late < self.box.lower), axis=2))


class _Runs(_HalfSpaces):
    """The samples from some first one to this one add up to more than a CUSUM allows."""

    def __init__(self, paths: Paths, lead: int, logic: ReflectedSum) -> None:
        super().__init__(paths, lead)
        self.signs = np.array(logic.signs)
        self.totals = np.cumsum(np.pad(self.factor[:, 0], ((1, 0), (0, 0))), axis=0)
        lengths = np.arange(lead + 1, len(paths) + 1)[:, None] - np.arange(len(paths))
        self.allowed = np.where(lengths > 0, logic.limit + logic.drift * lengths, np.inf)
        self.allowed[:, 0] -= logic.head_start
        ends = self.totals[lead + 1 :]
        deviations = np.array([np.linalg.norm(end - self.totals[:-1], axis=1) for end in ends])
        sums = self._sums(self.mean[:, 0])
        self._set_masses(
            self.allowed[:, None] - self.signs[:, None] * sums[:, None], deviations[:, None]
        )

    def _sums(self, samples: Floats) -> Floats:
        totals = np.cumsum(samples, axis=-1)
        return totals[..., self.lead :, None] - (totals - samples)[..., None, :]

    def _rows(self, *index: Ints) -> Floats:
        time, side, first = index
        return self.signs[side, None] * (self.totals[self.lead + time + 1] - self.totals[first])

    def log_counts(self, samples: Floats) -> Floats:
        counts = []
        for chunk in np.array_split(samples[..., 0], len(samples) * self.allowed.size // 2**18 + 1):
            sums = self._sums(chunk)
            counts.append(sum(np.sum(sign * sums > self.allowed, axis=-1) for sign in self.signs))
        return np.log(np.concatenate(counts))


class _Spheres(_Events):
    """A sample is tilted by ``exp(tilt |r|^2 / 2)``, whose mass is Chernoff's bound."""

    def __init__(self, paths: Paths, lead: int, ball: Ball) -> None:
        super().__init__(paths, lead)
        self.square = ball.radius**2
        vectors, deviations, self.axes = np.linalg.svd(self.factor[lead:], full_matrices=False)
        centre, variances = apply(vectors.mT, self.mean[lead:]), deviations**2
        low, high = 0 * variances[:, :1], 1 / np.maximum(variances[:, :1], 1e-12 * self.square)
        for _ in range(40):
            self.tilt = (low + high) / 2
            growth = 1 / (1 - self.tilt * variances)
            expected = np.sum((centre * growth) ** 2 + variances * growth, axis=1, keepdims=True)
            short = expected < self.square
            low, high = np.where(short, self.tilt, low), np.where(short, high, self.tilt)
        self.moments = self.tilt * deviations * centre * growth, np.sqrt(growth)
        log_moment = np.sum(np.log(growth) + self.tilt * centre**2 * growth, axis=1) / 2
        self.log_mass = log_moment - self.tilt[:, 0] * self.square / 2

    def _tilt(self, chosen: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        centre, deviation = (moment[chosen] for moment in self.moments)
        return self.axes[chosen], centre + deviation * rng.standard_normal(centre.shape)

    def log_counts(self, samples: Floats) -> Floats:
        return self.tilt[:, 0] * (np.sum(samples[:, self.lead :] ** 2, axis=2) - self.square) / 2


def _events(paths: Paths, logic: Logic, lead: int) -> _Events:
    if isinstance(logic, ReflectedSum):
        return _Runs(paths, lead, logic)
    if isinstance(logic.region, Ball):
        return _Spheres(paths, lead, logic.region)
    return _Faces(paths, lead, logic.region)
