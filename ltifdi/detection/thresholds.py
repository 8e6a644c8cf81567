"""The search for the smallest threshold that meets a false-alarm requirement."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from .._checks import probability_value, warn_if_wide, warn_inaccurate
from .._work import may_sample
from ..numerics.hazard import Hazard
from ..numerics.logic import SlidingCount
from ..numerics.montecarlo.replicates import Seed, seed_sequence
from ..rules.base import Detector, Rule
from ..rules.limits import RuleLike, Threshold, as_rule
from .confidence import confident_threshold
from .false_alarms import FalseAlarm, false_alarm
from .flight.alarms import Flight, FlightHazard
from .flight.phases import Flown, windows_of
from .flight.windows import BoundWindow, Window
from .hazard_curve import ROUGH_RTOL
from .response.timeline import KnownInputs
from .search import Guess, LevelSearch, Requirement


@may_sample
def threshold_for(
    sys: Flown | Sequence[Flown],
    probability: float,
    *,
    duration: float | None = None,
    steps: int | None = None,
    rule: RuleLike | None = None,
    inputs: KnownInputs = None,
    confidence: float | None = None,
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
    sys : Residual, VaryingNoise, Mission, StateSpace or TransferFunction, or a list of them
        The requirement is met on each of a list. A mission meets it over the whole flight, and
        its phases keep any rules of their own.
    probability : float
        The requirement for the window, between 0 and 1.
    duration, steps : optional
        The window in seconds or in samples. The default is one hour.
    rule : rule, optional
        A rule whose `level` is varied, in place of a plain threshold. ``rule.at_level(answer)``
        meets the requirement.
    confidence : float, optional
        With the result of `fit_residual` as `sys`: meet the requirement with this confidence.
    inputs, method, rtol, rng, effort, progress : optional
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
    template = as_rule(Threshold(1.0) if rule is None else rule)
    probability = probability_value("probability", probability, strict=True)
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    systems = list(sys) if isinstance(sys, list | tuple) else [sys]
    if not systems:
        raise ValueError("The list of residuals is empty. Give at least one.")
    if confidence is not None:
        same: dict[str, Any] = {
            "duration": duration,
            "steps": steps,
            "inputs": inputs,
            "method": method,
            "rng": seed,
        }

        def alarm(model: Flown, level: float, rtol: float) -> FalseAlarm:
            return false_alarm(model, template.at_level(level), rtol=rtol, **same)

        solve = partial(threshold_for, rule=template, **same)
        return max(
            confident_threshold(fit, probability, confidence, rtol, solve, alarm) for fit in systems
        )
    flights = [windows_of(system, duration, steps, inputs) for system in systems]
    cases = [_Case(windows, template, probability, method, rtol, seed) for windows in flights]

    leader: _Case | None = max(cases, key=lambda case: case.guess.level)
    level = 0.0
    while leader:
        level = leader.search(above=level)
        cases = [case for case in cases if case is leader or not case.clearly_meets(level)]
        failing = (
            case for case in sorted(cases, key=lambda x: -x.excess(level)) if not case.meets(level)
        )
        leader = next(failing, None)
    max(cases, key=lambda case: case.excess(level)).warn(level)
    return level


class _Case:
    """One residual or mission, with its hazards at the levels tried."""

    def __init__(
        self,
        windows: Sequence[Window],
        template: Rule,
        probability: float,
        method: str,
        rtol: float,
        seed: Seed,
    ) -> None:
        self._windows, self._template = windows, template
        self._method, self._rtol, self._seed = method, rtol, seed
        self._required = Requirement(probability, sum(window.total_steps for window in windows))
        self._found: dict[tuple[float, float], FlightHazard] = {}
        tuned = [window for window in windows if window.rule is None]
        if not tuned:
            raise ValueError("Every phase has a rule of its own, so there is no threshold to find.")
        self.guess = max(_first_guess(window, template, self._required) for window in tuned)
        self._inconclusive = False
        self._rough = max(rtol, ROUGH_RTOL)

    def search(self, above: float) -> float:
        """Return the least level that meets the requirement, of those `above` one that fails."""
        self._check_fixed_phases()
        search = LevelSearch(self._hazard, self._required, self.guess, self._rtol, above)
        level, _ = search.run()
        self._inconclusive = search.inconclusive
        if not self.meets(level):
            raise ValueError(
                f"No threshold up to {level:.3g} meets the requirement. The residual grows "
                "without bound in this window, or the rule ignores its threshold."
            )
        return level

    def excess(self, level: float) -> float:
        """Return the logarithm of an upper limit over the requirement: a rough one, if new."""
        accuracy = self._rtol if (level, self._rtol) in self._found else self._rough
        return float(self._hazard(level, accuracy).log_upper[0]) - self._required.log_hazard

    def clearly_meets(self, level: float) -> bool:
        return self.excess(level) < -3 * self._rtol

    def meets(self, level: float) -> bool:
        """Tell whether a level meets the requirement, or else the search has given up."""
        return self._inconclusive or self._required.is_met(self._hazard(level, self._rtol))

    def warn(self, level: float) -> None:
        """Warn of whatever qualifies the answer `level`."""
        value, lower, upper = (float(x[0]) for x in self._hazard(level, self._rtol).alarm())
        self._found[level, self._rtol].warn_of_short_dwell()
        if level <= self.guess.smallest:
            warn_inaccurate(
                "Every positive threshold meets the requirement, so a negligible one is returned."
            )
        if upper > self._required.probability / 2 and not self._inconclusive:
            what = "the false-alarm probability at this threshold"
            warn_if_wide(what, value, lower, upper, self._rtol)

    def _hazard(self, level: float, accuracy: float) -> Hazard:
        if (level, accuracy) not in self._found:
            flight, final = (
                Flight(self._windows, self._template.at_level(level)),
                accuracy == self._rtol,
            )
            # On the way, a scan may pass levels at which it is not deterministic.
            passing = not final and self._method == "markov" and _is_scan(flight.bound[0].design)
            method = "auto" if passing else self._method
            self._found[level, accuracy] = flight.evaluate(method, accuracy, self._seed, clip=final)
        return self._found[level, accuracy].hazard

    def _check_fixed_phases(self) -> None:
        if fixed := [window for window in self._windows if window.rule is not None]:
            flight = Flight(fixed, self._template)
            for accuracy in dict.fromkeys([self._rough, self._rtol]):
                hazard = flight.evaluate(self._method, accuracy, self._seed).hazard
                if self._required.is_met(hazard):
                    return
            raise ValueError(
                f"The phases with rules of their own ({', '.join(x.name for x in fixed)}) alarm "
                f"with a probability of up to {hazard.alarm().upper[0]:.3e}, so no threshold for "
                f"the others meets {self._required.probability:g}."
            )


def _is_scan(detector: Detector) -> bool:
    """Tell whether it is m of n white samples with no table: deterministic at high levels only."""
    return isinstance(detector.logic, SlidingCount) and not detector.process.states


def _first_guess(window: Window, template: Rule, required: Requirement) -> Guess:
    """Start at the level that independent samples would need, or lower for a rule with memory.

    A rule shows how its level acts by the limits that it sets on one sample at two levels.
    """
    bound, wider = (BoundWindow(window, template.at_level(level)) for level in (1.0, 2.0))
    sigmas, scale = max(required.index, 1.0), 1.0
    if window.varying:  # Alarms come from scales that are nearly as rare as they are.
        values, shares, _ = window.varying._scales
        rare = np.cumsum(shares[::-1])[::-1] > math.exp(required.log_hazard)
        scale = float(values[np.isfinite(values) & (rare | (values == values[0]))].max()) or 1.0
    detector = bound.detector(scale)
    process, logic = detector.process, detector.logic
    process = process.steady if process.stable else process
    deviation = np.sqrt(process.variances(2)[-1])
    means = process.offset + (np.zeros((1, 1)) if bound.shift is None else bound.shift)
    count = 1
    if _is_scan(detector):  # Start where it is too rare: frequent alarms would be sampled.
        assert isinstance(logic, SlidingCount)
        count, log_rate = logic.count, required.log_hazard - math.log(required.steps)
        log_single = (log_rate - math.log(math.comb(logic.length, count))) / count
        sigmas = max(-float(ndtri_exp(min(log_single, -1.0) - math.log(2))), 1.0)
    elif not getattr(logic, "is_immediate", False):
        sigmas *= 0.6

    region, other = (getattr(x.design.logic, "region", None) for x in (bound, wider))
    if region is None or other is None:
        unit = float(deviation.max()) or float(np.abs(means).max()) or 1.0
        return Guess(sigmas * unit, 1 / unit, 1e-9 * unit)
    if hasattr(region, "radius"):
        level = (float(deviation.max()) ** 2 or 1.0) * (sigmas**2 + 2 * process.outputs)
        return Guess(level, max(required.index, 1.0) / (2 * level), 1e-9)
    limits = np.r_[region.upper - means.max(axis=0), means.min(axis=0) - region.lower]
    finite, spread = np.isfinite(limits), np.tile(deviation, 2)
    if not spread[finite].any():
        unit = float(np.abs(means).max()) or 1.0
        return Guess(unit, 1e6 / unit, 1e-9 * unit)
    with np.errstate(invalid="ignore"):
        growth = np.r_[other.upper - region.upper, region.lower - other.lower][finite]
    # A bias can dwarf the unit level, and leave the difference to round-off.
    growth = np.maximum(growth, 1e-6)
    needed = (sigmas * spread[finite] - (limits[finite] - growth)) / growth
    unit = float((spread[finite] / growth).max())
    slope = max(required.index, 1.0) / (sigmas * unit)
    return Guess(max(float(needed.max()), unit / 10), slope, 1e-9 * unit)
