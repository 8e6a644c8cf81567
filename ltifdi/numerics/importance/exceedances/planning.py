"""Which estimators a problem needs."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ...arrays import Floats, Ints
from ...bounds.limits import log_guaranteed
from ...gaussian.process import GaussianProcess
from ...hazard import Hazard, log_hazard
from ...logic import Box
from ...margins import MAX_POINTS, Margins, settling
from ...montecarlo.driver import Budget
from . import terms
from .estimate import Plan, Tail, estimate
from .memory import Coarseness, coarseness, memory

# Past this level the probability is below 1e-2000, and single precision gives out.
_HIGHEST_LEVEL = 100.0
# The part of rtol that each truncation may use up.
_TRUNCATION_SHARE = 0.05


def hazard(process: GaussianProcess, box: Box, steps: Ints, budget: Budget) -> Hazard:
    """Return the hazard after each of `steps`."""
    last, tolerance = int(steps[-1]), _TRUNCATION_SHARE * min(budget.rtol, 0.05)
    reach, lag, truncation = _reach(process, box, last, tolerance)
    margins = Margins.of(process, box, reach)
    if (decisive := _decisive_start(process, box, margins, last, tolerance)) < reach:
        reach, lag, margins = decisive, 0, Margins.of(process, box, decisive)

    if margins.levels.min() > _HIGHEST_LEVEL:
        return _bracket(process, box, margins, steps)
    knots, head = np.unique(np.minimum(steps, reach)), None
    tail = _tail(process.steady, box, lag, truncation) if last > reach and lag else None
    if tail and process.stationary and steps[0] >= reach:
        knots = np.array([tail.cells * tail.spacing])  # The slide's own window is head enough.
    else:
        head = terms.window(process, margins, knots, coarseness(process, margins, reach))
    log_later = 0.0
    if last > reach and tail is None:
        log_later = log_guaranteed(process.from_sample(reach + 1), box, last - reach)
    sampled = estimate(Plan(steps, knots, head, tail, _round_off(margins), log_later), budget)
    return _within_bounds(sampled, process, margins, steps)


def extrapolated(
    process: GaussianProcess, box: Box, order: int, steps: int, budget: Budget
) -> Hazard:
    """Return the hazard of a stationary process if it kept the rate it has at sample `order`."""
    margins = Margins.of(process, box, 1)
    tail = Tail(terms.slide(process, margins, order, Coarseness(1, 1)), order, 1, 0.0)
    plan = Plan(np.array([steps]), np.array([order]), None, tail, _round_off(margins))
    return estimate(plan, budget)


def _reach(
    process: GaussianProcess, box: Box, last: int, tolerance: float
) -> tuple[int, int, float]:
    """Return the samples to cover one by one, and the memory and its error if a tail can follow."""
    most = min(last, MAX_POINTS // process.outputs)
    if not process.stable:
        return most, 0, 0.0
    settled = settling(process, box, most + 1, tolerance).steps
    if settled > most:
        return most, 0, 0.0
    lag, truncation = memory(process.steady, Margins.of(process.steady, box, 1), tolerance)
    return min(most, max(settled, 2 * lag + 2)), lag, truncation + (tolerance if settled else 0.0)


def _decisive_start(
    process: GaussianProcess, box: Box, margins: Margins, last: int, tolerance: float
) -> int:
    """Return the samples of a transient after which alarms no longer count, or else `last`."""
    each = logsumexp(margins.log_exceedance, axis=1)
    if process.stationary or len(each) < 64 or each[-1] > each.max() + np.log(tolerance):
        return last
    remaining = np.logaddexp.accumulate(each[::-1])[::-1]
    if len(each) < last:
        rest = process.from_sample(len(each) + 1)
        remaining = np.logaddexp(remaining, log_guaranteed(rest, box, last - len(each)))
    negligible = remaining <= each.max() + np.log(tolerance)
    return int(np.argmax(negligible)) if negligible.any() and each.max() > -np.inf else last


def _tail(steady: GaussianProcess, box: Box, lag: int, truncation: float) -> Tail | None:
    """Return the slide, unless the steady process alarms too seldom for it."""
    margins = Margins.of(steady, box, 1)
    if margins.levels.min() > _HIGHEST_LEVEL:
        return None
    coarse = coarseness(steady, margins, lag)
    cells = -(-lag // coarse.spacing) + 1
    return Tail(terms.slide(steady, margins, cells, coarse), cells, coarse.spacing, truncation)


def _round_off(margins: Margins) -> float:
    """Return the relative error that single precision can cause."""
    return 5e-7 * (10 + max(float(margins.levels.min()), 0.0) ** 2)


def _log_least(margins: Margins, steps: Ints) -> Floats:
    """Bound the hazard from below by the likeliest single sample."""
    likeliest = np.maximum.accumulate(margins.log_exceedance.max(axis=1))
    return log_hazard(likeliest[np.minimum(steps, len(likeliest)) - 1])


def _bracket(process: GaussianProcess, box: Box, margins: Margins, steps: Ints) -> Hazard:
    """Answer without sampling, for limits that are out of all reach."""
    least = _log_least(margins, steps)
    most = np.full(len(steps), log_hazard(log_guaranteed(process, box, int(steps[-1]))))
    return replace(Hazard.unknown(len(steps)), log_value=most, log_lower=least, log_upper=most)


def _within_bounds(
    sampled: Hazard, process: GaussianProcess, margins: Margins, steps: Ints
) -> Hazard:
    """Trim the limits to what single samples prove."""
    least, most = _log_least(margins, steps), np.full(len(steps), np.inf)
    each = logsumexp(margins.log_exceedance, axis=1)
    if process.stationary:
        most = log_hazard(each[0] + np.log(steps))
    else:
        listed = steps <= len(each)
        most[listed] = log_hazard(np.logaddexp.accumulate(each)[steps[listed] - 1])
    return sampled.clipped(least, most)
