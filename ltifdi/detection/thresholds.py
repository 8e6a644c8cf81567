"""The search for the smallest threshold that meets a false-alarm requirement."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri_exp

from .._checks import probability_value, warn_if_wide, warn_inaccurate
from .._work import may_sample
from ..numerics.hazard import Hazard, log_hazard
from ..numerics.logic import Ball, Counting, SlidingCount
from ..numerics.montecarlo.replicates import Seed, seed_sequence
from ..residuals.model import Residual, System, as_residual
from ..rules.base import Detector, Rule
from ..rules.limits import RuleLike, Threshold, as_rule
from .false_alarms import window_hazard
from .solver import bind, log_guaranteed, uses_chain
from .window import window_steps

_MOST_TRIALS = 100
_ROUGH_RTOL = 0.08


@may_sample
def threshold_for(
    sys: System,
    probability: float,
    *,
    duration: float | None = None,
    steps: int | None = None,
    rule: RuleLike | None = None,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> float:
    """Return the smallest threshold whose false-alarm interval stays at or below `probability`.

    `false_alarm` with the same arguments gives an upper limit that meets the requirement: within
    a millionth of it where the chain applies, and otherwise within about `rtol`.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The residual.
    probability : float
        The requirement for the window, between 0 and 1.
    duration, steps : optional
        The window in seconds or in samples. The default is one hour.
    rule : rule, optional
        A rule whose `level` is varied, in place of a plain threshold. ``rule.at_level(answer)``
        meets the requirement.
    method, rtol, rng, effort, progress : optional
        As for `false_alarm`.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> round(fdi.threshold_for(ct.ss(0.99, 1, 1, 0, dt=0.01), 1e-9), 2)
    55.0
    >>> round(fdi.threshold_for(fdi.ar1(0.0, dt=0.01), 1e-9, rule=fdi.Consecutive(1.0, 5)), 2)
    3.23
    """
    residual, template = as_residual(sys), as_rule(Threshold(1.0) if rule is None else rule)
    steps = window_steps(residual.dt, duration, steps)
    target = float(log_hazard(math.log(probability_value("probability", probability, strict=True))))
    rtol = probability_value("rtol", rtol, strict=True)
    seed = seed_sequence(rng)
    hazards: dict[float, Hazard] = {}

    def excess(level: float, accuracy: float, method: str) -> float:
        """Return the logarithm of the upper limit that `rtol` gives, over the requirement."""
        detector = bind(residual, template.at_level(level))
        bound = log_guaranteed(detector, steps) if accuracy == rtol else 0.0
        hazard = window_hazard(detector, steps, bound, method=method, rtol=accuracy, rng=seed)
        hazards[level] = hazard
        if accuracy == rtol:
            return float(hazard.log_upper[0]) - target + 1e-12
        return float(hazard.log_value[0]) + 0.9 * rtol - target

    search = _first_guess(residual, template, target - math.log(steps))
    first = bind(residual, template.at_level(search.level))
    undecided = _is_scan(first)
    chain = not undecided and uses_chain(first, method)
    if not chain:
        scout = "auto" if method == "markov" else method
        if rtol < _ROUGH_RTOL:
            search.run(lambda level: excess(level, _ROUGH_RTOL, scout), -0.05, 0.05)
        # Near a probability of 1, a relative step in it is a larger one in the hazard.
        gain = min(max(math.expm1(math.exp(target)) / math.exp(target), 1.0), 20.0)
        level = search.run(lambda level: excess(level, rtol, scout), -rtol * gain, 0.0)
        chain = undecided and "markov" in (method, hazards[level].method)
    if chain:
        level = search.run(lambda level: excess(level, rtol, method), -1e-7, 0.0)
    value, lower, upper = (float(limit[0]) for limit in hazards[level].alarm())
    if upper > probability / 2:
        warn_if_wide("the false-alarm probability at this threshold", value, lower, upper, rtol)
    return level


@dataclass
class _Search:
    """A safeguarded secant search on a falling, possibly noisy function of a positive level."""

    level: float
    slope: float
    smallest: float

    def run(self, excess: Callable[[float], float], least: float, most: float) -> float:
        """Return a level whose excess is from `least` to `most`, or is the first not above."""
        failing, passing, aim = 0.0, math.inf, (least + most) / 2
        previous: tuple[float, float] | None = None
        for trial in range(_MOST_TRIALS):
            level, value = self.level, excess(self.level)
            if least <= value <= most:
                self.level = max(level + (aim - value) / self.slope, level / 2)
                return level
            failing, passing = (level, passing) if value > most else (failing, level)
            if value < least and level <= self.smallest:
                if most == 0:
                    warn_inaccurate(
                        "Every positive threshold meets the requirement, so a negligible one is "
                        "returned."
                    )
                return level
            # A bracket in which the function should hardly change holds a jump, or only noise.
            flat = (passing - failing) * -self.slope < (most - least) / 4
            if failing and (flat or failing >= passing * (1 - 1e-12)):
                self.level = passing
                return passing
            if previous and math.isfinite(rise := value - previous[1]):
                slope = rise / (level - previous[0])
                if slope < 0 and abs(rise) > 4 * (most - least):
                    self.slope = slope
            previous = level, value
            self.level = self._next(level + (aim - value) / self.slope, failing, passing, trial)
        if math.isinf(passing):
            raise ValueError(
                f"No threshold up to {failing:.3g} meets the requirement. The residual grows "
                "without bound in this window, or the rule ignores its threshold."
            )
        return passing

    def _next(self, proposal: float, failing: float, passing: float, trial: int) -> float:
        slow = trial >= 6 and trial % 2 == 0
        if math.isinf(passing):
            return 4 * failing if slow or not proposal < 4 * failing else proposal
        if not failing:
            return max(passing / 30 if slow else max(proposal, passing / 3), self.smallest)
        return proposal if failing < proposal < passing and not slow else (failing + passing) / 2


def _is_scan(detector: Detector) -> bool:
    """Tell whether it is m of n white samples with no table: deterministic at high levels only."""
    return isinstance(detector.logic, SlidingCount) and not detector.process.states


def _first_guess(residual: Residual, template: Rule, log_per_sample: float) -> _Search:
    """Start at the level that independent samples would need, with their slope."""
    detector = bind(residual, template.at_level(1.0))
    process, logic = detector.process, detector.logic
    process = process.steady if process.stable else process
    deviation, mean = np.sqrt(process.variances(2)[-1]), process.offset
    count = 1
    if _is_scan(detector):  # Start where it is too rare: frequent alarms would be sampled.
        assert isinstance(logic, SlidingCount)
        count = logic.count
        log_per_sample = (log_per_sample - math.log(math.comb(logic.length, count))) / count
    sigmas = max(-float(ndtri_exp(min(log_per_sample, -1.0) - math.log(2))), 1.0)
    if not isinstance(logic, Counting):
        scale = float(deviation[0]) or 1.0
        return _Search(2 * sigmas * scale, -1 / scale, 1e-9 * scale)
    if isinstance(logic.region, Ball):
        return _Search(sigmas**2 + 2 * process.outputs, -0.5 * count, 1e-9)
    sigmas *= 1.0 if logic.is_immediate or count > 1 else 0.7
    wider = bind(residual, template.at_level(2.0)).logic
    assert isinstance(wider, Counting)
    assert not isinstance(wider.region, Ball)
    limits = np.r_[logic.region.upper - mean, mean - logic.region.lower]
    finite, spread = np.isfinite(limits), np.tile(deviation, 2)
    if not finite.any() or not spread[finite].any():
        scale = float(np.abs(mean).max()) or 1.0
        return _Search(scale, -1e6 / scale, 1e-9 * scale)
    growth = np.r_[wider.region.upper - mean, mean - wider.region.lower][finite] - limits[finite]
    # A bias can dwarf the unit level, and leave the difference to round-off.
    growth = np.maximum(growth, 1e-6)
    needed = (sigmas * spread[finite] - (limits[finite] - growth)) / growth
    scale = float((spread[finite] / growth).max())
    return _Search(max(float(needed.max()), scale / 10), -count * sigmas / scale, 1e-9 * scale)
