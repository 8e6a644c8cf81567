"""The worst miss of an oscillation, and the smallest one detected, across a band."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ..._checks import inaccuracy_tolerated, positive_number, probability_value, whole_number
from ..._work import may_sample
from ...numerics.arrays import Floats
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import Residual, System, as_residual
from ...residuals.validation import Signal, real_array
from ...rules.base import Detector
from ...rules.limits import RuleLike
from ..faults import Fault
from ..missed import MissedDetection, missed_detection, smallest_fault
from ..missed.solver import fault_shift
from ..solver import bind
from .phases import PHASES, Screen
from .result import OscillationResponse

MAX_DEADLINE = 20_000
MAX_FREQUENCIES = 1000
_BAND_POINTS, _SCANNED_POINTS = 8, 200
_ROUGH_RTOL = 0.3
_LOG_ZERO = -1e6
# Phases whose log misses are this close could change places once each is at its peak.
_CLOSE = 0.3


@may_sample
def oscillation_response(
    sys: System,
    rule: RuleLike,
    input: Signal | None,
    hertz: ArrayLike,
    *,
    periods: float,
    amplitude: float | None = None,
    probability: float | None = None,
    onset: int = 1,
    method: str = "auto",
    rtol: float = 0.1,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> OscillationResponse:
    """Return how well a sinusoidal fault of unknown phase is detected, frequency by frequency.

    Give an `amplitude` for its worst miss, or a `probability` for the smallest amplitude that is
    missed no more often. The worst phase comes from a search, and the interval is for that phase.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The residual, with a sample time.
    rule : float or rule
        A threshold or any decision rule.
    input : str, int or None
        Where the oscillation enters, as for `Fault`.
    hertz : float or array
        Frequencies below half the sample rate, at most 1000. Exactly two are the ends of a band,
        which gets eight on a logarithmic scale, and a ninth if the fault is weaker between them.
    periods : float
        The deadline: ``round(periods / (hertz dt))`` samples, at most 20,000.
    amplitude : float, optional
        The fault's amplitude, in the units of `input`.
    probability : float, optional
        The requirement on missed detection instead, between 0 and 1.
    onset, method, rtol, rng, effort, progress : optional
        As for `missed_detection`, but `rtol` is 10 % by default.

    Returns
    -------
    OscillationResponse

    Examples
    --------
    >>> import ltifdi as fdi
    >>> white, rule = fdi.ar1(0.0, dt=0.01), fdi.OscillationCounter(3.2, 4, gap=0.2)
    >>> response = fdi.oscillation_response(white, rule, None, 5.0, periods=3, probability=1e-6)
    >>> print(f"{response.amplitude[0]:.1f}")
    5.1
    """
    residual = as_residual(sys)
    if residual.dt is None:
        raise ValueError("An oscillation in hertz needs a sample time. Give the residual a dt.")
    if (amplitude is None) == (probability is None):
        raise ValueError(
            "Give either amplitude, for its worst miss, or probability, for the smallest amplitude."
        )
    if amplitude is None:
        probability = probability_value("probability", probability, strict=True)
    else:
        amplitude = positive_number("amplitude", amplitude)
    options = {
        "onset": whole_number("onset", onset),
        "method": method,
        "rtol": probability_value("rtol", rtol, strict=True),
        "rng": seed_sequence(rng),
    }
    periods = positive_number("periods", periods)
    waves = _Waves(residual, rule, bind(residual, rule), input, periods, residual.dt, options)
    frequencies = waves.frequencies(hertz)
    cases = [waves.worst_case(each, amplitude, probability) for each in frequencies]
    steps = np.array([waves.deadline(each) for each in frequencies])
    amplitudes, phases, missed, lower, upper, _ = np.transpose(cases)
    return OscillationResponse(
        frequencies, steps, amplitudes, phases, missed, lower, upper, periods, probability
    )


class _Case(NamedTuple):
    """One oscillation and its miss."""

    amplitude: float
    phase: float
    missed: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    exact: bool = False


@dataclass(frozen=True, eq=False)
class _Waves:
    """The oscillations on one input of a monitor. `options` go to every analysis of a miss."""

    residual: Residual
    rule: RuleLike
    detector: Detector
    input: Signal | None
    periods: float
    dt: float
    options: dict[str, Any]

    def deadline(self, hertz: float) -> int:
        return round(min(self.periods / hertz / self.dt, 1e18))

    def frequencies(self, hertz: ArrayLike) -> Floats:
        """Check the frequencies asked for, and fill in a band."""
        given = np.atleast_1d(real_array("hertz", hertz))
        if given.ndim > 1 or not 1 <= len(given) <= MAX_FREQUENCIES:
            raise ValueError(
                f"hertz must be a band or 1 to {MAX_FREQUENCIES} frequencies, "
                f"but has shape {given.shape}."
            )
        low, high = given.min(), given.max()
        if not 0 < low <= high < 0.5 / self.dt:
            raise ValueError(
                f"hertz must lie above 0 and below half the sample rate, {0.5 / self.dt:g} Hz, "
                f"but reaches {low if low <= 0 else high:g}."
            )
        if not 1 <= self.deadline(high) <= self.deadline(low) <= MAX_DEADLINE:
            raise ValueError(
                f"periods={self.periods:g} gives deadlines of {self.deadline(high)} to "
                f"{self.deadline(low)} samples, but they must be from 1 to {MAX_DEADLINE}."
            )
        if len(given) != 2 or low == high:
            return np.unique(given)
        grid, scanned = (np.geomspace(low, high, n) for n in (_BAND_POINTS, _SCANNED_POINTS))
        # A notch in the fault's path, or samples that straddle every crest, can hide between them.
        weakest = min(scanned, key=self._least_peak)
        hidden = self._least_peak(weakest) < 0.98 * min(map(self._least_peak, grid))
        return np.union1d(grid, [weakest]) if hidden else grid

    def worst_case(self, hertz: float, amplitude: float | None, probability: float | None) -> _Case:
        """Solve the most suspect phase, and then another if it proves to be worse."""
        process = self.detector.process.from_sample(self.options["onset"])
        screen = Screen(process, self.detector.logic, self._shifts(hertz), self.options["rng"])
        (first, *others), detectable = screen.suspects(
            amplitude=amplitude or np.inf, probability=probability or 0.0
        )
        if amplitude is None and not detectable:
            return _Case(np.inf, first)
        worst = self._case(hertz, first, amplitude, probability)
        log_miss, phase = self._peak(hertz, worst, others)
        if phase != first and np.exp(log_miss) > worst.upper:
            other = self._case(hertz, phase, amplitude, probability)
            return max(worst, other, key=lambda case: (case.amplitude, case.missed))
        return worst

    def _peak(self, hertz: float, known: _Case, others: list[float]) -> tuple[float, float]:
        """Return the largest log miss at a known case's amplitude, roughly, and its phase."""

        def log_miss(phase: float) -> float:
            with inaccuracy_tolerated():
                missed = self._missed(hertz, phase, known.amplitude, _ROUGH_RTOL)
            return max(missed.log_probability, _LOG_ZERO)

        if not known.missed:
            return -np.inf, known.phase
        tried = [(np.log(known.missed), known.phase), *((log_miss(x), x) for x in others)]
        if known.exact:  # A chain has no noise, so it can climb from the screen's grid to the top.
            for phase in [x for log, x in tried if log > max(tried)[0] - _CLOSE]:
                near = phase + PHASES[1] * np.array([-2.5, 2.5])
                top = minimize_scalar(lambda x: -log_miss(x), bounds=near, options={"xatol": 0.005})
                tried.append((-top.fun, top.x % (2 * np.pi)))
        return max(tried)

    def _case(
        self, hertz: float, phase: float, amplitude: float | None, probability: float | None
    ) -> _Case:
        if amplitude is None:
            assert probability is not None
            unit, steps = self._fault(hertz, phase), self.deadline(hertz)
            found = smallest_fault(
                self.residual, self.rule, unit, probability, steps=steps, **self.options
            )
            amplitude, missed = found.scale, found.missed
        else:
            missed = self._missed(hertz, phase, amplitude, self.options["rtol"])
        exact = missed.method == "markov"
        return _Case(amplitude, phase, missed.probability, missed.lower, missed.upper, exact)

    def _missed(self, hertz: float, phase: float, amplitude: float, rtol: float) -> MissedDetection:
        fault, steps = self._fault(hertz, phase, amplitude), self.deadline(hertz)
        options = self.options | {"rtol": max(rtol, self.options["rtol"])}
        return missed_detection(self.residual, self.rule, fault, steps=steps, **options)

    def _fault(self, hertz: float, phase: float, amplitude: float = 1.0) -> Fault:
        return Fault.sinusoid(self.input, amplitude, hertz, phase=phase)

    def _shifts(self, hertz: float) -> Floats:
        """Return what a unit oscillation adds to the statistic, as ``(steps, phases, outputs)``."""
        sine, cosine = (
            fault_shift(self.residual, self.detector, self._fault(hertz, x), self.deadline(hertz))
            for x in (0.0, np.pi / 2)
        )
        return sine[:, None] * np.cos(PHASES)[:, None] + cosine[:, None] * np.sin(PHASES)[:, None]

    def _least_peak(self, hertz: float) -> float:
        """Return the peak of the second half of the trace, when the onset's transient has eased."""
        shifts = self._shifts(hertz)
        return float(np.abs(shifts[len(shifts) // 2 :]).max(axis=(0, 2)).min())
