"""The smallest fault that a monitor misses rarely enough."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..._checks import inaccuracy_tolerated, probability_value, warn_if_wide, whole_number
from ..._display import Rows, Tabular, interval_text
from ..._work import may_sample
from ...numerics.arrays import Floats
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import System
from ...residuals.varying import VaryingNoise
from ...rules.base import Detector
from ...rules.limits import RuleLike, as_rule
from ..faults import Fault
from ..flight.windows import BoundWindow, Window
from ..hazard_curve import ROUGH_RTOL
from ..search import Guess, LevelSearch, Requirement
from ..window import window_text
from .in_flight import fault_shift_in, miss_hazard
from .probability import MISS, MissedDetection, summarise

# The search gives up at this multiple of the size whose peak is one deviation.
_LARGEST = 1e12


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


@may_sample
def smallest_fault(
    sys: System | VaryingNoise,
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
    effort: float = 1.0,
    progress: bool = True,
) -> SmallestFault:
    """Return the smallest multiple of a fault whose miss interval stays at or below `probability`.

    Parameters
    ----------
    sys, rule, duration, steps, onset, method, rtol, rng, effort, progress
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
    window = Window.checked(sys, duration, steps, None)
    bound, onset = BoundWindow(window, as_rule(rule)), whole_number("onset", onset)
    required = Requirement(probability_value("probability", probability, strict=True), 1)
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    unit = _one_deviation(bound.design, fault_shift_in(bound, fault, window.steps))

    @cache
    def alarm(scale: float, accuracy: float) -> Hazard:
        effect = fault_shift_in(bound, fault.scaled(scale), window.steps)
        return miss_hazard(
            bound, effect, onset=onset, whole=False, method=method, rtol=accuracy, rng=seed
        ).hazard

    def miss(scale: float, accuracy: float) -> Hazard:
        """Put the miss in the place of an alarm, which is what the search brings down."""
        found = alarm(scale, accuracy)
        swapped = Hazard.from_log_alarm(*found.log_survival(), found.method)
        return replace(swapped, error_terms=found.error_terms)

    scale, rough = 0.0, max(rtol, ROUGH_RTOL)
    if miss(0.0, rough).log_lower[0] > required.log_hazard or not required.is_met(miss(0.0, rtol)):
        guess = Guess(3 * unit, 2 / unit, unit / _LARGEST, unit * _LARGEST)
        search = LevelSearch(miss, required, guess, rtol)
        with inaccuracy_tolerated():
            scale, found = search.run()
        if search.inconclusive and not required.is_met(found):
            raise ValueError(
                "The interval of missed detection stays too wide to show that the requirement is "
                "met. Raise effort, shorten the deadline, or use an earlier onset."
            )
        if not required.is_met(found):
            raise ValueError(
                "No size of this fault meets the requirement. The deadline may be shorter than the "
                "rule's count, or the fault may have the wrong sign for a one-sided rule."
            )
    missed = summarise(alarm(scale, rtol), window.steps, onset, window.residual.dt)
    warn_if_wide(MISS, missed.probability, missed.lower, missed.upper, rtol)
    return SmallestFault(scale, fault.scaled(scale), missed)


def _one_deviation(detector: Detector, shift: Floats) -> float:
    """Return the scale at which the fault's peak is about as large as the noise."""
    peaks = np.abs(shift).max(axis=0)
    if not peaks.any():
        raise ValueError("The fault does not reach the residual within the deadline at any size.")
    noise = np.sqrt(detector.process.variances(2)[-1])
    return float(np.min(np.where(noise > 0, noise, peaks)[peaks > 0] / peaks[peaks > 0]))
