"""Which pairs of successive samples of an AR(2) matter, and how finely they must be resolved."""

from itertools import pairwise
from math import hypot, sqrt

import numpy as np

from ...arrays import Floats
from ..automata import Counter
from .second_order import Autoregression

# The two neighbours of a sample.
BACK, AHEAD = 0, 1


class Strip:
    """Samples lie from `low` to `high`, and their neighbours near what they predict of them.

    The `limits` and the `path` of the mean are in deviations of the noise. The strip keeps `margin`
    deviations on top of what it takes to alarm or to survive.
    """

    def __init__(
        self, form: Autoregression, counter: Counter, limits: Floats, path: Floats, margin: float
    ) -> None:
        self.form, self.limits, (lower, upper) = form, limits, limits
        variances, covariances = form.covariances[:, [1, 0], [1, 0]].T, form.covariances[:, 0, 1]
        # By neighbour and by time: the sample's deviation, and the neighbour's regression on it.
        self.stds, self.slopes = np.sqrt(variances), covariances / variances
        std, rho = self.stds.max(), self.slopes[AHEAD, -1]
        self.jump = jump = np.sqrt(np.max(variances[::-1] - self.slopes * covariances))

        need = min(np.abs(np.subtract.outer(path, limits)).min(axis=1).max(), 25 * std)
        # A run of exceedances strays further from the limit the longer it lasts.
        stray = min(0.75 * std, jump * (counter.earliest - 1) / 2)
        reach = max(hypot(need, margin * std), need + margin * stray)
        self.radius = reach / std
        self.means = path.min() + min(form.means.min(), 0), path.max() + max(form.means.max(), 0)
        self.low, self.high = self.means[0] - reach, self.means[1] + reach
        if counter.immediate:
            self.low = max(min(self.low, upper - margin * std), lower)
            self.high = min(max(self.high, lower + margin * std), upper)

        hurry = max(sqrt(1 - rho**2), 0.15) * need / std
        if rho < 0 and not counter.immediate and lower != -upper:  # A run may fight the sign.
            hurry = max(hurry, (1 - rho) * need / jump)
        width = jump * min(margin + hurry, max(self.radius, hypot(margin, hurry)))
        self.offsets = np.tile([-width, width], (2, 1))
        for mean in (path, form.means):
            moves = np.array([mean[:-1] - rho * mean[1:], mean[1:] - rho * mean[:-1]])
            self.offsets += np.c_[moves.min(axis=1, initial=0), moves.max(axis=1, initial=0)]

    def windows(self, side: int, lows: Floats, highs: Floats) -> Floats:
        """Return where one neighbour may lie, as two rows, for samples in some intervals."""
        rho, reach = self.slopes[AHEAD, -1], self.radius * self.stds[side]
        # Until the covariance has settled, a neighbour follows the sample more or less closely.
        departures = np.array([lows - self.means[1], highs - self.means[0]])[..., None]
        possible = (departures[0] < reach) & (departures[1] > -reach)
        extra = np.clip(departures, -reach, reach) * (self.slopes[side] - rho) * possible
        ends = np.sort([rho * lows, rho * highs], axis=0) + self.offsets[side, :, None]
        ends += [extra.min(axis=(0, 2), initial=0), extra.max(axis=(0, 2), initial=0)]
        return np.clip(ends, self.low, self.high)

    def pieces(self, low: float) -> list[tuple[float, float, float]]:
        """Split the samples from `low` up, giving the deviation of the integrand in each piece."""
        limits, near, pieces = self.limits, 8 * self.jump, []
        cuts = np.clip([*limits, *(limits - near), *(limits + near)], low, self.high)
        for left, right in pairwise(sorted({low, self.high, *cuts})):
            # A sample enters three kernels, but only near a limit do the later two stay sharp.
            sharp = 1.0 if np.abs(limits - (left + right) / 2).min() < near else 0.15
            pieces.append(
                (left, right, (1 + sharp * (self.form.lag1**2 + self.form.lag2**2)) ** -0.5)
            )
        return pieces
