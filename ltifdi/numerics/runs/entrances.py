"""Draws of a sample that is known to exceed, and may begin a burst.

Of several outputs, the combinations that ring longest make the large bursts. So the innovation
comes from a mixture of laws that are shifted toward those, each conditioned on exceeding.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .branches import split
from .draws import drawn
from .forecasts import Forecast, own, times
from .guides import Levels
from .weights import NOTHING, allotted, lattice, log_sum, systematic

# Deviations along the two directions of the innovation that put most energy into the state.
SHIFTS = np.array([[0, 0], [2.5, 0], [-2.5, 0], [5, 0], [-5, 0], [0, 3], [0, -3]])
# Lattices that one particle draws from must differ in their steps.
_STEP = np.sqrt(6) - 2


@dataclass(frozen=True)
class _Shifted(Forecast):
    shift: Floats

    def mean(self, z: Floats) -> Floats:
        return super().mean(z) + self.shift


@dataclass(frozen=True)
class Entrance:
    """Each of the first `SHIFTS` has a share of the draws, and a row of `levels` from `row` on."""

    energy: Floats
    shares: Floats
    levels: Levels
    row: int

    def draw(
        self,
        forecast: Forecast,
        z: Floats,
        log_worth: Floats,
        size: float,
        rng: np.random.Generator,
    ) -> tuple[Ints, Floats, Floats, Ints]:
        """Draw about `size` children of the states `z`, by their worth and chance of exceeding.

        Returns the children's parents, innovations, log weights, and flat bins of the levels.
        """
        shifts, count = self._shifts(forecast), z.shape[1]
        laws, starts = np.divmod(np.arange(len(self.shares) * count), count)
        moved = times(own(forecast.spread, starts), shifts[:, laws, starts])
        shifted = _Shifted(
            forecast.lookahead, forecast.factor, forecast.gain, forecast.spread, moved
        )
        branches = split(shifted, z[:, starts], starts)
        log_branches = branches.log_probability[1:]
        log_chances = log_sum(np.maximum(log_branches, NOTHING), 0)
        scores = (log_worth + log_chances[:count])[starts] + np.log(self.shares[laws])
        scores = (scores + log_branches - log_chances).ravel()
        scores = np.maximum(scores - scores.max(), -200.0)
        expected = size * allotted(scores, np.exp(scores), exploring=False)
        picks = systematic(expected * (log_branches.ravel() > NOTHING / 10), rng)
        branch, entries = np.divmod(picks, len(starts))
        law, parents, points = laws[entries], starts[entries], lattice(len(picks), rng, _STEP)
        level, log_weight, origin = self.levels.draw_from(self.row + law, points)
        means = shifted.mean(z[:, starts])
        innovations, log_drawn = drawn(branches, branch + 1, entries, level, means, rng)
        log_weight += log_branches[branch, entries] - np.log(expected[picks]) + log_drawn
        if len(self.shares) > 1:
            innovations += shifts[:, law, parents]
            shifts = shifts[..., parents]
            log_ratios = np.sum(shifts * (innovations[:, None] - shifts / 2), axis=0)
            log_ratios -= log_chances.reshape(-1, count)[:, parents]
            log_weight -= log_chances[entries] + log_sum(log_ratios, 0)
        return parents, innovations, log_weight, origin

    def _shifts(self, forecast: Forecast) -> Floats:
        """Return the means of the innovation, by law and parent."""
        gains = np.moveaxis(forecast.gain, -1, 0)
        if len(self.shares) == 1:
            return np.zeros((gains.shape[-1], 1, len(gains)))
        axes = np.linalg.eigh(gains.mT @ self.energy @ gains)[1][..., :-3:-1]
        return np.moveaxis(axes @ SHIFTS.T, 0, -1)
