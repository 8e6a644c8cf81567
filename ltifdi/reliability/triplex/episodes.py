"""Whether a second event that finds the voter unprepared ends in misleading output or in loss.

All three counters then act together, so the few samples to the deadline are simulated. How often
it happens is known already, and no event here is rare.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from ..._work import current_call
from ...numerics.arrays import Floats, Ints
from ...numerics.montecarlo.replicates import single_threaded_blas
from .system import CHANNELS, Triplex
from .trips import VALUE, Trips
from .voter import MISLEADING, NEVER, Failures, fly

UNKNOWN = np.array([0.0, 0.5, 1.0])
NONE = -1
_WORK_LIMIT = 4e6  # Samples of all runs.
_FIRST_RUNS, _LEAST_RUNS, _MOST_AT_ONCE = 2000, 200, 20_000
_CONFIDENCE = 0.9995
_NEGLIGIBLE = 1e-6


class Episode(NamedTuple):
    """At sample 1 the parts `failing` fail, or the channel `removed` is gone.

    The part `latent` has failed before, and `masses` are by its age then, over some cells. The
    channel that is still healthy may fail before the deadline, and does so if `third` is set.
    """

    masses: Floats
    latent: int = NONE
    failing: tuple[int, ...] = ()
    removed: int = NONE
    third: bool = False


def misleading_share(
    trips: Trips, episodes: list[Episode], edges: Ints, beside: float, rng: np.random.Generator
) -> Floats:
    """Return the share of the episodes that mislead, between its limits.

    The error need only be small against all misleading output, of which other causes give `beside`.
    """
    triplex = trips.triplex
    masses = np.array([episode.masses for episode in episodes])
    if not (mass := masses.sum()):
        return UNKNOWN
    masses[:, np.cumsum(masses.sum(axis=0)[::-1])[::-1] < _NEGLIGIBLE * mass] = 0.0
    oldest = int(edges[np.flatnonzero(masses.any(axis=0))[-1] + 1])
    lead = min(triplex.memory, oldest + triplex.counter_memory)
    most = int(_WORK_LIMIT * current_call().effort / (lead + triplex.deadline))
    if most < _LEAST_RUNS:
        return UNKNOWN
    weights = masses * [_lead_losses(trips, episode, edges, lead) for episode in episodes]
    started, counted, misled, wanted = 0, 0, 0, min(_FIRST_RUNS, most)
    share = UNKNOWN
    while started < wanted:
        runs = min(wanted - started, _MOST_AT_ONCE)
        failures, removed = _draw(triplex, episodes, weights, edges, runs, rng)
        with single_threaded_blas():
            flights = fly(triplex, failures, 1 - lead, 1, rng, removed)
        outcomes = flights.outcome[flights.first_trip >= 1]
        started, counted = started + runs, counted + len(outcomes)
        misled += int(np.sum(outcomes == MISLEADING))
        if counted:
            low, high = binomtest(misled, counted).proportion_ci(_CONFIDENCE)
            share = np.clip([low - _NEGLIGIBLE, misled / counted, high + _NEGLIGIBLE], 0.0, 1.0)
        excess = np.ptp(share) / max(triplex.rtol * (beside / mass + share[VALUE]), 1e-300)
        if started == wanted and excess > 1:
            wanted = min(most, int(started * 1.1 * min(excess, 3.0) ** 2))
    return share


def _lead_losses(trips: Trips, episode: Episode, edges: Ints, lead: int) -> Floats:
    """Return how many runs must start for one to last through the lead-in, by age."""
    if episode.latent == NONE:
        return np.ones(len(edges) - 1)
    hazard, first = trips.detection[episode.latent], edges[:-1] + (episode.removed != NONE)
    middle = first + (np.diff(edges) - 1) / 2
    # Where the hazard is steep, a cell's mass lies at its start.
    reached = np.minimum(hazard.at(middle, VALUE), hazard.at(first, VALUE) + 1)
    return np.exp(np.clip(reached - hazard.at(middle - lead, VALUE), 0.0, 30.0))


def _draw(
    triplex: Triplex,
    episodes: list[Episode],
    weights: Floats,
    edges: Ints,
    runs: int,
    rng: np.random.Generator,
) -> tuple[Failures, Ints]:
    chosen = rng.choice(weights.size, runs, p=weights.ravel() / weights.sum())
    kinds, cells = np.unravel_index(chosen, weights.shape)
    ages = rng.integers(edges[cells] + 1, edges[cells + 1] + 1)
    failures = Failures(np.full((3, runs), NEVER), np.zeros((3, runs), dtype=int))
    for kind, episode in enumerate(episodes):
        mine = kinds == kind
        onsets = dict.fromkeys(episode.failing, np.array(1))
        if episode.latent != NONE:  # A removal comes at the end of the sample before.
            onsets[episode.latent] = 2 - ages[mine] - (episode.removed != NONE)
        for index, onset in onsets.items():
            failures.onset[triplex.parts[index].channel, mine] = onset
            failures.part[triplex.parts[index].channel, mine] = index
    removed, third = np.array([(x.removed, x.third) for x in episodes])[kinds].T
    for channel in CHANNELS:
        hazards = triplex.third_failure[0] * (triplex.channels == channel)
        fails = (third == 1) | (rng.standard_exponential(runs) < hazards.sum())
        fails &= (failures.onset[channel] == NEVER) & (removed != channel)
        if count := int(fails.sum()):
            failures.onset[channel, fails] = rng.integers(1, triplex.deadline + 1, count)
            failures.part[channel, fails] = rng.choice(
                len(hazards), count, p=hazards / hazards.sum()
            )
    return failures, removed
