"""Fitting the guides along small runs of particles."""

from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from ..arrays import Floats, Ints
from .branches import Branches
from .guides import EDGES, WIDTHS, Guide, Levels, lags_for
from .pairs import Pairs
from .particles import Cloud, Outcome, Plan, Starts, Step, run
from .regression import regress
from .weights import lattice, log_sum, systematic

_PARTICLES = 768
_MOST_ROUNDS = 8
# The work of one sample in a round of training, in about nanoseconds.
_SAMPLE_WORK = 5e6
_LARGEST_TABLE = 4_000_000
# The first samples fix the slope and amplitude of a smooth path, so their draws need more care.
_OPENING = 4


def longest_episode(states: int, work: float) -> int:
    """Return the most samples for which one round of training fits the work and the memory."""
    return int(min(work / _SAMPLE_WORK / 2, 3e8 / (8 * _PARTICLES * (states + 3))))


def train(
    pairs: Pairs,
    starts: Starts,
    *,
    repeated: bool,
    longest: int,
    work: float,
    rng: np.random.Generator,
) -> Plan:
    """Alternate runs and fits until two runs agree on the probability, or the work is spent."""
    # The first run heads straight for the alarm, so that there is something to learn from.
    eager = -12.0 if pairs.orbit.idle == 0 else 12.0
    opening = [Guide(copies=4.0)] * _OPENING
    plan = Plan(
        pairs, repeated, _chances(pairs, starts, eager, longest), guides=[*opening, Guide()]
    )
    trial = run(plan, starts, _PARTICLES, longest, rng, exploring=True)
    fitted = 0
    seen: list[Cloud] = []
    for round_ in range(_MOST_ROUNDS):
        if not trial.finished or (round_ and (fitted + trial.samples) * _SAMPLE_WORK > work):
            break
        if round_ < 2:
            plan = replace(plan, floor=_floor(plan, starts, trial))
        if round_ < 2 and pairs.varied:
            odds = _matching_odds(pairs, starts, _log_reached(trial), longest)
            plan = replace(plan, log_chances=_chances(pairs, starts, odds, longest))
        seen = _pooled(seen, trial.clouds, rng)
        plan = replace(plan, guides=_fit(plan, starts, seen, round_ >= 2, rng))
        fitted += trial.samples
        previous, trial = trial, run(plan, starts, _PARTICLES, longest, rng, exploring=True)
        agree = abs(trial.log_total - previous.log_total) < 0.3
        if agree and round_ >= 1 + pairs.varied and trial.samples < 1.25 * previous.samples:
            break
    return plan


def _pooled(old: list[Cloud], new: list[Cloud], rng: np.random.Generator) -> list[Cloud]:
    """Add a run's particles to those of earlier runs, so that no fit repeats an old mistake."""

    def thinned(cloud: Cloud, size: int) -> Cloud:
        share = min(size / len(cloud.pair), 1.0)
        cloud = cloud.take(systematic(np.full(len(cloud.pair), share), rng))
        return cloud._replace(log_weight=cloud.log_weight - np.log(share))

    sizes = _PARTICLES // 2, 3 * _PARTICLES // 4
    return [
        Cloud.join([thinned(c, size) for c, size in zip(clouds, sizes, strict=True) if c])
        for clouds in zip_longest(old, new)
    ]


def _log_reached(trial: Outcome) -> float:
    """Return the log probability that an episode finishes."""
    weights = [cloud.log_weight for _, cloud, _ in trial.finished]
    return float(log_sum(np.concatenate(weights))) if weights else -np.inf


def _floor(plan: Plan, starts: Starts, trial: Outcome) -> float:
    """Return a floor that spends a tenth of the particles on alarms that soon repeat."""
    clear = [
        cloud.log_weight + np.log(Step(plan, starts, sample).log_ending(cloud)[1])
        for sample, cloud, _ in trial.finished
    ]
    return max(0.1 * float(np.exp(log_sum(np.concatenate(clear)) - _log_reached(trial))), 1e-5)


def _chances(pairs: Pairs, starts: Starts, log_odds: float, longest: int) -> Floats:
    left = int(starts.left.max())
    every = left <= longest and left * len(pairs.table) <= _LARGEST_TABLE
    return pairs.log_chances(log_odds, min(left, longest), every=every)


def _matching_odds(pairs: Pairs, starts: Starts, log_reached: float, longest: int) -> float:
    """Return the odds of exceeding at which independent samples would finish as often."""
    first = starts.cloud
    active = np.exp(Step(Plan(pairs, False, np.zeros(0)), starts, 0).split(first).log_probability)
    idle = pairs.orbit.idle
    entry = (active[0] if idle else active[1] + active[2]) + 1e-300
    target = log_reached - log_sum(first.log_weight + np.log(entry))
    return pairs.matching_odds(first.pair, float(target), min(int(starts.left.max()), longest))


