"""Derivatives by a variable whose natural scale is unknown.

A noise input has the trim value zero whether it is added to 1e5 pascals or to 0.01 radians, so no
one step suits it. Central differences are taken over a ladder of steps and extrapolated, and each
output takes the step at which round-off has faded and curvature has not yet set in.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...numerics.arrays import Bools, Floats
from ...numerics.gaussian.realisation import EPS

# Not a power of two, whose round-off would repeat from one rung to the next.
RATIO = 1.9
FEWEST_RUNGS = 8


class Slopes(NamedTuple):
    """The derivative of each output, its estimated error, and which outputs jump or kink."""

    values: Floats
    errors: Floats
    broken: Bools


def slopes(function: Callable[[float], Floats], point: float) -> Slopes | None:
    """Differentiate at `point`. None means that `function` is not defined on both sides of it."""
    centre = function(point)
    steps, ahead, behind = _ladder(function, point)
    if len(steps) < FEWEST_RUNGS:
        return None
    rises = ahead - behind
    estimates = _extrapolated(rises / (2 * steps), (2, 4, 6))
    changes = sliding_window_view(np.abs(np.diff(estimates, axis=0)), 2, axis=0).max(axis=-1)
    rungs = len(changes)
    errors = changes + (EPS * (np.abs(ahead) + np.abs(behind)) / steps)[:rungs]
    # A tiny step that changes nothing may have been rounded away, and proves nothing.
    lost = (rises[:rungs] == 0) & (steps[:rungs] < 1e-5 * max(abs(point), 1.0))
    errors = np.where(lost & rises.any(axis=0), np.inf, errors)
    # Once curvature has taken over, a plateau further out (a saturation, say) must not count.
    beyond = np.logical_or.accumulate(errors > 1e3 * np.minimum.accumulate(errors))
    best = np.where(beyond & np.isfinite(errors), np.inf, errors).argmin(axis=0)
    outputs = np.arange(len(centre))
    values, errors = estimates[best, outputs], errors[best, outputs]
    bends = _extrapolated((ahead + behind - 2 * centre) / (2 * steps), (1, 3, 5))
    # Half the gap between the slopes on the two sides, which vanishes with the step if smooth.
    gap, next_gap = bends[best, outputs], bends[best + 1, outputs]
    kinked = (np.abs(gap) > 1e-6 * np.abs(values)) & (np.abs(gap - next_gap) < 1e-4 * np.abs(gap))
    return Slopes(values, errors, kinked | _vertical(rises, centre))


def _ladder(function: Callable[[float], Floats], point: float) -> tuple[Floats, Floats, Floats]:
    """Evaluate on both sides at growing steps, as far as the function is defined."""
    step = 1e-9 if abs(point) < 1e-13 else 1e-7 * abs(point)
    steps, ahead, behind = [], [], []
    while step < 1e5 * max(abs(point), 1.0):
        try:
            with np.errstate(all="ignore"):
                pair = function(point + step), function(point - step)
        except (ArithmeticError, ValueError):
            break
        if not np.abs(pair).max(initial=0.0) < 1e280:
            break
        steps.append(((point + step) - (point - step)) / 2)
        ahead.append(pair[0])
        behind.append(pair[1])
        step *= RATIO
    return np.array(steps)[:, None], np.array(ahead), np.array(behind)


def _extrapolated(values: Floats, powers: tuple[int, ...]) -> Floats:
    """Remove these powers of the step (Richardson). Each costs the top rung."""
    for power in powers:
        values = values[:-1] + (values[:-1] - values[1:]) / (RATIO**power - 1)
    return values


def _vertical(rises: Floats, centre: Floats) -> Bools:
    """Tell where the smallest rises follow a power of the step below one: a jump or a cusp."""
    with np.errstate(all="ignore"):
        growth = rises[1:FEWEST_RUNGS] / rises[: FEWEST_RUNGS - 1]
        sublinear = (np.ptp(growth, axis=0) < 1e-3) & (growth[0] < 0.95 * RATIO)
    return sublinear & (np.abs(rises[0]) > 1e-9 * np.maximum(np.abs(centre), 1.0))
