"""Loss and misleading output of a triplex, each between its limits."""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.montecarlo.replicates import seed_sequence
from .episodes import NONE, Episode, misleading_share
from .states import Corner, Exits, States
from .system import CHANNELS, Triplex, others
from .trips import LOWER, UPPER, VALUE, Trips

_FINE, _COARSE = 64, 32
_ROUNDING = 1e-11
_SIDES = np.array([-1, 0, 1])
_CORNERS = [Corner(*rows) for rows in product((LOWER, UPPER), repeat=len(Corner._fields))]


class Outcomes:
    """Evaluates a triplex. Limits are arrays of the lower limit, the value and the upper limit.

    The limits are the extremes over those of each kind of hazard, widened by the change from a
    grid of half the density.
    """

    def __init__(self, triplex: Triplex) -> None:
        self.triplex, self.trips = triplex, Trips(triplex)
        for sample in (False, True):
            wrong = [self.trips.wrong_removal(i, sample=sample) for i in range(len(triplex.parts))]
            self._coarse = States(self.trips, wrong, _COARSE)
            if self._excess("wrong_removal") <= 1:
                break
        if (excess := self._excess("false_trips")) > 1:
            self.trips.sharpen(1.5 * excess)
        self._fine = States(self.trips, wrong, _FINE)
        self._exits = self._fine.exits(Corner())

    @property
    def total(self) -> float:
        """The value of `failure`, for less work."""
        return self._exits.total * self._correction(self._fine, self._exits)

    @cached_property
    def failure(self) -> Floats:
        """Loss or misleading output, which needs no word on how a second failure ends."""
        limits = self._limits(lambda states, exits: np.full((3, 1), exits.total))[:, 0]
        return np.maximum(limits, self.triplex.hardware * (1 - _ROUNDING))

    @cached_property
    def split(self) -> Floats:
        """The limits of loss, of misleading output, and of loss that a false trip had a part in."""
        shares = self._misleading_shares()
        limits = self._limits(lambda states, exits: self._tally(states.edges, exits, shares))
        limits[UPPER] = np.clip(self.failure[UPPER], limits[VALUE], limits[UPPER])
        return limits

    def _excess(self, kind: str) -> float:
        """Return the error that one kind of hazard gives the total, over what it may give."""
        least, most = (self._coarse.exits(Corner(**{kind: row})).total for row in (LOWER, UPPER))
        return (most - least) / max(self.triplex.rtol / 2 * most, 1e-300)

    def _limits(self, tally: Callable[[States, Exits], Floats]) -> Floats:
        """Return the limits of each column of a tally, whose rows are limits themselves."""
        fine = tally(self._fine, self._exits) * self._correction(self._fine, self._exits)
        base = tally(self._coarse, self._corners[0])
        coarse = base * self._correction(self._coarse, self._corners[0])
        corners = np.array([tally(self._coarse, exits) for exits in self._corners])
        error = np.abs(fine - coarse) + _ROUNDING * fine
        lower = fine[LOWER] + corners[:, LOWER].min(axis=0) - base[LOWER] - error[LOWER]
        upper = fine[UPPER] + corners[:, UPPER].max(axis=0) - base[UPPER] + error[UPPER]
        return np.clip([lower, fine[VALUE], upper], 0.0, 1.0)

    @cached_property
    def _corners(self) -> list[Exits]:
        return [self._coarse.exits(corner) for corner in (Corner(), *_CORNERS)]

    def _correction(self, states: States, exits: Exits) -> float:
        """Cancel the grid's error on the failures alone, whose probability has a closed form."""
        error = states.exits(Corner(), false_trips=False).total - self.triplex.hardware
        return 1 - error / exits.total if exits.total else 1.0

    def _tally(self, edges: Ints, exits: Exits, shares: Floats | None) -> Floats:
        """Return the columns of `split`. Without `shares`, simulated episodes are left out."""
        hazards = self._miss_hazards(edges)
        single = exits.duplex_failure * np.exp(-self._partner_hazards)[..., None]
        misleading = np.einsum("fcpa,lcpa->l", single, np.exp(-hazards[::-1]))
        found = np.einsum("fcpa,lcpa->fl", single, -np.expm1(-hazards))
        loss, false_trip = exits.false_trip + found.sum(axis=0), exits.false_trip + found[0]
        if shares is not None:
            masses = np.array(
                [
                    exits.common + exits.duplex_common.sum(),
                    exits.second_failure.sum() + self._both_fail(exits).sum(),
                    exits.wrong_removal.sum(),
                ]
            )
            error = (exits.total - exits.false_trip) * self.triplex.third_failure[1] * _SIDES
            misleading = misleading + masses @ shares + error
            loss = loss + masses @ (1 - shares[:, ::-1]) + error
            false_trip = false_trip + masses[-1] * (1 - shares[-1, ::-1])
        return np.column_stack([loss, misleading, false_trip])

    @cached_property
    def _partner_hazards(self) -> Floats:
        """That the other of two channels fails within the deadline, by channel removed and part."""
        channels = self.triplex.channels
        hazards = np.bincount(channels, self.triplex.third_failure[0])
        return hazards[(sum(CHANNELS) - np.array(CHANNELS)[:, None] - channels) % 3]

    def _both_fail(self, exits: Exits) -> Floats:
        return exits.duplex_failure.sum(axis=(0, -1)) * -np.expm1(-self._partner_hazards)

    def _miss_hazards(self, edges: Ints) -> Floats:
        """Return `_duplex_misses` by limit, channel removed, part, and time since the removal."""
        early, late = self._duplex_misses[..., None]
        settled = np.minimum((edges[:-1] + edges[1:]) / 2 / max(self.triplex.memory, 0.1), 1.0)
        between = [
            np.minimum(early, late)[LOWER],
            (early * (1 - settled) + late * settled)[VALUE],
            np.maximum(early, late)[UPPER],
        ]
        return np.where(settled < 1, np.array(np.broadcast_arrays(*between)), late)

    @cached_property
    def _duplex_misses(self) -> Floats:
        parts = self.triplex.parts
        hazards = np.zeros((2, 3, 3, len(parts)))
        for (index, part), removed in product(enumerate(parts), CHANNELS):
            if removed != part.channel:
                partner = sum(CHANNELS) - removed - part.channel
                hazards[:, :, removed, index] = self.trips.duplex_miss(index, partner)
        return hazards

    def _misleading_shares(self) -> Floats:
        """Return the share that misleads of common causes, second failures and wrong removals."""
        triplex, exits, edges = self.triplex, self._exits, self._fine.edges
        causes = [(index,) for index in range(len(triplex.parts))] + [tuple(triplex.first_parts)]
        seconds = [
            Episode(masses, latent, failing)
            for latent, by_cause in enumerate(exits.second_failure)
            for failing, masses in zip(causes, by_cause, strict=True)
        ]
        wrong = [
            Episode(masses, latent, removed=removed)
            for latent, part in enumerate(triplex.parts)
            for removed, masses in zip(
                others(part.channel), exits.wrong_removal[latent], strict=True
            )
        ]
        at_once = np.eye(1, len(edges) - 1)[0]
        seconds += [
            Episode(mass * at_once, failing=(index,), removed=removed, third=True)
            for (removed, index), mass in np.ndenumerate(self._both_fail(exits))
        ]
        common = [
            Episode(mass * at_once, failing=causes[-1], removed=removed)
            for removed, mass in enumerate([exits.common, *exits.duplex_common], start=NONE)
        ]
        beside, shares = self._tally(edges, exits, None)[VALUE, 1], []
        generators = np.random.default_rng(seed_sequence(triplex.seed)).spawn(3)
        for episodes, rng in zip((common, seconds, wrong), generators, strict=True):
            share = self._unseen_share() if episodes is common else None
            if share is None:
                share = misleading_share(self.trips, episodes, edges, beside, rng)
            mass = sum(episode.masses.sum() for episode in episodes)
            beside += mass * share[VALUE]
            shares.append(share)
        if triplex.relative.states:  # The excursion that removed the wrong channel lingers.
            shares[-1] = np.array([0.0, shares[-1][VALUE], 1.0])
        return np.array(shares)

    def _unseen_share(self) -> Floats | None:
        """Bound the share that misleads if a common cause cancels in every difference."""
        triplex = self.triplex
        ages = np.arange(triplex.deadline)
        errors = [triplex.errors[index] for index in triplex.first_parts]
        joint = sum(error[np.minimum(ages, len(error) - 1)] for error in errors)
        if np.ptp(joint, axis=1).max() > 1e-12 * np.abs(joint).max():
            return None
        span = np.array(triplex.deadline + triplex.counter_memory)
        tripped = float(sum(curve.at(span, UPPER) for curve in self.trips.duplex))
        return np.array([1 - tripped, 1.0, 1.0]) if tripped < triplex.rtol / 10 else None
