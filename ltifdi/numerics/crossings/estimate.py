"""Spreading the work over the levels of the estimators, and turning their sums into a hazard."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..hazard import Hazard, log_alarm, log_hazard
from ..montecarlo.replicates import Seed, half_width, replicate, seed_sequence, single_threaded_blas
from .terms import Estimator, Level

# In path points, about a minute on one core.
_WORK_LIMIT = 1e10
_LEAST_BATCHES = 32
_PILOT_RUNS = 8


@dataclass(frozen=True)
class Tail:
    """A slide over `cells` cells, whose hazard per sample is off by at most `truncation`."""

    estimator: Estimator
    cells: int
    spacing: int
    truncation: float


@dataclass(frozen=True)
class Plan:
    """A head for the early `steps`, and a tail that carries the hazard on from its end.

    Without a head the tail starts from its own window. Without a tail, `log_later` bounds the
    probability of an exceedance after the head. `round_off` is a relative error in everything.
    """

    steps: Ints
    knots: Ints
    head: Estimator | None
    tail: Tail | None
    round_off: float
    log_later: float = 0.0

    @cached_property
    def parts(self) -> list[tuple[Level, slice, bool]]:
        """Each level, its place in the vector of sums, and whether it is its estimator's first."""
        estimators = (self.tail and self.tail.estimator, slice(0, 2)), (self.head, slice(2, None))
        return [
            (level, place, index == 0)
            for estimator, place in estimators
            if estimator
            for index, level in enumerate(estimator.levels)
        ]

    def batch(self, rng: np.random.Generator, pairs: Ints) -> Floats:
        sums = np.zeros(2 + len(self.knots))
        for (level, place, _), count in zip(self.parts, pairs, strict=True):
            if count:
                sums[place] += level.mean(rng, int(count))
        return sums

    def hazard(self, batches: Floats, pairs: Ints) -> Hazard:
        """Combine batches, each made of the given numbers of pairs."""
        firsts = [count for (_, _, first), count in zip(self.parts, pairs, strict=True) if first]
        # A kind of path rarer than this may not have come up at all.
        unseen = 8 / (len(batches) * np.array(firsts)) + self.round_off
        if self.head:
            head = _log_limits(batches[:, 2:], unseen[-1]) + self.head.log_scale
        else:
            assert self.tail
            head = _log_limits(batches[:, :1], unseen[0]) + self.tail.estimator.log_scale
        index = np.searchsorted(self.knots, self.steps).clip(max=len(self.knots) - 1)
        logs, beyond = log_hazard(head)[:, index], self.steps > self.knots[-1]
        if self.tail:
            rate = self._log_rate(self.tail, batches, unseen[0])
            added = rate[:, None] + np.log(self.steps[beyond] - self.knots[-1])
            logs[:, beyond] = np.logaddexp(logs[:, beyond], added)
        else:
            logs[2, beyond] = log_hazard(np.logaddexp(head[2, -1], self.log_later))
        return Hazard(logs[0], logs[1], logs[2], "sampling")

    @staticmethod
    def _log_rate(tail: Tail, batches: Floats, unseen: float) -> Floats:
        """Return the hazard per sample and its limits: first alarms in a cell over survival."""
        log_scale = tail.estimator.log_scale
        whole, added = batches[:, 0], batches[:, 1]
        survival = 1 - np.exp(log_scale) * (whole - added)
        if not (added.mean() > 0 and survival.mean() > 2 * half_width(survival)):
            return np.array([-np.inf, -np.inf, np.inf])
        ratio = added.mean() / survival.mean()
        linearised = ratio + (added - ratio * survival) / survival.mean()
        limits = _log_limits(linearised[:, None], unseen + tail.truncation)[:, 0]
        return log_hazard(limits + log_scale) - np.log(tail.spacing)


