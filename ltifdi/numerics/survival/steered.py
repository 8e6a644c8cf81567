"""The survival to the end of a window, from particles that are steered toward it."""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..hazard import LOG_UNDERFLOW, Bounded, relative_width
from ..logic import Logic, ReflectedSum
from .estimate import estimate, log_ratio
from .onset import Window
from .particles import Problem
from .rivals import best_of_rivals, dodges_conflict
from .sliding import is_guesswork
from .tuning import tuned

# A look-ahead that is guesswork has heavy-tailed weights if it cannot reach this accuracy.
_CONVINCING = 0.03
# What a look-ahead slights shows as rare, high estimates, which many small populations can lack.
# They have held a third of one population's scatter. A minor way of 0.6 % has not shown at all.
_TAIL, _UNSEEN = 0.4, 0.006


def log_survival(
    window: Window, logic: Logic, rtol: float, seeds: np.random.SeedSequence, work: float
) -> Bounded:
    """Return the log-survival. If steering may have lost a way to survive, its upper limit is 0."""
    problem, trusted = Problem(window.paths, logic, window.ahead), True
    if dodges_conflict(window.paths, logic):
        problem, trusted = best_of_rivals(problem, window.memory, seeds, work)
    else:
        problem = tuned(problem, seeds)
    on_trial = is_guesswork(logic, window.paths, window.ahead.tariff)
    if not trusted:
        rtol, work = max(rtol, 0.05), work / 10
    elif on_trial:
        rtol = min(rtol, _CONVINCING)
    searched = on_trial or problem.ahead.ways > 1
    skewed = searched or (isinstance(logic, ReflectedSum) and len(window.paths.A) > 0)
    summary = partial(_at_end, _TAIL * skewed, _UNSEEN * searched)
    result = estimate(
        problem, summary, partial(_excess, max(rtol, _UNSEEN * searched)), seeds, work
    )
    if on_trial and _excess(_CONVINCING, result) > 1:
        trusted = False
    # What steering loses only makes the estimate too low, so the lower limit stands.
    return result if trusted or result.value[0] == -np.inf else result._replace(upper=np.zeros(1))


def spread_of(logs: Bounded) -> float:
    """Return `relative_width`, or infinity for an estimate too unsure to have a lower limit."""
    return relative_width(logs) if np.isfinite(logs.lower[0]) else np.inf


def _at_end(tail: float, unseen: float, logs: Floats, size: int) -> Bounded:
    """Return the estimate, its upper limit raised by `tail` scatters and by at least `unseen`."""
    result = log_ratio(logs[:, -1:], np.zeros((len(logs), 1)), size)
    scatter = min(np.maximum(logs[:, -1], -1e100).std(), 1.0)
    return result._replace(upper=np.minimum(result.upper + max(tail * scatter, unseen), 0.0))


def _excess(rtol: float, result: Bounded) -> float:
    if result.value[0] == -np.inf:
        return 0.0  # A noiseless sample alarms, and more particles would not change that.
    # Where the probability underflows, only its logarithm is of use.
    if result.value[0] < LOG_UNDERFLOW:
        return min(spread_of(result), 2.0) * (result.value[0] > 2 * LOG_UNDERFLOW)
    return spread_of(result) / rtol
