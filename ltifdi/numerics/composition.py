"""Answers joined from those to simpler problems: a late onset, a whole curve, a long transient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri_exp

from . import bounds, memory
from .arrays import Floats, Ints
from .hazard import Hazard
from .logic import Counting
from .montecarlo import plain
from .montecarlo.driver import Budget, apportioned
from .problem import FirstPassage

Solver = Callable[[FirstPassage, Budget], Hazard]

LONGEST_LEAD = 4096
# Plain paths resolve a probability where this many of them show it.
_RESOLVING = 100
_CHECKPOINTS = 3
_ROUGH_RTOL = 0.2


def after_onset(problem: FirstPassage, solve: Solver, budget: Budget) -> Hazard:
    """Divide the survival over a fault-free lead and the steps by that over the lead alone."""
    shift = np.zeros((1, problem.process.outputs)) if problem.shift is None else problem.shift
    lead, error = _lead(problem, shift, budget.negligible)
    process = problem.process.from_sample(problem.onset - lead)
    logic = problem.logic if lead == problem.onset - 1 else problem.logic.settled
    before = FirstPassage(process, logic, np.array([lead]), "survival")
    if before.log_bound < np.log(budget.negligible) and len(problem.steps) == 1:
        earlier = np.exp([[-np.inf], [-np.inf], [before.log_bound]])
    else:
        earlier = _cumulative(solve(before, budget.part(0.3, budget.rtol / 4)))
    if not earlier[1, 0] < 700:
        raise ValueError("The rule is certain to alarm before the onset. Use an earlier onset.")
    shift = np.pad(shift, ((lead, 0), (0, 0)))
    joint = FirstPassage(process, logic, lead + problem.steps, problem.tail, shift)
    left = budget.rtol - np.ptp(earlier) / 2 - error
    hazard = solve(joint, budget.part(1.0, max(0.99 * left, budget.rtol / 2)))
    with np.errstate(invalid="ignore"):
        values = _cumulative(hazard) - earlier[[0, 2, 1]]
        margin = min(error, 1e300) * np.minimum(values[0], 1.0) * np.array([[0], [-1], [1]])
        values = np.where(np.isnan(values), [[0.0], [0.0], [np.inf]], values) + margin
    terms = {**hazard.error_terms, "before the onset": np.ptp(earlier) / 2 + error}
    return apportioned(_from_cumulative(values, hazard).with_terms(terms), problem.tail)


def _lead(problem: FirstPassage, shift: Floats, negligible: float) -> tuple[int, float]:
    """Return the samples before the onset that matter, and what the others may add to the hazard.

    Noise that hides a fault also makes alarms before it likelier, as far back as it is correlated.
    """
    process, logic, most = problem.process, problem.logic, min(problem.onset - 1, LONGEST_LEAD)
    errors = np.full(most + 1, np.inf)
    run = np.inf
    if process.stable:
        run = 2 * logic.total if logic.total else memory.of_logic(process, logic)
    if run <= most:
        run = int(run)
        deviation = np.maximum(np.sqrt(process.steady.variances(1)[0]), 1e-150)
        correlation = process.autocovariance(4 * most) / np.outer(deviation, deviation)
        reach = np.maximum.accumulate(np.abs(correlation).sum(axis=2).max(axis=1)[::-1])[::-1]
        span = run + int(np.count_nonzero(reach > 0.05))
        # A total is touched by every exceedance since it was switched on.
        lasting = bool(logic.total)
        touched = logic.first_exceedance if isinstance(logic, Counting) and lasting else logic
        log_chance = bounds.log_guaranteed(
            process.steady, touched, problem.onset if lasting else span
        )
        level = 1 + max(-ndtri_exp(log_chance - 1e-9), 0.0)
        depth = 1 + np.abs(shift / deviation).max()
        pull = np.minimum(min(level, 1e3) * depth * reach[: most + 1 - run], 700.0)
        errors[run:] = np.exp(log_chance) * (np.expm1(pull) + lasting)
    if most == problem.onset - 1:
        errors[most] = 0.0
    lead = int(np.argmax(errors <= negligible)) if errors[most] <= negligible else most
    return lead, float(errors[lead])


def whole_curve(problem: FirstPassage, solve: Solver, budget: Budget) -> Hazard:
    """Join plain paths for the bulk, the alarm's estimator for its start, and checkpoints after."""
    steps, rtol = problem.steps, budget.rtol
    paths = (4 / rtol) ** 2
    parts = [bulk := plain.solve(plain.Pilot.of(problem, budget), budget.part(0.25, rtol), paths)]
    places: list[Ints] = [np.arange(len(steps))]
    alarm, survival = bulk.alarm(), bulk.survival()
    resolved = [x.upper - x.lower < 7 / np.sqrt(_RESOLVING) * x.value for x in (alarm, survival)]
    checkpoints: list[int] = []
    if not survival.upper[-1] - survival.lower[-1] <= 2 * rtol * survival.value[-1]:
        known = np.flatnonzero(resolved[1][:-1]).max(initial=-1)
        spread = np.linspace(known, len(steps) - 1, _CHECKPOINTS + 2).astype(int)
        checkpoints = np.unique(spread[spread > known]).tolist()
    for index in checkpoints:
        share, accuracy = (0.8, rtol) if index == len(steps) - 1 else (0.05, max(rtol, _ROUGH_RTOL))
        parts.append(solve(problem.at([steps[index]]), budget.part(share, accuracy)))
        places.append(np.array([index]))
    final = parts[-1]
    if len(early := np.flatnonzero(~resolved[0] & (alarm.value < 0.5))):
        rough = budget.part(0.2, max(rtol, _ROUGH_RTOL / 2))
        parts.append(solve(problem.at(steps[early], "alarm"), rough))
        places.append(early)
    return _merged(parts, places, steps, final)