def _fit(
    plan: Plan, starts: Starts, clouds: list[Cloud], comparable: bool, rng: np.random.Generator
) -> list[Guide]:
    """Fit each sample's guide to the one after it, from the last sample backward."""
    # A fit holds for its own sample only: later ones keep theirs, or have none.
    guides = [Guide(), *(reversed(plan.guides[len(clouds) :]) if comparable else ())]
    for sample in reversed(range(len(clouds))):
        guides.append(_fit_sample(Step(plan, starts, sample), clouds[sample], guides[-1], rng))
    return guides[::-1]


def _is_opening(step: Step) -> bool:
    """Tell whether a sample is among the first, or still reveals much of the hidden state."""
    now, later = (np.abs(step.starts.forecasts[step.sample + k].spread).max() for k in (0, 24))
    return step.sample < _OPENING or (step.sample < 24 and now > 1.3 * later)


def _fit_sample(step: Step, cloud: Cloud, following: Guide, rng: np.random.Generator) -> Guide:
    opening = _is_opening(step)
    branches, prior = step.split(cloud), step.prior(cloud)
    log_weight = cloud.log_weight + branches.log_probability
    old = step.plan.guide(step.sample)
    targets = np.full(prior.shape, -np.inf)
    levels, unevenness = list(old.levels), np.ones(3)
    for branch in range(3):
        possible = np.isfinite(prior[branch]) & (branches.log_probability[branch] > -1e6)
        # Far sides that are much less likely than the near one borrow its fit.
        minor = branch == 2 and not opening and np.all(log_weight[2] < log_weight[1] - 25)
        if minor or not len(parents := np.flatnonzero(possible)):
            continue
        probe = _Probe(step, cloud, branches, branch, following, rng)
        draws = max(24 * len(parents), 2048) if opening else len(parents)
        levels[branch], unevenness[branch] = probe.levels(
            np.resize(parents, draws), old.levels[branch], log_weight[branch]
        )
        nodes = max(24, 512 // len(parents)) if opening else 4
        targets[branch, parents] = probe.log_mean_worth(parents, levels[branch], nodes)
    shares = log_weight + targets
    if shares.max() < -1e6:
        return Guide()
    mass = np.exp(np.maximum(shares - shares.max(), -200.0))
    distance = step.plan.pairs.distance[cloud.pair].clip(max=1e6)
    typical = int(np.round(np.average(distance, weights=mass.sum(axis=0))))
    lags = lags_for(min(typical, step.plan.pairs.shortest))
    regression = regress(lags, step.features(cloud, lags), targets, prior, log_weight)
    copies = np.sqrt(np.average(unevenness, weights=mass.sum(axis=1)))
    fewest, most = (np.clip(step.plan.pairs.shortest / 10, 1, 6), 8) if opening else (1, 2)
    return Guide(regression, tuple(levels), float(np.clip(copies / 1.3, fewest, most)))


@dataclass(frozen=True)
class _Probe:
    """Trial draws in one branch, valued by the guide of the next sample."""

    step: Step
    cloud: Cloud
    branches: Branches
    branch: int
    following: Guide
    rng: np.random.Generator

    def log_worth(self, parents: Ints, level: Floats) -> Floats:
        cloud = self.step.children(self.cloud, self.branches, self.branch, parents, level, self.rng)
        after = self.step.next
        done = after.plan.pairs.sign[cloud.pair] != 0
        worth = np.zeros(len(done))
        if done.any():
            worth[done] = after.log_ending(cloud.take(np.flatnonzero(done)))[0]
        if not done.all():
            going = cloud.take(np.flatnonzero(~done))
            worth[~done] = log_sum(after.log_worth(going, after.split(going), self.following), 0)
        return worth + cloud.log_weight

    def levels(self, parents: Ints, old: Levels, log_weight: Floats) -> tuple[Levels, float]:
        """Return the law of the level among worthy children, and how uneven they still are."""
        level, log_stretch = old.widened(0.25).draw(lattice(len(parents), self.rng))
        scores = log_weight[parents] + log_stretch + self.log_worth(parents, level)
        mass = np.exp(np.maximum(scores - scores.max(), -200.0))
        bins = np.searchsorted(EDGES[1:-1], level)
        found = np.bincount(bins, mass, len(WIDTHS)) / mass.sum()
        # A histogram of few effective draws is noise.
        trust = 0.85 / (1 + 20 * np.sum(mass**2) / mass.sum() ** 2)
        new = Levels(trust * found + (0.85 - trust) * old.masses + 0.15 * WIDTHS).widened(0.005)
        ratio = (old.widened(0.25).masses / new.masses)[bins]
        return new, len(mass) * float(np.sum(mass**2 * ratio) / mass.sum() ** 2)

    def log_mean_worth(self, parents: Ints, levels: Levels, nodes: int) -> Floats:
        """Return each parent's log mean worth of children, by the midpoint rule."""
        cuts = levels.quantiles(np.linspace(0, 1, 2 * nodes + 1))
        level = np.clip(cuts[1::2], 1e-300, 1 - 1e-16)
        worth = self.log_worth(np.tile(parents, nodes), level.repeat(len(parents)))
        log_widths = np.log(np.maximum(np.diff(cuts[::2]), 1e-300))
        return log_sum(worth.reshape(nodes, -1) + log_widths[:, None], 0)
