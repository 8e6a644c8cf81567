"""The smallest fault that a monitor misses rarely enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..._checks import probability_value, warn_if_wide, whole_number
from ..._display import Rows, Tabular, interval_text
from ...numerics.arrays import Floats
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import System, as_residual
from ...rules.base import Detector
from ...rules.limits import RuleLike
from ..faults import Fault
from ..solver import bind, uses_chain
from ..window import window_steps, window_text
from .probability import MISS, MissedDetection, summarise
from .solver import deadline_hazard, fault_shift

_ROUGH_RTOL = 0.2
_MOST_DOUBLINGS = 40
_MOST_MOVES = 80


@dataclass(frozen=True, repr=False)
class SmallestFault(Tabular):
    """The result of `smallest_fault`.

    Attributes
    ----------
    scale : float
        The factor on the given fault: for a unit step, the size itself.
    fault : Fault
        The given fault times `scale`.
    missed : MissedDetection
        Its missed detection, whose upper limit meets the requirement.
    """

    scale: float
    fault: Fault
    missed: MissedDetection

    def _table(self) -> tuple[str, Rows]:
        return "Smallest fault", [
            ("scale", f"{self.scale:.6g}"),
            ("missed detection", f"{self.missed.probability:.3e}"),
            ("99.9 % interval", interval_text(self.missed.lower, self.missed.upper)),
            ("deadline", window_text(self.missed.dt, self.missed.steps)),
        ]


def smallest_fault(
    sys: System,
    rule: RuleLike,
    fault: Fault,
    probability: float,
    *,
    duration: float | None = None,
    steps: int | None = None,
    onset: int = 1,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
) -> SmallestFault:
    """Return the smallest multiple of a fault whose miss interval stays at or below `probability`.

    Parameters
    ----------
    sys, rule, duration, steps, onset, method, rtol, rng
        As for `missed_detection`.
    fault : Fault
        The input, shape and sign of the fault. A step of 1 makes the scale its size.
    probability : float
        The requirement on missed detection, between 0 and 1.

    Returns
    -------
    SmallestFault
        Its scale is 0 if false alarms alone meet the requirement.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> unit = fdi.Fault("fault", 1.0)
    >>> round(fdi.smallest_fault(fdi.ar1(0.0), 5.0, unit, 0.5**20, steps=20).scale, 4)
    5.0
    """
    residual = as_residual(sys)
    detector = bind(residual, rule)
    steps, onset = window_steps(residual.dt, duration, steps), whole_number("onset", onset)
    target = math.log(probability_value("probability", probability, strict=True))
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    shape = fault_shift(residual, detector, fault, steps)
    start = _one_deviation(detector, shape)
    chain = uses_chain(detector, method, shift=start * shape)

    @cache
    def hazard(scale: float, accuracy: float) -> Hazard:
        shift = fault_shift(residual, detector, fault.scaled(scale), steps)
        return deadline_hazard(detector, shift, onset=onset, method=method, rtol=accuracy, rng=seed)

    def rough(scale: float) -> float:
        accuracy = rtol if chain else max(rtol, _ROUGH_RTOL)
        return _depth(hazard(scale, accuracy).log_survival().value[0])

    def meets(scale: float) -> bool:
        return bool(hazard(scale, rtol).log_survival().upper[0] <= target - 1e-12)

    scale = 0.0
    if rough(0.0) < _depth(target) or not meets(0.0):
        allowance = 1e-7 if chain else min(rtol, -target / 10)
        scale, slope = _crossing(rough, start, _depth(target), allowance / _depth(target))
        # The rough crossing is now moved until the accurate upper limit just meets the target.
        for attempt in range(_MOST_MOVES):
            excess = hazard(scale, rtol).log_survival().upper[0] - target
            if meets(scale) and (chain or attempt > 1 or not -np.inf < excess < -3 * allowance):
                break
            # Aim just inside the requirement, and further inside after each failure.
            move = (excess + allowance * 2.0**attempt / 2) / (_depth(target) * slope)
            scale += float(np.clip(move, -scale / 20, scale / 20 + start / 100))
        else:
            raise ValueError(
                "The interval of missed detection stays too wide to show that the requirement is "
                "met. Shorten the deadline, or use an earlier onset."
            )
    missed = summarise(hazard(scale, rtol), steps, onset, residual.dt)
    warn_if_wide(MISS, missed.probability, missed.lower, missed.upper, rtol)
    return SmallestFault(scale, fault.scaled(scale), missed)


def _depth(log_probability: float) -> float:
    """Return a measure of rarity that is nearly linear in the size of the fault."""
    return math.sqrt(-2 * max(log_probability, -1e6))


def _one_deviation(detector: Detector, shift: Floats) -> float:
    """Return the scale at which the fault's peak is about as large as the noise."""
    peaks = np.abs(shift).max(axis=0)
    if not peaks.any():
        raise ValueError("The fault does not reach the residual within the deadline at any size.")
    noise = np.sqrt(detector.process.variances(2)[-1])
    return float(np.min(np.where(noise > 0, noise, peaks)[peaks > 0] / peaks[peaks > 0]))


def _crossing(
    depth: Callable[[float], float], start: float, wanted: float, tolerance: float
) -> tuple[float, float]:
    """Return the scale at which `depth` rises through `wanted`, and its slope there."""
    low, high = 0.0, 4 * start
    for _ in range(_MOST_DOUBLINGS):
        if depth(high) > wanted:
            break
        low, high = high, 2 * high
    else:
        raise ValueError(
            "No size of this fault meets the requirement. The deadline may be shorter than the "
            "rule's count, or the fault may have the wrong sign for a one-sided rule."
        )

    def gap(scale: float) -> float:
        # An exact zero ends the search, which has no tolerance of its own on the function.
        return 0.0 if abs(depth(scale) - wanted) < tolerance else depth(scale) - wanted

    scale = brentq(gap, low, high, xtol=1e-3 * tolerance * start) if gap(low) < 0 else low
    step = (high - low) / 100
    return scale, max((depth(scale + step) - depth(scale)) / step, 1e-2 / high)
