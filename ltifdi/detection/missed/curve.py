"""The hazard of an alarm at any time, from a head that was computed and a tail at a steady rate."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import Bounded, Hazard


@dataclass(frozen=True, eq=False)
class AlarmCurve:
    """The cumulative hazard at `steps`, which start at 0, and its rate per sample from then on.

    Both hold a value, a lower and an upper limit in their rows. The later hazard strays from a
    straight line by at most `ripple`, and `patience` bounds the mean wait beyond the last step.
    """

    steps: Ints
    hazard: Floats
    method: str
    rate: Floats
    ripple: float = 0.0
    patience: float = np.inf
    estimator: str = ""

    def at(self, steps: Ints) -> Hazard:
        """Return the hazard at any sample counts."""
        value, lower, upper = self.hazard
        known = np.minimum(steps, self.steps[-1])
        inside = [
            np.interp(known, self.steps, np.minimum(value, 1e300)),
            lower[np.searchsorted(self.steps, known, side="right") - 1],
            upper[np.searchsorted(self.steps, known)],
        ]
        beyond = np.maximum(steps - known, 1e-300)
        added = self.rate[:, None] * beyond + self.ripple * np.array([[0], [-1], [1]])
        with np.errstate(divide="ignore"):
            logs = np.log(inside + np.where(steps > known, np.maximum(added, 0.0), 0.0))
        return Hazard(logs[0], logs[1], logs[2], self.method, self.estimator)

    def mean(self) -> Bounded:
        """Return the mean of the first alarming sample: the sum of the survival from 0 on."""
        value, most, least = np.exp(-self.hazard)
        skipped = np.diff(self.steps) - 1
        head = [
            value[:-1].sum() + skipped @ (value[:-1] + value[1:]) / 2,
            least[:-1].sum() + skipped @ least[1:],
            most[:-1].sum() + skipped @ most[:-1],
        ]
        with np.errstate(divide="ignore", over="ignore"):
            waits = np.exp(self.ripple * np.array([0, -1, 1])) / -np.expm1(-self.rate[[0, 2, 1]])
        waits = np.clip(np.abs(waits), 1.0, self.patience)
        left = np.array([value[-1], least[-1], most[-1]])
        return Bounded(*(head + left * np.where(left > 0, waits, 0.0)))
