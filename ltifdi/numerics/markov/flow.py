"""What a chain in the plane must offer. It is too large to store or to factorise."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import log, log1p, nan
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints

# Flows work in plain floating point, which they trust for probabilities above this.
RAREST = 1e-100
MOST_STATES = 1.5e6


class Transition(NamedTuple):
    """One sample: what it makes of a mass, and each state's probability of alarming in it."""

    forward: Callable[[Floats], Floats]
    exits: Floats


class Flow(ABC):
    """A detector at one resolution, whose mean enters each sample through one number.

    These `drives` are the fault-free one and then those from the onset on, the last being held.
    A mass has the total ``weights @ mass``, and forgets its start with the time constant `memory`.
    The `rarity` of an alarm in deviations, the rough `size`, and the costs of laying it out, of
    changing the drive and of taking a sample are all known before any of that is done.
    """

    drives: Floats
    memory: float
    # Reduced models follow it to its limit in about this many time constants.
    settling = 7.0
    rarity: float
    size: float
    setup_cost: float
    drive_cost: float
    step_cost: float

    @property
    def cost(self) -> float:
        """About the work of following it until it has settled, through all its drives."""
        return (
            self.setup_cost
            + 2 * self.drive_cost
            + self.profile_cost
            + self.settling * self.memory * self.step_cost
        )

    @property
    def profile_cost(self) -> float:
        """The part of that which a profile longer than a step adds."""
        # The last two drives may come only from holding a profile where the window ends.
        changes = len(until_constant(self.drives[: max(len(self.drives) - 2, 3)]))
        return max(changes - 4, 0) * (self.drive_cost + self.step_cost)

    @property
    @abstractmethod
    def weights(self) -> Floats: ...

    @abstractmethod
    def open(self, indices: Ints) -> tuple[list[float], Floats]:
        """Take the first samples, at the levels `indices`. Return their hazards and the mass."""

    @abstractmethod
    def transition(self, drive: float) -> Transition: ...


def sample_hazard(alarm: Floats | float, survival: Floats | float) -> float:
    """Return a sample's hazard from the smaller probability, or NaN if that is out of range."""
    if -1 < alarm < 0.4 < survival:
        return -log1p(-alarm)
    return -log(survival) if survival > RAREST else nan


def until_constant(drives: Floats) -> Floats:
    """Drop the drives after they have settled. They are in deviations of the noise."""
    moving = np.flatnonzero(np.abs(drives - drives[-1]) > 1e-11 * (1 + np.abs(drives).max()))
    return drives[: moving.max(initial=0) + 2]


def room(limits: Floats, levels: Floats) -> float:
    """Return the least distance from any of the levels to a limit, if they all lie between them."""
    return max(min(levels.min() - limits[0], limits[1] - levels.max()), 0.0)
