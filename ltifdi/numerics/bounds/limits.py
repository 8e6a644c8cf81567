"""Upper bounds, free of random numbers, on the probability that some sample leaves a box."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..gaussian.tails import log_outside
from ..hazard import log_alarm, log_hazard
from ..logic import Box
from ..margins import MAX_POINTS, Margins, settling, visibility
from .first_exit import log_first_exit

# Covers the round-off in a deviation, which a level z magnifies by z**2.
_ROUND_OFF = 1e-11
_MOST_LAGS = 4096


def log_guaranteed(process: GaussianProcess, box: Box, steps: int) -> float:
    """Return the logarithm of a bound on the probability of an exceedance in `steps` samples."""
    bound = (
        _stationary(process, box, steps) if process.stationary else _transient(process, box, steps)
    )
    return min(bound * (1 - 2 * _ROUND_OFF) + _ROUND_OFF, 0.0)


def _transient(process: GaussianProcess, box: Box, steps: int) -> float:
    """Add up the samples until the process has settled, then bound its stationary copy."""
    settled = settling(process, box, steps, 1e-3) if process.stable else None
    unsettled = steps if settled is None else settled.steps
    listed = min(unsettled, MAX_POINTS // process.outputs)
    margins = Margins.of(process, box, listed)
    if margins.symmetric:  # Sidak's inequality.
        parts = [float(log_alarm(logsumexp(log_hazard(margins.log_exceedance))))]
    else:
        parts = [float(logsumexp(margins.log_exceedance))]
    if listed < unsettled:
        if settled is None or listed < process.driven_steps:
            return 0.0
        parts.append(np.log(unsettled - listed) + _log_later_exceedance(process, box, listed))
    if settled is not None and unsettled < steps:
        narrowed = Box(box.lower + settled.gap, box.upper - settled.gap)
        parts += [_stationary(process.steady, narrowed, steps - unsettled), settled.log_risk]
    return float(logsumexp(parts))


def _log_later_exceedance(process: GaussianProcess, box: Box, after: int) -> float:
    """Bound the exceedance probability of any one sample later than `after`."""
    steady, seen = Margins.of(process.steady, box, 1), visibility(process, after)
    drift = seen * np.linalg.norm(process.start_mean)
    deviation = np.hypot(steady.deviation, seen * np.linalg.norm(process.start_factor, 2))
    worst = Margins(deviation, steady.below - drift, steady.above - drift)
    return 0.0 if worst.levels.min() < 0 else float(logsumexp(worst.log_exceedance))


def _stationary(process: GaussianProcess, box: Box, steps: int) -> float:
    margins = Margins.of(process, box, 1)
    each = [
        _one_output(replace(process, C=process.C[[i]], D=process.D[[i]]), below, above, steps)
        for i, (above, below) in enumerate(margins.levels[:, 0].T)
    ]
    if margins.symmetric:  # The Gaussian correlation inequality.
        return float(log_alarm(logsumexp(log_hazard(each))))
    return float(logsumexp(each))


def _one_output(process: GaussianProcess, below: float, above: float, steps: int) -> float:
    """Count only exceedances that two earlier samples have not announced.

    Whichever lags ``i < j`` are used, the first exceedance is among those counted.
    """
    nearest = min(below, above)
    if nearest < -9 or above + below <= 0:
        return 0.0
    log_single = float(log_outside(-below, above))
    independent = float(log_alarm(np.log(steps) + log_hazard(log_outside(-nearest, nearest))))
    simple = min(np.log(steps) + log_single, independent)
    if steps == 1 or not process.states or nearest > 1e4:
        return simple

    covariance = process.autocovariance(min(steps, _MOST_LAGS))[:, 0, 0]
    correlation = covariance / covariance[0]
    likeness = np.abs(correlation) if below == above else correlation
    first = 1 + int(np.argmax(likeness[1:]))
    lags = np.array([1, first])
    log_rates = [log_single, *_log_unannounced(correlation, lags[:, None], below, above)]
    if len(others := _second_lags(likeness, first)):
        pairs = np.column_stack([np.full_like(others, first), others])
        rates = _log_unannounced(correlation, pairs, below, above)
        lags = np.append(lags, max(first, others[np.argmin(rates)]))
        log_rates.append(rates.min())

    # Sample k + 1 can use any lag up to k. With a centred mean, blocks of samples multiply.
    blocks = np.unique(np.geomspace(1, steps, 40).round()) if below == above else np.array([steps])
    counts = np.diff(np.minimum(np.r_[0, lags, steps], blocks[:, None]), axis=1)
    with np.errstate(divide="ignore"):
        per_block = logsumexp(np.log(counts) + np.minimum.accumulate(log_rates), axis=1)
    total = log_alarm(np.log(np.ceil(steps / blocks)) + log_hazard(np.minimum(per_block, 0.0)))
    return min(float(total.min()), simple)


def _second_lags(likeness: Floats, first: int) -> Ints:
    """Propose lags: the best correlated, multiples of the first, and those next to it."""
    alike = 1 + np.argsort(-likeness[1:], kind="stable")[:5]
    lags = np.unique(np.r_[alike, first * np.array([2, 3, 4, 6]), first - 1, first + 1])
    return lags[(lags >= 1) & (lags < len(likeness)) & (lags != first)]


def _log_unannounced(correlation: Floats, lags: Ints, below: float, above: float) -> Floats:
    """Bound ``log P[exceeds now, but not at these lags]`` for each row of `lags`."""
    times = np.column_stack([np.zeros(len(lags), int), lags])
    matrices = correlation[np.abs(times[:, :, None] - times[:, None, :])]
    # A little independent noise, far above the round-off, keeps smooth processes regular. The
    # slack then covers the chance that it moves a sample across a limit.
    jitter = 1e-13
    factors = np.linalg.cholesky((matrices + jitter * np.eye(times.shape[1])) / (1 + jitter))
    log_value, error = log_first_exit(factors, below, above, 1e-3)
    slack = np.log(2 * np.sqrt(jitter) * (1 + abs(min(below, above)))) + log_outside(-below, above)
    return np.logaddexp(log_value + np.log1p(error), slack)
