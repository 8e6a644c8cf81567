"""Sequential Monte Carlo in which each particle has a brood that spans its next sample.

The brood integrates the worth over that sample almost exactly, and about one child goes on.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..logic import ALARM
from .guides import WIDTHS
from .pairs import Pairs
from .particles import Cloud, Outcome, Starts
from .steering import OPENING, Brood, Steering
from .weights import NOTHING, allotted, log_sum, one_each

# A trial has this many children at any age, as the fit needs them.
_FOR_TRIALS = 8
# Lineages differ by the part of the window in which they began, their first turn, and their count.
_ERAS, _TURNS, _STAGES = 6, 5, 13


class Generation(NamedTuple):
    """The `parents` of one age in a trial, with the log of their `guessed` worth and their brood.

    They were `chosen` from the brood before, which multiplied their weights by `boosts`.
    `log_shares` is their guessed part in the whole estimate, over that of a typical one.
    `log_worth` is the children's.
    """

    parents: Cloud
    chosen: Ints
    boosts: Floats
    guessed: Floats
    log_shares: Floats
    brood: Brood
    log_worth: Floats


class _Kept(NamedTuple):
    """The parents of the next age, as in a `Generation`, with their `copies` and first `turns`."""

    parents: Cloud
    chosen: Ints
    boosts: Floats
    guessed: Floats
    log_shares: Floats
    copies: np.ndarray
    turns: Ints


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
    outcome, pairs, exploring = Outcome(), steering.worth.situations.pairs, record is not None
    zeros, places = np.zeros(len(starts.cloud.pair)), np.zeros_like(starts.cloud.pair)
    first_copies = zeros + max(OPENING[0] * size / len(zeros), 1.0)
    kept = _Kept(starts.cloud, places, zeros, zeros, zeros, first_copies, places)
    for age in range(1, longest + 1):
        children = _FOR_TRIALS if exploring else steering.children[:age][-1]
        brood = steering.brood(starts, age - 1, kept.parents, kept.copies * children, rng)
        outcome.samples, outcome.moves = age, outcome.moves + len(brood.parent)
        if not len(brood.parent):
            break
        log_worth = steering.log_worth(starts, age, brood.cloud)
        if record is not None:
            record.append(Generation(*kept[:5], brood, log_worth))
        scores = _unfinished(outcome, pairs, age, brood.cloud, log_worth)
        if scores.max() < NOTHING / 10:
            break
        log_left = float(log_sum(scores))
        share = np.exp(log_left - np.logaddexp(log_left, outcome.log_total))
        if age == longest or (exploring and share < 1e-3):
            outcome.log_unfinished = log_left
            break
        # Patterns of signs that differ are told apart by when they first take the far side.
        turns = kept.turns.take(brood.parent)
        turns[(turns == 0) & (brood.origin >= 2 * len(WIDTHS))] = min(age - 1, _TURNS - 1)
        order, shares, parts = _shared(steering, starts, brood, scores, turns, exploring=exploring)
        count = size * (OPENING[age] if age < len(OPENING) else 1)
        shares *= count * share ** (0.3 if exploring else 0.7)
        picks, copies, expected = one_each(shares, brood.parent.take(order), rng)
        if not len(picks):
            break
        chosen, boosts = order[picks], copies / expected
        parents = brood.cloud.take(chosen)
        parents = parents._replace(log_weight=parents.log_weight + np.log(boosts))
        log_shares = np.log(share * count * parts[picks] / expected)
        kept = _Kept(parents, chosen, boosts, log_worth[chosen], log_shares, copies, turns[chosen])
    return outcome


def works(outputs: int, *, polished: bool) -> tuple[float, float]:
    """Return the work that `run` takes for each sample, and for each child in it."""
    sample, child = (600e3, 300.0) if outputs == 1 else (1400e3, 250.0 * (outputs + 1))
    return sample + polished * 300e3, child + polished * 250.0


def _unfinished(
    outcome: Outcome, pairs: Pairs, age: int, cloud: Cloud, log_worth: Floats
) -> Floats:
    """Add the finished children to `outcome`, and return the log weighted worth of the others."""
    scores, done = log_worth + cloud.log_weight, np.flatnonzero(pairs.sign.take(cloud.pair))
    if len(alone := done[pairs.survivor[cloud.pair[done]] != ALARM]):
        outcome.finished.append((age, cloud.take(alone), log_worth[alone]))
        outcome.log_total = float(np.logaddexp(outcome.log_total, log_sum(scores[alone])))
    scores[done] = NOTHING
    return scores


def _shared(
    steering: Steering,
    starts: Starts,
    brood: Brood,
    scores: Floats,
    turns: Ints,
    *,
    exploring: bool,
) -> tuple[Ints, Floats, Floats]:
    """Return the children that matter, by parent, and their shares of particles and of worth."""
    cloud, pairs = brood.cloud, steering.worth.situations.pairs
    order = np.argsort(brood.parent, kind="stable")
    order = order[scores.take(order) > scores.max() - 200]
    stages = np.minimum(pairs.distance.take(cloud.pair) / pairs.shortest, 1.0)
    stages = (stages * min(pairs.shortest, _STAGES - 1)).round().astype(np.intp)
    eras = _ERAS * cloud.start // len(starts.left)
    lineage = (eras * _TURNS + turns) * _STAGES + stages
    # Shifting particles between habits is noise, which adds up over a long count.
    even = 0.4 if exploring else 0.15 * min(16 / pairs.shortest, 1.0)
    scores = scores - scores.max()
    worth = np.exp(scores.clip(-200)) * (scores > -200)
    scores += steering.habits.boosts(cloud.z, lineage, worth, even)
    scores = scores.take(order)
    scores -= scores.max()
    worth = np.exp(scores)
    return order, allotted(scores, worth, exploring=exploring), worth / worth.sum()
