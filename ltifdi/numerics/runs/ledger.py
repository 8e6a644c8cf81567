"""The weights of particles that count exceedances, entered by sample and count."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints


class Counted(NamedTuple):
    """Particles before their sample at `time`. `origin` is the bin of their last draw's level."""

    z: Floats
    time: Ints
    total: Ints
    log_weight: Floats
    origin: Ints

    def take(self, chosen: Ints) -> "Counted":
        return Counted._make(part.take(chosen, axis=-1) for part in self)


@dataclass
class Tally:
    """`laws` is an unbiased ``P[k of the first t samples exceed]``, by t and k.

    `uses` holds the worth that came from each bin of the levels of the draws, and `settled` the
    worth of the generations that have ended. `work` has a part that grows with the number of
    particles, and `overhead` is the rest.
    """

    laws: Floats
    uses: Floats
    settled: float = 0.0
    work: float = 0.0
    overhead: float = 0.0


@dataclass
class Generation:
    """The particles that have leapt `number` times. Their totals leave out those exceedances.

    Weights are `live` at one sample, or `banked` from a sample on. `settled` is the `worth` of
    the bank. Particles that are `resting` come with the number of exceedances expected of them.
    """

    number: int
    tally: Tally
    worth: Floats
    settled: float = 0.0
    resting: list[tuple[Counted, Floats]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.samples, self.counts = self.tally.laws.shape
        self.live, self.banked = np.zeros((2, (self.samples + 1) * self.counts))

    def enter(self, times: Ints, totals: Ints, weights: Floats) -> None:
        """Enter particles in the laws of their latest sample."""
        np.add.at(self.live, (times - 1) * self.counts + totals, weights)

    def deposit(self, times: Ints, totals: Ints, weights: Floats) -> None:
        np.add.at(self.banked, times * self.counts + totals, weights)
        self.settled += float(self.worth.take(totals + self.number, mode="clip") @ weights)

    def going_on(self, cloud: Counted) -> Counted:
        """Bank the particles that are over the limit, and return those with samples left."""
        if not (ended := (cloud.total == self.counts - 1) | (cloud.time == self.samples)).any():
            return cloud
        self.deposit(cloud.time[ended], cloud.total[ended], np.exp(cloud.log_weight[ended]))
        return cloud.take(np.flatnonzero(~ended))

    def close(self) -> None:
        """Add to the tally, with a factor ``z - 1`` for each leap."""
        live, banked = (x.reshape(-1, self.counts)[:-1] for x in (self.live, self.banked))
        laws = live + np.cumsum(banked, axis=0)
        for _ in range(self.number):
            laws[:, -1] = 0.0
            laws = -np.diff(laws, axis=1, prepend=0.0)
        self.tally.laws += laws
        self.tally.settled += max(self.settled, 0.0)
        self.tally.overhead += laws.size * (15 + 4 * self.number)
