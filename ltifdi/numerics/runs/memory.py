"""How a process moves, and how many samples it takes to forget an alarm or its start."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..arrays import Floats
from ..gaussian.process import GaussianProcess
from ..logic import Region
from .branches import split
from .curves import Window
from .forecasts import Forecasts, Lookahead

LONGEST = 2**21


def steady_window(
    process: GaussianProcess,
    run: int,
    log_rate: float,
    last: int,
    negligible: float,
    period: int = 1,
) -> Window:
    """Return the samples to simulate of a stationary process, for episodes of `run` samples."""
    gap = dependence(process, run, log_rate, negligible)
    settled = run + gap + 16
    span = 2 * period * (max(gap, run, 16) // (4 * period) + 1)
    if last <= settled + span or gap == LONGEST:
        return Window(min(last, LONGEST))
    return Window(settled + span, settled)


def dependence(process: GaussianProcess, run: int, log_rate: float, negligible: float) -> int:
    """Return the gap past which one alarm hardly makes another more likely.

    An alarm is treated as a unit normal above the level that has the alarm's rate, and two of
    them as correlated like the means of `run` samples. The result is at most `LONGEST`.
    """
    if not process.states:
        return 0
    level = _level(log_rate)
    for lags in _horizons(process):
        covariance = process.autocovariance(max(lags, run))
        variances = np.maximum(np.diag(covariance[0]), np.finfo(float).tiny)
        correlation = covariance / np.outer(variances**0.5, variances**0.5)
        size = np.abs(correlation).sum(axis=2).max(axis=1)
        envelope = np.maximum.accumulate(size[::-1])[::-1] * _gain(correlation, run)
        rho = np.minimum(envelope, 1.0)
        again = np.exp(log_ndtr(-level * np.sqrt((1 - rho) / (1 + rho))))
        excess = (again - np.exp(log_ndtr(-level))) * np.arange(1, len(rho) + 1)
        if (gap := _last(excess > negligible)) < lags / 2:
            return gap
    return LONGEST


def of_exceedance(process: GaussianProcess, region: Region, negligible: float) -> tuple[float, int]:
    """Return the rough log probability of a steady exceedance, and the gap that forgets one."""
    first = Forecasts(Lookahead(process, region, 1), process.start_factor[None])[0]
    branches = split(first, np.zeros((process.states, 1)), np.zeros(1, dtype=int))
    log_chance = float(branches.log_probability[1, 0])
    return log_chance, dependence(process, 1, log_chance, negligible)


def transient(process: GaussianProcess, run: int, log_rate: float, negligible: float) -> int:
    """Return the sample after which the start no longer moves the alarm rate, or `LONGEST`."""
    if process.stationary:
        return 0
    level = _level(log_rate)
    steady = process.steady.variances(1)[0]
    deviation = np.maximum(np.sqrt(steady), np.finfo(float).tiny ** 0.25)
    for samples in _horizons(process):
        shift = np.abs(process.mean(samples) - process.offset) / deviation
        spread = np.abs(process.variances(samples) - steady) / deviation**2
        # Averaging over a run can shrink the noise, and spare a slow transient.
        effect = level * np.sqrt(run) * shift + level**2 * run * spread / 2
        if (sample := _last(effect.max(axis=1) > negligible)) < samples / 2:
            return sample
    return LONGEST


def oscillates(process: GaussianProcess) -> bool:
    """Tell whether an autocorrelation turns clearly negative, but not at every other sample."""
    own = np.diagonal(process.autocovariance(256), axis1=1, axis2=2)
    return bool(np.any(own.min(axis=0) < np.minimum(-0.25 * own[0], own[1])))


def changes_sign(process: GaussianProcess) -> bool:
    """Tell whether a residual of several states has an autocorrelation that turns negative."""
    own = np.diagonal(process.autocovariance(256), axis1=1, axis2=2)
    return process.states > 1 and bool(np.any(own.min(axis=0) < -0.1 * own[0]))


def is_smooth(process: GaussianProcess) -> bool:
    """Tell whether the whole past predicts a sample far better than the latest sample does."""
    variances = np.diag(process.path_factor(16)).reshape(16, -1) ** 2
    return bool(np.any(variances[-1] < 0.6 * variances[1]))


def _horizons(process: GaussianProcess) -> list[int]:
    """Return ever longer spans to search. The first covers any delay and the slowest pole."""
    first = 4 * process.states + 64 + 8 / max(1 - process.radius, 1 / LONGEST)
    longest = 2 * LONGEST // process.outputs**2
    return sorted({int(min(first * 4**k, longest)) for k in range(12)})


def _level(log_rate: float) -> float:
    return max(-float(ndtri_exp(min(log_rate, -1.0))), 1.0)


def _gain(correlation: Floats, run: int) -> float:
    """Return the factor, from 1 to `run`, by which the mean of a run has less variance."""
    own = np.diagonal(correlation[:run], axis1=1, axis2=2)
    variance = (2 * (run - np.arange(run)) @ own - run * own[0]).min() / run**2
    return 1 / float(np.clip(variance, 1 / run, 1.0))


def _last(flags: np.ndarray) -> int:
    return int(np.flatnonzero(flags).max(initial=-1)) + 1
