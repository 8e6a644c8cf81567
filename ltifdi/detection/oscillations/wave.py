"""An oscillation of one frequency on a monitor: its worst phase, and its smallest amplitude."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..._checks import inaccuracy_tolerated
from ...numerics.arrays import Floats
from ...numerics.hazard import Hazard, log_hazard
from ...residuals.model import Residual
from ...residuals.validation import Signal
from ...rules.base import Detector
from ...rules.limits import RuleLike
from ..faults import Fault
from ..missed import missed_detection
from ..missed.solver import fault_shift
from ..search import Guess, LevelSearch, Requirement
from .phases import PHASES, Screen, Suspects

ROUGH_RTOL = 0.3
# The share of the work limit for a miss that is only compared, and may be far too rare to matter.
_BRIEF = 0.1
# Phases whose misses are within this factor could change places once each is at its peak.
_CLOSE = 1.35
# The usual rise of the miss's reliability index with each deviation of amplitude.
_USUAL_SLOPE = 2.0


class Case(NamedTuple):
    """One oscillation and its miss, which is `exact` if a chain gave it."""

    amplitude: float
    phase: float
    missed: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    exact: bool = False


@dataclass(frozen=True, eq=False)
class Setting:
    """What all frequencies share. Either `amplitude` or `probability` is given."""

    residual: Residual
    rule: RuleLike
    detector: Detector
    input: Signal | None
    periods: float
    amplitude: float | None
    probability: float | None
    onset: int
    method: str
    seed: np.random.SeedSequence

    def deadline(self, hertz: float) -> int:
        assert self.residual.dt is not None
        return round(min(self.periods / hertz / self.residual.dt, 1e18))

    def shifts(self, hertz: float) -> Floats:
        """Return what a unit oscillation adds to the statistic, as ``(steps, phases, outputs)``."""
        sine, cosine = (
            fault_shift(self.residual, self.detector, fault, self.deadline(hertz))[:, None]
            for fault in (Fault.sinusoid(self.input, 1.0, hertz, phase=x) for x in (0, np.pi / 2))
        )
        return sine * np.cos(PHASES)[:, None] + cosine * np.sin(PHASES)[:, None]


@dataclass(frozen=True, eq=False)
class Wave:
    setting: Setting
    hertz: float

    def worst_case(self, rtol: float) -> Case:
        """Solve the most suspect phase, and then another if it proves to be worse."""
        (first, *others), amplitude = self._suspects.phases, self.setting.amplitude
        if amplitude is not None:
            return self._worst_phase(self._case(amplitude, first, rtol, _BRIEF), others, rtol)
        found = self._smallest(self._first_amplitude(), first, rtol)
        if math.isinf(found.amplitude):
            return found
        other = self._worst_phase(found, others, rtol)
        if other.missed <= found.upper:
            return found
        return max(found, self._smallest(found.amplitude, other.phase, rtol))

    def refined(self, case: Case, rtol: float) -> Case:
        """Solve the same phase again, more accurately."""
        if case.exact or math.isinf(case.amplitude):
            return case
        if self.setting.probability is None:
            return self._case(case.amplitude, case.phase, rtol)
        return self._smallest(case.amplitude, case.phase, rtol)

    @cached_property
    def _suspects(self) -> Suspects:
        setting = self.setting
        process = setting.detector.process.from_sample(setting.onset)
        screen = Screen(process, setting.detector.logic, setting.shifts(self.hertz), setting.seed)
        return screen.suspects(setting.amplitude or np.inf, setting.probability or 0.0)

    def _worst_phase(self, known: Case, others: list[float], rtol: float) -> Case:
        """Return the likeliest miss at a known case's amplitude."""
        tried = [known]

        def log_miss(phase: float) -> float:
            tried.append(self._case(known.amplitude, phase % (2 * np.pi), rtol, _BRIEF))
            return math.log(max(tried[-1].missed, 1e-300))

        for phase in others:
            log_miss(phase)
        if known.exact:  # A chain has no noise, so it can climb from the screen's grid to the top.
            most = max(case.missed for case in tried)
            for phase in [case.phase for case in tried if case.missed * _CLOSE > most]:
                near = phase + PHASES[1] * np.array([-2.5, 2.5])
                minimize_scalar(lambda x: -log_miss(x), bounds=near, options={"xatol": 0.005})
        return max(tried, key=lambda case: case.missed)

    def _first_amplitude(self) -> float:
        """Extrapolate from the screen's amplitude to the requirement."""
        assert self.setting.probability is not None
        found = self._suspects
        wanted, seen = (
            Requirement(min(max(p, 1e-300), 0.999), 1).index
            for p in (self.setting.probability, max(found.missed, 1e-3))
        )
        return found.amplitude + max(wanted - seen, 0.0) * found.deviation / _USUAL_SLOPE

    def _smallest(self, start: float, phase: float, rtol: float) -> Case:
        """Return the least amplitude whose interval meets the requirement. It may be infinite."""
        assert self.setting.probability is not None
        found, cases = self._suspects, {}
        if found.amplitude >= found.largest:
            return Case(np.inf, phase)

        def evaluate(amplitude: float, accuracy: float) -> Hazard:
            case = cases[amplitude] = self._case(amplitude, phase, accuracy)
            # The search wants a hazard that falls, so the miss stands in for an alarm.
            with np.errstate(divide="ignore"):
                logs = log_hazard(np.log([[case.missed], [case.lower], [case.upper]]))
            return Hazard(logs[0], logs[1], logs[2], "markov" if case.exact else "sampling")

        guess = Guess(start, _USUAL_SLOPE / found.deviation, 1e-6 * found.deviation, found.largest)
        required = Requirement(self.setting.probability, 1)
        amplitude, hazard = LevelSearch(evaluate, required, guess, rtol).run()
        return cases[amplitude] if required.is_met(hazard) else Case(np.inf, phase)

    def _case(self, amplitude: float, phase: float, rtol: float, effort: float = 1.0) -> Case:
        setting = self.setting
        with inaccuracy_tolerated():
            missed = missed_detection(
                setting.residual,
                setting.rule,
                Fault.sinusoid(setting.input, amplitude, self.hertz, phase=phase),
                steps=setting.deadline(self.hertz),
                onset=setting.onset,
                method=setting.method,
                rtol=rtol,
                rng=setting.seed,
                effort=effort,
            )
        exact = missed.method == "markov"
        return Case(amplitude, phase, missed.probability, missed.lower, missed.upper, exact)
