"""Training a network on what a worth gets wrong over whole lines of descent.

A fit of one sample at a time leaves small errors that keep their sign, and over a long count they
add up to factors of ten. Here a particle's target holds the errors of its descendants too.
"""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..network import Network
from . import bellman, broods
from .branches import Interval, split
from .broods import Generation
from .guides import WIDTHS
from .learning import tuned
from .particles import Starts
from .readings import mirror_signs
from .steering import Steering
from .worth import FIRST_SHIFTED, Polished, Worth

_ROUNDS, _MOST_ROWS = 16, 60_000
_WIDTH, _RATE, _DESCENTS, _BATCH = 48, 0.004, 300, 512
# Examples count by this power of their share. A way that seems minor may just be underrated.
_FOCUS = 0.1


class _Examples(NamedTuple):
    """Particles, on the last axis, with the `corrections` that their worth needs.

    The `shifts` would have centred their broods, and `masses` tells how much each matters.
    """

    inputs: Floats
    weights: Floats
    corrections: Floats
    shifts: Floats
    masses: Floats


def polished(
    steering: Steering, starts: Starts, longest: int, rng: np.random.Generator
) -> Steering:
    """Alternate trials and training, which slows down over the second half.

    A steering that is polished already is trained further.
    """
    worth, better, size = steering.worth, None, 200
    if isinstance(worth, Polished):
        better = replace(worth, network=deepcopy(worth.network), pilot=deepcopy(worth.pilot))
        worth = worth.worth
    assert isinstance(worth, Worth)
    rows = min(8000 + 1000 * worth.situations.pairs.shortest, _MOST_ROWS)
    for round_ in range(_ROUNDS):
        record: list[Generation] = []
        if not broods.run(steering, starts, size, longest, rng, record).finished or len(record) < 2:
            break
        examples = _examples(worth, starts, record)
        better = better or _untrained(worth, examples, rng)
        _train(better, examples, _RATE * min(2 * (1 - round_ / _ROUNDS), 1.0), rng)
        steering = replace(tuned(steering, record), worth=better)
        size = int(np.clip(size * rows / len(examples.weights), 100, 2500))
    return steering


def _untrained(worth: Worth, examples: _Examples, rng: np.random.Generator) -> Polished:
    inputs, shifts = examples.inputs, len(examples.shifts)
    network = Network(len(inputs) + 1, _WIDTH, 1, rng)
    pilot = Network(len(inputs) + 1, _WIDTH, shifts, rng) if shifts else None
    centre, spread = inputs.mean(axis=1)[:, None], inputs.std(axis=1)[:, None]
    return Polished(worth, network, pilot, centre, 1 / (spread + 0.01))


def _examples(worth: Worth, starts: Starts, record: list[Generation]) -> _Examples:
    parts, errors = [], np.zeros(0)
    for age in range(len(record) - 1, 0, -1):
        generation = record[age]
        found, shares = bellman.backed_up(generation)
        own = bellman.floored(generation, found) - generation.guessed
        if age + 1 < len(record):
            own += _inherited(generation, shares, record[age + 1], errors)
        errors, parents = own.clip(-4, 4), generation.parents
        situation = worth.situations.index(parents.pair, starts.left_of(parents, age))
        logs, inputs = worth.with_inputs(
            starts.forecasts[age], parents.z, parents.start, situation, age
        )
        weights = np.exp(np.clip(generation.log_shares + errors.clip(0), -30, 0) * _FOCUS)
        shifts, masses = _centres(starts, age, generation, shares)
        # A lucky brood shows best where the worthy children lie.
        masses *= np.exp(np.clip(found - generation.guessed, -2, 1.5)) * (age >= FIRST_SHIFTED)
        parts.append((inputs, weights, generation.guessed + errors - logs, shifts, masses))
    return _Examples._make(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))


def _inherited(generation: Generation, shares: Floats, later: Generation, errors: Floats) -> Floats:
    """Return the mean of the `errors` of each parent's children, by those that were kept."""
    parent, size = generation.brood.parent[later.chosen], len(generation.guessed)
    weights = shares[later.chosen] * later.boosts
    totals = np.maximum(np.bincount(parent, weights, size), 1.0)
    return np.bincount(parent, weights * errors, size) / totals


def _centres(
    starts: Starts, age: int, generation: Generation, shares: Floats
) -> tuple[Floats, Floats]:
    """Return the shift to the mean child of each branch, and beside it that branch's share."""
    parents, brood, forecast = generation.parents, generation.brood, starts.forecasts[age]
    branches, size = split(forecast, parents.z, parents.start, age), len(parents.pair)
    if isinstance(branches, Interval):
        return np.zeros((0, size)), np.zeros((0, size))
    shifts, masses = [], []
    for branch in range(2):
        own = shares * (brood.origin // len(WIDTHS) == branch)
        mass = np.bincount(brood.parent, own, size)
        sums = np.array([np.bincount(brood.parent, own * row, size) for row in brood.innovations])
        shifts.append(branches.sideways(branch, sums / (mass + 1e-300)))
        masses.append(np.broadcast_to(mass, sums.shape))
    return np.vstack(shifts) * mirror_signs(forecast, parents.z), np.vstack(masses)


def _train(worth: Polished, examples: _Examples, rate: float, rng: np.random.Generator) -> None:
    inputs, weights, corrections, shifts, masses = examples
    rows = np.vstack([worth.standardised(inputs), np.ones(len(weights), np.float32)]).T.copy()
    batches = rng.choice(len(weights), (_DESCENTS, _BATCH), p=weights / weights.sum())
    for done, batch in enumerate(batches):
        chosen, step = rows[batch].T, rate * min(2 * (1 - done / _DESCENTS), 1.0)
        worth.network.learn(chosen, partial(_hopeful_slope, corrections[batch]), step)
        if worth.pilot:
            worth.pilot.learn(chosen, partial(_slope, shifts[:, batch], masses[:, batch]), step)


def _hopeful_slope(targets: Floats, outputs: Floats) -> Floats:
    """Return the gradient of Poisson's loss, whose best fit is the log of the mean.

    A fit to the mean of the logs would underrate a way that is badly steered, and so keep it so.
    """
    return (-np.expm1(np.minimum(targets - outputs, 2.0)) / _BATCH).astype(np.float32)


def _slope(targets: Floats, weights: Floats, outputs: Floats) -> Floats:
    """Return the gradient of Huber's loss."""
    return (np.clip(outputs - targets, -1, 1) * weights / _BATCH).astype(np.float32)
