"""Normal probabilities and quantiles that keep their digits far out."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...arrays import Floats
from ...gaussian.tails import LOG_ROOT_2PI
from ...logic import Box
from ..forecasts import FAR, TINY
from ..weights import NOTHING


def face_margins(box: Box, mean: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """Return the deviations from the mean to the upper limits and to the lower ones."""
    # The nudge keeps a known sample that lies on a limit inside.
    above, below = box.upper[:, None] - mean + 1e-140, mean - box.lower[:, None] + 1e-140
    scale = 1 / (deviations + TINY)
    return np.clip(above * scale, -FAR, FAR), np.clip(below * scale, -FAR, FAR)


def sides(near: Floats, far: Floats) -> Floats:
    """Return the log probabilities of ``-far < Z < near``, ``Z > near`` and ``Z < -far``."""
    small = log_ndtr(-np.abs(near))
    large = np.log1p(-np.exp(np.maximum(small, -700.0)))
    inside = near > 0
    short_of_near = np.where(inside, large, small)
    beyond_far = log_far_tail(far)
    ratio = np.exp(np.clip(beyond_far - short_of_near, -700.0, -1e-16))
    return np.array([short_of_near + np.log1p(-ratio), np.where(inside, small, large), beyond_far])


def log_far_tail(x: Floats) -> Floats:
    """Return ``log P[Z > x]``. From 10 on, the asymptotic series is quicker and good to 1e-7."""
    large = np.clip(x, 10.0, FAR)
    t = 1 / large**2
    series = 1 + t * (-1 + t * (3 + t * (-15 + 105 * t)))
    logs = np.log(series / large) - 0.5 / t - LOG_ROOT_2PI
    small = np.flatnonzero(x < 10)
    logs[small] = log_ndtr(-x[small])
    return logs


def between(lower: Floats, upper: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Return a unit normal that lies within an interval, and the interval's log probability.

    `level` is the probability, given the interval, of lying higher still.
    """
    lower, upper = np.clip(lower, -FAR, FAR), np.clip(upper, -FAR, FAR)
    side = np.where(lower > -upper, -1.0, 1.0)
    low, high = np.minimum(side * lower, side * upper), np.maximum(side * lower, side * upper)
    log_low, log_high = log_far_tail(-low), log_ndtr(high)
    ratio = np.exp(np.clip(log_low - log_high, -700.0, -1e-16))
    # A tiny level must not be rounded away, which would move its draw to the very limit.
    log_part = np.where(
        side > 0, np.log1p(-level * (1 - ratio)), np.log(ratio + level * (1 - ratio))
    )
    point = side * ndtri_exp(np.minimum(log_high + log_part, -1e-300)).clip(low, high)
    return point, np.where(upper > lower, log_high + np.log1p(-ratio), NOTHING)
