"""Sequential Monte Carlo in which each particle has a brood that spans its next sample.

The brood integrates the worth over that sample almost exactly, and about one child goes on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..logic import ALARM, WORD
from .branches import EXCEEDS, Branches, Interval, split
from .endings import Ending
from .forecasts import Forecast
from .guides import WIDTHS, Levels
from .habits import Habits
from .particles import Cloud, Outcome, Starts
from .weights import NOTHING, allotted, lattice, log_sum, serpentine, systematic
from .worth import Hunch, Worth

# A trial has more children, as the fit needs them, and so do several outputs.
_CHILDREN, _FOR_TRIALS, _FOR_OUTPUTS = 4, 4, 2
# The first samples fix the amplitude and the slope, so they get more particles and own levels.
OPENING = (8, 4, 2, 2)
# Lineages differ by the part of the window in which they began, their first turn, and their count.
_ERAS, _TURNS, _STAGES = 6, 5, 13
_LATTICE_STEPS = (np.sqrt(5) - 1) / 2, np.sqrt(2) - 1, np.sqrt(3) - 1


class Brood(NamedTuple):
    """Children, each with its parent's index and the flat bin of its branch and level."""

    cloud: Cloud
    parent: Ints
    origin: Ints


class Generation(NamedTuple):
    """The `parents` of one age in a trial, with the log of their `guessed` worth and their brood.

    `log_shares` is the parents' guessed part in the whole estimate, over that of a typical one.
    `log_worth` is the children's.
    """

    parents: Cloud
    guessed: Floats
    log_shares: Floats
    brood: Brood
    log_worth: Floats


@dataclass(frozen=True)
class Steering:
    """`levels` has a law for each branch, at each sample of the opening and then at all others.

    If `repeated`, a finished episode counts once for each sample left.
    """

    worth: Worth | Hunch
    habits: Habits
    repeated: bool
    levels: tuple[tuple[Levels, ...], ...] = ((Levels().widened(0.3),) * 3,) * (len(OPENING) + 1)
    ending: Ending | None = None

    def brood(
        self, starts: Starts, age: int, cloud: Cloud, sizes: Floats, rng: np.random.Generator
    ) -> Brood:
        """Draw about `sizes` children of particles that have had `age` samples."""
        forecast, situations = starts.forecasts[age], self.worth.situations
        branches = split(forecast, cloud.z, cloud.start, age)
        pairs = situations.pairs.table.T.take(cloud.pair, axis=1)
        onward = self.worth.base.take(situations.index(pairs, starts.left_of(cloud, age + 1)))
        points, order = np.empty((3, len(sizes))), _neighbourly(forecast, cloud, branches)
        points[:, order] = [lattice(len(order), rng, step) for step in _LATTICE_STEPS]
        counts, log_counts = _counts(
            onward[EXCEEDS] + branches.log_probability, age, sizes, points[2]
        )
        log_each = cloud.log_weight + branches.log_probability - log_counts
        parts = []
        for branch, levels in enumerate(self.levels[min(age, len(OPENING))]):
            if branch and not counts[branch].any():
                continue
            parent, uniform = _strata(counts[branch], points[EXCEEDS[branch]])
            level, log_weight, bins = levels.draw_from(0, uniform)
            innovations, log_drawn = branches.draw(branch, parent, level, rng)
            log_weight += log_each[branch].take(parent) + log_drawn
            pair = pairs[EXCEEDS[branch]].take(parent)
            parts.append((parent, innovations, pair, log_weight, bins + branch * len(WIDTHS)))
        parent, innovations, pair, log_weight, origin = (
            np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
        )
        start = cloud.start.take(parent)
        z = forecast.advance(cloud.z.take(parent, 1), start, innovations)
        history, (word, bit) = cloud.history.take(parent, 1), divmod(age, WORD)
        history[word : word + 1, counts[0].sum() :] |= np.uint64(1 << bit)
        return Brood(Cloud(z, pair, start, log_weight, history), parent, origin)

    def log_worth(self, starts: Starts, age: int, cloud: Cloud) -> Floats:
        """Return the log worth of particles that have had `age` samples."""
        forecast, situations = starts.forecasts[age], self.worth.situations
        situation = situations.index(cloud.pair, starts.left_of(cloud, age))
        logs = self.worth(forecast, cloud.z, cloud.start, situation, age)
        if len(done := np.flatnonzero(situations.pairs.sign.take(cloud.pair))):
            ended = cloud.take(done)
            left = np.maximum(starts.left_of(ended, age), 0)
            logs[done] = self.repeated * np.log((1.0 + left) / starts.left.max())
            if self.ending:
                logs[done] += self.ending(forecast, ended, left)
        return logs


