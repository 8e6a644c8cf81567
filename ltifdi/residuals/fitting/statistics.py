"""Statistics of a log, and the ranges in which a model would put them.

Every range allows for the correlation between samples. No pair of samples is formed across a gap
as if they were neighbours: `grid` has NaN wherever the log has no value.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, optimize, special, stats

# The chance that one test rejects a model that is right.
SIGNIFICANCE = 1e-3
_Z = stats.norm.isf(SIGNIFICANCE / 2)
FEWEST_PAIRS = 10
_NEAR_LAGS = 20
_FAR_LAGS = 20
_LEVELS = 81


class Test(NamedTuple):
    """A statistic of the log, the model's value, and the range that the model allows."""

    observed: float
    predicted: float
    lower: float
    upper: float


class Steady(NamedTuple):
    """A model's output: Gaussian at each of several noise levels, which hold for `dwell` samples.

    `std` and `correlation` (by lag) are over all levels. Each level has an entry in `shares`,
    `stds` and `lag_ones`. A Gaussian model has one level and no `dwell`.
    """

    bias: float
    std: float
    correlation: np.ndarray
    shares: np.ndarray
    stds: np.ndarray
    lag_ones: np.ndarray
    dwell: int | None


class Sample:
    """A log on its grid, standardised by its own mean and deviation."""

    def __init__(self, grid: np.ndarray) -> None:
        self.grid = grid
        self.present = ~np.isnan(grid)
        self.count = int(self.present.sum())
        self.mean, self.std = float(np.nanmean(grid)), float(np.nanstd(grid))
        self.scores = np.where(self.present, (grid - self.mean) / self.std, 0.0)
        self.pairs = np.rint(_lagged_sums(self.present, self.present))
        self.products = _lagged_sums(self.scores, self.scores)

    def independent(self, correlation: np.ndarray) -> float:
        """Count the independent samples that are worth as much, given the correlation by lag."""
        correlation = correlation[: len(self.pairs)]
        total = self.count + 2 * self.pairs[1 : len(correlation)] @ correlation[1:]
        return self.count**2 / max(float(total), 1e-9)


def _lagged_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sum over k of ``first[k] second[k + lag] + second[k] first[k + lag]``, halved."""
    size = fft.next_fast_len(2 * len(first), real=True)
    spectrum = (fft.rfft(first, size).conj() * fft.rfft(second, size)).real
    return fft.irfft(spectrum, size)[: len(first)]


def mean_test(sample: Sample, model: Steady, significance: float = SIGNIFICANCE) -> Test:
    """Compare the log's mean with the bias. For a Gaussian model the range is exact."""
    error = model.std / np.sqrt(sample.independent(model.correlation))
    margin = stats.norm.isf(significance / 2) * error
    return Test(sample.mean, model.bias, model.bias - margin, model.bias + margin)


def deviation_test(sample: Sample, model: Steady, significance: float = SIGNIFICANCE) -> Test:
    """Compare deviations, taking the log's variance for a scaled chi-square (Satterthwaite).

    If the level varies, it is taken for log-normal, with the moments that so long a log can show.
    """
    kept = max(1 - 1 / sample.independent(model.correlation), 1e-9)  # The rest is in the mean.
    freedom = sample.independent(model.correlation**2)
    chances = [significance / 2, 1 - significance / 2]
    if model.dwell is None:
        variances = model.std**2 * stats.chi2.ppf(chances, freedom) / freedom
    else:
        stretches = max(sample.count / model.dwell, 1)
        reached = np.cumsum(model.shares[::-1])[::-1] > significance / 10 / stretches
        shares, squares = model.shares[reached], model.stds[reached] ** 2
        mean = shares @ squares
        ratio = shares @ (squares / mean) ** 2
        spread = np.sqrt(np.log1p((ratio - 1) / stretches + 2 * ratio / freedom))
        variances = mean * np.exp(spread * stats.norm.ppf(chances) - spread**2 / 2)
    return Test(sample.std, model.std, *np.sqrt(kept * variances))


def excursion_test(sample: Sample, model: Steady) -> Test:
    """Compare the largest excursion with a union bound over the stretches of a varying level."""
    length = min(model.dwell or 1, sample.count)
    stretches = sample.count / length
    usual, farthest = (
        level_exceeded(model.shares, model.stds, chance / stretches, length) / sample.std
        for chance in (np.log(2), SIGNIFICANCE)
    )
    return Test(abs(sample.scores).max(), usual, 0, farthest)


def level_exceeded(shares: np.ndarray, stds: np.ndarray, chance: float, samples: int = 1) -> float:
    """Return the size that one of `samples` of a centred Gaussian mixture exceeds by `chance`."""
    noisy = stds > 0

    def excess(log_level: float) -> float:
        each = 2 * samples * special.ndtr(-np.exp(log_level) / stds[noisy])
        return float(shares[noisy] @ np.minimum(each, 1) - chance)

    low, high = np.log(stds[noisy].min() / 1e6), np.log(40 * stds.max())
    return float(np.exp(optimize.brentq(excess, low, high))) if excess(low) > 0 else 0.0


