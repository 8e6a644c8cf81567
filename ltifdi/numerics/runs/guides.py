"""What steers the particles at one sample of an episode. A poor guide costs time, never bias."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Ints

# Bins of a draw's level, graded toward both ends.
_LOGITS = [-60, -45, -35, -28, -22, -17, -13, -10, -8, -6.5, -5, -4, -3, -2.2, -1.5, -0.9, -0.3]
EDGES = np.array([0.0, *expit([*_LOGITS, 0.3, 0.9, 1.5, 2.2, 3, 4, 5, 6.5, 8, 10, 12, 14]), 1.0])
WIDTHS = np.diff(EDGES)
_LAGS = 12
RISKS = _LAGS + 1
MARGINS = RISKS + _LAGS + 1


@dataclass(frozen=True)
class Levels:
    """A law for the level of a draw within a branch: the mass of each bin of `EDGES`."""

    masses: Floats = field(default_factory=lambda: WIDTHS)

    def widened(self, share: float) -> "Levels":
        """Spread a share of the mass equally over the bins, to explore the ends."""
        return Levels((1 - share) * self.masses + share / len(WIDTHS))

    def quantiles(self, uniform: Floats) -> Floats:
        return np.interp(uniform, np.concatenate([[0.0], np.cumsum(self.masses)]), EDGES)

    def draw(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Return levels, and the log weights that make them uniform."""
        return self.draw_from(0, uniform)[:2]

    def draw_from(self, rows: Ints | int, uniform: Floats) -> tuple[Floats, Floats, Ints]:
        """Draw each level from its own row of `masses`, and return the flat bins as well."""
        below, points = np.cumsum(self.masses) - self.masses.ravel(), rows + uniform
        bins = np.searchsorted(below[1:], points)
        stretch = (WIDTHS / self.masses).ravel()
        level = EDGES[bins % len(WIDTHS)] + stretch[bins] * (points - below[bins])
        return np.clip(level, 1e-300, 1 - 1e-16), np.log(stretch)[bins], bins


class Features(NamedTuple):
    """Functions of the predicted margins, of the state, and the `blend` that mixes the two.

    Margins know nothing of sign, phase or direction, so what is learned about one way of
    alarming holds for its mirror images too. The first `RISKS` rows of `margin` grow without
    bound as exceeding gets less likely. The others are bounded.
    """

    margin: Floats
    blend: Floats
    state: Floats


@dataclass(frozen=True)
class Regression:
    """The log worth of each branch, beyond that for independent samples.

    Results are held near the range of the fit, so that they never run away.
    """

    lags: Ints
    margin: Floats
    state: Floats
    limits: Floats

    def __call__(self, features: Features) -> Floats:
        parts = (self.margin.reshape(-1, MARGINS) @ features.margin).reshape(
            3, len(features.blend), -1
        )
        parts *= features.blend
        result = parts.sum(axis=1) + self.state @ features.state
        return np.minimum(np.maximum(result, self.limits[0, :, None]), self.limits[1, :, None])


@dataclass(frozen=True)
class Guide:
    """`copies` multiplies the number of particles where the draws matter most."""

    regression: Regression | None = None
    levels: tuple[Levels, ...] = (Levels(),) * 3
    copies: float = 1.0


def lags_for(distance: int) -> Ints:
    """Return the lags worth watching when the alarm is at least `distance` samples away."""
    if distance <= 8:
        return np.array([*range(10), 12, 16])
    between = np.linspace(4, distance - 1, 5).round().astype(int)
    return np.array([*range(4), *between, distance, distance + 1, 3 * distance // 2])


def risks(margins: Floats) -> Floats:
    """Return roughly minus the log probability of exceeding."""
    tail = np.clip(margins - np.float32(1.1), 0, 1e3)
    logit = np.clip(margins * np.float32(1.6), -30, 30)
    return np.log1p(np.exp(logit)) + tail * tail * np.float32(0.5)


def margin_features(margins: Floats) -> Floats:
    """Return roughly minus the log probabilities of exceeding and, up to a cap, of not."""
    table = np.empty((MARGINS, margins.shape[1]), np.float32)
    outside, inside = table[:_LAGS], table[RISKS:-1]
    logit = np.clip(margins * np.float32(-1.6), -30, 5)
    np.log1p(np.exp(logit, out=inside), out=inside)
    np.subtract(inside, logit, out=outside)
    table[-1] = np.exp(-outside, out=logit).sum(axis=0)
    tail = np.clip(margins - np.float32(1.1), 0, 1e3, out=logit)
    tail *= tail
    tail *= np.float32(0.5)
    outside += tail
    outside[:-3].max(axis=0, out=table[_LAGS])
    return table


def state_features(distance: Floats, log_chance: Floats) -> tuple[Floats, Floats]:
    """Return the `blend` and the `state` of `Features`."""
    closeness, last = 4 / (4 + distance), distance == 1
    blend = np.array([(1 - closeness) * ~last, closeness * ~last, last], np.float32)
    state = np.ones_like(distance), last, closeness, closeness**2, distance, log_chance
    return blend, np.array(state, np.float32)
