"""What counts as an exceedance. Samples have the outputs on their last axis."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class _Limits:
    lower: Floats
    upper: Floats

    def outside(self, samples: Floats) -> Bools:
        return np.asarray((samples < self.lower) | (samples > self.upper))

    def surrounds(self, samples: Floats) -> bool:
        """Tell whether a sample that exceeds still does when moved away from any of these."""
        return not self.outside(samples).any()

    def quiet_point(self, near: Floats, units: Floats) -> Floats:
        """Return a point well within the limits, close to `near` if that is."""
        room = np.minimum((self.upper - self.lower) / 2, 2 * units)
        return np.clip(near, self.lower + room, self.upper - room)

    def loud_point(self, units: Floats) -> Floats | None:
        """Return a point beyond the limits, if each output has only one."""
        above, below = np.isfinite(self.upper), np.isfinite(self.lower)
        if np.any(above & below):
            return None
        return np.where(above, self.upper + units, np.where(below, self.lower - units, 0.0))


@dataclass(frozen=True, eq=False)
class Box(_Limits):
    """A sample exceeds when any output leaves its limits, which may be infinite."""

    votes: ClassVar[int] = 1

    def exceeds(self, samples: Floats) -> Bools:
        return np.asarray(self.outside(samples).any(axis=-1))


@dataclass(frozen=True, eq=False)
class Quorum(_Limits):
    """A sample exceeds when at least `votes` outputs, two or more, leave their limits."""

    votes: int

    def exceeds(self, samples: Floats) -> Bools:
        return self.outside(samples).sum(axis=-1) >= self.votes


@dataclass(frozen=True)
class Ball:
    """A sample of two or more outputs exceeds when its length is above the radius."""

    radius: float

    def exceeds(self, samples: Floats) -> Bools:
        return np.sum(samples**2, axis=-1) > self.radius**2

    def surrounds(self, samples: Floats) -> bool:
        return not self.exceeds(samples).any()

    def quiet_point(self, near: Floats, units: Floats) -> Floats:
        return np.zeros_like(near)

    def loud_point(self, units: Floats) -> None:
        return None


Region = Box | Ball | Quorum
