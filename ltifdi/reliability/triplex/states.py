"""The sum over when each channel fails or is removed: a semi-Markov model of three states.

From *healthy*, a failure leads to *latent* and a false removal to *duplex*. From latent, the faulty
channel's removal leads to duplex too. Every other exit ends in loss or in misleading output.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from .system import CHANNELS, others
from .trips import VALUE, Curve, Trips, ladder


class Corner(NamedTuple):
    """Which limit each kind of hazard takes."""

    false_trips: int = VALUE
    duplex: int = VALUE
    detection: int = VALUE
    wrong_removal: int = VALUE


@dataclass(frozen=True)
class Exits:
    """The probability of each way out. Arrays by age are over the cells of `States.edges`."""

    false_trip: float  # Two healthy channels trip, or all three.
    duplex_failure: Floats  # By cause of the removal (false, true), channel removed, part, age.
    duplex_common: Floats  # By the channel removed.
    common: float
    second_failure: Floats  # By the latent part, the second part or the common cause, and age.
    wrong_removal: Floats  # By the latent part, which of the other channels, and age.

    @property
    def total(self) -> float:
        return float(sum(np.sum(exits) for exits in vars(self).values()))


class States:
    """The model on cells of samples, within each of which every hazard is taken as constant."""

    def __init__(self, trips: Trips, wrong_removal: Sequence[Sequence[Curve]], density: int):
        self._trips, self._wrong_removal = trips, wrong_removal
        triplex = trips.triplex
        steps, self._channels = triplex.steps, triplex.channels
        quantiles = [_quantiles(curve, density // 4) for curve in trips.detection]
        self.edges = np.union1d(ladder(steps, density), np.minimum(np.hstack(quantiles), steps))
        self._times = (self.edges[:-1] + 1 + self.edges[1:]) / 2
        self._healthy = np.diff(triplex.failure_hazards(self.edges * 1.0))
        # A removal ends its sample. A failure comes halfway through its own, which is age 1.
        self._duplex_ages = np.minimum(self.edges, steps - self._times[:, None])
        self._duplex = np.diff(triplex.failure_hazards(self._times[:, None] + self._duplex_ages))
        self._latent_ages = np.minimum(self.edges, steps + 1 - self._times[:, None])
        self._latent_times = self._times[:, None] - 1 + np.maximum(self._latent_ages, 0.5)
        self._latent = np.diff(triplex.failure_hazards(self._latent_times))

    def exits(self, corner: Corner, *, false_trips: bool = True) -> Exits:
        """Sum the model. Without `false_trips`, no healthy channel ever trips."""
        trips, parts, cells = self._trips, len(self._channels), len(self._times)

        def added(curve: Curve, ages: Floats | Ints, row: int) -> Floats:
            return np.diff(curve.at(ages, row)) * false_trips

        alone, together = trips.false_trips
        removals = [added(curve, self.edges, corner.false_trips) for curve in (*alone, together)]
        failed, removed = _compete(np.diff(self.edges), self._healthy, np.array(removals))
        false_trip, entries = removed[-1].sum(), np.stack([removed[:-1], 0 * removed[:-1]])

        second, wrong = np.zeros((parts, parts + 1, cells)), np.zeros((parts, 2, cells))
        ages, widths = self._latent_ages, np.diff(self._latent_ages)
        for index, channel in enumerate(self._channels):
            rivals = [added(x, ages, corner.wrong_removal) for x in self._wrong_removal[index]]
            own = np.diff(trips.detection[index].at(ages, corner.detection))
            failures = self._latent * self._outside(channel)
            again, wronged, found = _compete(widths, failures, np.array(rivals), own[None])
            second[index] = failed[index] @ again
            own_rate = own / np.maximum(widths, 1e-300)
            wrong[index] = failed[index] @ (wronged * np.exp(-own_rate))
            false_trip += (failed[index] @ (wronged * -np.expm1(-own_rate))).sum()
            when = self._times[:, None] - 1 + (ages[:, :-1] + 1 + ages[:, 1:]) / 2
            entries[1, channel] += self._binned(when, failed[index][:, None] * found[0])

        duplex, common = np.zeros((2, 3, parts, cells)), np.zeros(3)
        ages, widths = self._duplex_ages, np.diff(self._duplex_ages)
        for channel in CHANNELS:
            tripping = added(trips.duplex[channel], ages, corner.duplex)
            again, tripped = _compete(widths, self._duplex * self._outside(channel), tripping[None])
            duplex[:, channel] = np.moveaxis(entries[:, channel] @ again[:-1], 0, 1)
            common[channel] = (entries[:, channel] @ again[-1]).sum()
            false_trip += (entries[:, channel] @ tripped[0]).sum()
        return Exits(float(false_trip), duplex, common, float(failed[-1].sum()), second, wrong)

    def _outside(self, channel: int) -> Floats:
        """Mark the failures that still matter once a channel has failed or is removed."""
        return np.append(np.isin(self._channels, others(channel)), True)[:, None, None] * 1.0

    def _binned(self, when: Floats, masses: Floats) -> Floats:
        """Share each mass between the two nearest cells, so that its mean time is kept."""
        cells = len(self._times)
        position = np.interp(when.ravel(), self._times, np.arange(cells))
        before = position.astype(int)
        onward = masses.ravel() * (position - before)
        kept = np.bincount(before, masses.ravel() - onward, cells)
        return np.add(kept, np.bincount(before + 1, onward, cells + 1)[:cells], dtype=float)


def _compete(widths: Floats | Ints, *groups: Floats) -> list[Floats]:
    """Return the probability of leaving by each hazard in each cell.

    Each group is ``(hazards, ..., cells)``, and acts before the next within a sample.
    """
    groups = tuple(np.clip(group, 0.0, 1e6) for group in groups)
    totals = [np.maximum(group.sum(axis=0), 1e-300) for group in groups]
    whole, widths = np.sum(totals, axis=0), np.maximum(widths, 1e-9)
    reached = np.exp(whole - np.cumsum(whole, axis=-1))
    visits = reached * np.expm1(-whole) / np.minimum(np.expm1(-whole / widths), -1e-320)
    exits = []
    for group, total in zip(groups, totals, strict=True):
        exits.append(group / total * (visits * -np.expm1(-total / widths)))
        visits = visits * np.exp(-total / widths)
    return exits


def _quantiles(curve: Curve, count: int) -> Ints:
    levels = np.r_[-np.log1p(-np.arange(1, count) / count), 5.0, 10.0]
    return np.ceil(np.interp(levels, curve.rows[VALUE], curve.steps)).astype(np.int64)
