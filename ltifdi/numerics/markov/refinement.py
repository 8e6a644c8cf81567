"""Raising the resolution until two answers agree, and saying how far they can be trusted."""

from collections.abc import Callable

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..hazard import Bounded, Hazard
from .chain import Work

# Takes a resolution, the entries wanted and a limit on work; gives their logs and errors.
Evaluate = Callable[[int, Bools, Work], tuple[Floats, Floats]]

_TOLERANCE, _UNTRUSTED = 4e-7, 0.03
# Work for each of the first two resolutions, for all later ones, and for those if only
# remote probabilities are still in doubt.
_FIRST_WORK, _LATER_WORK, _IDLE_WORK = 8e9, 3e9, 4e8
_FLOAT_RANGE = 745.0


def refine(
    evaluate: Evaluate,
    resolutions: int,
    least: Floats,
    most: Floats,
    *,
    hazards: bool = True,
    noisy: bool = False,
    cost: float = 0.0,
) -> tuple[Floats, Floats]:
    """Return logarithms known to lie between `least` and `most`, and their absolute errors.

    An error is infinite where no two resolutions agreed. With one resolution, it is exact.
    The work allowed grows with the expected `cost` of a resolution. A `noisy` model returns noise
    for probabilities far below its last one. These deserve little work, and may agree by chance.
    """
    pending = ~(_gap(most, least) * _sensitivity(most, hazards) < _TOLERANCE / 10)
    value, error = np.where(pending, np.nan, most), np.where(pending, np.inf, _gap(most, least))
    previous, later = value.copy(), Work(max(_LATER_WORK, 2 * cost))
    for resolution in range(resolutions):
        if resolution >= 2 and hazards and _remote(value, most, noisy)[pending].all():
            later.left = min(later.left, _IDLE_WORK)
        if not pending.any() or later.left <= 0:
            break
        rows = np.flatnonzero(pending)
        found, own = evaluate(
            resolution, pending, Work(max(_FIRST_WORK, 2 * cost)) if resolution < 2 else later
        )
        doubt = own if resolutions == 1 else own + 2 * _gap(found, previous[rows]) + 1e-10
        doubt = np.where(np.isnan(found) | np.isnan(doubt), np.inf, doubt)
        better = (doubt < error[rows]) | (np.isinf(error[rows]) & ~np.isnan(found))
        value[rows[better]], error[rows[better]] = found[better], doubt[better]
        previous[rows] = found
        pending &= ~(error * _sensitivity(value, hazards) < _TOLERANCE)
    trusted = error * _sensitivity(value, hazards) < (1e-3 if noisy else _UNTRUSTED)
    rounding = 2e-14 * (1 + np.where(np.isfinite(value), np.abs(value), 0.0))
    return value, np.where(trusted, error + rounding, np.inf)


def as_hazard(steps: Ints, value: Floats, error: Floats, least: Floats, most: Floats) -> Hazard:
    """Attach limits. A hazard never falls, so an unknown one lies between its neighbours."""
    known = np.isfinite(error)
    lower = np.maximum.accumulate(np.where(known, value - error, least))
    upper = np.minimum.accumulate(np.where(known, value + error, most)[::-1])[::-1]
    guessed = np.isfinite(value) | known
    if not guessed.all():
        latest = np.maximum.accumulate(np.where(guessed, np.arange(len(steps)), -1))
        onward = np.where(latest >= 0, value[latest] + np.log(steps / steps[latest]), -np.inf)
        ends = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        value = np.where(guessed, value, np.where(np.isfinite(onward), onward, ends))
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    return Hazard(np.maximum.accumulate(np.clip(value, lower, upper)), lower, upper, "markov")


def as_mean(log_mean: float, error: float) -> Bounded:
    """Attach limits to a mean run length, which floating point cannot follow to the very top."""
    if log_mean > 640:
        limits = np.exp(log_mean), np.exp(630.0), np.inf
    elif np.isfinite(error):
        limits = np.exp(log_mean), max(np.exp(log_mean - error), 1.0), np.exp(log_mean + error)
    else:
        limits = np.exp(log_mean) if np.isfinite(log_mean) else np.inf, 1.0, np.inf
    return Bounded(*map(np.asarray, limits))


def _gap(one: Floats, other: Floats) -> Floats:
    return np.where(one == other, 0.0, np.abs(one - other))


def _sensitivity(log_hazard: Floats, hazards: bool) -> Floats:
    """Return the relative error of the smaller probability per unit error of the logarithm."""
    hazard = np.exp(log_hazard)
    steep = np.where(hazards & (hazard < _FLOAT_RANGE), np.clip(hazard, 1.0, 100.0), 1.0)
    # A huge logarithm has no digits left after the point.
    return steep / np.fmax(np.where(np.isinf(log_hazard), 1.0, -log_hazard / 1e5), 1.0)


def _remote(value: Floats, most: Floats, noisy: bool) -> Bools:
    """Tell which probabilities are below 1e-100 or lost in noise, and are not the last one."""
    dead = np.logical_or.accumulate(value > np.log(230.0))
    floor = min(value[-1], 0.0) - 9 if noisy else -230.0
    unborn = np.logical_or.accumulate((np.fmin(value, most) < floor)[::-1])[::-1]
    remote = dead | unborn
    remote[-1] = dead[-1] and not value[-1] < np.log(_FLOAT_RANGE)
    return remote