def _merged(parts: list[Hazard], places: list[Ints], steps: Ints, final: Hazard) -> Hazard:
    """Take the narrowest interval at each step, and interpolate the value between those."""
    logs = np.tile([[-np.inf], [-np.inf], [np.inf]], len(steps))
    for part, place in zip(parts, places, strict=True):
        own = np.array([part.log_value, part.log_lower, part.log_upper])
        with np.errstate(invalid="ignore"):
            better = ~(own[2] - own[1] > logs[2, place] - logs[1, place]) | (part is final)
        logs[0, place] = np.where(better, own[0], logs[0, place])
        logs[1, place] = np.where(better, own[1], np.maximum(own[1], logs[1, place]))
        logs[2, place] = np.where(better, np.minimum(own[2], logs[2, place]), logs[2, place])
    known = np.isfinite(logs[0]) & np.isfinite(logs[2])
    if known.any():
        between = np.interp(steps, steps[known], np.exp(logs[0, known]))
        inside = (steps > steps[known][0]) & (steps < steps[known][-1]) & ~known
        logs[0, inside] = np.log(between[inside] + 1e-320)
    return replace(final, log_value=logs[0], log_lower=logs[1], log_upper=logs[2])


def past_transient(problem: FirstPassage, solve: Solver, budget: Budget) -> Hazard | None:
    """Add the steady hazard to that of the transient. Return None if the window is too short."""
    process, logic, steps = problem.process, problem.logic, problem.steps
    if not process.stable or logic.total:
        return None
    log_rate = problem.log_bound - np.log(problem.last)
    transient = memory.transient(process, logic.shortest_run, log_rate, budget.negligible)
    if 4 * (transient + 2 * logic.shortest_run) > problem.last:
        return None
    joins = np.geomspace(transient + 1, problem.last, 60).astype(np.int64)
    steady = FirstPassage(process.steady, logic.settled, np.unique(np.r_[steps, joins]))
    later = solve(steady, budget.part(0.6, 0.85 * budget.rtol))
    rows = _cumulative(later)
    settled = later.settled if later.log_upper[-1] > -np.inf else logic.shortest_run
    join = min(int(np.searchsorted(steady.steps, transient + settled)), len(steady.steps) - 1)
    if not settled or 3 * steady.steps[join] > problem.last:
        return None
    head = problem.at(np.minimum(steps, steady.steps[join]))
    log_rest = float(later.log_alarm().value[-1])
    if head.log_bound < log_rest + np.log(budget.rtol / 10):  # The transient hardly counts.
        most = np.exp(head.log_bound)
        value = np.minimum(rows[0, np.searchsorted(steady.steps, head.steps)], most)
        early = np.array([value, 0 * value, 0 * value + most])
    else:
        early = _cumulative(solve(head, budget.part(1.0, 0.15 * budget.rtol, log_rest)))
    with np.errstate(invalid="ignore"):
        added = rows[:, np.searchsorted(steady.steps, steps)] - rows[[0, 2, 1], join, None]
    added = np.where(steps > head.last, np.maximum(np.nan_to_num(added, posinf=np.inf), 0.0), 0.0)
    values = early[:, np.searchsorted(head.steps, np.minimum(steps, head.last))] + added
    terms = {name: size * added[0, -1] for name, size in later.error_terms.items()}
    terms["transient"] = (early[2, -1] - early[1, -1]) / 2
    return apportioned(_from_cumulative(values, later).with_terms(terms), "alarm")


def _cumulative(hazard: Hazard) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp([hazard.log_value, hazard.log_lower, hazard.log_upper])


def _from_cumulative(values: Floats, like: Hazard) -> Hazard:
    with np.errstate(divide="ignore"):
        value, lower, upper = np.log(np.maximum(values, 0.0))
    return replace(like, log_value=value, log_lower=lower, log_upper=upper, settled=0)
