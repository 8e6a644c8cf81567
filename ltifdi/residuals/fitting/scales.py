"""The law of a varying noise level, and its dwell, from a log's innovations.

For the likelihood, the level is a hidden Markov chain on a grid, drawn anew from the law with
some probability at each sample. The times at which it changes then need not be known.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from ...numerics.arrays import Floats, Ints
from ...numerics.compiled import compiled
from .statistics import Sample

LEAST_SPREAD = 0.01
_FEWEST_SAMPLES = 300
_FEWEST_STRETCHES = 10
# A steady level gains this much by chance in fewer than one log in a thousand.
CLEAR_GAIN = 7.0
_GRID_POINTS = 64
_WINDOW = 8
# The deviation of a weak prior on the log of the time between changes, which a steady level
# leaves undetermined.
_PRIOR_DEVIATION = 2.0


def _gamma_power(power: int, centre: float, spread: float) -> Any:
    """Return the law under which ``scale**power`` has a gamma law."""
    shape = (power * spread) ** -2
    return stats.gengamma(shape, power, scale=centre * shape ** (-1 / power))


# Laws of the noise variance, lightest tail first: the last gives Student's t. Each maps a typical
# scale, and roughly the deviation of its logarithm, to the law of the scale.
LAWS: dict[str, Callable[[float, float], Any]] = {
    "gamma": partial(_gamma_power, 2),
    "lognormal": lambda centre, spread: stats.lognorm(spread, scale=centre),
    "inverse-gamma": partial(_gamma_power, -2),
}
# From a spread of 0.5 on, the last has no variance.
_MOST_SPREAD = {"gamma": 3.0, "lognormal": 2.0, "inverse-gamma": 0.499}


class ScaleFit(NamedTuple):
    """One of `LAWS` fitted to innovations.

    `dwell` is in samples, and `gain` is the log-likelihood less that of a steady level.
    """

    name: str
    centre: float
    spread: float
    dwell: int
    gain: float

    @property
    def law(self) -> Any:
        return LAWS[self.name](self.centre, self.spread)


def fit_scales(innovations: Floats) -> dict[str, ScaleFit]:
    """Fit every law to innovations of unit variance.

    Each is made to keep that variance. Left free, a law that fits imperfectly follows the many
    quiet samples, and predicts far too few large ones.
    """
    count = len(innovations)
    if count < _FEWEST_SAMPLES:
        raise ValueError(
            f"The log is too short for tails='varying': it has {count} values, and at least "
            f"{_FEWEST_SAMPLES} are needed."
        )
    # Rounding the sizes to 1 % lets one small table hold the density of every sample.
    sizes, rows = np.unique(
        np.log(np.maximum(abs(innovations), 1e-4)).round(2), return_inverse=True
    )
    local = np.sqrt(np.convolve(innovations**2, np.full(_WINDOW, 1 / _WINDOW), "valid"))
    largest = max(2 * local.max(), abs(innovations).max())
    grid = np.geomspace(max(local.min(), 0.01), largest, _GRID_POINTS)
    densities = stats.norm.pdf(np.exp(sizes)[:, None], scale=grid)
    edges = np.sqrt(grid[1:] * grid[:-1])

    steady = stats.norm.logpdf(np.exp(sizes))[rows].sum()
    start, options = np.log([0.3, np.sqrt(count)]), {"ftol": 1e-3 / count, "eps": 1e-6}

    def forward(logs: Floats, name: str) -> tuple[float, Floats]:
        spread, interval = np.exp(logs)
        shares = _cell_probabilities(LAWS[name](_centre(name, spread), spread), edges)
        return _forward(densities, rows, shares, 1 / interval, np.log(grid))

    def cost(logs: Floats, name: str) -> float:
        return float(((logs[1] - start[1]) / _PRIOR_DEVIATION) ** 2 / 2 - forward(logs, name)[0])

    def fit(name: str) -> ScaleFit:
        bounds = np.log([(LEAST_SPREAD, _MOST_SPREAD[name]), (1.0, count)])
        found = optimize.minimize(cost, start, (name,), "L-BFGS-B", bounds=bounds, options=options)
        log_likelihood, log_levels = forward(found.x, name)
        spread, gain = float(np.exp(found.x[0])), float(log_likelihood - steady)
        dwell = _dwell(_correlation_time(log_levels), count, gain)
        return ScaleFit(name, _centre(name, spread), spread, dwell, gain)

    fits = {name: fit(name) for name in LAWS}
    if fits["lognormal"].spread > 0.99 * _MOST_SPREAD["lognormal"]:
        raise ValueError(
            "The noise level would have to vary over many orders of magnitude. The log may have "
            "wild values, stuck stretches or coarse steps: clean it, or replay the rule over it."
        )
    return fits


def _centre(name: str, spread: float) -> float:
    """Return the typical scale that gives a law a mean square of 1."""
    return float(LAWS[name](1.0, spread).moment(2)) ** -0.5


def _dwell(correlation_time: float, count: int, gain: float) -> int:
    """Round the dwell, refusing a level that varies but has shown too few of its values."""
    longest = count / _FEWEST_STRETCHES
    if correlation_time > longest and gain > CLEAR_GAIN:
        raise ValueError(
            f"The log is too short for tails='varying': its noise level holds for about "
            f"{correlation_time:.0f} of its {count} values, and a law needs at least "
            f"{_FEWEST_STRETCHES} such stretches. Add logs, or fit each flight phase on its own."
        )
    return round(min(correlation_time, longest))


def _cell_probabilities(law: Any, edges: Floats) -> Floats:
    """Return the probability between each two edges and beyond the ends, from the nearer tail."""
    below, above = np.r_[0, law.cdf(edges), 1], np.r_[1, law.sf(edges), 0]
    return np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 1e-100)


def _correlation_time(series: Floats) -> float:
    """Sum the autocorrelation up to its first zero. For a level that is held, that is the dwell."""
    if not np.ptp(series):
        return 1.0
    products = Sample(series).products
    return float(2 * products[: np.argmax(products <= 0)].sum() / products[0] - 1)


@compiled
def _forward(
    densities: Floats, rows: Ints, shares: Floats, change: float, values: Floats
) -> tuple[float, Floats]:
    """Return the log-likelihood, and the expected value of the level given the samples so far.

    A sample's densities at each level are one of the `rows` of `densities`.
    """
    belief, total, log_likelihood, expected = shares.copy(), 1.0, 0.0, np.empty(len(rows))
    for sample, row in enumerate(rows):
        kept, total, moment = (1 - change) / total, 0.0, 0.0
        for level in range(len(shares)):
            weight = (kept * belief[level] + change * shares[level]) * densities[row, level]
            belief[level] = weight
            total += weight
            moment += weight * values[level]
        log_likelihood += np.log(total)
        expected[sample] = moment / total
    return log_likelihood, expected