def shape_tests(sample: Sample) -> dict[str, Test]:
    """Test that the log is Gaussian, whatever the model.

    With correlation rho, skewness has the variance ``6 sum(rho**3) / n`` and kurtosis
    ``24 sum(rho**4) / n``. The terms in the square of the error widen the ranges for short logs.
    """
    own = sample.products / np.maximum(sample.pairs, 1)
    own = np.clip(own[: len(own) // 4], -1, 1)
    skew_error = np.sqrt(6 / min(sample.independent(own**3), sample.count))
    skew_margin = _Z * skew_error * (1 + skew_error**2)
    error = np.sqrt(24 / sample.independent(own**4))
    heaviest = 3 + _Z * error + (_Z**2 - 1) / 2 * error**2
    scores = sample.scores[sample.present]
    usual, farthest = stats.norm.isf(np.array([np.log(2), SIGNIFICANCE]) / (2 * sample.count))
    return {
        "skewness": Test(np.mean(scores**3), 0, -skew_margin, skew_margin),
        "kurtosis": Test(np.mean(scores**4), 3, max(3 - _Z * error, 1), heaviest),
        "largest excursion": Test(abs(scores).max(), usual, 0, farthest),
    }


def autocorrelation_tests(
    sample: Sample, model: Steady, significance: float = SIGNIFICANCE
) -> pd.DataFrame:
    """Compare autocorrelations lag by lag, with Bartlett's variance on Fisher's scale."""
    correlation = model.correlation[: len(sample.grid)]
    memory = np.flatnonzero(abs(correlation) > 0.1)[-1]
    farthest = min(max(2 * memory, _NEAR_LAGS), len(correlation) // 4)
    far = np.linspace(1, farthest, _FAR_LAGS).astype(int)
    lags = np.union1d(np.arange(1, min(_NEAR_LAGS, farthest) + 1), far)
    lags = lags[sample.pairs[lags] >= FEWEST_PAIRS]
    # Dividing by the energy of the very samples that are paired keeps the ratio within 1.
    energy = _lagged_sums(sample.scores**2, sample.present)[lags]
    observed = np.clip(sample.products[lags] / np.maximum(energy, 1e-9), -1, 1)
    predicted = correlation[lags]

    last = np.flatnonzero(abs(correlation) > 1e-4)[-1]
    span = min(last + farthest, len(correlation) - farthest - 1)
    j = np.arange(1, span + 1)
    terms = (
        correlation[j + k] + correlation[abs(j - k)] - 2 * correlation[j] * correlation[k]
        for k in lags
    )
    error = np.sqrt(np.array([term @ term for term in terms]) / sample.pairs[lags])
    if model.dwell is not None:  # The noisy stretches outweigh the rest, as the kurtosis measures.
        error *= np.sqrt(max(np.sum(sample.scores**4) / sample.count / 3, 1))
    # Removing the log's own mean takes a share of every covariance with it.
    share = min(1 / sample.independent(correlation), 0.5)
    inside = 1 - 1e-12
    centres = np.arctanh(np.clip([predicted, (predicted - share) / (1 - share)], -inside, inside))
    z = stats.norm.isf(significance / (2 * max(len(lags), 1)))
    margin = z * error / np.maximum(1 - predicted**2, 1e-12)
    lower, upper = np.tanh(centres[1] - margin), np.tanh(centres[0] + margin)
    columns = dict(zip(Test._fields, (observed, predicted, lower, upper), strict=True))
    return pd.DataFrame(columns, index=pd.Index(lags, name="lag"))


def level_counts(sample: Sample, model: Steady, levels: np.ndarray | None = None) -> pd.DataFrame:
    """Count samples beyond each level, and crossings of it away from the bias.

    A step crosses ``u`` deviations outward with probability ``2 T(u, sqrt((1 - r) / (1 + r)))``,
    where ``T`` is Owen's function and ``r`` the correlation of neighbours.
    """
    bias, std = model.bias, model.std
    if levels is None:
        low, high = np.nanmin(sample.grid), np.nanmax(sample.grid)
        levels = np.linspace(min(low, bias - 4 * std), max(high, bias + 4 * std), _LEVELS)
    values = np.sort(sample.grid[sample.present])
    before, after = sample.grid[:-1], sample.grid[1:]
    rising, falling = after > before, after < before

    def count(starts: np.ndarray, ends: np.ndarray, at: np.ndarray) -> np.ndarray:
        started, ended = (np.searchsorted(np.sort(side), at, "right") for side in (starts, ends))
        return started - ended

    upward = count(before[rising], after[rising], levels)
    downward = count(-before[falling], -after[falling], -levels)
    above = sample.count - np.searchsorted(values, levels, "right")
    noisy = model.stds > 0
    distance, lag_ones = abs(levels - bias)[:, None] / model.stds[noisy], model.lag_ones[noisy]
    slope = np.sqrt(np.maximum(1 - lag_ones, 0) / np.maximum(1 + lag_ones, 1e-300))
    crossing = 2 * special.owens_t(distance, slope) @ model.shares[noisy]
    columns = {
        "observed_crossings": np.where(levels >= bias, upward, downward),
        "predicted_crossings": sample.pairs[1] * crossing,
        "observed_beyond": np.where(levels >= bias, above, np.searchsorted(values, levels)),
        "predicted_beyond": sample.count * special.ndtr(-distance) @ model.shares[noisy],
    }
    return pd.DataFrame(columns, index=pd.Index(levels, name="level"))
