"""Learning how to steer broods, by alternating trial runs and fits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from . import bellman, broods
from .broods import Generation
from .endings import Ending
from .guides import WIDTHS, Levels
from .habits import Habits
from .pairs import Pairs
from .particles import Outcome, Starts
from .paths import Simulator
from .situations import Situations
from .steering import FEWEST_CHILDREN, OPENING, Steering
from .weights import log_sum
from .worth import Hunch

# The particles of a trial, over all its samples.
_ROWS = 40_000
# A way that is dear to enter gains its true worth only over some rounds, unseen by the misfit.
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 9
_CHILDREN_PER_SCATTER, _MOST_CHILDREN = 18.0, 16.0


class _Round(NamedTuple):
    """A steering and its trial. The `misfit` is about the relative variance of one particle."""

    steering: Steering
    trial: Outcome
    record: list[Generation]
    misfit: float = np.inf


def learn(
    pairs: Pairs,
    starts: Starts,
    simulator: Simulator,
    *,
    repeated: bool,
    longest: int,
    rtol: float,
    rng: np.random.Generator,
) -> Steering | None:
    """Return the best steering tried, or None if no trial finishes an episode."""
    size = int(np.clip(_ROWS / (16 + 3 * pairs.shortest), 150, 1000))
    if not (best := _first_trial(pairs, starts, size, longest, rng, repeated=repeated)):
        return None
    # Where no trial has been, the fits lean on the prior, so it should not be too gloomy.
    situations = Situations.of(pairs, starts, min(_log_chance(best), -3.0), longest)
    latest, reach, idle = best, 25.0, 0
    for round_ in range(_MOST_ROUNDS):
        steering, trial, record, _ = latest
        steering = replace(
            steering,
            levels=_levels(record),
            worth=bellman.improved(situations, starts, record, 1 - 1 / reach),
            ending=Ending.of(trial, starts, pairs, simulator, rng, repeated=repeated),
        )
        latest, before = _tried(steering, starts, size, longest, rng), best.misfit
        rows = sum(len(generation.guessed) for generation in latest.record)
        size = int(np.clip(size * _ROWS / rows, 100, 1000))
        idle = 0 if latest.misfit < 0.7 * before else idle + 1
        if latest.misfit < 1.3 * before:
            best = latest
        if latest.misfit < 3 * before:
            # News from the end of an episode is carried further back as the fits settle.
            reach = min(6 * reach, 1000.0)
        else:
            latest, reach = best, max(min(reach, len(record)) / 4, 3.0)
        if round_ + 1 >= _FEWEST_ROUNDS and _suffices(best, idle, rtol, size):
            break
    return tuned(best.steering, best.record) if np.isfinite(best.misfit) else None


def _tried(
    steering: Steering, starts: Starts, size: int, longest: int, rng: np.random.Generator
) -> _Round:
    record: list[Generation] = []
    trial = broods.run(steering, starts, size, longest, rng, record)
    if not trial.finished or len(record) < 2:
        return _Round(steering, trial, record)
    drift, scatter = _errors(record)
    return _Round(steering, trial, record, scatter + 0.05 * drift**2)


def _first_trial(
    pairs: Pairs,
    starts: Starts,
    size: int,
    longest: int,
    rng: np.random.Generator,
    *,
    repeated: bool,
) -> _Round | None:
    """Press toward the alarm harder than the truth does, so that no particle lingers."""
    habits, log_chance = Habits.of(starts.forecasts[0].lookahead), -10 - 0.6 * pairs.shortest
    brief, found = min(longest, 100 + 8 * pairs.shortest), None
    for attempt in range(4):
        hunch = Hunch(Situations.of(pairs, starts, log_chance, longest))
        samples = brief if attempt < 2 and not found else longest
        first = _tried(Steering(hunch, habits, repeated), starts, size, samples, rng)
        if not np.isfinite(first.misfit):
            log_chance *= 2.5
        elif found or _log_chance(first) > log_chance - 5:
            return first._replace(misfit=np.inf)
        else:
            found, log_chance = first._replace(misfit=np.inf), 1.1 * _log_chance(first)
    return found


def _log_chance(tried: _Round) -> float:
    """Return the log probability, by a trial, that an episode finishes once it has begun."""
    return tried.trial.log_total - float(log_sum(tried.record[0].brood.cloud.log_weight))


def _suffices(best: _Round, idle: int, rtol: float, size: int) -> bool:
    """Tell whether to stop, after `idle` rounds of `size` particles that gained little."""
    first = best.record[1]
    if best.trial.log_total > log_sum(first.parents.log_weight + first.guessed) + 2:
        return False  # The trial found far more than the steering expects.
    cheaper_to_sample = best.misfit * (3.7 / rtol) ** 2 < 20 * size
    stalled = idle >= 1 + (best.misfit > 3) + (best.misfit > 10)
    return cheaper_to_sample or stalled or best.misfit < 0.5


def _errors(record: list[Generation]) -> tuple[float, float]:
    """Sum the mean and the variance of the errors in the log worth over an episode's samples."""
    shares, means, variances = _errors_by_age(record)
    return float(shares @ means), float(shares @ variances)


def _errors_by_age(record: list[Generation]) -> Floats:
    """Return the part of the estimate that is still unfinished, and its errors' two moments."""
    rows = []
    for generation in record[1:]:
        errors = np.clip(bellman.backed_up(generation)[0] - generation.guessed, -5, 5)
        weights = np.exp(generation.log_shares)
        mean = np.average(errors, weights=weights)
        rows.append((weights.mean(), mean, np.average((errors - mean) ** 2, weights=weights)))
    return np.array(rows).T


def tuned(steering: Steering, record: list[Generation]) -> Steering:
    """Adapt the draws to a trial: where the worth of broods scatters widely, they grow."""
    scatters = np.convolve(_errors_by_age(record)[2], [0.25, 0.5, 0.25])
    children = np.clip(_CHILDREN_PER_SCATTER * np.sqrt(scatters), FEWEST_CHILDREN, _MOST_CHILDREN)
    children[0] = children[1]
    return replace(steering, levels=_levels(record), children=tuple(children))


def _levels(record: list[Generation]) -> tuple[tuple[Levels, ...], ...]:
    """Draw levels about as often as they were of worth."""
    uses = np.zeros((len(OPENING) + 1, 3 * len(WIDTHS)))
    for age, generation in enumerate(record):
        (found, shares), (_, parent, origin, _) = bellman.backed_up(generation), generation.brood
        if age:
            logs = np.minimum(generation.log_shares + found - generation.guessed, 3.0)
        else:
            logs = found + generation.parents.log_weight
            logs -= logs.max()
        masses = shares * np.exp(logs)[parent]
        uses[min(age, len(OPENING))] += np.bincount(origin, masses, uses.shape[1])
    return tuple(tuple(_law(branch) for branch in row.reshape(3, -1)) for row in uses)


def _law(uses: Floats) -> Levels:
    if uses.sum() < 1e-3:
        return Levels().widened(0.3)
    return Levels(0.8 * uses / uses.sum() + 0.2 * WIDTHS).widened(0.03)
