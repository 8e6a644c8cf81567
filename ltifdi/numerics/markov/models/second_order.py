"""Recognising the processes of two states and one output that a chain can follow."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...gaussian.process import GaussianProcess
from ...linear import power_rows
from .first_order import Coupled, FirstSample, split

# Coefficients below this fraction of the largest are rounding errors.
_ROUNDING = 1e-10


class Autoregression(NamedTuple):
    """``r[k] = lag1 r[k-1] + lag2 r[k-2] + noise n[k]``, with the rest in units of `noise`.

    The first `certain` samples equal their `means`, and the next two have the covariance factor
    `opening`. The `covariances` are those of each pair of samples from then on, until it is steady.
    """

    lag1: float
    lag2: float
    noise: float
    memory: float
    means: Floats
    certain: int
    opening: Floats
    covariances: Floats


class ThreeTaps(NamedTuple):
    """``r[k] = noise (n[k] + lag1 n[k-1] + lag2 n[k-2])``, plus `means` times `noise` at first.

    If it starts `at_rest`, the noise before the first sample is zero.
    """

    lag1: float
    lag2: float
    noise: float
    means: Floats
    at_rest: bool


def as_three_taps(process: GaussianProcess) -> ThreeTaps | None:
    """Return a process of two states as a weighted sum of three white samples, if it is one."""
    taps, at_rest = process.noise.impulse_response(3)[:, 0], not process.start_factor.any()
    noise = float(np.linalg.norm(taps[0]))
    lags = taps[1:] @ taps[0] / noise**2
    one_noise = np.abs(taps[1:] - np.outer(lags, taps[0])).max() < _ROUNDING * noise
    finite = np.abs(_lags(process)).max() < _ROUNDING
    if not (one_noise and finite and (at_rest or process.steady_covariance)):
        return None
    means = (process.mean(2) - process.offset)[:, 0] / noise
    return ThreeTaps(lags[0], lags[1], noise, means, at_rest)


def as_delayed(process: GaussianProcess) -> tuple[FirstSample, Coupled] | None:
    """Return a process of two states, one a mere delay, as a first sample and what follows it."""
    pole, lag2 = _lags(process)
    sizes = np.linalg.norm(_numerator(process), axis=1)
    late = sizes[0] < _ROUNDING * sizes.max()
    if abs(lag2) > _ROUNDING or not (late or sizes[2] < _ROUNDING * sizes.max()):
        return None
    responses = process.noise.impulse_response(3)[:, 0]
    # The state is the second sample less its own noise, which enters at once or one sample late.
    seen = np.vstack([process.C, process.C @ process.A])
    (mean, state_mean), factor = seen @ process.start_mean, seen @ process.start_factor
    first, state = np.hstack([factor, responses[:2] * (not late)])
    gain, noise, std = split(state, first)
    form = Coupled(
        pole, *split(responses[1 + late], responses[0 + late]), state_mean, np.hypot(gain, noise)
    )
    return (FirstSample(mean, std, state_mean, gain, noise), form) if form.white else None


def as_autoregression(process: GaussianProcess) -> Autoregression | None:
    """Return a stable process of two states as an autoregression, if it has no zeros."""
    _, second, noise = np.sort(np.linalg.norm(_numerator(process), axis=1))
    if not second < _ROUNDING * noise:
        return None
    memory = float(np.sum(1 / (1 - np.abs(np.linalg.eigvals(process.A)))))
    transient, (lag1, lag2) = int(min(4 + 3 * memory, 2000)), _lags(process)
    means = (process.mean(transient) - process.offset)[:, 0] / noise
    factor = process.path_factor(4) / noise
    certain = int(np.cumprod(np.linalg.norm(factor[:2], axis=1) < _ROUNDING).sum())
    rows = factor[certain : certain + 2]
    shared, own, std = split(rows[1], rows[0])
    opening = np.array([[std, 0.0], [shared, own]])

    rho = lag1 / (1 - lag2)
    steady = np.array([[1, rho], [rho, 1]]) / ((1 - lag2**2) * (1 - rho**2))
    powers = power_rows(np.array([[0, 1], [lag2, lag1]]), np.eye(2), transient)
    excess = powers @ (opening @ opening.T - steady) @ powers.transpose(0, 2, 1)
    covariances = np.array([*(steady + excess), steady])
    return Autoregression(lag1, lag2, noise, memory, means, certain, opening, covariances)


def _lags(process: GaussianProcess) -> tuple[float, float]:
    return float(np.trace(process.A)), -float(np.linalg.det(process.A))


def _numerator(process: GaussianProcess) -> Floats:
    """Return how the last three noise vectors make up ``r[k] - lag1 r[k-1] - lag2 r[k-2]``."""
    (lag1, lag2), (now, next_, later) = _lags(process), process.noise.impulse_response(3)[:, 0]
    return np.array([now, next_ - lag1 * now, later - lag1 * next_ - lag2 * now])
