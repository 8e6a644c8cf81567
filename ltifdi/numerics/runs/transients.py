"""Drawing the samples at which episodes start, where these are not all alike."""

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..hazard import Bounded
from ..logic import Box, Region
from .forecasts import Forecasts, Lookahead
from .pairs import Pairs
from .particles import Cloud, Starts
from .weights import systematic

STARTS = 96


class Schedule:
    """How often each start in a window of `length` samples is drawn.

    The probability at a sample owes much to the very last start that can alarm by then, which
    is seldom drawn. So it is estimated as a mean over each of some `cells`, given by their last
    samples, and read off between cells. The last cell is the last sample alone.
    """

    def __init__(self, process: GaussianProcess, region: Region, pairs: Pairs, length: int) -> None:
        self.process, self.pairs, self.length = process, pairs, length
        self._lookahead = Lookahead(process, region, pairs.shortest)
        self._expected = _expected_draws(process, region, length, pairs.shortest)
        halves = np.floor(2 * np.cumsum(self._expected))
        ends = np.flatnonzero(np.diff(halves, prepend=0.0)) + pairs.shortest
        self.cells = np.unique([*ends, pairs.shortest - 1, length - 1, length]).clip(0, length)

    def draw(self, rng: np.random.Generator) -> Starts:
        skipped = systematic(self._expected, rng)
        later = [self.process.from_sample(int(samples) + 1) for samples in skipped]
        cloud = Cloud(
            np.array([each.start_mean for each in later]).T,
            1 + self.pairs.orbit.position(skipped),
            np.arange(len(skipped)),
            -np.log(self._expected[skipped]),
            self.pairs.blank_history(len(skipped)),
        )
        distinct = later[:1] if self.process.steady_covariance else later
        factors = np.array([each.start_factor for each in distinct])
        return Starts(cloud, Forecasts(self._lookahead, factors), self.length - skipped)

    @staticmethod
    def means(curve: Floats, grid: Ints) -> Floats:
        """Return a curve's mean over the cell that ends at each grid point."""
        ends, cell = np.unique(grid, return_inverse=True)
        begins = np.append(0, ends[:-1] + 1)
        return (np.add.reduceat(curve, begins) / (ends + 1 - begins))[cell]

    def bracketed(self, means: Bounded, steps: Ints) -> Bounded:
        """Turn log hazards of cells into those at `steps`, using that the hazard never falls."""
        steps, cells = np.minimum(steps, self.length), self.cells
        begins = np.append(0, cells[:-1] + 1)
        before = np.searchsorted(cells, steps, side="right") - 1
        logs = means.value[: len(cells)]
        top = logs.max() if np.isfinite(logs.max()) else 0.0
        with np.errstate(divide="ignore"):
            middles = (begins + cells) / 2
            value = np.log(np.interp(steps, middles, np.exp(np.minimum(logs - top, 700)))) + top
        lower = np.where(before < 0, -np.inf, means.lower[before])
        return Bounded(value, lower, means.upper[np.searchsorted(begins, steps)])


def _expected_draws(process: GaussianProcess, region: Region, length: int, run: int) -> Floats:
    """Favour both ends of the window, and starts whose next `run` samples tend to exceed."""
    count = max(length - run + 1, 1)
    if count <= STARTS:
        return np.ones(count)
    with np.errstate(over="ignore", invalid="ignore"):
        mean, deviation = process.mean(length), np.sqrt(process.variances(length)) + 1e-150
        if isinstance(region, Box):
            margin = np.min(np.minimum(region.upper - mean, mean - region.lower) / deviation, 1)
        else:
            margin = (region.radius - np.linalg.norm(mean, axis=1)) / deviation.max(axis=1)
    log_exceeds = log_ndtr(-np.nan_to_num(margin).clip(-100, 100))
    sums = np.append(0.0, np.cumsum(log_exceeds))
    over_run = (sums[run:] - sums[:-run]) / run
    early = -np.log(np.arange(1, count + 1))
    laws = [np.zeros(count), early, early[::-1], 2 * early[::-1]]
    # Correlated samples act like any number of independent ones, from 1 to the whole run.
    laws += [over_run * run**power for power in (0, 1 / 3, 2 / 3, 1)]
    shares = np.exp([law - law.max() for law in laws])
    mixed = np.mean(shares / shares.sum(axis=1, keepdims=True), axis=0)
    return np.minimum(STARTS * mixed, 1.0)
