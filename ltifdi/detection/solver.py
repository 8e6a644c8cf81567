"""Putting a detector's fault-free questions to the engines."""

import math

import numpy as np

from ..numerics import choose
from ..numerics.arrays import Floats, Ints
from ..numerics.hazard import Hazard
from ..numerics.logic import Box, Logic
from ..numerics.montecarlo.replicates import Seed
from ..numerics.problem import FirstPassage
from ..residuals.model import Residual
from ..rules.base import Detector
from ..rules.limits import RuleLike, as_rule

METHODS = choose.METHODS
# The longest window whose survival is sampled on its own, and the share of the work it may take.
_LONGEST_SURVIVAL = 4096
_SURVIVAL_SHARE = 0.03


def bind(residual: Residual, rule: RuleLike) -> Detector:
    """Apply a rule to a residual."""
    return as_rule(rule)._bind(residual._process.without_idle_states(), residual.dt)


def uses_chain(detector: Detector, method: str, *, shift: Floats | None = None) -> bool:
    """Tell whether the deterministic chain runs, refusing a `method` that cannot."""
    return choose.uses_chain(_problem(detector, [1], shift), method)


def plain_box(logic: Logic) -> Box | None:
    """Return the limits of a logic that alarms as soon as a sample leaves them."""
    return logic.box if logic.is_immediate else None


def fault_free_hazard(
    detector: Detector,
    steps: Ints,
    *,
    method: str,
    rtol: float,
    rng: Seed,
    shift: Floats | None = None,
) -> Hazard:
    """Return the hazard of a false alarm after each of the increasing, positive `steps`.

    `rtol` applies to the alarm probability at the last of them. `shift` is what known inputs add
    to the statistic, and its last row is held.
    """
    return choose.solve(_problem(detector, steps, shift), method, rtol, rng)


def log_no_alarm(
    detector: Detector,
    steps: int,
    hazard: Hazard,
    *,
    method: str,
    rtol: float,
    rng: Seed,
    shift: Floats | None = None,
) -> float:
    """Return the logarithm of the probability of no alarm, or NaN if it cannot be resolved."""

    def resolved(hazard: Hazard) -> float:
        value, lower, upper = (float(limit[-1]) for limit in hazard.log_survival())
        return (
            value if lower == upper or upper - lower <= -4 * rtol * value < math.inf else math.nan
        )

    if hazard.alarm().upper[-1] < 0.5:  # Then it is as well known as the probability.
        return float(hazard.log_survival().value[-1])
    if math.isnan(value := resolved(hazard)) and steps <= _LONGEST_SURVIVAL:
        # A logarithm that is large needs less relative accuracy in the probability.
        accuracy = min(rtol * max(-float(hazard.log_survival().upper[-1]), 0.5), 0.2)
        problem = _problem(detector, [steps], shift).at([steps], "survival")
        value = resolved(choose.solve(problem, method, accuracy, rng, share=_SURVIVAL_SHARE))
    return value


def log_guaranteed(detector: Detector, steps: int, shift: Floats | None = None) -> float:
    """Return the logarithm of a false-alarm bound that involves no random numbers."""
    return _problem(detector, [steps], shift).log_bound


def _problem(detector: Detector, steps: Ints | list[int], shift: Floats | None) -> FirstPassage:
    return FirstPassage(
        detector.process, detector.logic, np.asarray(steps, np.int64), "alarm", shift
    )
