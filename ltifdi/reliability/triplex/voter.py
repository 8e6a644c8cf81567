"""The voter and its monitors sample by sample, from the definition, for many runs at once."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from .system import Triplex

SOUND, LOSS, MISLEADING = range(3)
NEVER = 2**62


class Failures(NamedTuple):
    """For each channel and run: the first faulty sample, or `NEVER`, and the part that failed."""

    onset: Ints
    part: Ints


class Flights(NamedTuple):
    """For each run: how it ended, and the sample of its first trip, or `NEVER`.

    `false_trip` says that a healthy channel tripped while the output was right.
    """

    outcome: Ints
    first_trip: Ints
    false_trip: Bools


def fly(
    triplex: Triplex,
    failures: Failures,
    first: int,
    last: int,
    rng: np.random.Generator,
    removed: Ints | None = None,
) -> Flights:
    """Simulate the samples `first` to `last`, and on while a wrong output awaits its deadline.

    Each run loses the channel `removed`, unless that is -1, just before sample 1. The counters of
    the others then start from zero.
    """
    process, logic = triplex.relative, triplex.logic
    runs = failures.onset.shape[1]
    errors, starts, lengths = _stacked(triplex.errors)
    flights = Flights(np.full(runs, SOUND), np.full(runs, NEVER), np.zeros(runs, dtype=bool))
    going, (onset, part) = np.arange(runs), failures
    state = process.start_factor @ rng.standard_normal((process.start_factor.shape[1], runs))
    counters = np.stack([logic.start(runs)] * 3)
    active, exposure = np.ones((3, runs), dtype=bool), np.zeros(runs, dtype=int)
    sample = first
    while len(going):
        if sample == 1 and removed is not None:
            active &= np.arange(3)[:, None] != removed[going]
            counters[:, removed[going] >= 0] = 0
        faulty = onset <= sample
        noise = rng.standard_normal((process.D.shape[1], len(going)))
        values = process.D @ noise + process.offset[:, None]
        if process.states:
            values += process.C @ state
            state = process.A @ state + process.B @ noise
        for channel in np.flatnonzero(faulty.any(axis=1)):
            age = np.clip(sample + 1 - onset[channel], 0, lengths[part[channel]])
            values += errors.take(starts[part[channel]] + age, axis=1)

        gaps = np.abs(values - values[[1, 2, 0]])
        gaps[~(active & active[[1, 2, 0]])] = np.inf
        nearest = np.minimum(gaps, gaps[[2, 0, 1]])
        nearest[~active] = 0.0
        flat = counters.reshape(-1, *counters.shape[2:])
        flat, tripped = logic.step(flat, nearest.reshape(-1, 1))  # type: ignore[arg-type]
        counters, tripped = flat.reshape(counters.shape), tripped.reshape(3, -1) & active

        wrong = _outvoted(faulty, active)
        exposure += wrong
        flights.false_trip[going[(tripped & ~faulty).any(axis=0) & ~wrong]] = True
        active &= ~tripped
        hit = going[tripped.any(axis=0)]
        flights.first_trip[hit] = np.minimum(flights.first_trip[hit], sample)
        lost = active.sum(axis=0) < 2
        ended = lost | (exposure >= triplex.deadline)
        flights.outcome[going[ended]] = np.where(lost[ended], LOSS, MISLEADING)
        if sample >= last:
            ended |= ~_outvoted(faulty, active)
        if ended.any():
            kept = ~ended
            going, exposure = going[kept], exposure[kept]
            onset, part, state = onset[:, kept], part[:, kept], state[:, kept]
            counters, active = counters[:, kept], active[:, kept]
        sample += 1
    return flights


def _outvoted(faulty: Bools, active: Bools) -> Bools:
    """Tell whether two of three, or one of two, active channels are faulty."""
    return 2 * (faulty & active).sum(axis=0) >= active.sum(axis=0)


def _stacked(errors: list[Floats]) -> tuple[Floats, Ints, Ints]:
    """Join the parts' errors, each after a zero for age 0. Add their starts and lengths."""
    lengths = np.array([len(error) for error in errors])
    joined = np.vstack([np.pad(error, ((1, 0), (0, 0))) for error in errors])
    return np.ascontiguousarray(joined.T), np.cumsum(lengths + 1) - lengths - 1, lengths
