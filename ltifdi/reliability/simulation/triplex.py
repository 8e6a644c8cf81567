"""Whole missions of a triplex, with every lifetime and every sample drawn."""

import numpy as np

from ...numerics.arrays import Ints
from ..triplex.system import Triplex
from ..triplex.voter import LOSS, MISLEADING, NEVER, Failures, fly
from .missions import draw_onsets


def triplex_cost(triplex: Triplex) -> float:
    """Return about how many random numbers one mission takes."""
    return (triplex.steps + triplex.deadline) * max(triplex.relative.D.shape[1], 3)


def triplex_counts(triplex: Triplex, runs: int, rng: np.random.Generator) -> Ints:
    """Count the losses to failures, those to a false trip, and the missions that mislead.

    The last two entries count the missions without any failure, and those of them with a trip.
    """
    failures = _draw_failures(triplex, runs, rng)
    flights = fly(triplex, failures, 1, triplex.steps, rng)
    lost, healthy = flights.outcome == LOSS, (failures.onset == NEVER).all(axis=0)
    events = (
        lost & ~flights.false_trip,
        lost & flights.false_trip,
        flights.outcome == MISLEADING,
        healthy,
        healthy & (flights.first_trip < NEVER),
    )
    return np.sum(events, axis=1)


def _draw_failures(triplex: Triplex, runs: int, rng: np.random.Generator) -> Failures:
    failures = Failures(np.full((3, runs), NEVER), np.zeros((3, runs), dtype=int))
    causes = [[index] for index in range(len(triplex.parts))] + [triplex.first_parts]
    totals = triplex.failure_hazards(np.array(float(triplex.steps)))
    for cause, (parts, total) in enumerate(zip(causes, totals, strict=True)):
        hazards = rng.standard_exponential(runs)
        onsets = np.full(runs, NEVER)
        onsets[hazards < total] = draw_onsets(
            lambda samples, row=cause: triplex.failure_hazards(samples)[row],  # type: ignore[misc]
            hazards[hazards < total],
            triplex.steps,
        )
        for index in parts:
            channel = triplex.parts[index].channel
            sooner = onsets < failures.onset[channel]
            failures.onset[channel, sooner], failures.part[channel, sooner] = onsets[sooner], index
    return failures
