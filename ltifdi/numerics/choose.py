"""The one table that picks an estimator."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from . import bounds, composition, importance, markov, smc, splitting
from .hazard import LOG_UNDERFLOW, Hazard, log_hazard
from .modes import has_one_mode
from .montecarlo import plain
from .montecarlo.driver import Budget, apportioned
from .montecarlo.replicates import Seed, single_threaded_blas
from .problem import FirstPassage

METHODS = ("auto", "markov", "sampling", "splitting")
# Plain simulation is taken without further thought if it needs no more work than this.
_QUICK = 2e8
# The work of one effective sample where the event is hardly rare, which plain simulation may beat.
_TWISTED_SAMPLE, _SPLITTING_SAMPLE = 2e4, 1e6
# The log probability of some 450 deviations.
_BEYOND_REACH = -1e5
# A miss that is surely rarer than this, about 1e-40, is left to its bound rather than split.
_UNSPLIT = -92.0


def solve(problem: FirstPassage, method: str, rtol: float, rng: Seed, share: float = 1.0) -> Hazard:
    """Return the hazard at the problem's steps. Engines never warn: the interval may be wide.

    Sampling may take this `share` of the work limit.
    """
    if exact := by_chain(problem, method, rtol):
        return exact
    with single_threaded_blas():
        return _sampled(problem, Budget.of(rtol, rng).part(share, rtol), method == "splitting")


def by_chain(problem: FirstPassage, method: str, rtol: float) -> Hazard | None:
    """Return the Markov chain's answer, unless there is none or sampling may do better."""
    if not uses_chain(problem, method):
        return None
    process, logic, steps = problem.process, problem.logic, problem.steps
    hazard = markov.hazard(process, logic, steps, shift=problem.shift, onset=problem.onset)
    if method == "markov" or process.noiseless or _is_accurate(hazard, problem, rtol):
        return apportioned(hazard.with_terms({"discretisation": 1.0}), problem.tail)
    return None


def uses_chain(problem: FirstPassage, method: str) -> bool:
    """Tell whether the deterministic chain runs, refusing a `method` that cannot."""
    if method not in METHODS:
        raise ValueError(
            f"method must be 'auto', 'markov', 'sampling' or 'splitting', not {method!r}."
        )
    if method in ("sampling", "splitting") and not problem.process.noiseless:
        return False
    patient = method == "markov"
    obstacle = markov.obstacle(problem.process, problem.logic, shift=problem.shift, patient=patient)
    if obstacle and patient:
        raise ValueError(f"method='markov' does not apply: {obstacle}. Use method='auto'.")
    return not obstacle


def _is_accurate(hazard: Hazard, problem: FirstPassage, rtol: float) -> bool:
    """A chain that ran out of work is wide, and sampling may do better."""
    if problem.tail == "alarm":
        return hazard.alarm_width() <= max(rtol, 1e-3)
    _, lower, upper = (limit[-1] for limit in hazard.log_survival())
    return bool(upper < LOG_UNDERFLOW or upper - lower <= 2 * max(rtol, 0.01))


def _sampled(problem: FirstPassage, budget: Budget, split: bool) -> Hazard:
    again = partial(_sampled, split=split)
    if problem.onset > 1:
        return composition.after_onset(problem, again, budget)
    problem = problem.folded()
    if problem.tail == "survival" and len(problem.steps) > 1:
        hazard = composition.whole_curve(problem, again, budget)
    else:
        hazard = next(filter(None, _estimates(problem, budget, split)))
    return apportioned(_tightened(hazard, problem), problem.tail)


def _estimates(problem: FirstPassage, budget: Budget, split: bool) -> Iterator[Hazard | None]:
    """Try the estimators in order. One that finds itself unfit gives None."""
    logic = problem.logic
    log_bound = problem.log_bound if problem.tail == "alarm" else 0.0
    if log_bound < _BEYOND_REACH:
        yield Hazard.unknown(len(problem.steps))
    plain_limits = logic.is_immediate and logic.box is not None and not split
    if problem.tail == "alarm" and not problem.stationary and not plain_limits:
        yield composition.past_transient(problem, partial(_sampled, split=split), budget)
    pilot = plain.Pilot.of(problem, budget) if log_bound > -5 else None
    effective = (3.5 / budget.rtol) ** 2
    quick = 0.0 if split else max(_QUICK, _TWISTED_SAMPLE * effective)
    if pilot and (pilot.share > 0.5 or pilot.work_needed(budget.rtol) < quick):
        yield plain.solve(pilot, budget)
    if not split:
        if importance.applies(problem):
            yield importance.solve(problem, budget)
        if not smc.obstacle(problem) and has_one_mode(problem, budget):
            yield smc.solve(problem, budget)
        if log_bound > -12:  # Splitting is dear, so look harder for a plain answer first.
            pilot = plain.Pilot.of(problem, budget, thorough=True)
            if pilot.work_needed(budget.rtol) < _SPLITTING_SAMPLE * logic.cost * effective:
                yield plain.solve(pilot, budget)
    if problem.tail == "survival" and _log_ceiling(problem) < _UNSPLIT:
        yield Hazard.unknown(1)
    yield splitting.solve(problem, budget)
    if pilot:
        yield plain.solve(pilot, budget.part(0.2, budget.rtol))
    yield Hazard.unknown(len(problem.steps))


def _log_ceiling(problem: FirstPassage) -> float:
    return bounds.log_ceiling(problem.process, problem.logic, problem.last)


def _tightened(hazard: Hazard, problem: FirstPassage) -> Hazard:
    """Use what is certain: the hazard never falls, and never passes the guaranteed bound."""
    # The bound takes time, and says nothing where an alarm is known to be likely.
    log_bound = problem.log_bound if hazard.log_lower[-1] < 0 else 0.0
    upper = np.minimum(hazard.log_upper, log_hazard(log_bound))
    upper[problem.steps < problem.logic.earliest] = -np.inf
    upper = np.minimum.accumulate(upper[::-1])[::-1]
    value, lower = hazard.log_value.copy(), np.maximum.accumulate(hazard.log_lower)
    _, least, most = (limit[-1] for limit in hazard.log_survival())
    if problem.tail == "survival" and not least > most - 1:
        with np.errstate(divide="ignore"):
            lower[-1] = max(lower[-1], np.log(-_log_ceiling(problem)))
    lower = np.minimum(lower, upper)
    # Where the event was never seen, zero is not a safe answer.
    if problem.tail == "alarm" and value[-1] == -np.inf:
        value = upper
    elif problem.tail == "survival" and value[-1] == np.inf:
        value = np.minimum(value, lower[-1])
    value = np.clip(np.maximum.accumulate(value), lower, upper)
    return replace(hazard, log_value=value, log_lower=lower, log_upper=upper)
