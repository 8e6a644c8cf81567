"""What a detector would do if its samples were independent: the customary estimate."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri_exp

from ..numerics import choose, markov
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.hazard import log_alarm
from ..numerics.logic import Automaton, Box, Counting, Recursion, ReflectedSum, SlidingCount
from ..numerics.problem import FirstPassage
from ..rules.base import Detector

# The part of the work limit that this side figure may take.
_SHARE = 0.03


def independence_estimate(detector: Detector, steps: int) -> tuple[float, float | None]:
    """Return the probability that one sample exceeds, and of an alarm on independent samples."""
    process, logic = detector.process, detector.logic
    if isinstance(logic, Recursion):
        return np.nan, None
    with np.errstate(over="ignore", invalid="ignore"):
        process = process.steady if process.stable else process.from_sample(steps)
        factor, mean = np.hstack([process.C @ process.start_factor, process.D]), process.mean(1)[0]
        if not np.isfinite(factor @ factor.T + mean).all():
            return 1.0, 1.0
    white = GaussianProcess.white(factor, mean)
    hazard = choose.solve(
        FirstPassage(white, _one_sample(logic), np.array([1])), "auto", 0.01, 0, _SHARE
    )
    log_single = float(hazard.log_alarm().value[0])
    single = float(np.exp(log_single))
    if logic.is_immediate:
        return single, float(np.exp(log_alarm(hazard.log_value[0] + np.log(steps))))
    if not isinstance(logic, ReflectedSum) and not getattr(logic, "signed", False):
        # Only the probability of an exceedance matters, so any white residual can stand in.
        white = GaussianProcess.white(np.ones((1, 1)), np.zeros(1))
        limit = np.maximum([-ndtri_exp(log_single)], -40.0)
        logic = replace(logic, region=Box(np.array([-np.inf]), limit))
    if not markov.obstacle(white, logic):
        hazard = markov.hazard(white, logic, np.array([steps]))
    elif isinstance(logic, SlidingCount):
        hazard = choose.solve(FirstPassage(white, logic, np.array([steps])), "auto", 0.1, 0, _SHARE)
    else:
        return single, None
    return single, float(hazard.alarm().value[0])


def _one_sample(logic: Counting | ReflectedSum) -> Automaton:
    if isinstance(logic, ReflectedSum):
        lower, upper = (
            np.array([sign * (logic.limit + logic.drift if sign in logic.signs else np.inf)])
            for sign in (-1, 1)
        )
        return Automaton.immediate(Box(lower, upper))
    return logic.first_exceedance
