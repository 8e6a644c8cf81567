"""The hazard at every sample, from the estimators that suit its start, its middle and its end."""

import numpy as np

from ..arrays import Floats
from ..distances import earliest_alarm
from ..gaussian.process import GaussianProcess
from ..hazard import LOG_UNDERFLOW, Bounded, Hazard
from ..logic import Logic, ReflectedSum
from ..montecarlo.replicates import Seed, seed_sequence, single_threaded_blas
from .certainty import ALARMS_EARLY, never_alarms, open_samples
from .early import log_alarms
from .estimate import WORK_LIMIT, estimate, log_ratio
from .lookahead import flat_lookahead
from .onset import Window, window_of
from .particles import Problem
from .steered import log_survival, spread_of

METHOD = "sampling"
# Noise this many deviations out is too rare to show in floating point.
_HOPELESS = 40.0
# Samples of the far tail, besides the last, that get an estimate of their own.
_CHECKPOINTS = 3
# The far tail starts where the logarithms of the limits are this far apart.
_VAGUE = 1.0


def hazard(
    process: GaussianProcess, logic: Logic, shift: Floats, onset: int, rtol: float, rng: Seed
) -> Hazard:
    """Return the hazard within 1 to ``len(shift)`` samples of the onset, given no earlier alarm.

    `rtol` applies to the survival at the last sample, and to the bulk of the curve. In the far
    tail, the samples between checkpoints have only the limits that monotonicity gives them.
    """
    steps = open_samples(process, logic, shift, onset)
    logs = np.tile(np.where(np.arange(len(shift)) < steps, -np.inf, np.inf), (3, 1))
    if steps and not (process.noiseless or never_alarms(logic)):
        seeds = seed_sequence(rng)
        with single_threaded_blas():
            window = window_of(process, logic, shift[:steps], onset, rtol / 5)
            final = _conditioned(window, logic, rtol, seeds, WORK_LIMIT)
            logs[:, :steps] = _curve(window, logic, rtol, seeds, final)
        hopeless = logs[:2, open_samples(process, logic, shift, onset, _HOPELESS) :]
        hopeless[:] = np.maximum(hopeless, np.log(-LOG_UNDERFLOW))
    return Hazard(logs[0], logs[1], logs[2], METHOD)


def final_hazard(
    process: GaussianProcess, logic: Logic, shift: Floats, onset: int, rtol: float, rng: Seed
) -> Hazard:
    """Return the last entry of `hazard` alone, for less work. Only its survival is accurate."""
    forced = open_samples(process, logic, shift, onset) < len(shift)
    if forced or process.noiseless or never_alarms(logic):
        certain = np.array([np.inf if forced else -np.inf])
        return Hazard(certain, certain, certain, METHOD)
    seeds = seed_sequence(rng)
    with single_threaded_blas():
        window = window_of(process, logic, shift, onset, rtol / 5)
        final = _conditioned(window, logic, rtol, seeds, WORK_LIMIT)
        if open_samples(process, logic, shift, onset, _HOPELESS) < len(shift):
            final = Bounded(*np.minimum(final, LOG_UNDERFLOW))
        if final.upper[0] < 0 or final.lower[0] > -_VAGUE:
            return Hazard.from_log_survival(*final, METHOD)
        value, lower, upper = _curve(window, logic, rtol, seeds, final)[:, -1:]
    return Hazard(value, lower, upper, METHOD)


def _conditioned(
    window: Window, logic: Logic, rtol: float, seeds: np.random.SeedSequence, work: float
) -> Bounded:
    """Return the log-survival to the end of the window, given survival of its lead."""
    if not window.lead:
        return log_survival(window, logic, rtol, seeds, work)
    before = log_survival(window.first(window.lead, logic), logic, rtol / 4, seeds, work / 4)
    if before.value[0] == -np.inf:
        raise ValueError(ALARMS_EARLY)
    spent = window.slack + spread_of(before)
    left = max(0.97 * rtol - spent, rtol / 3, min(spent / 3, 0.1))
    whole = log_survival(window, logic, left, seeds, work)
    return Bounded(
        np.minimum(whole.value - before.value, 0.0),
        whole.lower - before.upper - window.slack,
        np.minimum(whole.upper - before.lower + window.slack, 0.0),
    )


