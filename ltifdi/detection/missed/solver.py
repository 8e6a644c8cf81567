"""Choosing and running the engine for a detector that sees a fault."""

import numpy as np

from ...numerics import choose
from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed
from ...residuals.model import Residual
from ...rules.base import Detector
from ..faults import Fault, signature
from .horizon import alarm_curve, survival_problem
from .trends import LONGEST_HEAD

MAX_DEADLINE = 10**7


def fault_shift(residual: Residual, detector: Detector, fault: Fault, steps: int) -> Floats:
    """Return what a fault adds to the statistic that the logic sees, as ``(steps, outputs)``."""
    if steps > MAX_DEADLINE:
        raise ValueError(
            f"The deadline has {steps} samples, above the limit of {MAX_DEADLINE}. "
            "Shorten duration or steps."
        )
    return detector.prefilter.response(signature(residual, fault, steps))


def faulty_hazard(
    detector: Detector, shift: Floats, *, onset: int = 1, method: str, rtol: float, rng: Seed
) -> Hazard:
    """Return the hazard of an alarm within 1 to ``len(shift)`` samples of a fault's onset.

    It is conditional on no alarm before the sample `onset`. `rtol` applies to the probability
    of no alarm at the last sample.
    """
    return _hazard(detector, shift, np.arange(1, len(shift) + 1), onset, method, rtol, rng)


def deadline_hazard(
    detector: Detector, shift: Floats, *, onset: int = 1, method: str, rtol: float, rng: Seed
) -> Hazard:
    """Return the last entry of `faulty_hazard` for less work, with only its survival accurate."""
    return _hazard(detector, shift, np.array([len(shift)]), onset, method, rtol, rng)


def _hazard(
    detector: Detector,
    shift: Floats,
    steps: Ints,
    onset: int,
    method: str,
    rtol: float,
    rng: Seed,
) -> Hazard:
    problem = survival_problem(detector, shift, steps, onset)
    if len(shift) <= LONGEST_HEAD:
        return choose.solve(problem, method, rtol, rng)
    if exact := choose.by_chain(problem, method, rtol):
        return exact
    curve = alarm_curve(detector, shift, onset, endless=False, method=method, rtol=rtol, rng=rng)
    return curve.at(steps)