def run(
    steering: Steering,
    starts: Starts,
    size: int,
    longest: int,
    rng: np.random.Generator,
    record: list[Generation] | None = None,
) -> Outcome:
    """Advance about `size` particles until all have finished or merged, or for `longest` samples.

    With a `record` to fill, the particles spread wider and keep more of their number.
    """
    cloud, outcome, pairs = starts.cloud, Outcome(), steering.worth.situations.pairs
    copies = np.full(len(cloud.pair), max(OPENING[0] * size / len(cloud.pair), 1.0))
    exploring, guessed, log_shares = record is not None, 0 * copies, 0 * copies
    several = starts.forecasts[0].lookahead.process.outputs > 1
    # Shifting particles between habits is noise, which adds up over a long count.
    even = 0.4 if exploring else 0.15 * min(16 / pairs.shortest, 1.0)
    turns = np.zeros_like(cloud.pair)
    stages = np.minimum(pairs.distance / pairs.shortest, 1.0) * min(pairs.shortest, _STAGES - 1)
    stages = stages.round().astype(np.intp)
    for age in range(1, longest + 1):
        sizes = copies * (_CHILDREN + _FOR_TRIALS * exploring + _FOR_OUTPUTS * several)
        brood = steering.brood(starts, age - 1, cloud, sizes, rng)
        outcome.samples, outcome.moves = age, outcome.moves + len(brood.parent)
        if not len(brood.parent):
            break
        log_worth = steering.log_worth(starts, age, brood.cloud)
        if record is not None:
            record.append(Generation(cloud, guessed, log_shares, brood, log_worth))
        cloud, scores = brood.cloud, log_worth + brood.cloud.log_weight
        done = np.flatnonzero(pairs.sign.take(cloud.pair))
        if len(alone := done[pairs.survivor[cloud.pair[done]] != ALARM]):
            outcome.finished.append((age, cloud.take(alone), log_worth[alone]))
            outcome.log_total = float(np.logaddexp(outcome.log_total, log_sum(scores[alone])))
        scores[done] = NOTHING
        if (top := scores.max()) < NOTHING / 10:
            break
        # Siblings stand together, so that about one of them is kept.
        order = np.argsort(brood.parent, kind="stable")
        order = order[scores.take(order) > top - 200]
        scores = scores.take(order) - top
        worth = np.exp(scores)
        log_left = top + np.log(worth.sum())
        share = np.exp(log_left - np.logaddexp(log_left, outcome.log_total))
        if age == longest or (exploring and share < 1e-3):
            outcome.log_unfinished = log_left
            break
        # Patterns of signs that differ are told apart by when they first take the far side.
        turn = turns.take(brood.parent)
        turn[(turn == 0) & (brood.origin >= 2 * len(WIDTHS))] = min(age - 1, _TURNS - 1)
        era = _ERAS * cloud.start // len(starts.left)
        lineage = ((era * _TURNS + turn) * _STAGES + stages.take(cloud.pair)).take(order)
        scores += steering.habits.boosts(cloud.z.take(order, 1), lineage, worth, even)
        scores -= scores.max()
        worth = np.exp(scores)
        count = size * (OPENING[age] if age < len(OPENING) else 1)
        expected = allotted(scores, worth, exploring=exploring) * count
        expected *= share ** (0.3 if exploring else 0.7)
        if not len(kept := systematic(np.minimum(expected, 1.0), rng)):
            break
        expected, chosen = expected[kept], order[kept]
        cloud, copies = cloud.take(chosen), np.maximum(expected, 1.0)
        cloud = cloud._replace(log_weight=cloud.log_weight + np.log(copies / expected))
        turns = turn[chosen]
        if exploring:
            guessed = log_worth[chosen]
            log_shares = np.log(share * count * worth[kept] / worth.sum() / expected)
    return outcome


def _neighbourly(forecast: Forecast, cloud: Cloud, branches: Branches) -> Ints:
    """Order the particles so that neighbours gain alike from an outward draw.

    The draws follow a lattice in this order, and then their errors largely cancel.
    """
    odds, ahead = branches.log_probability[1] - branches.log_probability[0], forecast.lookahead
    if not isinstance(branches, Interval):
        return serpentine(odds, forecast.margins(cloud.z, cloud.start, np.ones(1, int))[0])
    rows = ahead.rows[:, 0]
    in_phase = rows @ forecast.gain[:, 0, 0] @ rows @ ahead.process.A
    return serpentine(odds, branches.side * (in_phase @ cloud.z))


def _counts(log_worth: Floats, age: int, sizes: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Share out the children among the branches. Returns counts and the logs of their means.

    An unlikely branch may lead to a cheap way on, above all in the opening, so it gets more.
    """
    logs = np.maximum(log_worth - log_worth.max(axis=0), -600.0)
    if age < len(OPENING):
        shares = np.exp(logs * (0.1 if age else 0.05))
    else:
        shares = np.exp(logs / 2) + 0.1 * np.exp(logs / 8)
    shares *= log_worth > NOTHING / 10
    expected = shares * (sizes / (shares.sum(axis=0) + 1e-300))
    counts = np.where(expected < 1, points < expected, expected + 0.5).astype(np.intp)
    return counts, np.log(np.where(expected < 1, expected + 1e-300, counts))


def _strata(counts: Ints, points: Floats) -> tuple[Ints, Floats]:
    """Return each child's parent, and a point in its own equal part of (0, 1).

    The points mirror each other from one part to the next, which cancels any linear trend.
    """
    parent = np.arange(len(counts)).repeat(counts)
    part = np.arange(len(parent)) - (np.cumsum(counts) - counts).take(parent)
    return parent, (part + np.abs((part & 1) - points.take(parent))) / counts.take(parent)