def _curve(
    window: Window, logic: Logic, rtol: float, seeds: np.random.SeedSequence, final: Bounded
) -> Floats:
    """Return the log-hazard at every sample, and its lower and upper limits, as three rows."""
    survival, log_before = _bulk(window, logic, rtol, seeds)
    vague = np.flatnonzero(~(survival.upper < survival.lower + _VAGUE)[:-1])
    checkpoints = np.linspace(0, len(vague), _CHECKPOINTS + 1, endpoint=False)[1:].astype(int)
    curve = np.array(survival)
    curve[0, vague], curve[:, -1:] = np.nan, final
    for index in np.unique(vague[checkpoints]) if len(vague) else []:
        part = window.first(window.lead + index + 1, logic)
        curve[:, index : index + 1] = _conditioned(part, logic, 0.2, seeds, WORK_LIMIT / 50)
    known = np.flatnonzero(~np.isnan(curve[0]))
    filled = np.interp(np.arange(curve.shape[1]), known, np.maximum(curve[0, known], -1e300))
    filled[known] = curve[0, known]
    late = Hazard.from_log_survival(filled, curve[1], curve[2], METHOD)

    value, lower, upper = log_alarms(
        window.paths, logic, window.lead, np.random.default_rng(seeds.spawn(1)[0])
    )
    with np.errstate(invalid="ignore"):
        ratios = value - log_before.value, lower - log_before.upper, upper - log_before.lower
    value, lower, upper = np.nan_to_num(ratios, nan=0.0, neginf=-np.inf)
    early = Hazard.from_log_alarm(value, lower, upper, METHOD)
    impossible = 0
    if not isinstance(logic, ReflectedSum) and not window.lead:
        impossible = int(min(earliest_alarm(logic) - 1, len(filled)))
    return _combined(early, late, impossible)


def _bulk(
    window: Window, logic: Logic, rtol: float, seeds: np.random.SeedSequence
) -> tuple[Bounded, Bounded]:
    """Return the log-survival at every sample and that of the lead, from unsteered particles."""
    lead = window.lead

    def summary(logs: Floats, size: int) -> Bounded:
        before = logs[:, lead - 1 : lead] if lead else np.zeros((len(logs), 1))
        later = log_ratio(logs[:, lead:], before, size, window.memory)
        return Bounded(*np.hstack([log_ratio(before, np.zeros_like(before), size), later]))

    def excess(result: Bounded) -> float:
        value, lower, upper = np.exp(result)[:, 1:]
        widths = (np.minimum.accumulate(upper) - lower) / 2
        return max(np.max(widths / (value + 0.1)), 1.5 * widths.sum() / (1 + value.sum())) / rtol

    problem = Problem(window.paths, logic, flat_lookahead(window.paths, logic))
    result = np.array(estimate(problem, summary, excess, seeds, WORK_LIMIT / 5))
    value, lower, upper = result[:, 1:]
    # The past that was cut off bears on each sample as it does on the last, or less.
    slack = window.slack
    return Bounded(value, lower - slack, np.minimum(upper + slack, 0.0)), Bounded(*result[:, :1])


def _combined(early: Hazard, late: Hazard, impossible: int) -> Floats:
    """Take the narrower estimate at each sample, and the limits that a rising hazard implies."""
    curve = np.array([late.log_value, late.log_lower, late.log_upper])
    other = np.array([early.log_value, early.log_lower, early.log_upper])
    head = curve[:, : other.shape[1]]
    with np.errstate(over="ignore", invalid="ignore"):
        narrower = np.diff(np.exp(other[1:]), axis=0)[0] < np.diff(np.exp(head[1:]), axis=0)[0]
    head[:, narrower] = other[:, narrower]
    curve[:, :impossible] = -np.inf
    lower = np.maximum.accumulate(curve[1])
    upper = np.minimum.accumulate(curve[2, ::-1])[::-1]
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    value = np.minimum.accumulate(np.clip(curve[0], lower, upper)[::-1])[::-1]
    return np.array([np.maximum(value, lower), lower, upper])
