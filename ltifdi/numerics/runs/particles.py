"""Sequential Monte Carlo over one episode of a pair of automata."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..logic import WORD, Words
from .branches import EXCEEDS, Branches, split
from .forecasts import Forecasts
from .guides import Features, Guide, margin_features, state_features
from .pairs import Pairs
from .weights import NOTHING, allotted, by_family, lattice, log_sum, serpentine, systematic

LONGEST_RESERVE = 16


class Cloud(NamedTuple):
    """Particles: predicted state, state of the pair, index of the start, and log weight.

    Bit ``k`` of `history` tells whether sample ``k`` exceeded, for pairs that need it.
    """

    z: Floats
    pair: Ints
    start: Ints
    log_weight: Floats
    history: Words

    def take(self, chosen: Ints) -> "Cloud":
        return Cloud._make(part.take(chosen, axis=-1) for part in self)

    @staticmethod
    def join(clouds: Sequence["Cloud"]) -> "Cloud":
        return Cloud(*(np.concatenate(parts, axis=-1) for parts in zip(*clouds, strict=True)))


@dataclass(frozen=True)
class Starts:
    """Where episodes begin: their particles, forecasts, and the samples left in the window."""

    cloud: Cloud
    forecasts: Forecasts
    left: Ints

    def left_of(self, cloud: Cloud, age: int) -> Ints:
        """Return the samples left to particles that have had `age`, or one number for all."""
        return (self.left if len(self.left) == 1 else self.left[cloud.start]) - age


@dataclass(frozen=True)
class Plan:
    """A guide for each sample (the last one holds), and the rough worth of pairs and endings.

    `log_chances` is that of `Pairs`. A finished episode is worth at least `floor` of one whose
    other copy never alarms. If `repeated`, it counts once for each sample left.
    """

    pairs: Pairs
    repeated: bool
    log_chances: Floats
    floor: float = 1.0
    guides: Sequence[Guide] = (Guide(),)

    def guide(self, sample: int) -> Guide:
        return self.guides[min(sample, len(self.guides) - 1)]

    def log_chance(self, pair: Ints, left: Ints) -> Floats:
        """Return the rough log probability that pairs finish in the samples `left`."""
        rows = self.log_chances
        if len(rows) > 1:
            return rows[np.clip(left, 0, len(rows) - 1), pair] + np.where(left < 0, NOTHING, 0)
        return np.where(self.pairs.distance[pair] > left, -np.inf, rows[0][pair])


@dataclass(frozen=True)
class Step:
    """One sample of an episode, counted from 0."""

    plan: Plan
    starts: Starts
    sample: int

    def left(self, cloud: Cloud) -> Ints:
        return self.starts.left_of(cloud, self.sample)

    def split(self, cloud: Cloud) -> Branches:
        return split(self.starts.forecasts[self.sample], cloud.z, cloud.start, self.sample)

    def features(self, cloud: Cloud, lags: Ints) -> Features:
        margins = self.starts.forecasts[self.sample].margins(cloud.z, cloud.start, lags)
        if not self.plan.pairs.varied:
            ones = np.ones((1, len(cloud.pair)), np.float32)
            return Features(margin_features(margins), ones, ones)
        log_chance = np.maximum(self.plan.log_chance(cloud.pair, self.left(cloud)), -1e4)
        distance = self.plan.pairs.distance[cloud.pair].clip(max=1e4).astype(np.float32)
        return Features(margin_features(margins), *state_features(distance, log_chance))

    def prior(self, cloud: Cloud) -> Floats:
        """Return the log chance of each branch's successor, were samples independent."""
        left, table = self.left(cloud) - 1, self.plan.pairs.table
        return np.array([self.plan.log_chance(table[:, k][cloud.pair], left) for k in (0, 1)])[
            EXCEEDS
        ]

    def log_worth(self, cloud: Cloud, branches: Branches, guide: Guide) -> Floats:
        """Return the guide's log of what each branch adds to the estimate, per unit weight."""
        worth = self.prior(cloud)
        if guide.regression:
            worth = worth + guide.regression(self.features(cloud, guide.regression.lags))
        return worth + branches.log_probability

    def log_ending(self, cloud: Cloud) -> tuple[Floats, Floats]:
        """Return the log worth of episodes that finished just before this sample.

        The worth is at most 1, which a guide without a fit takes it to be. The second result is
        the rough chance that the other copy does not alarm straight away.
        """
        pairs, forecast = self.plan.pairs, self.starts.forecasts[self.sample]
        reserve = pairs.reserve[cloud.pair]
        clear = np.ones(len(reserve))
        if pairs.orbit.idle == 0 and len(reserve):
            lags, which = np.unique(reserve.clip(1, LONGEST_RESERVE) - 1, return_inverse=True)
            margins = forecast.margins(cloud.z, cloud.start, lags.astype(int))
            margin = margins[which, np.arange(len(which))].clip(-30, 30)
            clear = np.where(reserve > LONGEST_RESERVE, 1.0, 1 / (1 + np.exp(-1.6 * margin)))
        left = np.maximum(self.left(cloud), 0)
        counted = (1.0 + left) / self.starts.left.max() if self.plan.repeated else 1.0
        certain = np.minimum(reserve / (1.0 + left), 1.0)
        floor = np.maximum(certain if self.plan.repeated else certain == 1, self.plan.floor)
        return np.log(counted * (floor + (1 - floor) * clear)), clear

    def children(
        self,
        cloud: Cloud,
        branches: Branches,
        branch: int,
        parents: Ints,
        level: Floats,
        rng: np.random.Generator,
    ) -> Cloud:
        """Draw the next sample of `parents` in a branch. Weights are those of the draw alone."""
        innovations, log_weight = branches.draw(branch, parents, level, rng)
        start = cloud.start[parents]
        z = self.starts.forecasts[self.sample].advance(cloud.z.take(parents, 1), start, innovations)
        pair = self.plan.pairs.table[:, EXCEEDS[branch]][cloud.pair[parents]]
        history, (word, bit) = cloud.history.take(parents, 1), divmod(self.sample, WORD)
        history[word : word + 1] |= np.uint64(bool(branch) << bit)
        return Cloud(z, pair, start, log_weight + np.zeros(len(parents)), history)

    @property
    def next(self) -> "Step":
        return Step(self.plan, self.starts, self.sample + 1)


