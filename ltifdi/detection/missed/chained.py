"""The deterministic chain under a fault, where it applies and is accurate."""

from ...numerics import markov
from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import LOG_UNDERFLOW, Hazard
from ...rules.base import Detector
from ..solver import uses_chain


def chain_hazard(
    detector: Detector, shift: Floats, steps: Ints, onset: int, method: str, rtol: float
) -> Hazard | None:
    """Return the chain's hazard, or None if sampling should run."""
    if not uses_chain(detector, method, shift=shift):
        return None
    hazard = markov.hazard(detector.process, detector.logic, steps, shift=shift, onset=onset)
    _, lower, upper = (limit[-1] for limit in hazard.log_survival())
    # A chain that ran out of work is wide, and sampling may do better.
    accurate = upper < LOG_UNDERFLOW or upper - lower <= 2 * max(rtol, 0.01)
    return hazard if accurate or method == "markov" else None
