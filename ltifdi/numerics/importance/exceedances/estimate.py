"""Spreading the work over the levels of the estimators, and turning their sums into a hazard."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...arrays import Floats, Ints
from ...hazard import Hazard, log_alarm, log_hazard
from ...montecarlo import driver
from ...montecarlo.driver import LEAST_BATCHES, SAMPLING, UNSEEN, Budget, Estimator
from ...montecarlo.intervals import log_limits, relative_error, unseen_share
from ...montecarlo.replicates import half_width
from .terms import Level, Multilevel

NAME = "importance sampling of the exceedances"
# The work of one point of a path.
_POINT_WORK = 6.0
_PILOT_RUNS = 8


@dataclass(frozen=True)
class Tail:
    """A slide over `cells` cells, whose hazard per sample is off by at most `truncation`."""

    estimator: Multilevel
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
    head: Multilevel | None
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
        terms = {UNSEEN: unseen_share(len(batches) * min(firsts)), "round-off": self.round_off}
        whole, estimator = (
            (batches[:, 2:], self.head)
            if self.head
            else (batches[:, :1], self.tail and self.tail.estimator)
        )
        assert estimator
        head = log_limits(whole, sum(terms.values())) + estimator.log_scale
        sampling = relative_error(whole[:, -1])
        index = np.searchsorted(self.knots, self.steps).clip(max=len(self.knots) - 1)
        logs, beyond = log_hazard(head)[:, index], self.steps > self.knots[-1]
        if self.tail:
            rate, error = self._log_rate(self.tail, batches, sum(terms.values()))
            added = rate[:, None] + np.log(self.steps[beyond] - self.knots[-1])
            logs[:, beyond] = np.logaddexp(logs[:, beyond], added)
            if beyond.any():
                share = (
                    np.exp(added[0, -1] - logs[0, -1])
                    if np.isfinite(logs[0, -1] + rate[0])
                    else 1.0
                )
                sampling = share * error + (1 - share) * min(sampling, 1.0)
                terms["beyond the window"] = share * self.tail.truncation
        elif beyond.any():
            logs[2, beyond] = log_hazard(np.logaddexp(head[2, -1], self.log_later))
            terms["beyond the window"] = (
                np.exp(min(self.log_later - max(head[0, -1], -1e300), 50.0)) / 2
            )
        return Hazard(logs[0], logs[1], logs[2], "sampling").with_terms(
            terms | {SAMPLING: sampling}
        )

    @staticmethod
    def _log_rate(tail: Tail, batches: Floats, unseen: float) -> tuple[Floats, float]:
        """Return the hazard per sample with its limits and relative error.

        It is the first alarms in a cell over the survival.
        """
        log_scale = tail.estimator.log_scale
        whole, added = batches[:, 0], batches[:, 1]
        survival = 1 - np.exp(log_scale) * (whole - added)
        if not (added.mean() > 0 and survival.mean() > 2 * half_width(survival)):
            return np.array([-np.inf, -np.inf, np.inf]), np.inf
        ratio = added.mean() / survival.mean()
        linearised = ratio + (added - ratio * survival) / survival.mean()
        limits = log_limits(linearised, unseen + tail.truncation)
        return log_hazard(limits + log_scale) - np.log(tail.spacing), relative_error(linearised)


def estimate(plan: Plan, budget: Budget) -> Hazard:
    pairs = _allocate(plan, budget)
    work = 2 * _POINT_WORK * pairs @ [level.cost for level, _, _ in plan.parts]
    batch, summary = partial(plan.batch, pairs=pairs), partial(plan.hazard, pairs=pairs)
    return driver.estimate(Estimator(NAME, batch, work, summary), "alarm", budget)


def _allocate(plan: Plan, budget: Budget) -> Ints:
    """Return the pairs per batch of each level: in proportion to its deviation over root cost."""
    rtol, rng = budget.rtol, budget.generator()
    costs = np.array([2 * level.cost for level, _, _ in plan.parts])
    points = budget.work / _POINT_WORK / (2 * LEAST_BATCHES)
    least = np.array([np.clip(0.8 / rtol, 16, 80) if first else 2 for _, _, first in plan.parts])
    least = np.minimum(least, np.ceil(points / costs.sum()))
    trial = np.maximum(least // 2, 2).astype(int)
    for _ in range(2):
        deviations = _deviations(plan, trial, rng)
        # Large batches share their overhead, and let the threads run side by side.
        pairs = (4 / rtol) ** 2 * (deviations @ np.sqrt(costs)) * deviations / np.sqrt(costs)
        pairs /= 1.5 * LEAST_BATCHES
        pairs *= min(1.0, points / max(pairs @ costs, 1.0))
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
    runs = np.array([[plan.batch(rng, own) for _ in range(_PILOT_RUNS)] for own in np.diag(trial)])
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
