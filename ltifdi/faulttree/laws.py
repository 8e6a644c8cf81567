"""Open-PSA's failure laws and the means of its random deviates; NaN outside their range."""

from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np


def _provided(value: Any, *conditions: Any) -> Any:
    return np.where(reduce(np.logical_and, conditions), value, np.nan)


def _decay_mean(x: Any) -> Any:
    """``(1 - exp(-x)) / x``, which is 1 at 0."""
    return np.where(x == 0, 1.0, -np.expm1(-x) / x)


def exponential(*arguments: Any) -> Any:
    if len(arguments) == 4:
        return repairable(*arguments)
    rate, time = arguments
    return _provided(-np.expm1(-rate * time), rate >= 0, time >= 0)


def repairable(on_demand: Any, rate: Any, repair_rate: Any, time: Any) -> Any:
    decay = (rate + repair_rate) * time
    down = on_demand * np.exp(-decay) + rate * time * _decay_mean(decay)
    valid = on_demand >= 0, on_demand <= 1, rate >= 0, repair_rate >= 0, time >= 0
    return _provided(np.minimum(down, 1.0), *valid)


def weibull_hazard(scale: Any, shape: Any, shift: Any, time: Any) -> Any:
    hazard = (np.maximum(time - shift, 0.0) / scale) ** shape
    return _provided(hazard, scale > 0, shape > 0, shift >= 0, time >= 0)


def weibull(*arguments: Any) -> Any:
    return -np.expm1(-weibull_hazard(*arguments))


def periodic_test(rate: Any, *arguments: Any) -> Any:
    """Unavailability under instant, perfect tests. At a test's own time, it is yet to come."""
    *repair, period, first, time = arguments
    periods = np.maximum(np.ceil((time - first) / period) - 1, 0)
    since_test = np.maximum(time - first - periods * period, 0.0)
    down = exponential(rate, since_test)
    if repair:
        # From test to test, down -> fails + (1 - forgets) * down: a geometric series.
        fails, forgets = exponential(rate, period), _forgotten(rate, repair[0], period)
        fading = np.where(
            forgets < 0.5, -np.expm1(periods * np.log1p(-forgets)), 1 - (1 - forgets) ** periods
        )
        at_test = exponential(rate, first) * (1 - forgets) ** periods
        at_test = at_test + fails * np.where(forgets > 0, fading / forgets, periods)
        down = np.minimum(down + at_test * (1 - _forgotten(rate, repair[0], since_test)), 1.0)
        down = _provided(down, repair[0] >= 0)
    return _provided(np.where(time <= first, exponential(rate, time), down), period > 0, first >= 0)


def _forgotten(rate: Any, repair_rate: Any, time: Any) -> Any:
    """The chance that a working part has failed, plus that one under repair is working."""
    slower, gap = np.minimum(rate, repair_rate), np.abs(rate - repair_rate)
    restored = repair_rate * time * np.exp(-slower * time) * _decay_mean(gap * time)
    return exponential(rate, time) + restored


def uniform_mean(lower: Any, upper: Any) -> Any:
    return _provided((lower + upper) / 2, lower <= upper)


def normal_mean(mean: Any, deviation: Any) -> Any:
    return _provided(mean, deviation >= 0)


def lognormal_mean(first: Any, second: Any, level: Any = None) -> Any:
    """From the mean, error factor and level, or from the logarithm's mean and deviation."""
    if level is None:
        return _provided(np.exp(first + second**2 / 2), second >= 0)
    return _provided(first, first > 0, second >= 1, level > 0, level < 1)


def gamma_mean(shape: Any, scale: Any) -> Any:
    return _provided(shape * scale, shape > 0, scale > 0)


def beta_mean(alpha: Any, beta: Any) -> Any:
    return _provided(alpha / (alpha + beta), alpha > 0, beta > 0)


def histogram_mean(start: Any, *bins: Any) -> Any:
    """The specification's mean: each bin's value, weighted by the bin's width."""
    edges = [start, *bins[::2]]
    widths = [upper - lower for lower, upper in pairwise(edges)]
    total = sum(width * value for width, value in zip(widths, bins[1::2], strict=True))
    return _provided(total / sum(widths), *(width > 0 for width in widths))
