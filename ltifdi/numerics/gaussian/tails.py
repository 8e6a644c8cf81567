"""Standard normal probabilities and quantiles that keep their relative accuracy in the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from ..arrays import Bools, Floats

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def log_complement(log_p: ArrayLike) -> Floats:
    """Return ``log(1 - p)`` from ``log(p)``."""
    log_p = np.minimum(log_p, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(log_p < -np.log(2), np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def log_outside(lower: ArrayLike, upper: ArrayLike) -> Floats:
    """Return ``log P[Z < lower or Z > upper]``."""
    return np.minimum(np.logaddexp(log_ndtr(lower), log_ndtr(np.negative(upper))), 0.0)


def log_between(lower: ArrayLike, upper: ArrayLike) -> Floats:
    """Return ``log P[lower < Z < upper]``, which is minus infinity for an empty interval."""
    low, high, _ = _reflect_left(lower, upper)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        log_high = log_ndtr(high)
        result = log_high + log_complement(log_ndtr(low) - log_high)
        width, middle = high - low, (high + low) / 2
        narrow = width * (1 + np.abs(middle)) < 1e-3
        if np.any(narrow):  # The two tails cancel, so expand about the middle.
            curvature = np.log1p(width**2 * (middle**2 - 1) / 24)
            series = np.log(width) - middle**2 / 2 - LOG_ROOT_2PI + curvature
            result = np.where(narrow, series, result)
    return np.where((high > low) & (log_high > -np.inf), result, -np.inf)


def quantile_between(lower: ArrayLike, upper: ArrayLike, level: ArrayLike) -> Floats:
    """Return the quantile at `level` of ``Z`` given ``lower < Z < upper``."""
    low, high, reflected = _reflect_left(lower, upper)
    level = np.where(reflected, np.subtract(1, level), level)
    with np.errstate(divide="ignore"):
        log_cdf = np.logaddexp(log_ndtr(low) + np.log1p(-level), log_ndtr(high) + np.log(level))
    quantile = np.clip(ndtri_exp(np.minimum(log_cdf, 0.0)), low, high)
    return np.where(reflected, -quantile, quantile)


def _reflect_left(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats, Bools]:
    """Mirror each interval into the left half-line, where the distribution function is small."""
    lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    reflected = lower > -upper
    return np.where(reflected, -upper, lower), np.where(reflected, -lower, upper), reflected


def quick_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Draw in single precision by Box and Muller's method, which vectorises well."""
    count = int(np.prod(shape))
    half = -(-count // 2)
    bits = rng.bit_generator.random_raw(half).view(np.int32)
    radius, angle = bits.astype(np.float32).reshape(2, half)
    np.abs(radius, out=radius)
    radius += 0.5
    radius *= 2.0**-31
    np.log(radius, out=radius)
    radius *= -2.0
    np.sqrt(radius, out=radius)
    angle *= np.pi * 2.0**-31
    pairs = np.empty((2, half), np.float32)
    np.cos(angle, out=pairs[0])
    np.sin(angle, out=pairs[1])
    pairs *= radius
    return pairs.ravel()[:count].reshape(shape)
