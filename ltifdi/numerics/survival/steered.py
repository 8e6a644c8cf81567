"""The survival to the end of a window, from particles that are steered toward it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..hazard import LOG_UNDERFLOW, Bounded, relative_width
from ..logic import Logic, ReflectedSum, SlidingCount
from .certainty import log_ceiling
from .course import course_of
from .estimate import POPULATIONS, estimate, log_ratio
from .flocks import Guided
from .learning import learned, term_work
from .onset import Window
from .particles import Problem
from .rivals import best_of_rivals, dodges_conflict, is_gentle, unsteered
from .trails import Scouts, trails_of
from .trials import Sampler, Tried
from .tuning import tuned

# What a look-ahead slights shows as rare, high estimates, which many small populations can lack.
# They have held a third of one population's scatter. A minor way of 0.6 % has not shown at all.
_TAIL, _UNSEEN = 0.4, 0.006
# A network that leaves a particle more relative variance than this has not learned the problem.
_MOST_VARIANCE = 100.0
# Nor has one that slights more than this share of the mass.
_MOST_SLIGHTED = 0.02


class _Plan(NamedTuple):
    """A sampler, whether it finds every way to survive, and what its upper limit must allow for."""

    sampler: Sampler
    trusted: bool = True
    tail: float = 0.0
    unseen: float = 0.0


def log_survival(
    window: Window, logic: Logic, rtol: float, seeds: np.random.SeedSequence, work: float
) -> Bounded:
    """Return the log-survival. If steering may have lost a way, only a ceiling limits it."""
    sampler, trusted, _, unseen = plan = _plan(window, logic, rtol, seeds, work)
    if not trusted:
        rtol, work = max(rtol, 0.05), work / 10
    summary, excess = partial(_at_end, plan), partial(_excess, max(rtol, unseen))
    result = estimate(sampler, summary, excess, seeds, work)
    if trusted or result.value[0] == -np.inf:
        return result
    # What steering loses only makes the estimate too low, so the lower limit stands.
    model = window.ahead.model
    ceiling = log_ceiling(logic, window.paths.mean, model.tested[:, model.order :])
    return result._replace(upper=np.maximum(result.value, ceiling))


def spread_of(logs: Bounded) -> float:
    """Return `relative_width`, or infinity for an estimate too unsure to have a lower limit."""
    return relative_width(logs) if np.isfinite(logs.lower[0]) else np.inf


def _plan(
    window: Window, logic: Logic, rtol: float, seeds: np.random.SeedSequence, work: float
) -> _Plan:
    paths, problem = window.paths, Problem(window.paths, logic, window.ahead)
    if isinstance(logic, SlidingCount):
        return _plan_for_pattern(window, logic, rtol, seeds, work)
    if dodges_conflict(paths, logic):
        return _plan_for_rivals(window, logic, rtol, seeds, work)
    problem = tuned(problem, seeds)
    if not (isinstance(logic, ReflectedSum) and len(paths.A)):
        return _Plan(problem)
    best = Tried.of(problem, seeds)
    if _falls_short(best, rtol, work):
        best = best.or_better(learned(course_of(paths, logic), rtol, seeds, work), work)
    return _Plan(best.sampler, tail=_TAIL)


def _plan_for_rivals(
    window: Window, logic: Logic, rtol: float, seeds: np.random.SeedSequence, work: float
) -> _Plan:
    """Let a mixture find the ways. If its weights scatter, a network learns the ways from it."""
    best, trusted = best_of_rivals(
        Problem(window.paths, logic, window.ahead), window.memory, seeds, work
    )
    problem = best.sampler
    assert isinstance(problem, Problem)
    if problem.ahead.ways == 1:
        return _Plan(problem, trusted)
    if trusted and _falls_short(best, rtol, work):
        course = course_of(window.paths, logic)
        best = best.or_better(learned(course, rtol, seeds, work, partial(trails_of, problem)), work)
    return _Plan(best.sampler, trusted, _TAIL, _UNSEEN + 2 * best.slighted)


def _plan_for_pattern(
    window: Window, logic: SlidingCount, rtol: float, seeds: np.random.SeedSequence, work: float
) -> _Plan:
    """Let a network steer, as no Gaussian can tell when exceedances will leave the window."""
    course = course_of(window.paths, logic)
    plain = Guided(course, None)
    gentle = is_gentle(unsteered(window.paths, logic), window.memory, seeds)
    fallback = Tried.of(plain, seeds) if gentle else None
    if fallback and fallback.work_for(rtol) < 2 * term_work(course):
        return _Plan(plain)
    scouts = Scouts(course, work) if dodges_conflict(window.paths, logic) else None
    best = learned(course, rtol, seeds, work, scouts)
    trusted = best.variance < _MOST_VARIANCE and best.slighted < _MOST_SLIGHTED
    trusted &= not scouts or scouts.thorough
    if fallback and not (trusted and fallback.or_better(best, work) is best):
        return _Plan(plain)
    return _Plan(best.sampler, trusted, _TAIL, _UNSEEN + 2 * best.slighted if scouts else 0.0)


def _falls_short(tried: Tried, rtol: float, work: float) -> bool:
    """Tell whether a probability that does not underflow would take much of the work allowed."""
    return tried.work_for(rtol) > work / 4 and not -1e90 < tried.merit < 2 * LOG_UNDERFLOW


def _at_end(plan: _Plan, logs: Floats, size: int) -> Bounded:
    """Return the estimate, its upper limit raised by `tail` scatters and by at least `unseen`."""
    result = log_ratio(logs[:, -1:], np.zeros((len(logs), 1)), size)
    scatter = min(np.maximum(logs[:, -1], -1e100).std(), 1.0)
    if isinstance(plan.sampler, Guided):  # With no lattice, more populations are as good as larger.
        scatter *= np.sqrt(POPULATIONS / len(logs))
    allowance = max(plan.tail * scatter, plan.unseen)
    return result._replace(upper=np.minimum(result.upper + allowance, 0.0))


def _excess(rtol: float, result: Bounded) -> float:
    if result.value[0] == -np.inf:
        return 0.0  # A noiseless sample alarms, and more particles would not change that.
    # Where the probability underflows, only its logarithm is of use.
    if result.value[0] < LOG_UNDERFLOW:
        return min(spread_of(result), 2.0) * (result.value[0] > 2 * LOG_UNDERFLOW)
    return spread_of(result) / rtol
