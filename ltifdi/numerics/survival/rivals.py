"""Counters that can be dodged in ways that exclude each other.

A sinusoid slips under the limits more often if the noise stays low, and also if it stays high. A
single Gaussian steers every particle one way, so the others go unseen and the spread shows nothing.
"""

import numpy as np

from ..linear import Linear
from ..logic import Automaton, Ball, Logic, ReflectedSum
from .lookahead import flat_lookahead
from .mixture import fit_mixture
from .particles import Problem
from .paths import Paths
from .trials import Tried, trial

_CONFLICT = -0.25
_MOST_SAMPLES = 400
_TRIAL = 16, 128
# Where the log-survival never falls further than this within the memory, a state that unsteered
# particles overlook cannot gain enough to matter.
_GENTLE = 5.0
# Gaussians for each class. A fit that is in doubt is followed by one with the next number.
_WAYS = 6, 12, 24
# The work that the second of them needs for each class and sample, if many ways compete.
_LINKS_PER_CELL = 2000
_LINKS_PER_WORK, _LEAST_LINKS = 1 / 40, 1e6
# A fit is in doubt if its own log-survival is this far off, or it lacked room for this much mass.
_SURPRISE, _MOST_CROWDED_OUT = 2.0, 0.01


def dodges_conflict(paths: Paths, logic: Logic) -> bool:
    """Tell whether noise that hides the mean at one sample would expose it at another."""
    if isinstance(logic, ReflectedSum) or logic.is_immediate or not len(paths.A):
        return False
    region, mean = logic.region, paths.mean
    times = np.flatnonzero(region.exceeds(mean))[-_MOST_SAMPLES:]
    if len(times) < 2:
        return False
    outward = mean if isinstance(region, Ball) else mean - mean.clip(region.lower, region.upper)
    length = min(times[-1] + 1, 4 * _MOST_SAMPLES)
    times = times[times > times[-1] - length]
    response = Linear(paths.A, paths.K[-1], paths.C, paths.S[-1]).impulse_response(length)
    weights = np.zeros((len(times), length, mean.shape[1]))
    for row, time in zip(weights, times, strict=True):
        reach = length - (times[-1] - time)
        row[:reach] = (outward[time] @ response[:reach])[::-1]
    rows = weights.reshape(len(times), -1)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return bool((rows @ rows.T).min() < _CONFLICT)


def unsteered(paths: Paths, logic: Logic) -> Problem:
    return Problem(paths, logic, flat_lookahead(paths, logic))


def is_gentle(plain: Problem, memory: int, seeds: np.random.SeedSequence) -> bool:
    """Tell whether unsteered particles lose no way. A state matters for `memory` samples."""
    curve = np.r_[0.0, trial(plain, _TRIAL, seeds).mean(axis=0)]
    span = min(2 * memory, len(plain.paths))
    return bool(np.max(curve[:-span] - curve[span:]) < _GENTLE)


def best_of_rivals(
    problem: Problem, memory: int, seeds: np.random.SeedSequence, work: float
) -> tuple[Tried, bool]:
    """Return the best way to steer, and whether it can be trusted to find every way to miss."""
    paths, logic, single = problem
    if is_gentle(plain := unsteered(paths, logic), memory, seeds):
        return Tried.of(plain, seeds), True
    assert isinstance(logic, Automaton)
    others = [Tried.of(problem, seeds)]
    work = max(work * _LINKS_PER_WORK, _LEAST_LINKS)
    roomy = len(paths) * single.moves.classes * _LINKS_PER_CELL < work
    for ways in _WAYS[roomy:][:2]:
        fits, work = fit_mixture(paths, logic, single, ways, work)
        if not fits:
            break
        tried = [Tried.of(Problem(paths, logic, fit.ahead), seeds) for fit in fits]
        fit, best = max(zip(fits, tried, strict=True), key=lambda pair: pair[1].merit)
        others += tried
        foreseen = abs(fit.log_survival - best.merit) < _SURPRISE + len(paths) / 20
        beaten = any(map(best.is_beaten_by, others))
        if foreseen and not beaten and fit.crowded_out < _MOST_CROWDED_OUT:
            return best, True
    return max(others, key=lambda other: other.merit), False