@dataclass
class Outcome:
    """The episodes that finished, by the number of samples they took, with their log worth."""

    finished: list[tuple[int, Cloud, Floats]] = field(default_factory=list)
    log_total: float = -np.inf
    log_unfinished: float = -np.inf
    clouds: list[Cloud] = field(default_factory=list)
    samples: int = 0
    moves: int = 0


def run(
    plan: Plan,
    starts: Starts,
    size: int,
    longest: int,
    rng: np.random.Generator,
    *,
    exploring: bool = False,
) -> Outcome:
    """Advance about `size` particles until all have finished or merged, or for `longest` samples.

    While `exploring`, the particles spread wider, keep their number and are recorded.
    """
    cloud, outcome = starts.cloud, Outcome()
    for sample in range(longest + 1):
        step, guide = Step(plan, starts, sample), plan.guide(sample)
        branches = step.split(cloud)
        log_worth = step.log_worth(cloud, branches, guide)
        order = _neighbourly(cloud, branches, log_worth)
        scores = (log_worth + cloud.log_weight).take(order, axis=1).ravel()
        if (top := scores.max()) < NOTHING / 10:
            break
        scores = np.maximum(scores - top, -200.0)
        worth = np.exp(scores)
        log_left = top + np.log(worth.sum())
        share = np.exp(log_left - np.logaddexp(log_left, outcome.log_total))
        if sample == longest or (exploring and share < 3e-4):
            outcome.log_unfinished = log_left
            break
        count = size * guide.copies * (1.0 if exploring else share**0.7)
        expected = count * allotted(scores, worth, exploring=exploring)
        if exploring:
            outcome.clouds.append(cloud)
        cloud = _offspring(step, cloud, branches, order, expected, 0.15 * exploring, rng)
        outcome.samples, outcome.moves = sample + 1, outcome.moves + len(cloud.pair)
        cloud = _retire(step.next, cloud, outcome)
        if not len(cloud.pair):
            break
    return outcome


def _neighbourly(cloud: Cloud, branches: Branches, log_worth: Floats) -> Ints:
    """Order the particles so that neighbours have like futures.

    Resampling and the lattice of draws both follow this order, and then their errors largely
    cancel between neighbours (Gerber and Chopin's sequential quasi-Monte Carlo).
    """
    worth = np.maximum(log_worth[0], log_worth[1])
    odds = branches.log_probability[1] - branches.log_probability[0]
    return serpentine(1e3 * cloud.pair + np.maximum(worth - worth.max(), -900.0), odds)


def _offspring(
    step: Step,
    cloud: Cloud,
    branches: Branches,
    order: Ints,
    expected: Floats,
    widening: float,
    rng: np.random.Generator,
) -> Cloud:
    size = len(cloud.pair)
    # Where the oldest samples matter at the end, many ancestors must survive.
    chosen = (
        by_family(expected.reshape(3, size), rng)
        if len(cloud.history)
        else systematic(expected, rng)
    )
    ends = np.searchsorted(chosen, size * np.arange(4))
    broods = [cloud.take(chosen[:0])]
    for branch, levels in enumerate(step.plan.guide(step.sample).levels):
        picks = chosen[ends[branch] : ends[branch + 1]]
        if not len(picks):
            continue
        parents = order[picks - branch * size]
        level, log_weight = levels.widened(widening).draw(lattice(len(picks), rng))
        brood = step.children(cloud, branches, branch, parents, level, rng)
        log_weight += cloud.log_weight[parents] + branches.log_probability[branch, parents]
        log_weight += brood.log_weight - np.log(expected[picks])
        broods.append(brood._replace(log_weight=log_weight))
    return broods[-1] if len(broods) <= 2 else Cloud.join(broods)


def _retire(step: Step, cloud: Cloud, outcome: Outcome) -> Cloud:
    """Move the finished particles to the outcome, and return the others."""
    done = step.plan.pairs.sign[cloud.pair] != 0
    if not done.any():
        return cloud
    finished = cloud.take(np.flatnonzero(done))
    log_worth = step.log_ending(finished)[0]
    outcome.finished.append((step.sample, finished, log_worth))
    log_gain = log_sum(finished.log_weight + log_worth)
    outcome.log_total = float(np.logaddexp(outcome.log_total, log_gain))
    return cloud.take(np.flatnonzero(~done))