def _log_limits(batches: Floats, floor: float) -> Floats:
    """Return the logarithms of the means and their limits, widened by `floor` of the last mean."""
    mean = batches.mean(axis=0)
    width = half_width(batches) + floor * abs(mean[-1])
    with np.errstate(divide="ignore"):
        return np.log(np.maximum([mean, mean - width, mean + width], 0.0))


def estimate(plan: Plan, rtol: float, rng: Seed) -> Hazard:
    """Sample until the last alarm probability is within `rtol`, or the work limit is reached."""
    pilot_seed, seed = seed_sequence(rng).spawn(2)
    pairs = _allocate(plan, rtol, np.random.Generator(np.random.SFC64(pilot_seed)))
    work = sum(
        2 * count * level.cost for (level, _, _), count in zip(plan.parts, pairs, strict=True)
    )

    def excess(batches: Floats) -> float:
        # More paths cannot narrow what the method itself leaves open.
        floor = plan.hazard(np.tile(batches.mean(axis=0), (2, 1)), pairs * 10**9).alarm_width()
        width = plan.hazard(batches, pairs).alarm_width()
        return (width - floor) / (rtol - floor if floor < 0.8 * rtol else max(floor, rtol))

    most = max(int(_WORK_LIMIT / work), _LEAST_BATCHES)
    batches = replicate(
        lambda rng: plan.batch(rng, pairs), seed, excess, most=most, least=_LEAST_BATCHES
    )
    return plan.hazard(batches, pairs)


def _allocate(plan: Plan, rtol: float, rng: np.random.Generator) -> Ints:
    """Return the pairs per batch of each level: in proportion to its deviation over root cost."""
    costs = np.array([2 * level.cost for level, _, _ in plan.parts])
    budget = _WORK_LIMIT / _LEAST_BATCHES
    least = np.array([np.clip(0.8 / rtol, 16, 80) if first else 2 for _, _, first in plan.parts])
    least = np.minimum(least, np.ceil(budget / costs.sum()))
    trial = np.maximum(least // 2, 2).astype(int)
    for _ in range(2):
        deviations = _deviations(plan, trial, rng)
        # Aim at twice the least number of batches, since the pilot's deviations are rough.
        pairs = (4 / rtol) ** 2 * (deviations @ np.sqrt(costs)) * deviations / np.sqrt(costs)
        pairs /= 2 * _LEAST_BATCHES
        pairs *= min(1.0, budget / max(pairs @ costs, 1.0))
        # A correction is often zero, so a costly estimate deserves a second, longer look at each.
        longer = _coarsely(np.maximum(pairs @ costs / (4 * len(costs)) / costs, trial))
        if len(costs) == 1 or np.all(longer < 2 * trial):
            break
        trial = longer
    return _coarsely(np.maximum(pairs, least))


def _coarsely(counts: Floats) -> Ints:
    """Round up by half octaves, so that neighbouring thresholds use the same random numbers."""
    return np.round(2 ** (np.ceil(2 * np.log2(counts)) / 2)).astype(int)


def _deviations(plan: Plan, trial: Ints, rng: np.random.Generator) -> Floats:
    """Measure what one pair of each level adds to the relative deviation of the answer."""
    with single_threaded_blas():
        runs = np.array(
            [[plan.batch(rng, own) for _ in range(_PILOT_RUNS)] for own in np.diag(trial)]
        )
    mean = runs.mean(axis=1).sum(axis=0)

    def log_probability(sums: Floats) -> float:
        return float(log_alarm(plan.hazard(np.array([sums, sums]), trial).log_value[-1]))

    centre, gradient = log_probability(mean), np.zeros(len(mean))
    for index in (0, 1, -1):
        if mean[index] and np.isfinite(centre):
            moved = mean.copy()
            moved[index] *= 1 + 1e-6
            gradient[index] = (log_probability(moved) - centre) / (1e-6 * mean[index])
    gradient[~np.isfinite(gradient)] = 0.0
    return (runs @ gradient).std(axis=1, ddof=1) * np.sqrt(trial)
